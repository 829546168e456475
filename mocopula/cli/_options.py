"""The options that the commands share."""

import os
import sys
from argparse import SUPPRESS, ArgumentParser, ArgumentTypeError, BooleanOptionalAction, Namespace
from contextlib import ExitStack, suppress
from typing import Any

import mocopula as mc

FAMILY_HELP = f"{', '.join(mc.FAMILIES)}; the prefix survival- flips any"
_TAU = 0.4


def count(text: str) -> int:
    """Parse a whole number, such as 1000 or 1e6."""
    with suppress(ValueError):
        number = int(text) if text.isdecimal() else float(text)
        if number >= 0 and number % 1 == 0:
            return int(number)
    raise ArgumentTypeError(f"expected a whole number, 0 or more, got {text!r}")


def declare_file(parser: ArgumentParser, content: str) -> None:
    add = parser.add_argument
    add("file", nargs="?", metavar="FILE", help=f"CSV, Excel or Parquet with {content}")
    add("--format", choices=["table", "csv", "json"], default="table", help="of what is printed")
    add(
        "--decimal",
        choices=[".", ","],
        metavar="MARK",
        help="of FILE, where its cells leave it open",
    )
    add("--encoding", metavar="NAME", help="of FILE, if it is not Unicode or Windows-1252")
    add("--sheet", metavar="NAME", help="of FILE, if several hold such a table")


def declare_portfolio(parser: ArgumentParser, scenarios: int) -> None:
    declare_file(parser, "a row for each name (default: the bundled portfolio of 75 obligors)")
    add = parser.add_argument
    add("--ratings", metavar="FILE|SHEET", help="the default probability of each of FILE's ratings")
    add("--tau", type=float, metavar="T",
        help=f"Kendall's tau (default: {_TAU}; gaussian and t prefer loadings)")  # fmt: skip
    add("--within", type=float, metavar="T",
        help="in place of --tau: that of two names in one of FILE's sectors")  # fmt: skip
    add("--between", type=float, metavar="T", help="with --within: that of any other pair")
    add("--scenarios", type=count, default=scenarios, metavar="N", help=f"(default: {scenarios})")
    add("--seed", type=count, metavar="S", help="makes the figures repeatable")
    add("--workers", type=int, default=-1, metavar="W", help="threads (default: all processors)")
    # Scripts may have shortened --workers to this, which --within would make ambiguous.
    add("--w", dest="workers", type=int, default=SUPPRESS, help=SUPPRESS)
    add("--progress", action=BooleanOptionalAction, help="show a bar (default: on a terminal)")


def declare_families(parser: ArgumentParser, defaults: list[str]) -> None:
    text = f"any of {FAMILY_HELP} (default: {' '.join(defaults)})"
    parser.add_argument("--family", nargs="+", action="extend", metavar="NAME", help=text)


def declare_scheduler(parser: ArgumentParser) -> None:
    parser.add_argument("--scheduler", metavar="ADDRESS", help="simulate on this Dask cluster")


def declare_discount(parser: ArgumentParser, default: str) -> None:
    parser.add_argument(
        "--discount",
        metavar="RATE|FILE",
        help=f"a flat rate such as 0.03, or a file of zero rates (default: {default})",
    )


def reading(options: Namespace) -> dict[str, Any]:
    return {name: getattr(options, name) for name in ("decimal", "encoding", "sheet")}


def refuse_swallowed_file(options: Namespace, *lists: str) -> None:
    """An option with a list takes every word that follows, so it can swallow the file."""
    for name in lists:
        last = given[-1] if isinstance(given := getattr(options, name), list) else ""
        if "." in last and os.path.isfile(last):
            raise ValueError(f"put the file {last} before --{name}")


def portfolio(options: Namespace, curve: Any) -> mc.credit.Portfolio:
    if options.file is None:
        refuse_swallowed_file(options, "family")
        if options.ratings is not None:
            raise ValueError("--ratings needs a FILE with a column of ratings")
        return mc.datasets.health_care_portfolio()
    book = mc.credit.Portfolio.read(
        options.file, ratings=options.ratings, discount=curve, **reading(options)
    )
    if book.hazard is None:
        raise ValueError(
            f"{options.file}: there is no column default_probability, hazard or spread, and "
            "no --ratings"
        )
    if options.format != "json":
        # CSV keeps the standard output for programs.
        stream = sys.stdout if options.format == "table" else sys.stderr
        print(*book._summary(), sep="\n", file=stream, flush=True)
    return book


