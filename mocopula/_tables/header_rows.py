"""Finding a header, which may run over several rows and have a row of units."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from mocopula._tables.cells import title_of
from mocopula._tables.headers import Schema, is_unit, split_title
from mocopula._tables.numbers import is_numeral
from mocopula._tables.units import years_of

#: The header is sought among so many rows.
HEADER_ROWS = 100
_MOST_ROWS = 3
Numbered = list[tuple[int, list[Any]]]
Merged = Sequence[tuple[int, int, int, int]]


class Header(NamedTuple):
    """One title for each column."""

    titles: list[str]
    #: The positions of its first row, and of the row after it.
    start: int
    stop: int
    #: The power of ten of a unit that stands over the column to the left, and may span this one.
    nearby_units: dict[int, int]


def _title(parts: list[str], schema: Schema) -> str:
    """Join a column's cells from the top down. A group's title counts only if it is needed."""
    names = list(dict.fromkeys(part for part in parts if part and not is_unit(part)))
    units = [part for part in parts if part and is_unit(part)]
    if len(names) > 1 and not schema.key_of(" ".join(names)) and schema.key_of(names[-1]):
        if not split_title(names[-1])[1]:
            units += [{2: "%", 3: "‰", 4: "bp"}[p] for _, p in map(split_title, names[:-1]) if p]
        names = names[-1:]
    return " ".join(names + [f"({unit.strip('()[]')})" for unit in dict.fromkeys(units)])


def _is_above(row: list[str], below: list[str], schema: Schema) -> bool:
    """Tell a row of group titles or units from a line about the whole table."""
    filled = [place for place, text in enumerate(row) if text]
    if not filled or any(is_numeral(text) and not is_unit(text) for text in row):
        return False
    first = schema.columns.get(schema.key_of(below[0]) or "")
    if filled == [0] and is_unit(row[0]):
        return first is not None and (
            first.is_ratio if split_title(row[0])[1] else first.low is not None
        )
    return filled != [0] or (not below[0] and bool(schema.key_of(row[0])))


def _is_below(row: list[str], above: list[str], schema: Schema) -> bool:
    if any(is_numeral(text) and not is_unit(text) for text in row) or not any(row):
        return False
    # The first cell may say what the row holds.
    if all(map(is_unit, filter(None, row[1:]))) and (any(row[1:]) or is_unit(row[0])):
        return not row[0] or is_unit(row[0]) or row[0].casefold().rstrip("s:") in ("unit", "text")
    joined = (
        f"{upper} {lower}" for upper, lower in zip(above, row, strict=True) if upper and lower
    )
    tenors = sum(years_of(text) is not None for text in row)
    is_known = schema.score([text for text in row if not is_unit(text)]) > (
        1 if row[0] and above[0] else 0
    )
    return (
        is_known
        or tenors > 1
        or (any(map(schema.key_of, (j for j in joined if not is_unit(j)))) and not row[0])
    )


def _spread(block: list[list[str]], lines: list[int], merged: Merged) -> dict[int, int]:
    """Copy merged titles to all their columns. Return the units that may span others unmarked."""
    nearby: dict[int, int] = {}
    for row, line, below in zip(block, lines, [*block[1:], None], strict=True):
        for top, first, _, last in merged:
            if top == line and first < len(row) and (below or is_unit(row[first])):
                row[first : last + 1] = [row[first]] * len(row[first : last + 1])
        for place in range(1, len(row) if below and not merged else 0):
            if below and not row[place] and below[place]:
                if None not in (years_of(below[place]), years_of(below[place - 1])):
                    row[place] = row[place - 1]
                elif power := split_title(row[place - 1])[1] or nearby.get(place - 1):
                    nearby[place] = power
    return nearby


def find_header(top: Numbered, schema: Schema, merged: Merged = ()) -> Header:
    """Return the header around the first of the top rows that names the most columns."""
    scores = [schema.score(row) for _, row in top]
    if not any(scores):
        known = f" with any of the columns {', '.join(schema.columns)}" * bool(schema.columns)
        raise ValueError(f"no row is a header{known}")
    start = scores.index(max(scores))
    stop, width = start + 1, max(len(row) for _, row in top[max(start - 2, 0) : start + 3])

    def texts(index: int) -> list[str]:
        return [*map(title_of, top[index][1]), *[""] * (width - len(top[index][1]))]

    block = [texts(start)]
    while schema.columns and len(block) < _MOST_ROWS:
        if stop < len(top) and _is_below(texts(stop), block[-1], schema):
            block, stop = [*block, texts(stop)], stop + 1
        elif start and _is_above(texts(start - 1), block[0], schema):
            block, start = [texts(start - 1), *block], start - 1
        else:
            break
    if len(block) == 1:
        return Header(block[0][: len(top[start][1])], start, stop, {})
    if block[-1][0].casefold().rstrip("s:") in ("unit", "text"):
        block[-1][0] = ""
    nearby = _spread(block, [line for line, _ in top[start:stop]], merged)
    titles = [_title(list(parts), schema) for parts in zip(*block, strict=True)]
    nearby = {place: power for place, power in nearby.items() if not split_title(titles[place])[1]}
    return Header(titles, start, stop, nearby)
