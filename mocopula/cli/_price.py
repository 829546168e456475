"""``mocopula price``."""

from argparse import SUPPRESS, ArgumentParser, Namespace
from contextlib import ExitStack
from typing import Any

from mocopula import credit
from mocopula.cli import _options, _output
from mocopula.core._checks import check_integer
from mocopula.credit._pricing.deal import METHODS

SUMMARY = "prices of n-th-to-default swaps and tranches on a portfolio"
EXAMPLE = "price book.csv --family gaussian --rank 1 2 --tranche 0 0.03 --discount 0.03"
_FAMILIES = ["gaussian"]


def declare(parser: ArgumentParser) -> None:
    _options.declare_families(parser, _FAMILIES)
    add = parser.add_argument
    add("--rank", nargs="+", action="extend", type=int, metavar="M",
        help="a swap on the M-th default (default: 1, unless there is a --tranche)")  # fmt: skip
    # Scripts may have shortened --rank to these, which --ratings would make ambiguous.
    add("--r", "--ra", dest="rank", nargs="+", action="extend", type=int, help=SUPPRESS)
    add("--tranche", nargs=2, action="append", type=float, metavar=("FROM", "TO"),
        help="a tranche, in fractions of the notional; may be repeated")  # fmt: skip
    add("--maturity", type=float, default=5.0, metavar="T", help="in years (default: 5)")
    add(
        "--spread", type=float, default=0.0, metavar="S", help="running, as a fraction (default: 0)"
    )
    add("--method", choices=METHODS, default="auto", help="(default: auto)")
    _options.declare_discount(parser, "0")
    _options.declare_portfolio(parser, 200_000)
    _options.declare_scheduler(parser)


def run(options: Namespace, stack: ExitStack) -> None:
    check_integer("--scenarios", options.scenarios, 2)
    terms, ends = (options.maturity, options.spread), options.tranche or []
    contracts: dict[str, Any] = {
        f"rank {m}": credit.NthToDefault(m, *terms) for m in options.rank or [1] * (not ends)
    }
    contracts |= {
        f"tranche {100 * a:g}-{100 * b:g}%": credit.Tranche(a, b, *terms) for a, b in ends
    }
    discount = _options.discount(options, 0.0)
    book = _options.portfolio(options, discount)
    families = options.family or _FAMILIES
    models = _options.models(families, book, options)
    how = _options.simulation(options, stack) | {"method": options.method, "n": options.scenarios}
    fields = ["par_spread", "protection", "annuity", "value", "method"]
    records = [
        {"family": label, "contract": name} | {field: getattr(price, field) for field in fields}
        for label, model in models.items()
        for name, price in zip(
            contracts, credit.price(contracts.values(), book, model, discount, **how), strict=True
        )
    ]
    tau = _options.used_tau(families, book, options)
    title = _options.heading(book, "maturity", options.maturity, tau, options)
    table = _output.tabulated([key.replace("_", " ") for key in records[0]], records)
    text = f"{title}; fractions, with errors in brackets\n{table}"
    _output.show(
        options.format,
        records,
        text,
        names=len(book),
        maturity=options.maturity,
        tau=tau,
        **_options.sector_taus(options),
        **_options.understood(book, options),
    )
