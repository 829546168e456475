"""The cells of a text file."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

from mocopula._tables.header_rows import HEADER_ROWS
from mocopula._tables.rows import Rows
from mocopula._tables.sources import MOST_CELLS, MOST_ROWS
from mocopula._tables.text import warn

#: Counts the known titles in a row.
Score = Callable[[list[Any]], int]

# Western words hold neither a run of accents, nor what UTF-8 or Central European letters become.
_UNLIKELY = re.compile(r"[^\0-\x7f]{3,}|[ÂÃ][\x80-\xbf]|[a-z][³¹¿¾][a-z]")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def _encodings(data: bytes) -> list[str]:
    if marked := [name for mark, name in _MARKS.items() if data.startswith(mark)]:
        return marked[:1]
    if data[:200].count(0) > len(data[:200]) // 4:
        return ["utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"]
    return ["utf-8", "cp1252"]


def _decode(data: bytes, encoding: str | None) -> str:
    for name in (
        [encoding] if encoding and not data.startswith(codecs.BOM_UTF8) else _encodings(data)
    ):
        try:
            text = data.decode(name)
        except UnicodeError:
            continue
        except LookupError:
            raise ValueError(f"the encoding {name!r} is not known") from None
        if "\0" not in text:
            if name == "cp1252" and not encoding and (odd := _UNLIKELY.search(text)):
                warn(
                    f"the file was read as Windows-1252, which gives text such as {odd[0]!r:.30}; "
                    "if that is garbled, name its code page with the option encoding"
                )
            return text.replace("\ufeff", "").rstrip("\x1a")
    raise ValueError("this is not a text file in a known encoding; name one, or save it as UTF-8")


def _pieces(text: str) -> Iterator[str]:
    """Cut after line ends, as a `StringIO` takes four bytes for each character."""
    start = 0
    while start < len(text):
        stop = text.find("\n", start + (1 << 16)) + 1 or len(text)
        yield text[start:stop]
        start = stop


def _parse(text: str, delimiter: str) -> Rows:
    lines = chain.from_iterable(io.StringIO(piece, newline="") for piece in _pieces(text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line, has_quotes = 1, '"' in text
    try:
        # Only a quoted cell can run over several lines.
        if has_quotes:
            for row in reader:
                yield line, row
                line = reader.line_num + 1
        else:
            yield from enumerate(reader, 1)
    except csv.Error as error:
        line = line if has_quotes else reader.line_num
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
