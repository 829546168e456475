"""Sectors, given as labels or as weights with a column for each."""

import re
from itertools import combinations, groupby

import numpy as np

from mocopula._numerics.arrays import FloatArray
from mocopula._tables.cells import NO_VALUE, title_of
from mocopula._tables.table import Table

_TITLE = re.compile(r"(?i)(?:[sw]|sec|sector|industry|weight)[\W_]*\d+|.*(?:sector|industry).*")
# "NA" may be North America.
_NO_SECTOR = NO_VALUE - {"", "na", "NA"}
_MOST, _FIRST_ROWS = 100, 200


def sectors_of_labels(table: Table) -> list[str]:
    """Return the column of sectors, with an empty text for a name without one."""
    sectors = table.texts("sector", may_lack=True)
    if not _NO_SECTOR.isdisjoint(sectors):
        sectors = ["" if own in _NO_SECTOR else own for own in sectors]
    given = list(filter(None, sectors))
    if sectors[0] and 1 < len(given) < len(sectors) - 1 and len(set(given)) == len(given):
        table.warnings.append(
            f"column {table.title('sector')}: each sector appears once, and the names below it are "
            "read as having none; if they belong to it, fill in their cells"
        )
    return sectors


def _weights(table: Table, place: int) -> FloatArray | None:
    values = table.loose_numbers(place, _FIRST_ROWS)
    return values if values is not None and 0 <= values.min() <= values.max() <= 100 else None


def _summing_to_one(columns: dict[int, FloatArray]) -> list[int]:
    """Return the longest run of neighbouring columns whose rows add up to 1, or to 100."""
    for _, pairs in groupby(enumerate(columns), lambda pair: pair[1] - pair[0]):
        run = [place for _, place in pairs][:_MOST]
        sums = np.cumsum([0 * columns[run[0]], *(columns[p] for p in run)], axis=0)
        for start, stop in sorted(combinations(range(len(run) + 1), 2), key=lambda e: e[0] - e[1]):
            totals = sums[stop] - sums[start]
            # Any share and its complement would make a pair.
            if stop - start > 2 and any(
                np.abs(totals / whole - 1).max() < 0.011 for whole in (1, 100)
            ):
                return run[start:stop]
    return []


def sectors_of_weights(table: Table) -> tuple[list[str] | None, list[int]]:
    """Return each name's sector if the weights mark one, and the places of the weights."""
    places = [place for place, title in table.unread if place in table.others and title_of(title)]
    found = {place: _weights(table, place) for place in places if len(places) > 1}
    columns = {place: values for place, values in found.items() if values is not None}
    named = [place for place in columns if _TITLE.fullmatch(title_of(table.titles[place]))]
    places = _summing_to_one(columns) if len(table.rows) > 1 else []
    if len(places := places or named) < 2:
        return None, []
    titles = [title_of(table.titles[place]) for place in places]
    whole = [table.loose_numbers(place) for place in places]
    weights = np.column_stack([np.ones(len(table.rows)) if own is None else own for own in whole])
    if (np.count_nonzero(weights, axis=1) == 1).all() and not np.ptp(weights.max(axis=1)):
        return [titles[index] for index in weights.argmax(axis=1).tolist()], places
    table.warnings.append(
        f"the columns {titles!r:.100} look like sector weights, and are ignored, as they do not "
        "mark one sector for each name"
    )
    return None, places
