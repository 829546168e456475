"""Curves of CDS spreads: a column for each tenor, or a row for each name and tenor."""

import re
from collections import Counter
from typing import Any

import numpy as np

from mocopula._numerics.arrays import FloatArray
from mocopula._tables.cells import cell_text
from mocopula._tables.headers import Column, Schema, split_title, words_of
from mocopula._tables.remarks import stated_power
from mocopula._tables.table import Table
from mocopula._tables.units import years_of
from mocopula.core import PiecewiseHazard
from mocopula.credit._curve import DiscountCurve
from mocopula.credit._hazard_curves.bootstrap import bootstrap_hazard

#: For each name: its row, its tenors and its spreads.
Quotes = list[tuple[int, FloatArray, FloatArray]]

_OTHER_WORDS = re.compile(r"cds|spreads?|par|mid|credit|senior|in|bps?|%|percent|pct")
_SPREAD = re.compile(r"(?i)cds|spread|(?<![a-z])bps?\b|basis point")
_QUOTE = Column(low=0, is_ratio=True, is_small=True, blank=np.nan)


def _tenor_of(title: Any) -> float | None:
    text = re.sub(r"(?<=\d)[.,](?=\d)", "point", str(title))
    text = re.sub(r"(?i)(?<=[a-z]{3})(?<!point)(?=\d)", " ", text)
    words = [word for word in words_of(text) if not _OTHER_WORDS.fullmatch(word)]
    return (
        years_of("".join(words).replace("point", ".")) if words and words[0][0].isdigit() else None
    )


def take_tenor_columns(table: Table, is_rated: bool) -> dict[str, float]:
    """Add the columns whose titles are tenors to a table, and return their keys and years."""
    own = table.places["spread"][0] if "spread" in table else -1
    places = [place for place, _ in table.unread if place in table.others] + [own] * (own >= 0)
    tenors = {p: years for p in sorted(places) if (years := _tenor_of(table.titles[p]))}
    bare = [place for place in tenors if not _SPREAD.search(str(table.titles[place]))]
    # No swap runs for days, so such columns hold something else, like the changes of a spread.
    if is_rated or any(tenors[place] < 0.25 for place in bare):
        tenors = {place: years for place, years in tenors.items() if place not in bare}
    if not tenors or list(tenors) == [own] or (own >= 0 and own not in tenors):
        return {}
    if max(Counter(tenors.values()).values()) > 1:
        raise ValueError(
            f"a tenor appears twice among the columns {[table.titles[p] for p in tenors]}"
        )
    if set(tenors) == set(bare) and not any(map(_SPREAD.search, table.remarks)):
        if any(table.schema.is_named_in("default_probability", text) for text in table.remarks):
            raise ValueError(
                f"the columns {[table.titles[p] for p in tenors]} seem to hold default "
                "probabilities; give the one for a year the title default_probability"
            )
        table.warnings.append(
            f"the columns {[table.titles[p] for p in tenors]} are taken for CDS spreads, though "
            "no title says so"
        )
    keys = {place: f"spread at {years:g}" for place, years in tenors.items()}
    for place, key in keys.items():
        table.cells[key] = table.cells.pop("spread") if place == own else table.others[place]
        table.places[key] = place, split_title(table.titles[place])[1]
    table.places.pop("spread", None)
    table.schema = Schema(table.schema.columns | dict.fromkeys(keys.values(), _QUOTE))
    power, is_named = stated_power(table.remarks, table.schema, "spread", "")
    table.nearby_units |= dict.fromkeys(keys if is_named else (), power)
    return {key: tenors[place] for place, key in keys.items()}


def settle_unit(table: Table, numbers: dict[str, FloatArray], keys: list[str]) -> None:
    """Decide from their sizes what spreads without a unit are, and convert them in place."""
    values = np.column_stack([numbers[key] for key in keys])
    is_bare = np.column_stack([table.is_bare[key] for key in keys]) & (values > 0)
    if not is_bare.any():
        return
    bare, has_units = values[is_bare], bool((~is_bare & (values > 0)).any())
    if bare.max() > 100 and not has_units:
        table.warnings.append(
            "the spreads have no unit, and are taken for basis points, as some exceed 100"
        )
        table.assumed.append("spreads are in basis points")
        for key in keys:
            numbers[key] = table.divided(numbers[key], 4)
    elif bare.max() > 1 or np.median(bare) > 0.3:
        index, column = np.unravel_index(np.where(is_bare, values, 0).argmax(), values.shape)
        raise table.fault(
            keys[int(column)], int(index),
            "could be in percent or in basis points; put % or bp in the cell or the title",
        )  # fmt: skip
    elif np.median(bare) > 0.1:
        table.warnings.append(
            f"the spreads have no unit, and are taken for fractions, so {bare.max():g} means "
            f"{100 * bare.max():g} % a year; if they are in percent, put % in the title"
        )


