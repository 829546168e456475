"""What the values of a sheet leave out: number formats, errors, merged cells and hidden rows."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Protocol

from mocopula._tables.sources import MOST_CELLS

#: The errors of Excel's binary files.
ERRORS = {
    0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"
}  # fmt: skip


class SheetStyles(Protocol):
    """Rows count from 1, and the places of columns from 0."""

    @property
    def merged(self) -> list[tuple[int, int, int, int]]:
        """The first row, first place, last row and last place of each merged range."""

    @property
    def hidden(self) -> list[int]:
        """The rows that are hidden, or filtered out."""

    def faults(self) -> Iterable[tuple[int, int, str]]:
        """Return the row, the place and the text of each cell that holds an error."""

    def formats(self, place: int) -> dict[str, list[int]]:
        """Return the number formats of a column, each with its rows. Plain ones may be left out."""


class Styles(Protocol):
    """The styles of a workbook."""

    def of(self, sheet: str) -> SheetStyles:
        """Return those of a sheet, which must be small enough to be read."""


def check_extent(rows: int, columns: int) -> None:
    """Refuse a sheet that would fill the memory. One far value is enough for that."""
    if rows * columns > MOST_CELLS:
        raise ValueError(f"a sheet spans more cells than the limit of {MOST_CELLS:,}")


class ListedStyles:
    """Styles that are collected cell by cell."""

    def __init__(self) -> None:
        self.merged: list[tuple[int, int, int, int]] = []
        self.hidden: list[int] = []
        self.errors: list[tuple[int, int, str]] = []
        #: By place and format, the rows.
        self.rows: dict[int, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))

    def faults(self) -> list[tuple[int, int, str]]:
        return self.errors

    def formats(self, place: int) -> dict[str, list[int]]:
        return self.rows[place]
