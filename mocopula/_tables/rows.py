"""From the rows of a file or a sheet to the columns of a table."""

import re
from collections.abc import Iterator
from itertools import chain, islice
from operator import itemgetter
from typing import Any

from mocopula._tables.cells import NO_VALUE, cell_text, is_blank
from mocopula._tables.header_rows import HEADER_ROWS, Merged, Numbered, find_header
from mocopula._tables.headers import Schema
from mocopula._tables.numbers import is_numeral
from mocopula._tables.table import Table, is_worth_keeping
from mocopula._tables.units import years_of

#: Rows of cells, each with its number in the file. A cell is text, or a workbook's value.
Rows = Iterator[tuple[int, list[Any]]]

#: The first block shows what the columns hold. Later ones are freed before the garbage collector
#: would look at them.
_FIRST_BLOCK, _BLOCK, _MOST_NOTES = 2000, 200, 100
_MARK = re.compile("[*†‡¹²³⁴]+")
_NOTE = re.compile(
    r"[*†‡©¹²³⁴]|#\s|\(?\d{1,2}\)\s|\[\d{1,2}\]|[^\W\d][\w ]{1,24}:\s|(?:copyright|confidential)\b|"
    r"\(?\d+ (?:rows?|records?)\b|page \d+ (?:of|/) \d|end of (?:report|file|list|data)\b|"
    r"(?:as (?:of|at)|generated|printed|exported|(?:all )?(?:figures|amounts|values) in)\s",
    re.IGNORECASE,
)


def _may_be_note(row: list[Any], width: int | None) -> bool:
    """A footnote fills one cell, or two with its mark, unless its commas were left unquoted."""
    texts = [text for text in map(cell_text, row) if text]
    if len(texts) < 2:
        return not any(map(is_numeral, texts))
    if any(map(is_numeral, texts[1:])):
        return False
    is_split = width is not None and len(row) != width and not is_numeral(texts[0])
    if len(texts) > 2:
        return is_split and bool(_NOTE.match(texts[0]))
    return is_split or bool(_NOTE.fullmatch(f"{texts[0]} ") or _MARK.fullmatch(texts[0]))


def _without_notes(rows: Numbered, width: int | None) -> tuple[Numbered, list[str]]:
    """Split off the text at the end, from the first row that is surely a footnote.

    `width` is the number of cells in each row of a text, and None in a sheet.
    """
    start = stop = len(rows)
    while start and stop - start < _MOST_NOTES and _may_be_note(rows[start - 1][1], width):
        start -= 1
    for index in range(start, stop):
        text = " ".join(filter(None, map(cell_text, rows[index][1]))) + " "
        is_apart = index > 0 and is_blank(rows[index - 1][1])
        is_marked = _NOTE.match(text) and (is_apart or width != 1 or text[0] == "*")
        if is_marked or (is_apart and len(text.split()) > 5):
            notes = (" ".join(filter(None, map(cell_text, row))) for _, row in rows[index:])
            return rows[:index], list(filter(None, notes))
    return rows, []


def _blocks(rows: Rows, notes: list[str], width: int | None) -> Iterator[Numbered]:
    """Yield the rows in blocks, and add the footnotes to `notes`."""
    held: Numbered = []
    while block := list(islice(rows, _BLOCK if held else _FIRST_BLOCK)):
        # A sheet may end in many empty rows, after its footnotes.
        if not all(is_blank(row) for _, row in block):
            yield held[:-_MOST_NOTES]
            held = held[-_MOST_NOTES:] + block
    while held and is_blank(held[-1][1]):
        held.pop()
    held, notes[:] = _without_notes(held, width)
    yield held


class _Lengths:
    """An unquoted comma shifts every later cell, so the rows of a text must be equally long."""

    def __init__(self, width: int) -> None:
        self._width, self._first, self._expected = width, 0, width

    def check(self, block: Numbered) -> None:
        for line, row in block:
            length = (
                self._width if len(row) > self._width and is_blank(row[self._width :]) else len(row)
            )
            if length > self._width or (self._first and length != self._expected):
                other = (
                    f"row {self._first} has {self._expected}"
                    if self._first
                    else f"the header has {self._width}"
                )
                found = "is one cell" if length == 1 else f"are {length} cells"
                raise ValueError(f"row {line}: there {found}, but {other}")
            self._first, self._expected = self._first or line, length

    def are_right(self, lengths: set[int]) -> bool:
        return bool(self._first) and lengths == {self._expected}


