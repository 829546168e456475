"""The styles of an OpenDocument spreadsheet."""

import zipfile
from collections.abc import Iterator
from itertools import product
from xml.etree.ElementTree import Element, iterparse

from mocopula._tables.workbooks.styles import ListedStyles, check_extent

_TABLE, _STYLE, _NUMBER, _OFFICE = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("table", "style", "datastyle", "office")
)
_SHOWN_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
_NUMBER_STYLES = {f"{_NUMBER}{kind}-style" for kind in ("number", "percentage", "currency")}
_MOST_COLUMNS = 1 << 14


def _count(element: Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))


def _pieces(style: Element) -> Iterator[str]:
    """Yield a number style in Excel's notation."""
    for part in style:
        if part.tag in (f"{_NUMBER}text", f"{_NUMBER}currency-symbol"):
            yield f'"{(part.text or "").replace(chr(34), "")}"'
        elif part.tag in (f"{_NUMBER}number", f"{_NUMBER}scientific-number"):
            digits = "0" * min(max(int(part.get(f"{_NUMBER}min-integer-digits", 1)), 1), 99)
            factor = part.get(f"{_NUMBER}display-factor", "1").partition(".")[0]
            yield digits + "," * (len(factor) // 3) + "%" * ("percentage" in style.tag)


class OdsStyles:
    """All sheets are in one part, so they are read, and their sizes checked, at once."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._sheets: dict[str, ListedStyles] = {}
        #: By the name of a number style or of a cell's style. Both are defined before their use.
        self._numbers: dict[str, str] = {}
        self._codes: dict[str, str] = {}
        self._start_sheet()
        for part in (name for name in ("styles.xml", "content.xml") if name in archive.namelist()):
            for _, element in iterparse(archive.open(part)):
                self._add(element)

    def _start_sheet(self) -> None:
        self._own, self._line, self._width = ListedStyles(), 1, 0
        self._column_styles: list[str] = []

    def _add(self, element: Element) -> None:
        name = element.get(f"{_STYLE}name", "")
        if element.tag == f"{_TABLE}table-row":
            self._add_row(element)
            element.clear()
        elif element.tag == f"{_TABLE}table-column":
            count = min(_count(element, "columns-repeated"), _MOST_COLUMNS)
            self._column_styles += [element.get(f"{_TABLE}default-cell-style-name", "")] * count
            del self._column_styles[_MOST_COLUMNS:]
        elif element.tag == f"{_TABLE}table":
            self._sheets[element.get(f"{_TABLE}name", "")] = self._own
            self._start_sheet()
        elif element.tag in _NUMBER_STYLES:
            cases = (
                f"[{case.get(f'{_STYLE}condition', '').removeprefix('value()')}]"
                + self._numbers.get(case.get(f"{_STYLE}apply-style-name", ""), "")
                for case in element.findall(f"{_STYLE}map")
            )
            self._numbers[name] = ";".join([*cases, "".join(_pieces(element))]).replace("!=", "<>")
        elif element.tag == f"{_STYLE}style":
            inherited = self._codes.get(element.get(f"{_STYLE}parent-style-name", ""), "")
            own = element.get(f"{_STYLE}data-style-name")
            self._codes[name] = self._numbers.get(own, "") if own else inherited

    def _add_row(self, row: Element) -> None:
        lines = range(self._line, self._line + _count(row, "rows-repeated"))
        self._line, end, is_filled = lines.stop, 0, False
        for cell in row:
            places = range(end, end := end + _count(cell, "columns-repeated"))
            spans = _count(cell, "rows-spanned"), _count(cell, "columns-spanned")
            if spans != (1, 1):
                last = lines.start + spans[0] - 1, places.start + spans[1] - 1
                self._own.merged.append((lines.start, places.start, *last))
            if (kind := cell.get(f"{_OFFICE}value-type")) is None:
                continue
            self._width, is_filled = max(self._width, end), True
            check_extent(lines.stop - 1, self._width)
            if cell.get(_SHOWN_TYPE) == "error":
                text = "".join(cell.itertext()).strip()
                text = text if text.startswith("#") else "#ERROR!"
                self._own.errors += [(*where, text) for where in product(lines, places)]
            for place in places if kind in ("float", "percentage", "currency") else ():
                style = cell.get(f"{_TABLE}style-name") or row.get(
                    f"{_TABLE}default-cell-style-name",
                    "".join(self._column_styles[place : place + 1]),
                )
                code = self._codes.get(style) or "0%" * (kind == "percentage")
                if currency := cell.get(f"{_OFFICE}currency"):
                    code = f"[${currency}]0" if "," not in code else code
                self._own.rows[place][code] += lines
        if is_filled and row.get(f"{_TABLE}visibility", "visible") != "visible":
            self._own.hidden += lines

    def of(self, sheet: str) -> ListedStyles:
        return self._sheets[sheet]
