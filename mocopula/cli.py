"""The ``mocopula`` command."""

import argparse
import math
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NoReturn

import numpy as np

import mocopula as mc
from mocopula._tables.writing import replacing
from mocopula.core._checks import check_number
from mocopula.credit import LossDistribution

__all__ = ["main"]

Losses = Mapping[str, LossDistribution]


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}\n")


def _count(text: str) -> int:
    """Parse a whole number, such as 1000 or 1e6."""
    with suppress(ValueError):
        number = int(text) if text.isdecimal() else float(text)
        if number >= 0 and number % 1 == 0:
            return int(number)
    raise argparse.ArgumentTypeError(f"expected a whole number, 0 or more, got {text!r}")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="mocopula", description="Dependent failure times and their risk.")
    parser.add_argument("--version", action="version", version=f"mocopula {mc.__version__}")
    risk = parser.add_subparsers(dest="command", required=True).add_parser(
        "risk",
        help="a portfolio's expected loss, VaR and expected shortfall",
        description="Simulate a portfolio's loss under each family, at the same Kendall's tau.",
        epilog="example: mocopula risk book.csv --family independent gamma --tau 0.4 --plot a.png",
    )
    add = risk.add_argument
    add("file", nargs="?", metavar="FILE",
        help="CSV with the columns name, notional, recovery, and default_probability or hazard "
             "(default: the bundled portfolio of 75 obligors)")  # fmt: skip
    add("--family", nargs="+", action="extend", metavar="NAME",
        help=f"any of {', '.join(mc.FAMILIES)}, with or without the prefix survival- "
             "(default: independent armageddon gamma)")  # fmt: skip
    add("--tau", type=float, default=0.4, metavar="T", help="Kendall's tau (default: 0.4)")
    add("--level", type=float, default=0.99, metavar="L", help="confidence level (default: 0.99)")
    add("--horizon", type=float, default=1.0, metavar="H", help="in years (default: 1)")
    add("--scenarios", type=_count, default=10**6, metavar="N", help="(default: 1000000)")
    add("--seed", type=_count, metavar="S", help="makes the figures repeatable")
    add("--workers", type=int, default=-1, metavar="W", help="threads (default: all processors)")
    add("--plot", metavar="FILE", help="draw the loss tails to a .png, .svg or .pdf file")
    add("--progress", action=argparse.BooleanOptionalAction,
        help="show a progress bar (default: on a terminal)")  # fmt: skip
    return parser


def _with_error(estimate: mc.Estimate) -> str:
    """Show two digits of the error, and the value to the same place."""
    if not estimate.error > 1e-9 * abs(estimate):
        return f"{np.format_float_positional(estimate, 6, fractional=False, trim='-')} (0)"
    places = 1 - math.floor(math.log10(estimate.error))
    value, error = (f"{round(x, places):.{max(places, 0)}f}" for x in (estimate, estimate.error))
    return f"{value} ({error})"


def _table(losses: Losses, level: float) -> str:
    percent = f"{100 * level:.10g}%"
    rows = [["family", "expected loss", f"VaR {percent}", f"ES {percent}"]]
    for family, loss in losses.items():
        figures = loss.mean(), loss.value_at_risk(level), loss.expected_shortfall(level)
        rows.append([family, *map(_with_error, figures)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _open_plot(path: str, stack: ExitStack) -> Callable[[Losses, str], None]:
    """Check the picture's name and open it now, so that a fault costs no simulation."""
    from mocopula import plot  # noqa: I001  # first, as it explains a missing Matplotlib
    from matplotlib.figure import Figure

    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in ("png", "svg", "pdf"):
        raise ValueError(f"--plot must end in .png, .svg or .pdf, got {path!r}")
    file = stack.enter_context(replacing(path))

    def draw(losses: Losses, title: str) -> None:
        figure = Figure(figsize=(8, 5), dpi=120, layout="constrained")
        plot.loss_tails(losses, figure.subplots()).set_title(title, fontsize="medium")
        figure.savefig(file, format=kind)

    return draw


def _risk(options: argparse.Namespace) -> None:
    level = check_number("--level", options.level, 0, 1)
    check_number("--horizon", options.horizon, 0, ends="[)")
    if options.scenarios < (needed := max(2, math.ceil((1 - 1e-9) / (1 - level)))):
        raise ValueError(f"--level {level} needs --scenarios of at least {needed}")
    if options.file is None:
        book = mc.datasets.health_care_portfolio()
    else:
        book = mc.credit.Portfolio.read(options.file)
        if book.hazard is None:
            raise ValueError(f"{options.file}: there is no column default_probability or hazard")
    families = options.family or ["independent", "armageddon", "gamma"]
    models = {family: mc.from_kendall_tau(family, options.tau, len(book)) for family in families}
    progress = sys.stderr.isatty() if options.progress is None else options.progress
    title = (
        f"{len(book):,} name{'s' * (len(book) > 1)}, horizon {options.horizon:g} y, "
        f"Kendall's tau {options.tau:g}, "
        f"{options.scenarios:,} scenarios"
    )
    with ExitStack() as stack:
        draw = None if options.plot is None else _open_plot(options.plot, stack)
        losses = {
            family: mc.credit.loss_distribution(
                book,
                model,
                options.horizon,
                method="monte-carlo",
                n=options.scenarios,
                rng=options.seed,
                workers=options.workers,
                progress=progress,
            )
            for family, model in models.items()
        }
        print(f"{title}; standard errors in brackets\n{_table(losses, level)}")
        if draw:
            draw(losses, title)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    options = _parser().parse_args(arguments)
    try:
        _risk(options)
    except KeyboardInterrupt:
        return 130
    except (ValueError, OSError, ImportError, MemoryError) as error:
        message = str(error) or "out of memory"
        if isinstance(error, OSError) and error.filename is not None:
            message = f"{error.filename}: {error.strerror}"
        print(f"mocopula: error: {message}", file=sys.stderr)
        return 2
    return 0
