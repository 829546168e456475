"""From a table to the arguments of a portfolio, and an account of how it was understood."""

from typing import Any, NamedTuple

import numpy as np

from mocopula._numerics.arrays import FloatArray
from mocopula._tables.cells import title_of
from mocopula._tables.reading import File
from mocopula._tables.table import Table
from mocopula.core import Margin
from mocopula.core._margins.scipy_laws import is_distribution
from mocopula.credit._curve import as_curve
from mocopula.credit._reading import spreads
from mocopula.credit._reading.columns import RECOVERIES, SOURCES, titles_snapshots
from mocopula.credit._reading.currencies import unit_of_notionals
from mocopula.credit._reading.defaults import marked_defaults
from mocopula.credit._reading.ratings import by_rating, check_no_scale_beside
from mocopula.credit._reading.sectors import sectors_of_labels, sectors_of_weights
from mocopula.credit._reading.sides import warn_of_short_positions
from mocopula.credit._reading.totals import check_no_totals, labelled_totals

#: Each default, the most that a column with its values may have, and the words for it.
_DEFAULTS = {
    "notional": (1.0, np.inf, "notional|ead"),
    "recovery": (0.4, 100.0, "recovery|lgd|loss given"),
}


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


def _numbers(table: Table, without: list[str], suspects: dict[int, str]) -> dict[str, FloatArray]:
    try:
        return table.numbers(without=without)
    except ValueError as error:
        if any(str(error).startswith(f"row {table.rows[index]},") for index in suspects):
            raise ValueError(f"{error}; if this is a row of totals, remove it") from None
        raise


def _warn_of_percentages(table: Table, numbers: dict[str, FloatArray]) -> None:
    """Probabilities such as 0.5 are valid, but beside a column in percent they seldom mean 50 %."""
    key = "default_probability"
    is_beside = key in numbers and any(power == 2 for _, power in table.places.values())
    if is_beside and np.median(numbers[key] * table.is_bare[key]) > 0.2:
        table.warnings.append(
            f"column {table.title(key)}: it has no unit, so {numbers[key].max():g} means "
            f"{100 * numbers[key].max():g} %; put % or the word fraction in its title"
        )


def _figures(
    table: Table, with_laws: list[str], is_rated: bool
) -> tuple[dict[str, FloatArray], spreads.Quotes | None, list[str]]:
    """Return the numeric columns, any curves of spreads, and the keys of their columns."""
    tenors = (
        {}
        if any(key in table for key in SOURCES[:2])
        else spreads.take_tenor_columns(table, is_rated)
    )
    _check_columns(table, bool(tenors))
    groups = spreads.rows_of_names(table)
    if groups:
        table.convert_tenors("tenor")
    suspects = labelled_totals(table)
    numbers = _numbers(table, with_laws + ["tenor"] * (not groups), suspects)
    _warn_of_percentages(table, numbers)
    if keys := list(tenors) or ["spread"] * ("spread" in table):
        spreads.settle_unit(table, numbers, keys)
    if groups:
        curves, firsts = spreads.quotes_by_row(table, numbers, groups), [own[0] for own in groups]
        labels = {place: suspects[row] for place, row in enumerate(firsts) if row in suspects}
        check_no_totals(table.subset(firsts), {k: v[firsts] for k, v in numbers.items()}, labels)
        return numbers, curves, ["tenor", *keys]
    quotes = spreads.quotes_by_column(table, numbers, tenors) if tenors else None
    check_no_totals(table, numbers, suspects)
    return numbers, quotes, keys


def _warn_of_unread(
    table: Table, found: dict[str, Any], has_hazard: bool, ignored: list[int]
) -> None:
    """Note each default, and name the columns, remarks and sheets that could have given more."""
    if not has_hazard and (suspects := table.could_give(np.inf, ignored)):
        table.warnings.append(
            f"no column gives a hazard; if {' or '.join(suspects[:12])} does, make it a column "
            f"{' or '.join(SOURCES)}"
        )
    for key in (key for key in _DEFAULTS if key not in found):
        default, most, words = _DEFAULTS[key]
        table.use_default(key, default, most, ignored, words)
    if table.rivals:
        table.warnings.append(
            f"the sheet {table.sheet!r} was read, and not {table.rivals}, with columns of a book "
            "too; name the right one with the option sheet"
        )


def _note_repeats(table: Table, names: list[str]) -> None:
    if not (repeats := len(names) - len(set(names))):
        return
    table.assumed.append(f"rows that repeat a name ({repeats:,}) default on their own")
    for place, title in table.unread:
        if titles_snapshots(title) and len(set(table.others.get(place, ()))) > 1:
            table.warnings.append(
                f"names repeat and the column {title_of(title)!r} varies, but all rows are added "
                "up as one book; if they show it at several dates, keep those of one"
            )


def read_book(
    table: Table,
    ratings: Any,
    discount: Any,
    defaulted: Any,
    file: File | None = None,
    encoding: str | None = None,
) -> tuple[dict[str, Any], Reading]:
    """Return the keywords of `Portfolio`. `file` is the table's, and may hold its rating scale."""
    curve = as_curve(discount)
    check_no_scale_beside(table)
    with_laws = [key for key in ("hazard", "recovery") if _holds_laws(table, key)]
    if "hazard" in with_laws:
        # `Portfolio.to_frame` shows both.
        table.cells.pop("default_probability", None)
    numbers, quotes, keys = _figures(table, with_laws, ratings is not None)
    arguments: dict[str, Any] = numbers | {key: list(table.cells[key]) for key in with_laws}
    origins = {
        key: repr(table.title(key)) for key in table.cells if key in (*arguments, "name", "sector")
    }
    has_hazard = quotes is not None or any(key in arguments for key in SOURCES)
    rated, scale = by_rating(table, ratings, file, has_hazard, encoding)
    arguments |= rated
    origins |= dict.fromkeys(rated, scale)
    if "loss_given_default" in arguments:
        # Rounded, so that 0.7 gives the very double that a recovery of 0.3 is.
        arguments["recovery"] = np.round(1 - arguments.pop("loss_given_default"), 15)
    if "spread" in arguments:
        bad = (arguments["spread"] > 0) & (arguments.get("recovery") == 1)
        table.refuse("spread", bad, "cannot be paid for a name that recovers all")
    arguments["defaulted"] = marked_defaults(table, defaulted)
    arguments["loadings"] = arguments.pop("loading", None)
    if "name" in table:
        arguments["names"] = table.texts("name")
    if "sector" in table:
        arguments["sectors"] = sectors_of_labels(table)
    sectors, weights = sectors_of_weights(table)
    if sectors and "sector" not in table:
        arguments["sectors"] = sectors
        origins["sector"] = f"{table.titles[weights[0]]!r} to {table.titles[weights[-1]]!r}"
    _warn_of_unread(table, arguments, has_hazard or bool(rated) or "rating" in table, weights)
    size, unit = len(table.rows), unit_of_notionals(table)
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
    _note_repeats(table, arguments.get("names", ()))
    warn_of_short_positions(table)
    if file and file.workbook and len(file.workbook.names) > 1:
        table.assumed.insert(0, f"the book is the sheet {table.sheet!r}")
    table.give_warnings()
    return arguments | {"size": size}, Reading(unit, origins, table.assumed)
