"""From a table to the arguments of a portfolio, and an account of how it was understood."""

from typing import Any, NamedTuple

import numpy as np

from mocopula._numerics.arrays import FloatArray
from mocopula._tables.cells import title_of
from mocopula._tables.headers import words_of
from mocopula._tables.reading import File
from mocopula._tables.table import Table
from mocopula._tables.units import currencies_in, currency_of, multiples_among
from mocopula.core import Margin
from mocopula.core._margins.scipy_laws import is_distribution
from mocopula.credit._curve import as_curve
from mocopula.credit._reading import spreads
from mocopula.credit._reading.columns import RECOVERIES, SOURCES
from mocopula.credit._reading.ratings import by_rating
from mocopula.credit._reading.sectors import sectors_of_weights
from mocopula.credit._reading.totals import check_no_totals, labelled_totals

#: Each default, with the most that a column which could hold its value may have.
_DEFAULTS = {"notional": (1.0, np.inf), "recovery": (0.4, 100.0)}


class Reading(NamedTuple):
    """What a reader understood of a book."""

    #: That of the notionals, such as "EUR m", if anything names it.
    unit: str
    #: Where each of the portfolio's fields came from.
    origins: dict[str, str]
    assumed: list[str]

    def lines(self) -> list[str]:
        origins = ", ".join(
            f"{key.replace('_', ' ')} from {own}" for key, own in self.origins.items()
        )
        return [
            f"Read {origins}",
            *[f"Assumed that {'; '.join(self.assumed)}"] * bool(self.assumed),
        ]


def _check_columns(table: Table, has_curves: bool) -> None:
    for keys in (SOURCES, RECOVERIES, ("notional",)):
        if len(present := [table.title(key) for key in keys if key in table]) > 1:
            kind = "hazard" if keys == SOURCES else "recovery"
            raise ValueError(f"column {present[1]}: {present[0]} gives the {kind} too; keep one")
        is_found = (present and not table.schema.is_stand_in(present[0])) or (
            has_curves and keys == SOURCES
        )
        # A default, or a vaguer title, would hide a misspelt one.
        for key in () if is_found else keys:
            if (title := table.schema.lookalike(table.unknown, key)) is not None:
                raise ValueError(
                    f"there is no column {key}, but {title!r:.40} may mean it; rename it"
                )


def _holds_laws(table: Table, key: str) -> bool:
    cells = table.cells.get(key, [None])
    return (
        not table.is_text
        and getattr(cells, "dtype", None) == np.dtype(object)
        and any(isinstance(cell, Margin) or is_distribution(cell) for cell in cells)
    )


def _currency(table: Table) -> str:
    """Return the one currency of the notionals, or "" if nothing names it."""
    stated = table.currencies.get("notional", "")
    if "currency" not in table:
        return stated
    texts = table.texts("currency", may_lack=True)
    codes = {text: currency_of(text) for text in dict.fromkeys(texts) if text}
    if currencies_in(table.title("notional")):
        if set(codes.values()) - {stated}:
            table.assumed.append(f"all notionals are in {stated}, as their title says")
        return stated
    first = stated or next(iter(codes.values()), "")
    if other := next((text for text, code in codes.items() if code != first), None):
        raise table.fault(
            "currency", texts.index(other),
            f"is another currency than {first}, and notionals in both cannot be added; convert "
            "them, or if they are converted, name their currency in their title",
        )  # fmt: skip
    return first


def _unit(table: Table) -> str:
    if "notional" not in table:
        return ""
    return " ".join([_currency(table), *multiples_among(words_of(table.title("notional")))]).strip()


def _numbers(table: Table, without: list[str], suspects: dict[int, str]) -> dict[str, FloatArray]:
    try:
        return table.numbers(without=without)
    except ValueError as error:
        if any(str(error).startswith(f"row {table.rows[index]},") for index in suspects):
            raise ValueError(f"{error}; if this is a row of totals, remove it") from None
        raise


