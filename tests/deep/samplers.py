"""Draw a billion values from each sampler, and compare them with the exact law."""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy import stats

import mocopula as mc
from mocopula import bernstein as bf

sys.path.append(str(Path(__file__).parents[1] / "support"))
from laws import assert_frequencies
from models import MIXED, MODELS

VALUES = 10**9
TAILS = np.array([1e-7, 1e-4, 0.1, 0.5, 0.9, 1 - 1e-4, 1 - 1e-7])
SAMPLERS = {
    "independent": mc.LevyFrailty(bf.Drift(1), 4),
    "pairs": mc.LevyFrailty(MIXED, 2),
    "tables": mc.LevyFrailty(MIXED, 4),
    "tables, largest group skipped": mc.from_kendall_tau("poisson", 0.4, 125),
    "thinned tables": mc.from_kendall_tau("gamma", 0.4, 600),
    "lethal jumps": mc.LevyFrailty(MIXED + bf.Gamma(1), 1600),
    "path": mc.LevyFrailty(bf.Pareto(1.5, 0.3), 1600),
    "stopped chain": mc.from_kendall_tau("stable", 0.4, 75, drift=0.1),
    **{name: MODELS[name] for name in (
        "marshall-olkin", "factor", "markov", "looping", "extendible", "gaussian", "t-loadings",
        "clayton", "frank", "gumbel", "factor-shock", "risk-factors-alike",
    )},
}  # fmt: skip


def check(name):
    """Margins and tails, count laws, ties, and for like names where each rank lands."""
    model, horizon = SAMPLERS[name], 0.2 if name == "stopped chain" else np.inf
    dim, rng = model.dim, np.random.default_rng(1)
    bounds = np.minimum([margin.ppf(TAILS) for margin in model.margins[:4]], horizon)
    time, rows = bounds[0, 2], 10**6 // dim
    below, counts, orders, tied, firsts, n = 0, 0, 0, 0, 0, 0
    # One name of each row for the tails, or all if they are few.
    while n * dim < VALUES:
        draws = model.sample(rows, rng=rng, horizon=horizon)
        few = draws[:, :4].T.copy() if dim <= 5 else draws[:, [0, 1, dim // 2, -1]].T.copy()
        below += np.array(
            [[np.count_nonzero(x <= b) for b in own] for x, own in zip(few, bounds, strict=True)]
        )
        counts += np.bincount(np.count_nonzero(draws <= time, axis=1), minlength=dim + 1)
        tied += np.count_nonzero((few[0] == few[1]) & (few[0] < np.inf))
        if model._is_exchangeable:
            firsts += np.count_nonzero(draws <= time, axis=0)
            one, two, three = few[0], few[1], few[-1]
            orders += np.array(
                [
                    np.count_nonzero(a < b)
                    for a, b in ((one, two), (two, one), (one, three), (three, one))
                ]
            )
        n += rows
    assert_frequencies(
        below, n, [m.cdf(own) for m, own in zip(model.margins, bounds, strict=False)]
    )
    assert_frequencies(counts, n, model.count_pmf(time))
    if horizon == np.inf:
        assert_frequencies(tied, n, model.tie_probability([0, 1], method="exact"))
    if model._is_exchangeable:
        assert_frequencies(firsts, n, np.full(dim, model.margins[0].cdf(time)))
        for pair in orders.reshape(2, 2):
            assert stats.binomtest(int(pair[0]), int(pair.sum())).pvalue > 1e-6
    return f"{name}: {n * dim:,} values agree"


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        for line in pool.map(check, sys.argv[1:] or SAMPLERS):
            print(line, flush=True)
