"""The styles of an .xlsx workbook.

calamine reads values ten times as fast as openpyxl, but gives no formats or errors. Those are few,
or matter only in the columns that are read, so they are searched for in the sheet's XML.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from functools import cached_property
from xml.etree import ElementTree

from mocopula._tables.workbooks.formats import BUILT_IN, is_plain
from mocopula._tables.workbooks.styles import check_extent


def _children(root: ElementTree.Element, path: str) -> list[ElementTree.Element]:
    return root.findall("/".join(f"{{*}}{step}" for step in path.split("/")))


def place_of(letters: bytes) -> int:
    return sum((code - 64) * 26**power for power, code in enumerate(letters[::-1])) - 1


def _letters(place: int) -> bytes:
    return (_letters(place // 26 - 1) if place > 25 else b"") + bytes([65 + place % 26])


def _canonical(xml: bytes) -> bytes:
    """Write each cell as Excel does: with its address first, and without a prefix."""
    cells, line, place = [], 0, 0
    for event, element in ElementTree.iterparse(io.BytesIO(xml), ("start", "end")):
        tag, address = element.tag.rpartition("}")[2], element.get("r")
        if (event, tag) == ("start", "row"):
            line, place = int(address or line + 1), 0
            cells.append(b'<row r="%d" hidden="%s">' % (line, element.get("hidden", "").encode()))
        elif (event, tag) == ("end", "c"):
            place = place_of(address.rstrip("0123456789").encode()) if address else place
            style, kind = element.get("s", "0"), element.get("t", "n")
            value, has_formula = element.findtext("{*}v") or "", element.find("{*}f") is not None
            body = (
                "<f/>" * has_formula
                + f"<v>{value}</v>" * bool(value)
                + "<is/>" * (kind == "inlineStr")
            )
            cells.append(
                b'<c r="%s%d" ' % (_letters(place), line)
                + f's="{style}" t="{kind}">{body}</c>'.encode()
            )
            place += 1
            element.clear()
        elif (event, tag) == ("end", "mergeCell"):
            cells.append(f'<mergeCell ref="{element.get("ref")}"/>'.encode())
    return b"".join(cells)


class _Sheet:
    def __init__(self, xml: bytes, codes: list[str]) -> None:
        is_canonical = xml.count(b"<c ") == xml.count(b'<c r="') > 0 and b"<c>" not in xml
        self._xml, self._codes = xml if is_canonical else _canonical(xml), codes
        filled = rb'"[^>]*(?<!/)><(?!/c>|v ?/>)'
        if wide := set(re.findall(rb'<c r="([A-Z]{2,3})\d+' + filled, self._xml)):
            rows = max(map(int, re.findall(rb'<c r="[A-Z]+(\d+)' + filled, self._xml)))
            check_extent(rows, max(map(place_of, wide)) + 1)

    def faults(self) -> Iterator[tuple[int, int, str]]:
        """Yield the cells that hold an error, or a formula that was never computed."""
        formula, patterns = rb"<f[^>]*(?:/>|>[^<]*</f>)", []
        if b' t="e"' in self._xml:
            patterns.append(rb'[^>]* t="e"[^>]*>(?:%s)?<v>([^<]*)' % formula)
        if b"<f" in self._xml:
            patterns.append(rb'(?![^>]* t="str")[^>]*(?<!/)>%s(?:<v ?/>|<v></v>)?</c>()' % formula)
        for pattern in patterns:
            for letters, row, text in re.findall(rb'<c r="([A-Z]+)(\d+)"' + pattern, self._xml):
                yield int(row), place_of(letters), text.decode() or "#UNCOMPUTED!"

    @cached_property
    def merged(self) -> list[tuple[int, int, int, int]]:
        ranges = re.findall(rb'<mergeCell ref="([A-Z]+)(\d+):([A-Z]+)(\d+)"', self._xml)
        return [(int(top), place_of(a), int(end), place_of(b)) for a, top, b, end in ranges]

    @property
    def hidden(self) -> list[int]:
        pattern = rb'<row (?=[^>]*\bhidden="(?:1|true)")[^>]*\br="(\d+)"'
        return list(map(int, re.findall(pattern, self._xml))) if b'hidden="' in self._xml else []

    def formats(self, place: int) -> dict[str, list[int]]:
        telling = {code for code in set(self._codes) if not is_plain(code)}
        if not telling:
            return {}
        codes = {b"%d" % k: own for k, own in enumerate(self._codes) if own in telling}
        codes |= {b"": codes[b"0"]} if b"0" in codes else {}
        pattern = rb'<c r="%s(\d+)"(?:[^>]* s="(\d+)")?' % _letters(place)
        found: dict[str, list[int]] = {}
        for line, style in re.findall(pattern, self._xml):
            if style in codes:
                found.setdefault(codes[style], []).append(int(line))
        return found


def linked_parts(archive: zipfile.ZipFile, links: str) -> dict[str | None, str]:
    """Return the path of each part to which the workbook has a link."""
    return {
        link.get("Id"): posixpath.join("/xl", link.get("Target", "")).lstrip("/")
        for link in _children(ElementTree.fromstring(archive.read(links)), "Relationship")
    }


class XlsxStyles:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive, targets = archive, linked_parts(archive, "xl/_rels/workbook.xml.rels")
        self._paths = {
            sheet.get("name"): targets[link]
            for sheet in _children(self._part("xl/workbook.xml"), "sheets/sheet")
            for key, link in sheet.items()
            if key.endswith("}id")
        }
        self._codes = []
        if "xl/styles.xml" in archive.namelist():
            root = self._part("xl/styles.xml")
            known = {str(key): code for key, code in BUILT_IN.items()} | {
                own.get("numFmtId", ""): own.get("formatCode", "")
                for own in _children(root, "numFmts/numFmt")
            }
            styles = _children(root, "cellXfs/xf")
            self._codes = [known.get(own.get("numFmtId", "0"), "") for own in styles]

    def _part(self, path: str) -> ElementTree.Element:
        return ElementTree.fromstring(self._archive.read(path))

    def of(self, sheet: str) -> _Sheet:
        return _Sheet(self._archive.read(self._paths[sheet]), self._codes)