def _may_matter(title: str, place: int, sample: list[Any], schema: Schema) -> bool:
    """Tell from its title and its first cells whether to keep a column that is not read."""
    if schema.is_wanted(title) or years_of(title.rpartition(" ")[2]):
        return True
    is_undecided = bool(title) and NO_VALUE.issuperset(map(cell_text, sample))
    return is_undecided or is_worth_keeping(place, sample)


def _stored(cells: Iterator[str], known: dict[str, str] | None) -> tuple[str, ...]:
    """Strip texts. With `known`, equal ones become one object, which saves most of their memory."""
    texts = tuple(map(str.strip, cells))
    return texts if known is None else tuple(map(known.setdefault, texts, texts))


def _fill_merged(table: Table, merged: Merged) -> None:
    """A cell that is merged over several rows holds for each, unless it is an amount."""
    keys = {
        place: key
        for key, (place, _) in table.places.items()
        if not getattr(table.schema.columns.get(key), "is_amount", False)
    }
    positions = {line: index for index, line in enumerate(table.rows)} if merged else {}
    for top, place, bottom, _ in merged:
        if place in keys and top in positions:
            cells = table.cells[keys[place]]
            for line in positions.keys() & range(top, min(bottom, table.rows[-1]) + 1):
                cells[positions[line]] = cells[positions[top]]


def table_of_rows(rows: Rows, schema: Schema, is_text: bool, merged: Merged = ()) -> Table:
    """Return the table below a header, without empty rows and footnotes."""
    top = list(islice(rows, HEADER_ROWS))
    titles, start, stop, nearby_units = find_header(top, schema, merged)
    try:
        places = schema.match(titles)
    except ValueError as error:
        raise ValueError(f"row {top[start][0]}, {error}") from None
    width = max(place for place, title in enumerate(titles) if title) + 1
    lengths, full = _Lengths(width), width if is_text else len(titles)
    used = {place for place, _ in places.values()}
    # The garbage collector would walk through long lists again and again, but skips tuples of text.
    parts: dict[int, list[tuple[Any, ...]]] = {}
    numbers: list[tuple[int, ...]] = []
    notes: list[str] = []
    known: dict[int, dict[str, str]] = {}
    for block in _blocks(chain(top[stop:], rows), notes, width if is_text or width == 1 else None):
        own = list(map(itemgetter(1), block))
        if not (is_text and all(own) and all(map(str.strip, map(itemgetter(0), own)))):
            block = [each for each in block if not is_blank(each[1][: None if is_text else width])]
            own = list(map(itemgetter(1), block))
        if is_text and not lengths.are_right(set(map(len, own))):
            lengths.check(block)
        if min(map(len, own), default=full) < full:
            own = [row + [""] * (full - len(row)) for row in own]
        for place in range(full if own and not numbers else 0):
            sample = [row[place] for row in own]
            if place in used or _may_matter(titles[place], place, sample, schema):
                parts[place] = []
                if is_text and 4 * len(set(sample)) < len(sample):
                    known[place] = {}
        numbers += [tuple(map(itemgetter(0), block))] * bool(block)
        for place, column in parts.items():
            cells = map(itemgetter(place), own)
            column.append(_stored(cells, known.get(place)) if is_text else tuple(cells))
    lines = list(chain.from_iterable(numbers))
    columns = {place: list(chain.from_iterable(column)) for place, column in parts.items()}
    if not lines:
        raise ValueError(f"row {top[start][0]} is the header, but no row of data follows")
    above = (" ".join(filter(None, map(cell_text, row))) for _, row in top[:start])
    table = Table(
        schema, titles[:full], places, {key: columns[place] for key, (place, _) in places.items()},
        lines, is_text=is_text, others=columns, nearby_units=nearby_units,
        remarks=[*filter(None, above), *notes],
    )  # fmt: skip
    _fill_merged(table, merged)
    if notes:
        table.assumed.append(f"the text after row {lines[-1]} is a footnote")
    return table