def quotes_by_column(
    table: Table, numbers: dict[str, FloatArray], tenors: dict[str, float]
) -> Quotes:
    values, years = (
        np.column_stack([numbers.pop(key) for key in tenors]),
        np.array([*tenors.values()]),
    )
    is_quoted = ~np.isnan(values)
    if not (has_any := is_quoted.any(axis=1)).all():
        raise ValueError(f"row {table.rows[int(has_any.argmin())]}: no tenor has a spread")
    return [(row, years[own], values[row, own]) for row, own in enumerate(is_quoted)]


def _filled_down(texts: list[str]) -> list[str]:
    for index in range(1, len(texts)):
        texts[index] = texts[index] or texts[index - 1]
    return texts


def _has_one_notional_each(table: Table, groups: dict[str, list[int]]) -> bool:
    """Tell curves from several positions in a name, and warn where the rows may be either."""
    texts, tenors = (list(map(cell_text, table.cells[key])) for key in ("notional", "tenor"))
    given = {name: [texts[row] for row in rows if texts[row]] for name, rows in groups.items()}
    if odd := next((name for name, own in given.items() if len(set(own)) > 1), None):
        table.warnings.append(
            f"the rows of {odd!r:.40} differ in their notionals, so each row is read as a "
            "position of its own, and not as a point of a curve"
        )
        return False
    if any(len(own) > 1 for own in given.values()):
        table.assumed.append("a name's notional counts once, though its rows repeat it")
        if len({frozenset(tenors[row] for row in rows) for rows in groups.values()}) > 1:
            table.warnings.append(
                "the rows of each name are read as one curve, and its notional counts once; for "
                f"separate positions, remove the column {table.title('tenor')}"
            )
    return True


def rows_of_names(table: Table) -> list[list[int]] | None:
    """Return each name's rows, if the table has a row for each name and tenor.

    Whatever else is said of a name is then copied to all its rows, and must not differ among them.
    """
    if not all(key in table for key in ("name", "tenor", "spread")):
        return None
    groups: dict[str, list[int]] = {}
    for index, name in enumerate(_filled_down(list(table.texts("name", may_lack=True)))):
        groups.setdefault(name, []).append(index)
    if len(groups) == len(table.rows) or "" in groups:
        return None
    if "notional" in table and not _has_one_notional_each(table, groups):
        return None
    columns = {
        key: list(cells) for key, cells in table.cells.items() if key not in ("tenor", "spread")
    }
    for key, cells in columns.items():
        for name, rows in groups.items():
            given = [row for row in rows if cell_text(cells[row])] or rows[:1]
            if odd := [row for row in given if cell_text(cells[row]) != cell_text(cells[given[0]])]:
                raise table.fault(
                    key, odd[0],
                    f"differs from row {table.rows[given[0]]}, though both give a spread of "
                    f"{name!r:.40}; for separate positions, remove the column "
                    f"{table.title('tenor')}",
                )  # fmt: skip
            for row in rows:
                cells[row] = cells[given[0]]
    table.cells |= columns
    return list(groups.values())


def quotes_by_row(table: Table, numbers: dict[str, FloatArray], groups: list[list[int]]) -> Quotes:
    years, spreads = numbers.pop("tenor"), numbers.pop("spread")
    for rows in groups:
        if repeated := [row for k, row in enumerate(rows) if years[row] in years[rows[:k]]]:
            raise table.fault("tenor", repeated[0], "is this name's tenor in an earlier row too")
    return [(rows[0], years[rows], spreads[rows]) for rows in groups]


def bootstrapped(
    table: Table, quotes: Quotes, recovery: FloatArray, curve: DiscountCurve
) -> list[PiecewiseHazard]:
    """Return each name's hazard curve. `recovery` has an entry for each name."""
    hazards = []
    for (row, years, spreads), own in zip(quotes, recovery.tolist(), strict=True):
        try:
            hazards.append(bootstrap_hazard(years, spreads, own, curve))
        except ValueError as error:
            raise ValueError(f"row {table.rows[row]}: {error}") from None
    return hazards
