"""``mocopula risk``."""

import math
from argparse import ArgumentParser, Namespace
from contextlib import ExitStack

from mocopula import credit
from mocopula.cli import _options, _output
from mocopula.core._checks import check_number

SUMMARY = "a portfolio's expected loss, value at risk and expected shortfall"
EXAMPLE = "risk book.csv --family independent gamma --tau 0.4 --plot tails.png"
_FAMILIES = ["independent", "armageddon", "gamma"]


def declare(parser: ArgumentParser) -> None:
    _options.declare_families(parser, _FAMILIES)
    add = parser.add_argument
    add("--level", type=float, default=0.99, metavar="L", help="confidence level (default: 0.99)")
    add("--horizon", type=float, default=1.0, metavar="H", help="in years (default: 1)")
    add(
        "--method",
        choices=["monte-carlo", "exact", "auto"],
        default="monte-carlo",
        help="(default: monte-carlo)",
    )
    add("--plot", metavar="FILE", help="draw the loss tails to a .png, .svg or .pdf file")
    _options.declare_portfolio(parser, 1_000_000)
    _options.declare_scheduler(parser)


def run(options: Namespace, stack: ExitStack) -> None:
    level = check_number("--level", options.level, 0, 1)
    horizon = check_number("--horizon", options.horizon, 0, ends="[)")
    needed = max(2, math.ceil((1 - 1e-9) / (1 - level)))
    if options.scenarios < needed and options.method != "exact":
        raise ValueError(f"--level {level} needs --scenarios of at least {needed}")
    book, families = _options.portfolio(options), options.family or _FAMILIES
    models = _options.models(families, book, options)
    draw, how = _output.open_plot(options.plot, stack), _options.simulation(options, stack)
    losses = {
        label: credit.loss_distribution(
            book, model, horizon, method=options.method, n=options.scenarios, **how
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
    title = _options.heading(book, "horizon", horizon, tau)
    title += f", {options.scenarios:,} scenarios" * (options.method == "monte-carlo")
    titles = ["family", "expected loss", f"VaR {percent}", f"ES {percent}"]
    if options.method == "auto":
        titles.append("method")
    table = f"{title}; errors in brackets\n{_output.tabulated(titles, records)}"
    draw("loss_tails", losses, title)
    _output.show(
        options.format, records, table, names=len(book), horizon=horizon, level=level, tau=tau
    )
