"""Delimited text files with a header row."""

import codecs
import csv
import io
import math
import os
import re
from dataclasses import dataclass
from pathlib import Path

_MOST_BYTES = 1 << 29
# Stricter than float, which also takes 1_000, nan and inf.
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)


def column_key(header: str) -> str:
    """Return a header without its case and spacing."""
    return "_".join(re.split(r"[\s_-]+", header.strip().lower()))


@dataclass(frozen=True)
class Table:
    """The cells of a file, as text, with the line on which each row ends."""

    path: str
    columns: dict[str, tuple[str, ...]]
    lines: list[int]

    def numbers(self, column: str, low: float, high: float) -> list[float]:
        """Return a column of finite numbers from `low` to `high`."""
        values = []
        for line, cell in zip(self.lines, self.columns[column], strict=True):
            value = float(cell) if _NUMBER.fullmatch(cell) else math.nan
            if not (low <= value <= high and math.isfinite(value)):
                found = f"{cell!r:.40}" if cell else "an empty cell"
                raise ValueError(
                    f"{self.path}, row {line}, column {column}: expected a plain number in "
                    f"[{low:g}, {high:g}] with a decimal point, got {found}"
                )
            values.append(value)
        return values


def _text(path: Path) -> str:
    with path.open("rb") as file:
        data = file.read(_MOST_BYTES + 1)
    if len(data) > _MOST_BYTES:
        raise ValueError(f"{path}: the file is larger than the limit of {_MOST_BYTES >> 20} MiB")
    utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    for encoding in ("utf-16",) if utf16 else ("utf-8-sig", "cp1252"):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text
    raise ValueError(
        f"{path}: this is not a text file in a known encoding; save it as CSV in UTF-8"
    )


def read_table(path: str | os.PathLike[str]) -> Table:
    """Read a file that is separated by commas, semicolons or tabs. Empty rows are skipped."""
    text = _text(Path(path))
    first_line = re.split(r"[\r\n]", text.lstrip(), maxsplit=1)[0]
    delimiter = max(",;\t", key=first_line.count)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, strict=True)
    rows, lines = [], []
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                rows.append(cells)
                lines.append(reader.line_num)
    except csv.Error as error:
        raise ValueError(f"{path}, row {reader.line_num}: {error}") from None
    if len(rows) < 2:
        raise ValueError(f"{path}: expected a header and at least one row of data")
    keys = [column_key(header) for header in rows[0]]
    for line, row in zip(lines, rows, strict=True):
        if len(row) != len(keys):
            raise ValueError(
                f"{path}, row {line}: there are {len(row)} cells, but the header has {len(keys)}"
            )
    columns: dict[str, tuple[str, ...]] = {}
    for index, (key, column) in enumerate(zip(keys, zip(*rows[1:], strict=True), strict=True)):
        # An untitled first column is the index that pandas writes.
        if not key and any(column) and index:
            raise ValueError(
                f"{path}, row {lines[0]}: this must be the header, but a title is empty"
            )
        if key in columns:
            raise ValueError(f"{path}: the column {key!r:.40} appears twice")
        if key:
            columns[key] = column
    return Table(os.fspath(path), columns, lines[1:])
