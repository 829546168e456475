"""The one reader of tables: files as people save them, and data frames."""

import math
import numbers
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import chain, islice
from typing import Any

import numpy as np

from mocopula._numerics.arrays import BoolArray, FloatArray
from mocopula._tables import sheets
from mocopula._tables.headers import Schema
from mocopula._tables.labels import aligned, cells_of, row_labels
from mocopula._tables.numbers import Numerals, shifted

_MOST_KEPT = 8


@contextmanager
def located(source: str) -> Iterator[None]:
    """Put the name of a file before the message of any `ValueError`."""
    try:
        yield
    except ValueError as error:
        joint = ", " if str(error).startswith(("row ", "column ")) else ": "
        raise ValueError(f"{source}{joint}{error}") from None


def _is_number(cell: Any) -> bool:
    return type(cell) is float or (
        isinstance(cell, numbers.Real | Decimal) and not isinstance(cell, bool | np.timedelta64)
    )


def cell_text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell.strip()
    if cell is None or (_is_number(cell) and math.isnan(cell)) or str(cell) in ("<NA>", "NaT"):
        return ""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


@dataclass
class Table:
    """The known columns of a table. Errors name the row and the column."""

    schema: Schema
    titles: Sequence[Any]
    places: dict[str, tuple[int, int]]
    cells: dict[str, Any]
    #: The number by which the user knows each row.
    rows: Sequence[int]
    #: The decimal mark, if the user gave one.
    decimal: str | None = None
    #: Whether a point is the decimal mark unless a cell shows otherwise.
    presumes_point: bool = True
    #: Whether a number may be shown as a percentage, and so be stored as a fraction.
    may_show_percent: bool = False
    #: Whether every cell is text without blanks around it.
    is_text: bool = False
    #: The first columns, known or not, by their place. A label such as "Total" would stand there.
    leading: dict[int, Any] = field(default_factory=dict)
    #: The levels of a frame's index, which a file would show as its first columns.
    index: list[Any] = field(default_factory=list)

    def __contains__(self, key: str) -> bool:
        return key in self.cells

    @property
    def unknown(self) -> list[Any]:
        """The titles of the columns that are not read."""
        used = {place for place, _ in self.places.values()}
        return [
            title
            for place, title in enumerate(self.titles)
            if place not in used and cell_text(title)
        ]

    def warn_of_default(self, key: str, default: float) -> None:
        """Warn if a column of numbers goes unread while a default is used."""
        for place, cells in self.leading.items():
            if self.titles[place] in self.unknown and any(
                Numerals([cell_text(cells[0])]).fits(0, mark) for mark in ".,"
            ):
                warnings.warn(
                    f"no column gives the {key}, so it is {default:g} throughout; if "
                    f"{self.titles[place]!r:.40} or another does, rename it to {key}",
                    RuntimeWarning,
                    stacklevel=4,
                )
                return

    def title(self, key: str) -> str:
        return " ".join(cell_text(self.titles[self.places[key][0]]).split())

    def fault(self, key: str, index: int, cause: str) -> ValueError:
        """Return the error for one cell."""
        cell = cell_text(self.cells[key][index])
        found = f"{cell!r:.40} {cause}" if cell else "the cell is empty"
        return ValueError(f"row {self.rows[index]}, column {self.title(key)}: {found}")

    def refuse(self, key: str, bad: BoolArray, cause: str) -> None:
        """Raise the error for the first bad cell of a column, if there is one."""
        if bad.any():
            raise self.fault(key, int(bad.argmax()), cause)

    def require(self, *keys: str) -> None:
        if missing := [key for key in keys if key not in self]:
            titles = ", ".join(filter(None, map(cell_text, self.titles)))
            raise ValueError(f"there is no column {missing[0]}; the header has {titles:.120}")

    def texts(self, key: str, *, may_lack: bool = False) -> list[str]:
        """Return a column of labels."""
        cells = self.cells[key] if self.is_text else list(map(cell_text, self.cells[key]))
        if not (may_lack or all(cells)):
            raise self.fault(key, cells.index(""), "")
        return cells

    def _split(self, key: str) -> tuple[Numerals, FloatArray]:
        """Return a column's text cells, and the values of the others with NaN for text."""
        cells = self.cells[key]
        if self.is_text:
            return Numerals(cells), np.full(len(cells), np.nan)
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "iuf":
            self.refuse(key, np.isnan(cells), "")
            return Numerals(["0"]), cells.astype(float)
        values = np.array([float(cell) if _is_number(cell) else np.nan for cell in cells])
        texts = ["0"] * len(cells)
        for index in np.flatnonzero(np.isnan(values)):
            texts[index] = cell_text(cells[index])
        return Numerals(texts), values

    def _decimal_mark(self, columns: dict[str, Numerals]) -> str:
        """Return the one mark under which every cell is a number."""

        def first(find: Any, argument: str) -> tuple[str, int] | None:
            found = ((key, find(column, argument)) for key, column in columns.items())
            return next(((key, index) for key, index in found if index is not None), None)

        misfits = {mark: first(Numerals.first_misfit, mark) for mark in self.decimal or ".,"}
        marks = [mark for mark, misfit in misfits.items() if misfit is None]
        if len(marks) == 2 and (
            doubt := first(Numerals.first_with, "," if self.presumes_point else ",.")
        ):
            raise self.fault(
                *doubt,
                "is ambiguous, as no other cell shows whether that mark is for decimals or for "
                "thousands; give the decimal mark with the option decimal",
            )
        if marks:
            return marks[0]
        cells = [misfit for misfit in misfits.values() if misfit]
        given = f" with the decimal mark {self.decimal!r}" if self.decimal else ""
        for key, index in cells:
            if not any(columns[key].fits(index, mark) for mark in misfits):
                raise self.fault(key, index, f"is not a number{given}")
        (key, index), (other, place) = sorted(cells, key=lambda cell: -cell[1])
        shown = cell_text(self.cells[other][place])
        raise self.fault(
            key, index, f"has another decimal mark than {shown!r:.40} in row {self.rows[place]}"
        )

    def _scaled(self, key: str, given: FloatArray, power: int) -> FloatArray:
        """Apply a title's unit to the cells that are numbers already."""
        if self.may_show_percent and power == 2 and np.nanmax(np.abs(given)) <= 2:
            cause = "may be a percentage or a fraction; store fractions, with no % in the title"
            self.refuse(key, np.abs(given) > 0, cause)
        return np.array(
            [float(shifted(repr(x), power)) if math.isfinite(x) else x for x in given.tolist()]
        )

    def _column(self, key: str, numerals: Numerals, given: FloatArray, mark: str) -> FloatArray:
        column, power, is_text = self.schema.columns[key], self.places[key][1], np.isnan(given)
        if (index := numerals.first_in_another_currency()) is not None:
            raise self.fault(key, index, "is in another currency than the cells above it")
        parsed, own = numerals.values(mark, power)
        units = np.broadcast_to(own, len(given))
        given = self._scaled(key, given, power) if power and not is_text.all() else given
        values = np.where(is_text, parsed, given)
        if not column.is_ratio:
            self.refuse(key, units > 0, "has a unit that this column does not take")
        if power:
            self.refuse(key, (units > 0) & (units != power), "has another unit than the title")
        is_bare, low, high = units + power == 0, column.low or 0, column.high
        hint = "; for percent or basis points, put % or bp in the cell or the title"
        outside = ~((values >= low) & (values <= high) & np.isfinite(values))
        may_lack_unit = column.is_ratio and bool(is_bare[outside.argmax()])
        self.refuse(key, outside, f"is outside [{low:g}, {high:g}]{hint * may_lack_unit}")
        most = min(column.most_bare, 10 * np.abs(values[~is_bare]).max(initial=0) or math.inf)
        self.refuse(key, is_bare & (np.abs(values) > most), f"is too large for a fraction{hint}")
        return values

    def numbers(self, *, without: Sequence[str] = ()) -> dict[str, FloatArray]:
        """Return every numeric column that is present."""
        keys = [
            k for k in self.cells if self.schema.columns[k].low is not None and k not in without
        ]
        parts = {key: self._split(key) for key in keys}
        mark = self._decimal_mark({key: numerals for key, (numerals, _) in parts.items()})
        return {key: self._column(key, *parts[key], mark) for key in keys}


