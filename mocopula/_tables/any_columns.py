"""Tables whose columns are the user's own, and so have no known titles."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mocopula._numerics.arrays import FloatArray
from mocopula._tables.cells import cell_text, title_of
from mocopula._tables.headers import Column, Schema
from mocopula._tables.numbers import is_numeral
from mocopula._tables.reading import read_table
from mocopula._tables.table import Table

_MISSING = "na", "n/a", "nan", "null", "#n/a", "."
_FLAGS = dict.fromkeys(["true", "yes", "y", "t"], "1") | dict.fromkeys(
    ["false", "no", "n", "f"], "0"
)


class _AnyTitles(Schema):
    """The header is the first row with the most different cells that are not numbers."""

    def score(self, titles: Sequence[Any]) -> int:
        return len({text for text in map(title_of, titles[:2000]) if text and not is_numeral(text)})

    def match(self, titles: Sequence[Any]) -> dict[str, tuple[int, int]]:
        super().match(titles)
        return {title: (place, 0) for place, title in enumerate(map(title_of, titles)) if title}


def read_any(path: str | os.PathLike[str], **options: Any) -> Table:
    """Read all columns that have a title. The caller names the file in errors."""
    return read_table(path, _AnyTitles({}), **options)


def holds_numbers(table: Table, title: str) -> bool:
    """Tell whether most of a column's first cells are numbers."""
    cells = [
        text
        for text in map(cell_text, table.cells[title][:200])
        if text.casefold() not in ("", *_MISSING)
    ]
    return 2 * sum(map(is_numeral, cells)) > len(cells)


def labels(table: Table, title: str) -> list[str]:
    cells = table.texts(title)
    table.refuse(
        title, np.array([cell.casefold() in _MISSING for cell in cells]), "is a missing value"
    )
    return cells


def holds_flags(table: Table, title: str) -> bool:
    """Tell whether a column has both 0 and 1, or words for them, and nothing else."""
    try:
        return bool(np.ptp(numbers(table, {}, [title])[title]))
    except ValueError:
        return False


def numbers(
    table: Table, lows: dict[str, float], flags: Sequence[str] = ()
) -> dict[str, FloatArray]:
    """Return columns of numbers, each from its least value on, and columns of 0 and 1."""
    columns = {title: Column(low=low) for title, low in (lows | dict.fromkeys(flags, 0.0)).items()}
    cells = {title: table.cells[title] for title in columns}
    for title in flags:
        cells[title] = [_FLAGS.get(cell_text(cell).casefold(), cell) for cell in cells[title]]
    found = replace(table, schema=Schema(columns), cells=cells).numbers()
    for title in flags:
        table.refuse(title, ~np.isin(found[title], (0, 1)), "is neither 0 nor 1")
    return found
