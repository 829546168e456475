"""Plant a small fault in each kernel, one at a time, and check that the ordinary tests catch it."""

import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).parents[2]
BATTERY, LEVY = "tests/test_battery.py -k", "tests/frailty/test_levy_sampling.py"
COUNTS, SETS = "shock/_exchangeable/_kernel.pyx", "_default_sets/sampling/_kernel.pyx"
IMPORTANCE = "tests/credit/test_importance.py"
#: The file, a piece of it, its faulty form, and the tests to run. A shared file names a user.
FAULTS = [
    ("_numerics/_piecewise.h _numerics/_piecewise.pyx", "c6 + step * c7", "c6", "tests/numerics"),
    (
        "classical/_elliptical/_pairs.h classical/_elliptical/_kernel.pyx",
        "> 1.7 * a2",
        "> 30 * a2",
        "tests/classical/test_formulas.py",
    ),
    (
        "shock/_death_chain/_kernel.pyx",
        "= later[0], own[left - 1]",
        "= 0.99 * later[0], own[left - 1]",
        "tests/shock/test_exchangeable_law.py",
    ),
    (
        "credit/_hazard_curves/_kernel.pyx",
        "(zero_rate + slope * elapsed)",
        "zero_rate",
        "tests/credit/test_curves.py",
    ),
    (f"_numerics/_arrange.pxd {COUNTS}", "bits >> 32, place + 2", "bits >> 32, place + 1", LEVY),
    (
        f"_numerics/_random.pxd {COUNTS}",
        "names.shape[0] - taken)",
        "max(1, names.shape[0] - taken - 1))",
        f"{LEVY} -k stops",
    ),
    (
        "_numerics/_search.pxd markov/_kernel.pyx",
        "position -= tree[node]",
        "position -= 0.95 * tree[node]",
        "tests/markov",
    ),
    (
        "_default_sets/_conditional.h _default_sets/_conditional.pyx",
        "x * x * -0.5",
        "x * x * -0.5000001",
        "tests/classical/test_elliptical.py",
    ),
    (
        "_numerics/_elementwise.h _numerics/_elementwise.pyx",
        "1. / 362880)",
        "1. / 362000)",
        "tests/numerics",
    ),
    (
        "_default_sets/_losses.pyx",
        "memory > 1e-15 and pmf[row, start + 2]",
        "memory > 1e-3 and pmf[row, start + 2]",
        "tests/credit/test_greeks.py -k small",
    ),
    (
        "_numerics/_random.pyx",
        "return tail_start + exp",
        "return 0.9 * tail_start + exp",
        "tests/numerics",
    ),
    (
        "_default_sets/_recursions.pyx",
        "NEGLIGIBLE = 1e-305",
        "NEGLIGIBLE = 1e-250",
        "tests/bernstein/test_rates.py",
    ),
    (
        "credit/_losses/_kernel.pyx",
        "bins[place, 2] = min(bins[place, 2], bits)",
        "bins[place, 2] = bits",
        "tests/credit/test_losses.py",
    ),
    (
        "frailty/_factors/_kernel.pyx",
        "jump.size += exponential",
        "jump.size += 0.95 * exponential",
        "tests/frailty/test_factors.py",
    ),
    (
        "frailty/_first_point.pxd frailty/_levy/_kernel.pyx",
        "-log1p(share * expm1(-jump * length)) / jump",
        "-log1p(share * expm1(-jump * length)) / (1.05 * jump)",
        f"{LEVY} -k large_models",
    ),
    (
        "frailty/_levy/_kernel.pyx",
        "gamma(stream, 2 - index)",
        "gamma(stream, 2.04 - index)",
        f"{LEVY} -k large_models",
    ),
    (
        "inference/_kernel.pyx",
        "ranks[j, row] + 1)",
        "ranks[j, row])",
        "tests/inference/test_ranks.py",
    ),
    (
        "markov/_kernel.pyx",
        "exponential(&stream) / total",
        "1.02 * exponential(&stream) / total",
        f"{BATTERY} markov",
    ),
    (
        "semilinear/_kernel.pyx",
        "low + (1 - low) * uniform",
        "low + 0.98 * (1 - low) * uniform",
        f"{BATTERY} semilinear",
    ),
    (COUNTS, "tie_chance * 9223372036854775808.0", "tie_chance * 9e18", f"{LEVY} -k pairs"),
    (
        "shock/_hit_kernel.pyx",
        "/ room) / rate",
        "/ room) / (1.03 * rate)",
        "tests/shock/test_factor_shock.py",
    ),
    (
        "shock/_listed/_kernel.pyx",
        "exponential(&stream) * means[shock]",
        "1.02 * exponential(&stream) * means[shock]",
        f"{BATTERY} marshall-olkin",
    ),
    (
        "shock/_subset_kernel.pyx",
        "while arrival < mean",
        "while arrival < 0.98 * mean",
        "tests/test_stepwise.py",
    ),
    (
        "semilinear/_kernel.pyx",
        "(concentration + name)",
        "(1.03 * concentration + name)",
        "tests/semilinear/test_dirichlet.py",
    ),
    ("markov/_kernel.pyx", "* mean_delays[link]", "* 1.03 * mean_delays[link]", "tests/markov"),
    (
        "shock/_hit_kernel.pyx",
        "times[hit], jump, thresholds[hit]",
        "times[hit], jump, 0.9 * thresholds[hit]",
        IMPORTANCE,
    ),
    (
        SETS,
        "uniform(&stream) * bound",
        "uniform(&stream) * 1.02 * bound",
        "tests/credit/test_large_books.py -k skipping",
    ),
    (
        SETS,
        "exponential(&stream) / jumps[event]",
        "1.03 * exponential(&stream) / jumps[event]",
        "tests/credit/test_large_books.py -k failed_sets",
    ),
    (SETS, "uniforms[row, name] / chance", "0.9 * uniforms[row, name] / chance", IMPORTANCE),
    (
        "_default_sets/_losses.h _default_sets/_losses.pyx",
        "= source[high] * upper",
        "= 0.99 * source[high] * upper",
        "tests/credit/test_exact_losses.py",
    ),
    (
        "frailty/_factors/_barriers.h frailty/_factors/_kernel.pyx",
        "barrier - jump * weight,",
        "barrier - 0.95 * jump * weight,",
        "tests/frailty/test_factors.py",
    ),
    (
        "shock/_death_chain/_product.h shock/_death_chain/_kernel.pyx",
        "is_lower ? column : 0",
        "is_lower ? column + 1 : 1",
        "tests/shock/test_exchangeable_law.py",
    ),
    (
        "_numerics/_ziggurat.h _numerics/_random.pyx",
        "count += !(is_inner >> k & 1)",
        "count += k && !(is_inner >> k & 1)",
        "tests/numerics",
    ),
    (
        "_numerics/_inline_math.pxd frailty/_factors/_kernel.pyx",
        "exp_less(x, 1)",
        "exp_less(1.03 * x, 1)",
        "tests/frailty/test_factors.py",
    ),
]


