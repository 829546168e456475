"""The styles of an .xlsb workbook, whose parts are runs of binary records."""

import struct
import zipfile
from collections.abc import Iterator

from mocopula._tables.workbooks.formats import BUILT_IN
from mocopula._tables.workbooks.styles import ERRORS, ListedStyles, check_extent
from mocopula._tables.workbooks.xlsx import linked_parts

_ROW, _FORMAT, _STYLE, _SHEET, _MERGED, _CELL_STYLES = 0, 44, 47, 156, 176, 617
_VALUES, _NUMBERS, _ERRORS, _END_OF_CELLS = range(2, 12), (2, 5, 9), (3, 11), 146


def _records(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield kinds and bodies. A kind and a length have seven bits in each of their bytes."""
    at = 0
    while at < len(data):
        head = [0, 0]
        for field in 0, 1:
            for shift in 0, 7, 14, 21:
                byte, at = data[at], at + 1
                head[field] |= (byte & 127) << shift
                if byte < 128:
                    break
        yield head[0], data[at : at + head[1]]
        at += head[1]


def _text(body: bytes, at: int) -> tuple[str, int]:
    """Return the text at a position, and the position after it."""
    end = at + 4 + 2 * max(struct.unpack_from("<i", body, at)[0], 0)
    return body[at + 4 : end].decode("utf-16-le", "replace"), end


class XlsbStyles:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive, targets = archive, linked_parts(archive, "xl/_rels/workbook.bin.rels")
        self._paths = {}
        for kind, body in _records(archive.read("xl/workbook.bin")):
            if kind == _SHEET:
                link, end = _text(body, 8)
                self._paths[_text(body, end)[0]] = targets.get(link, "")
        known, self._codes = dict(BUILT_IN), list[str]()
        has_styles = "xl/styles.bin" in archive.namelist()
        for kind, body in _records(archive.read("xl/styles.bin") if has_styles else b""):
            if kind == _FORMAT:
                known[struct.unpack_from("<H", body)[0]] = _text(body, 2)[0]
            elif kind == _CELL_STYLES:
                # Those before it are named styles, to which no cell refers.
                self._codes = []
            elif kind == _STYLE:
                self._codes.append(known.get(struct.unpack_from("<H", body, 2)[0], ""))

    def of(self, sheet: str) -> ListedStyles:
        styles, line, last, width, is_whole = ListedStyles(), 0, 0, 0, False
        for kind, body in _records(self._archive.read(self._paths[sheet])):
            if kind in _VALUES:
                place, style = struct.unpack_from("<IH", body)
                last, width = max(last, line), max(width, place + 1)
                if kind in _NUMBERS and style < len(self._codes):
                    styles.rows[place][self._codes[style]].append(line)
                elif kind in _ERRORS:
                    styles.errors.append((line, place, ERRORS.get(body[8], "#N/A")))
            elif kind == _ROW:
                line = struct.unpack_from("<I", body)[0] + 1
                styles.hidden += [line] * bool(body[11] & 16)
            elif kind == _MERGED:
                top, bottom, first, end = struct.unpack_from("<4I", body)
                styles.merged.append((top + 1, first, bottom + 1, end))
            is_whole |= kind == _END_OF_CELLS
        # calamine would search for that record for ever.
        if not is_whole:
            raise EOFError(f"the sheet {sheet!r} breaks off")
        check_extent(last, width)
        return styles
