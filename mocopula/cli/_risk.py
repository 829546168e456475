"""``mocopula risk``."""

import math
import os
from argparse import SUPPRESS, ArgumentParser, Namespace
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial

from mocopula import credit
from mocopula._tables.writing import replacing
from mocopula.cli import _options, _output
from mocopula.core._checks import check_number

SUMMARY = "a portfolio's expected loss, value at risk and expected shortfall"
EXAMPLE = "risk book.csv --family independent gamma --tau 0.4 --plot tails.png"
_FAMILIES = ["independent", "armageddon", "gamma"]

Losses = dict[str, credit.LossDistribution]


def declare(parser: ArgumentParser) -> None:
    _options.declare_families(parser, _FAMILIES)
    add = parser.add_argument
    add("--level", type=float, default=0.99, metavar="L", help="confidence level (default: 0.99)")
    add("--horizon", type=float, default=1.0, metavar="H", help="in years (default: 1)")
    add(
        "--method",
        choices=["monte-carlo", "importance", "exact", "auto"],
        default="monte-carlo",
        help="(default: monte-carlo)",
    )
    add("--plot", metavar="FILE", help="draw the loss tails to a .png, .svg or .pdf file")
    add(
        "--contributions",
        action="append",
        default=[],
        metavar="FILE",
        help="write the parts of the shortfall to a .csv file, or draw them; may be repeated",
    )
    add("--by", choices=["name", "sector"], default="name", help="for those parts (default: name)")
    _options.declare_discount(parser, "0; it serves only to bootstrap FILE's spreads")
    # Scripts may have shortened --decimal to this, which --discount would make ambiguous.
    add("--d", dest="decimal", choices=[".", ","], help=SUPPRESS)
    _options.declare_portfolio(parser, 1_000_000)
    _options.declare_scheduler(parser)


def _open_contributions(
    path: str, book: credit.Portfolio, options: Namespace, stack: ExitStack
) -> Callable[[Losses, str], None]:
    """Open a table or a picture now, so that a fault costs no computation."""
    if options.by == "sector" and book.sectors is None:
        raise ValueError("--by sector needs a portfolio with a column sector")
    if options.file and os.path.exists(path) and os.path.samefile(path, options.file):
        raise ValueError(f"--contributions would overwrite the portfolio {options.file}")
    names = book.names or [f"name_{i}" for i in range(len(book))]
    if not path.lower().endswith(".csv"):
        draw = _output.open_plot(path, stack, "--contributions, unless it is a .csv file,")
        by = book.sectors if options.by == "sector" else names
        return partial(draw, "contributions", level=options.level, by=by)
    file = stack.enter_context(replacing(path))

    def records(family: str, loss: credit.LossDistribution) -> Iterator[_output.Record]:
        if options.by == "sector":
            for sector, part in loss.shortfall_contributions(options.level, book.sectors).items():
                yield {"family": family, "sector": sector, "contribution": part}
            return
        for i, part in enumerate(loss.shortfall_contributions(options.level)):
            sector = {"sector": book.sectors[i]} if book.sectors else {}
            yield {"family": family, "name": names[i], **sector, "contribution": part}

    def write(losses: Losses, title: str) -> None:
        file.write(_output.as_csv([r for x in losses.items() for r in records(*x)]).encode())

    return write


def run(options: Namespace, stack: ExitStack) -> None:
    level = check_number("--level", options.level, 0, 1)
    horizon = check_number("--horizon", options.horizon, 0, ends="[)")
    needed = max(2, math.ceil((1 - 1e-9) / (1 - level)))
    if options.scenarios < needed and options.method not in ("exact", "importance"):
        raise ValueError(f"--level {level} needs --scenarios of at least {needed}")
    book = _options.portfolio(options, _options.discount(options, 0.0))
    families = options.family or _FAMILIES
    models = _options.models(families, book, options)
    draw, how = _output.open_plot(options.plot, stack), _options.simulation(options, stack)
    writers = [_open_contributions(path, book, options, stack) for path in options.contributions]
    losses = {
        label: credit.loss_distribution(
            book, model, horizon, method=options.method, n=options.scenarios, level=level, **how
        )
        for label, model in models.items()
    }
    records = [
        {
            "family": label,
            "expected_loss": loss.mean(),
            "value_at_risk": loss.value_at_risk(level),
            "expected_shortfall": loss.expected_shortfall(level),
            "method": loss.method,
        }
        for label, loss in losses.items()
    ]
    tau, percent = _options.used_tau(families, book, options), f"{100 * level:.10g}%"
    title = _options.heading(book, "horizon", horizon, tau, options)
    title += f", {options.scenarios:,} scenarios" * (
        options.method in ("monte-carlo", "importance")
    )
    titles = ["family", "expected loss", f"VaR {percent}", f"ES {percent}"]
    if options.method == "auto":
        titles.append("method")
    table = f"{title}; errors in brackets\n{_output.tabulated(titles, records)}"
    draw("loss_tails", losses, title)
    for write in writers:
        write(losses, title)
    _output.show(
        options.format,
        records,
        table,
        names=len(book),
        horizon=horizon,
        level=level,
        tau=tau,
        **_options.sector_taus(options),
        **_options.understood(book, options),
    )