def _figures(
    table: Table, with_laws: list[str]
) -> tuple[dict[str, FloatArray], spreads.Quotes | None, list[str]]:
    """Return the numeric columns, any curves of spreads, and the keys of their columns."""
    tenors = {} if any(key in table for key in SOURCES[:2]) else spreads.take_tenor_columns(table)
    _check_columns(table, bool(tenors))
    groups = spreads.rows_of_names(table)
    if groups:
        table.convert_tenors("tenor")
    suspects = labelled_totals(table)
    numbers = _numbers(table, with_laws + ["tenor"] * (not groups), suspects)
    if keys := list(tenors) or ["spread"] * ("spread" in table):
        spreads.settle_unit(table, numbers, keys)
    if groups:
        return numbers, spreads.quotes_by_row(table, numbers, groups), ["tenor", *keys]
    quotes = spreads.quotes_by_column(table, numbers, tenors) if tenors else None
    check_no_totals(table, numbers, suspects)
    return numbers, quotes, keys


def read_book(
    table: Table, ratings: Any, discount: Any, file: File | None = None, encoding: str | None = None
) -> tuple[dict[str, Any], Reading]:
    """Return the keywords of `Portfolio`. `file` is the table's, and may hold its rating scale."""
    curve = as_curve(discount)
    with_laws = [key for key in ("hazard", "recovery") if _holds_laws(table, key)]
    if "hazard" in with_laws:
        # `Portfolio.to_frame` shows both.
        table.cells.pop("default_probability", None)
    if any(title_of(title).lower() == "defaulted" for title in table.unknown):
        table.warnings.append(
            "the column defaulted is not read, so every name counts as live; pass defaulted="
        )
    numbers, quotes, keys = _figures(table, with_laws)
    arguments: dict[str, Any] = numbers | {key: list(table.cells[key]) for key in with_laws}
    origins = {
        key: repr(table.title(key)) for key in table.cells if key in (*arguments, "name", "sector")
    }
    has_hazard = quotes is not None or any(key in arguments for key in SOURCES)
    rated, scale = by_rating(table, ratings, file, has_hazard, encoding)
    arguments |= rated
    origins |= {key: f"{table.title('rating')!r} by {scale}" for key in rated}
    if "loss_given_default" in arguments:
        # Rounded, so that 0.7 gives the very double that a recovery of 0.3 is.
        arguments["recovery"] = np.round(1 - arguments.pop("loss_given_default"), 15)
    if "spread" in arguments:
        bad = (arguments["spread"] > 0) & (arguments.get("recovery") == 1)
        table.refuse("spread", bad, "cannot be paid for a name that recovers all")
    arguments["loadings"] = arguments.pop("loading", None)
    for key in (key for key in ("name", "sector") if key in table):
        arguments[f"{key}s"] = table.texts(key, may_lack=key == "sector")
    sectors, weights = sectors_of_weights(table)
    if sectors and "sector" not in table:
        arguments["sectors"] = sectors
        origins["sector"] = f"{table.titles[weights[0]]!r} to {table.titles[weights[-1]]!r}"
    for key in (key for key in _DEFAULTS if key not in arguments):
        table.use_default(key, *_DEFAULTS[key], ignored=weights)
    size, unit = len(table.rows), _unit(table)
    if quotes is not None:
        rows, size = [row for row, *_ in quotes], len(quotes)
        arguments = {
            k: None if own is None else [own[r] for r in rows] for k, own in arguments.items()
        }
        recovery = np.full(size, arguments.get("recovery", _DEFAULTS["recovery"][0]))
        arguments["hazard"] = spreads.bootstrapped(table, quotes, recovery, curve)
        origins["hazard curves"] = ", ".join(repr(table.title(key)) for key in keys)
        if len(curve.times) == 1:
            table.assumed.append(f"swaps are discounted at {100 * curve.zero_rates[0]:g} %")
    if repeats := size - len(set(arguments.get("names", range(0)))) if "names" in arguments else 0:
        table.assumed.append(f"the {repeats:,} rows that repeat a name default on their own")
    if file and file.workbook and len(file.workbook.names) > 1:
        table.assumed.insert(0, f"the book is the sheet {table.sheet!r}")
    table.give_warnings()
    return arguments | {"size": size}, Reading(unit, origins, table.assumed)