def understood(book: mc.credit.Portfolio, options: Namespace) -> dict[str, list[str]]:
    """Return what JSON says of how the file was read."""
    return {} if options.file is None else {"read": book._summary()}


def tau(options: Namespace) -> float:
    return _TAU if options.tau is None else options.tau


def uses_sectors(options: Namespace) -> bool:
    if (options.within is None) != (options.between is None):
        raise ValueError("--within and --between go together")
    if options.within is not None and options.tau is not None:
        raise ValueError("give either --tau, or --within and --between")
    return options.within is not None


def uses_loadings(family: str, book: mc.credit.Portfolio, options: Namespace) -> bool:
    has_tau = options.tau is not None or uses_sectors(options)
    return family in ("gaussian", "t") and not has_tau and book.loadings is not None


def model(family: str, book: mc.credit.Portfolio, options: Namespace) -> mc.DependenceModel:
    if uses_sectors(options):
        if book.sectors is None:
            raise ValueError("--within needs a portfolio with a column sector")
        return mc.credit.sector_model(book, family, within=options.within, between=options.between)
    if book.loadings is None or not uses_loadings(family, book, options):
        return mc.from_kendall_tau(family, tau(options), len(book))
    if family == "t":
        return mc.StudentTCopula.from_loadings(book.loadings, 4)
    return mc.GaussianCopula.from_loadings(book.loadings)


def models(
    families: list[str], book: mc.credit.Portfolio, options: Namespace
) -> dict[str, mc.DependenceModel]:
    """Return each family's model, by the label under which it is printed."""
    return {
        family + " (loadings)" * uses_loadings(family, book, options): model(family, book, options)
        for family in families
    }


def discount(options: Namespace, default: float) -> Any:
    if options.discount is None:
        return default
    try:
        return float(options.discount)
    except ValueError:
        if not os.path.exists(options.discount):
            raise ValueError(
                f"--discount must be a fraction such as 0.03, or a file, got {options.discount!r}"
            ) from None
        return mc.credit.DiscountCurve.read(options.discount, decimal=options.decimal)


def _cluster(address: str, stack: ExitStack) -> dict[str, Any]:
    try:
        from distributed import Client
    except ImportError as error:
        raise ImportError('--scheduler needs Dask: pip install "mocopula[dask]"') from error
    client = stack.enter_context(Client(address, timeout=10, set_as_default=False))
    try:
        client.wait_for_workers(1, timeout=60)
    except TimeoutError:
        raise ValueError(f"the cluster at {address} has had no worker for a minute") from None
    return {"executor": client.get_executor(), "workers": sum(client.nthreads().values())}


def simulation(options: Namespace, stack: ExitStack) -> dict[str, Any]:
    """Return the library's keywords for a simulation."""
    progress = sys.stderr.isatty() if options.progress is None else options.progress
    keywords = {"rng": options.seed, "workers": options.workers, "progress": progress}
    address = getattr(options, "scheduler", None)
    return keywords | ({} if address is None else _cluster(address, stack))


def used_tau(families: list[str], book: mc.credit.Portfolio, options: Namespace) -> float | None:
    ignored = (f == "independent" or uses_loadings(f, book, options) for f in families)
    return None if uses_sectors(options) or all(ignored) else tau(options)


def sector_taus(options: Namespace) -> dict[str, float]:
    return {"within": options.within, "between": options.between} if uses_sectors(options) else {}


def heading(
    book: mc.credit.Portfolio, period: str, years: float, tau: float | None, options: Namespace
) -> str:
    names = f"{len(book):,} name{'s' * (len(book) > 1)}, {period} {years:g} y"
    if uses_sectors(options):
        return f"{names}, Kendall's tau {options.within:g} in a sector, else {options.between:g}"
    return names if tau is None else f"{names}, Kendall's tau {tau:g}"