def is_caught(fault):
    files, old, new, tests = fault
    source, *users = (f"mocopula/{name}" for name in files.split())
    with tempfile.TemporaryDirectory() as folder:
        for part in ("mocopula", "tests"):
            shutil.copytree(ROOT / part, Path(folder, part))
        shutil.copy(ROOT / "pyproject.toml", folder)
        text = (ROOT / source).read_text("utf-8")
        assert old in text, f"{source} no longer holds {old}"
        Path(folder, source).write_text(text.replace(old, new, 1), "utf-8")
        # Only this kernel is built again.
        setup = (
            (ROOT / "setup.py")
            .read_text()
            .replace(
                'sorted(Path("mocopula").rglob("*.pyx"))', f"[Path({(users or [source])[0]!r})]"
            )
        )
        Path(folder, "setup.py").write_text(setup)
        how = {"cwd": folder, "env": os.environ | {"PYTHONPATH": folder}, "capture_output": True}
        subprocess.run([sys.executable, "setup.py", "build_ext", "--inplace"], check=True, **how)
        caught = (
            subprocess.run([sys.executable, "-m", "pytest", "-x", *tests.split()], **how).returncode
            == 1
        )
    print(f"{source}, {old}: {'caught' if caught else 'MISSED'}", flush=True)
    return caught


if __name__ == "__main__":
    chosen = [fault for fault in FAULTS if all(word in fault[0] for word in sys.argv[1:])]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        sys.exit(not all(list(pool.map(is_caught, chosen))))
