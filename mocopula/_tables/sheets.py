"""The cells of a text file or a workbook."""

import codecs
import csv
import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

#: Rows of cells, each with its number in the file. A cell is text, or a workbook's value.
Rows = Iterator[tuple[int, list[Any]]]
#: Counts the known titles in a row.
Score = Callable[[list[Any]], int]

MOST_BYTES = 1 << 29
MOST_ROWS = 5_000_000
MOST_CELLS = 50_000_000
#: The header is sought among so many rows.
HEADER_ROWS = 100
# Western words hold neither a run of accents, nor what UTF-8 or Central European letters become.
_UNLIKELY = re.compile(r"[^\0-\x7f]{3,}|[ÂÃ][\x80-\xbf]|[a-z][³¹¿¾][a-z]")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def _encodings(data: bytes) -> list[str]:
    if marked := [name for mark, name in _MARKS.items() if data.startswith(mark)]:
        return marked[:1]
    if data[:200].count(0) > len(data[:200]) // 4:
        return ["utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"]
    return ["utf-8", "cp1252"]


def _decode(data: bytes, encoding: str | None) -> str:
    for name in [encoding] if encoding else _encodings(data):
        try:
            text = data.decode(name)
        except UnicodeError:
            continue
        except LookupError:
            raise ValueError(f"the encoding {name!r} is not known") from None
        if "\0" not in text:
            if name == "cp1252" and not encoding and (odd := _UNLIKELY.search(text)):
                warnings.warn(
                    f"the file was read as Windows-1252, which gives text such as {odd[0]!r:.30}; "
                    "if that is garbled, name its code page with the option encoding",
                    RuntimeWarning,
                    stacklevel=2,
                )
            return text.replace("\ufeff", "").rstrip("\x1a")
    raise ValueError("this is not a text file in a known encoding; name one, or save it as UTF-8")


def _parse(text: str, delimiter: str) -> Rows:
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    line = 1
    try:
        for row in reader:
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"row {line}: a quoted cell is malformed ({error})") from None


def text_rows(data: bytes, encoding: str | None, score: Score) -> tuple[Rows, str]:
    """Return the rows, and the delimiter that shows the most known titles."""
    text = _decode(data, encoding)
    if max(text.count("\n"), text.count("\r")) > MOST_ROWS:
        raise ValueError(f"there are more rows than the limit of {MOST_ROWS:,}")
    lines = re.split(r"\r\n?|\n", text[: 1 << 20], maxsplit=HEADER_ROWS)[:HEADER_ROWS]

    def merit(delimiter: str) -> tuple[int, int]:
        return max((score(cells := line.split(delimiter)), len(cells)) for line in lines)

    delimiter = max(";\t,|", key=merit)
    if text.count(delimiter) > MOST_CELLS:
        raise ValueError(f"there are more cells than the limit of {MOST_CELLS:,}")
    # After a closing quote the reader takes nothing but the delimiter.
    text = re.sub(rf'" +(?=[{delimiter}\r\n]|$)', '"', text) if '" ' in text else text
    return _parse(text, delimiter), delimiter


def _check_extent(data: bytes) -> None:
    """Refuse a workbook that would fill the memory. One far cell is enough for that."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > 2 * MOST_BYTES:
            raise ValueError(f"it unpacks to more than the limit of {2 * MOST_BYTES >> 20} MiB")
        for name in (name for name in archive.namelist() if name.startswith("xl/worksheets/")):
            sheet = archive.read(name)
            if wide := set(re.findall(rb' r="([A-Z]{2,3})\d', sheet)):
                letters = max(wide, key=lambda letters: (len(letters), letters))
                columns = sum((code - 64) * 26**place for place, code in enumerate(letters[::-1]))
                rows = max(map(int, re.findall(rb' r="[A-Z]+(\d+)"', sheet)), default=0)
                if columns * rows > MOST_CELLS:
                    raise ValueError(f"a sheet spans more cells than the limit of {MOST_CELLS:,}")


def workbook_rows(data: bytes, sheet: str | None, score: Score) -> Rows:
    """Return the rows of the named sheet, or of the one visible sheet with such a table."""
    try:
        from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum
    except ImportError as error:
        raise ImportError(
            'Excel files need python-calamine: pip install "mocopula[excel]"'
        ) from error
    try:
        if data.startswith(b"PK"):
            _check_extent(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if sheet is not None and sheet not in book.sheet_names:
            raise ValueError(f"there is no sheet {sheet!r}, only {book.sheet_names}")
        shown = (s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible)
        names = list(shown) if sheet is None else [sheet]
        sheets = {n: book.get_sheet_by_name(n).to_python(skip_empty_area=False) for n in names}
    except (
        CalamineError,
        zipfile.BadZipFile,
        zlib.error,
        OSError,
        EOFError,
        NotImplementedError,
    ) as error:
        raise ValueError(f"this is not a readable workbook ({error})") from None
    scores = {
        name: max(map(score, islice(rows, HEADER_ROWS)), default=0) for name, rows in sheets.items()
    }
    best = [name for name, merit in scores.items() if merit >= min(2, max(scores.values()))]
    if len(best) > 1 and scores[best[0]]:
        raise ValueError(f"the sheets {best} all hold such a table; name one with the option sheet")
    return enumerate(sheets[best[0]] if best else [], 1)


def may_show_percent(data: bytes) -> bool:
    """Tell whether a readable workbook may have cells that are formatted as percentages."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            styles = archive.read("xl/styles.xml")
    except (zipfile.BadZipFile, KeyError, zlib.error):
        return True
    used = styles.partition(b"cellXfs")[2].partition(b"cellXfs")[0]
    return bool(re.search(rb'numFmtId="(9|10)"', used) or re.search(rb'formatCode="[^"]*%', styles))
