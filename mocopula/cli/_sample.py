"""``mocopula sample``."""

import shutil
from argparse import ArgumentParser, Namespace
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from mocopula import from_kendall_tau
from mocopula._numerics.arrays import FloatArray
from mocopula._tables.writing import csv_lines, replacing
from mocopula.cli import _options, _output
from mocopula.core._checks import check_integer
from mocopula.core._chunks import run_chunks

SUMMARY = "failure times, written to a .npy or .csv file"
EXAMPLE = "sample book.csv --family gamma --scenarios 1e5 --seed 1 --output times.npy"


def declare(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--output",
        "-o",
        required=True,
        metavar="FILE",
        help="a .npy or .csv file, a row for each scenario",
    )
    add(
        "--family",
        default="gamma",
        metavar="NAME",
        help=f"one of {_options.FAMILY_HELP} (default: gamma)",
    )
    add(
        "--size",
        type=int,
        metavar="N",
        help="in place of a portfolio: so many names with the family's own margins",
    )
    _options.declare_portfolio(parser, 10_000)


def run(options: Namespace, stack: ExitStack) -> None:
    path, n, names = Path(options.output), options.scenarios, None
    if (kind := path.suffix.lower()) not in (".npy", ".csv"):
        raise ValueError(f"--output must end in .npy or .csv, got {options.output!r}")
    if options.size is None:
        book = _options.portfolio(options, 0.0)
        model = _options.model(options.family, book, options).with_margins(book.hazard)
        names = book.names
        if options.file and path.exists() and path.samefile(options.file):
            raise ValueError(f"--output would overwrite the portfolio {options.file}")
    elif _options.uses_sectors(options):
        raise ValueError("--within needs a FILE with sectors, and no --size")
    elif options.file is None:
        size = check_integer("--size", options.size, 1)
        model = from_kendall_tau(options.family, _options.tau(options), size)  # type: ignore[assignment]
    else:
        raise ValueError("give either FILE or --size, not both")
    with replacing(path) as file:
        if (needed := 8 * n * model.dim) > (free := shutil.disk_usage(path.resolve().parent).free):
            raise ValueError(
                f"{path} needs {needed / 2**30:,.0f} GiB, but {free / 2**30:,.0f} are free"
            )
        if kind == ".npy":
            header = {"descr": np.dtype(float).str, "fortran_order": False, "shape": (n, model.dim)}
            np.lib.format.write_array_header_1_0(file, header)
        else:
            file.write(csv_lines([names or [f"name_{i}" for i in range(model.dim)]]).encode())

        def write(draws: FloatArray) -> None:
            if kind == ".npy":
                file.write(draws.data)
            else:
                lines = (f"{','.join(map(repr, row))}\r\n" for row in draws.tolist())
                file.write("".join(lines).encode())

        model._on_margins.sampler()
        run_chunks(
            model._on_margins.draw, write, n, model.dim, **_options.simulation(options, stack)
        )
    record = {"file": str(path), "scenarios": n, "names": model.dim}
    _output.show(options.format, [record], f"{path}: {n:,} scenarios of {model.dim:,} names")
