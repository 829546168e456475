"""Run every benchmark, and write the tables of the manual's performance page.

The argument is the Python of the environment that holds the peers.
"""

import csv
import importlib
import inspect
import json
import os
import platform
import re
import subprocess
import sys
from itertools import product
from pathlib import Path
from typing import Any

HERE = Path(__file__).parent
MODULES = [
    "margins",
    "sampling",
    "general",
    "copulas",
    "evaluation",
    "exact",
    "losses",
    "books",
    "pricing",
    "conditioning",
    "fitting",
    "scaling",
]

results: dict[tuple[str, tuple[Any, ...]], tuple[float, str]] = {}


def cell(value: Any) -> str:
    if isinstance(value, float) and value < 1e300:
        value = float(f"{value:.2g}")
        return f'"{value:,.0f}"' if value >= 10 else f"{value:g}"
    return f'"{value:,}"' if isinstance(value, int) else f'"{value}"'


def table(rows: list[list[Any]]) -> str:
    header, *body = (", ".join(map(cell, row)) for row in rows)
    return f".. csv-table::\n   :header: {header}\n\n" + "".join(f"   {row}\n" for row in body)


def measured(module: str, benchmark: type) -> str:
    """Return a benchmark's description and table. A second parameter runs across the columns."""
    tracks = [name for name in vars(benchmark) if name.startswith("track_")]
    params, names = getattr(benchmark, "params", ()), getattr(benchmark, "param_names", ())
    columns = list(product(tracks, *params[1:]))
    titles, rows = [], [[*first] for first in product(*params[:1])]
    for track, *second in columns:
        method = getattr(benchmark(), track)
        unit = getattr(method, "unit", None) or benchmark.unit
        where = "".join(f", {names[1]} {value}" for value in second)
        titles.append(f"{track[6:]}{where} ({unit})".replace("_", " "))
        for row in rows:
            arguments = (*row[: len(params[:1])], *second)
            row.append(float(method(*arguments)))
            results[f"{module}.{benchmark.__name__}.{track}", arguments] = row[-1], unit
    return f"{inspect.getdoc(benchmark)}\n\n{table([[*names[:1], *titles], *rows])}"


def section(title: str, parts: list[str]) -> str:
    return "\n".join([f"{title}\n{'-' * len(title)}\n", *parts])


def hardware() -> str:
    import numpy as np
    from benchmarks.ratios import best

    cpu = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", cpu.read_text()) if cpu.exists() else None
    unit = best(lambda: np.random.default_rng().standard_exponential(10**6), 20)
    return (
        f"The machine has {os.cpu_count()} cores ({found[1] if found else platform.processor()}), "
        f"Python {platform.python_version()} and NumPy {np.__version__}. "
        f"A unit is {1e3 * unit:.1f} ms.\n"
    )


def write_peers(python: str, path: Path) -> None:
    output = subprocess.check_output([python, HERE / "peers.py"], text=True)
    with path.open("w", encoding="utf-8", newline="") as file:
        rows = csv.writer(file, lineterminator="\n")
        rows.writerow(["job", "peer", "unit", "ours", "the peer's", "the peer's time over ours"])
        for job, track, case, peer, figure in json.loads(output.splitlines()[-1]):
            own, unit = results[track, tuple(case)]
            figures = (f"{float(f'{value:.2g}'):g}" for value in (own, figure, figure / own))
            rows.writerow([job, peer, unit, *figures])


if __name__ == "__main__":
    sections = []
    for name in MODULES:
        module = importlib.import_module(f"benchmarks.{name}")
        own = [
            x
            for x in vars(module).values()
            if inspect.isclass(x) and x.__module__ == module.__name__
        ]
        sections.append(
            section(module.__doc__.partition(".")[0], [measured(name, each) for each in own])
        )
        print(sections[-1], flush=True)
    folder = HERE.parent / "docs/measured"
    (folder / "performance.rst").write_text("\n".join([hardware(), *sections]), "utf-8")
    write_peers(sys.argv[1], folder / "peers.csv")
