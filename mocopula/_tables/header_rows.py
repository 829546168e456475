"""Finding a header, which may run over several rows and have a row of units."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from mocopula._tables.cells import title_of
from mocopula._tables.headers import Schema, is_unit, split_title
from mocopula._tables.numbers import is_numeral
from mocopula._tables.units import TIME_UNIT, currencies_in, years_of

#: The header is sought among so many rows.
HEADER_ROWS = 100
_MOST_ROWS = 3
# The sign in "Top 10%" is no unit of a column.
_QUANTITY = re.compile(r"(?i)\d ?(?:%|‰|bp)|% of\b")
# Over "PD", such a group's title changes the meaning.
_HORIZON = re.compile(rf"(?i)life ?time|cumul|(?:month|quarter|dai)ly|\d[ -]*{TIME_UNIT}\b")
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


def joined_title(parts: list[str], schema: Schema) -> str:
    """Join a column's cells from the top down. A group's title counts only if it is needed."""
    names = list(dict.fromkeys(part for part in parts if part and not is_unit(part)))
    units = [part for part in parts if part and is_unit(part)]
    groups = names[:-1]
    is_idle = groups and not schema.key_of(" ".join(names)) and not any(map(years_of, groups))
    column = schema.columns.get(schema.key_of(names[-1]) or "") if is_idle else None
    if column and not (column.is_small and any(map(_HORIZON.search, groups))):
        if not split_title(names[-1])[1]:
            powers = (split_title(own)[1] for own in groups if not _QUANTITY.search(own))
            units += [{2: "%", 3: "‰", 4: "bp"}[power] for power in powers if power]
        names = names[-1:]
    return " ".join(names + [f"({unit.strip('()[]')})" for unit in dict.fromkeys(units)])


def _says_units(text: str) -> bool:
    return text.casefold().rstrip("s:") in ("unit", "text")


def _is_above(row: list[str], below: list[str], schema: Schema, has_groups: bool) -> bool:
    """Tell a row of group titles or units from a line about the whole table.

    Such a line begins over the table's first column, and is no title of that column.
    """
    filled = [place for place, text in enumerate(row) if text]
    if not filled or any(is_numeral(text) and not is_unit(text) for text in row):
        return False
    first, key = filled[0], schema.key_of(row[filled[0]])
    if any(below[:first]) or (len(filled) > 1 and (has_groups or _says_units(row[first]))):
        return True
    if not below[first]:
        return bool(key) or len(filled) > 2
    if (column := schema.columns.get(schema.key_of(below[first]) or "")) and is_unit(row[first]):
        return column.is_ratio if split_title(row[first])[1] else column.low is not None
    is_own = key and key == schema.key_of(below[first])
    return len(filled) > 1 and bool(is_own or schema.key_of(f"{row[first]} {below[first]}"))


def _numbers_columns(row: list[str], titles: list[str], schema: Schema) -> bool:
    """Tell a row such as 1, 2, 3 or 010, 020, 030, by which forms refer to their columns."""
    numbers = [text.strip("()") for text in row if text]
    if len(numbers) < 3 or not all(n.isdecimal() and len(n) < 5 for n in numbers):
        return False
    counts = list(range(1, len(numbers) + 1))
    is_counting = list(map(int, numbers)) in (counts, [10 * count for count in counts])
    return is_counting and any(map(schema.is_label, titles))


def _is_underline(row: list[str]) -> bool:
    return any(row) and all(re.fullmatch("[-=_]{2,}|", text) for text in row)


def _is_below(row: list[str], above: list[str], schema: Schema) -> bool:
    for upper, lower in zip(above, row, strict=True):
        # Under the title of a column of text, anything but more of that title is data.
        if schema.is_label(upper) and lower.strip("-–") and not _says_units(lower):
            own = schema.key_of(lower) or (not is_unit(lower) and schema.key_of(f"{upper} {lower}"))
            if own != schema.key_of(upper):
                return False
    if any(is_numeral(text) and not is_unit(text) for text in row) or not any(row):
        return False
    # The first cell may say what the row holds.
    if all(map(is_unit, filter(None, row[1:]))) and (any(row[1:]) or is_unit(row[0])):
        return not row[0] or is_unit(row[0]) or _says_units(row[0])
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
                pair = below[place - 1 : place + 1]
                if all(map(years_of, pair)) or all(is_unit(t) and currencies_in(t) for t in pair):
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

    def has_groups(index: int) -> bool:
        return any(line == top[index][0] and last > first for line, first, _, last in merged)

    block = [texts(start)]
    while schema.columns and len(block) < _MOST_ROWS:
        if stop < len(top) and _is_below(texts(stop), block[-1], schema):
            block, stop = [*block, texts(stop)], stop + 1
        elif start and _is_above(texts(start - 1), block[0], schema, has_groups(start - 1)):
            block, start = [texts(start - 1), *block], start - 1
        else:
            break
    below = texts(stop) if stop < len(top) else []
    end = stop + (_numbers_columns(below, block[-1], schema) or _is_underline(below))
    if len(block) == 1:
        return Header(block[0][: len(top[start][1])], start, end, {})
    for row in (block[0], block[-1]):
        row[0] *= not _says_units(row[0])
    nearby = _spread(block, [line for line, _ in top[start:stop]], merged)
    titles = [joined_title(list(parts), schema) for parts in zip(*block, strict=True)]
    nearby = {place: power for place, power in nearby.items() if not split_title(titles[place])[1]}
    return Header(titles, start, end, nearby)