def _is_blank(row: list[Any]) -> bool:
    return not (row and (cell_text(row[0]) or any(map(cell_text, row))))


def _from_rows(rows: sheets.Rows, schema: Schema, is_text: bool) -> Table:
    top = list(islice(rows, sheets.HEADER_ROWS))
    scores = [schema.score(row) for _, row in top]
    if not any(scores):
        known = f" with any of the columns {', '.join(schema.columns)}" * bool(schema.columns)
        raise ValueError(f"no row is a header{known}")
    line, titles = top[start := scores.index(max(scores))]
    try:
        places = schema.match(titles)
    except ValueError as error:
        raise ValueError(f"row {line}, {error}") from None
    width = max(place for place, title in enumerate(titles) if cell_text(title)) + 1
    cells: dict[str, list[Any]] = {key: [] for key in places}
    targets = [(cells[key].append, place) for key, (place, _) in places.items()]
    others: dict[int, list[Any]] = {place: [] for place in range(min(width, _MOST_KEPT))}
    targets += [(column.append, place) for place, column in others.items()]
    lines: list[int] = []
    expected = width
    for line, row in chain(top[start + 1 :], rows):
        if _is_blank(row if is_text else row[:width]):
            continue
        if is_text and len(row) != expected:
            # An unquoted comma shifts every later cell, so all rows must be equally long.
            length = width if len(row) > width and _is_blank(row[width:]) else len(row)
            if length > width or (lines and length != expected):
                other = f"row {lines[0]} has {expected}" if lines else f"the header has {width}"
                found = "is one cell" if length == 1 else f"are {length} cells"
                raise ValueError(f"row {line}: there {found}, but {other}")
            expected = length
        row += [""] * (width - len(row))
        lines.append(line)
        for append, place in targets:
            append(row[place])
    if not lines:
        raise ValueError(f"row {top[start][0]} is the header, but no row of data follows")
    if is_text:
        cells = {key: list(map(str.strip, column)) for key, column in cells.items()}
    return Table(schema, titles, places, cells, lines, is_text=is_text, leading=others)


def _check_decimal(decimal: str | None) -> str | None:
    if decimal not in (None, ".", ","):
        raise ValueError(f'decimal must be "." or ",", got {decimal!r:.40}')
    return decimal


def read_table(
    path: str | os.PathLike[str],
    schema: Schema,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Table:
    """Read a text file or a workbook. The caller names the file in errors, with `located`."""
    with open(os.fspath(path), "rb") as file:
        size = os.fstat(file.fileno()).st_size
        too_large = size > sheets.MOST_BYTES
        # A pipe has no size.
        data = b"" if too_large else file.read(size or sheets.MOST_BYTES + 1)
    if too_large or len(data) > sheets.MOST_BYTES:
        raise ValueError(f"the file is larger than the limit of {sheets.MOST_BYTES >> 20} MiB")
    if sheets.is_workbook(data):
        table = _from_rows(sheets.workbook_rows(data, sheet, schema.score), schema, False)
        table.may_show_percent = sheets.may_show_percent(data)
    else:
        rows, delimiter = sheets.text_rows(data, encoding, schema.score)
        table = _from_rows(rows, schema, True)
        table.presumes_point = delimiter == "," or len(table.titles) == 1
    table.decimal = _check_decimal(decimal)
    return table


def table_of_columns(mapping: Any, schema: Schema, decimal: str | None = None) -> Table:
    """Return the table of a dictionary or a data frame. Rows count from 0."""
    if not (isinstance(mapping, Mapping) or hasattr(type(mapping), "columns")):
        raise TypeError(f"mapping must be a dictionary or a data frame, got {mapping!r:.80}")
    if hasattr(mapping, "collect_schema") and not hasattr(mapping, "__len__"):
        raise TypeError("mapping is a lazy frame; pass mapping.collect()")
    titles = list(getattr(mapping, "columns", mapping))
    if not (places := schema.match(titles)):
        raise ValueError(
            f"none of {titles!r:.120} is among the columns {', '.join(schema.columns)}"
        )
    read = sorted({*range(min(len(titles), _MOST_KEPT)), *(place for place, _ in places.values())})
    given = {place: mapping[titles[place]] for place in read}
    known = [place for place, _ in places.values()]
    paired = aligned(**{f"column {titles[place]!r}": given[place] for place in sorted(known)})
    given.update(zip(sorted(known), paired, strict=True))
    cells = {key: cells_of(given[place]) for key, (place, _) in places.items()}
    shapes = {titles[places[key][0]]: column.shape for key, column in cells.items() if column.ndim}
    if (
        len(set(shapes.values())) != 1
        or len(shape := next(iter(shapes.values()))) > 1
        or shape == (0,)
    ):
        raise ValueError(
            f"the columns must be equally long, and not empty, got the shapes {shapes}"
        )
    cells = {key: np.broadcast_to(column, shape) for key, column in cells.items()}
    columns = (cells_of(given[place]) for place in read[:_MOST_KEPT])
    leading = {place: column for place, column in enumerate(columns) if column.shape == shape}
    table = Table(
        schema, titles, places, cells, range(shape[0]), _check_decimal(decimal), leading=leading
    )
    index = next((own for own in map(row_labels, paired) if own is not None), None)
    if index is not None and index.dtype.kind not in "iuf":
        table.index = [index.get_level_values(level) for level in range(index.nlevels)]
    return table
