"""What the values of an .xlsx sheet leave out: number formats, errors and merged cells.

calamine reads values ten times as fast as openpyxl, but gives none of these. They are few, or
matter only in the columns that are read, so they are searched for in the sheet's XML.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from functools import cached_property
from xml.etree import ElementTree

import numpy as np

from mocopula._numerics.arrays import IndexArray
from mocopula._tables.sources import MOST_CELLS

#: Stands for a true percentage format, under which the stored number is the fraction.
FRACTION = "fraction"
_BUILT_IN = {"9": FRACTION, "10": FRACTION} | dict.fromkeys("5678", "$")
#: Several currencies share a symbol. A format's language and country tell them apart.
_LOCAL_CURRENCIES = {
    "C09": "AUD", "1009": "CAD", "C0C": "CAD", "1409": "NZD", "80A": "MXN", "1004": "SGD",
    "4809": "SGD", "2C0A": "ARS", "340A": "CLP", "240A": "COP", "41D": "SEK", "406": "DKK",
    "414": "NOK", "814": "NOK", "40F": "ISK", "804": "CNY", "EN-AU": "AUD", "EN-CA": "CAD",
    "EN-NZ": "NZD", "SV-SE": "SEK", "DA-DK": "DKK", "NB-NO": "NOK", "ZH-CN": "CNY",
}  # fmt: skip
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|\[\$([^\]]*)\]|\[[^\]]*\]|[_*].|([$€£¥₹₩‰%;])')


def _literal(code: str) -> str:
    """Return the text that a format shows beside a positive number."""
    parts: list[str] = []
    for found in _LITERAL.finditer(code):
        if found[4] == ";":
            break
        if found[4] == "%":
            return FRACTION
        symbol, _, locale = (found[3] or "").partition("-")
        if symbol in ("$", "kr", "kr.", "¥"):
            symbol = _LOCAL_CURRENCIES.get(locale.upper().lstrip("0"), symbol)
        parts += filter(None, (found[1], found[2], symbol, found[4]))
    # Commas after the digits divide what is shown, and the text then names that scale.
    scale = re.search(r"[0#],+(?![0#,])", _LITERAL.sub("", code.partition(";")[0]))
    text = "".join(parts).strip(" ()+-")
    return (
        re.sub(r"(?i)(?<![a-z])(k|t|mm?|mn|mio|bn?|tsd)(?![a-z])\.?", "", text).strip()
        if scale
        else text
    )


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


class SheetStyles:
    """Rows count from 1, and the places of columns from 0."""

    def __init__(self, xml: bytes, literals: list[str]) -> None:
        is_plain = xml.count(b"<c ") == xml.count(b'<c r="') > 0 and b"<c>" not in xml
        self._xml, self._literals = xml if is_plain else _canonical(xml), literals

    def check_extent(self) -> None:
        """Refuse a sheet that would fill the memory. One far value is enough for that."""
        filled = rb'"[^>]*(?<!/)><(?!/c>|v ?/>)'
        if wide := set(re.findall(rb'<c r="([A-Z]{2,3})\d+' + filled, self._xml)):
            rows = max(map(int, re.findall(rb'<c r="[A-Z]+(\d+)' + filled, self._xml)))
            if (max(map(place_of, wide)) + 1) * rows > MOST_CELLS:
                raise ValueError(f"a sheet spans more cells than the limit of {MOST_CELLS:,}")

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
        """The first row, first place, last row and last place of each merged range."""
        ranges = re.findall(rb'<mergeCell ref="([A-Z]+)(\d+):([A-Z]+)(\d+)"', self._xml)
        return [(int(top), place_of(a), int(end), place_of(b)) for a, top, b, end in ranges]

    def literals(self, place: int, rows: IndexArray) -> dict[str, IndexArray]:
        """Return the texts that formats add to a column, each with the positions of its rows."""
        found: dict[str, IndexArray] = {}
        for text in set(self._literals) - {""}:
            styles = b"|".join(b"%d" % k for k, own in enumerate(self._literals) if own == text)
            has_style = b'[^>]* s="(?:%s)"' % styles
            if text == self._literals[0]:
                has_style = b'(?:%s|(?![^>]* s="))' % has_style
            lines = re.findall(rb'<c r="%s(\d+)"%s' % (_letters(place), has_style), self._xml)
            if len(own := np.flatnonzero(np.isin(rows, np.array(list(map(int, lines)))))):
                found[text] = own
        return found


class Styles:
    """The parts of an .xlsx archive."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        links = _children(self._part("xl/_rels/workbook.xml.rels"), "Relationship")
        targets = {link.get("Id"): link.get("Target", "") for link in links}
        self._paths = {
            sheet.get("name"): posixpath.join("/xl", targets[link]).lstrip("/")
            for sheet in _children(self._part("xl/workbook.xml"), "sheets/sheet")
            for key, link in sheet.items()
            if key.endswith("}id")
        }
        self._literals = [""]
        if "xl/styles.xml" in archive.namelist():
            root = self._part("xl/styles.xml")
            codes = _children(root, "numFmts/numFmt")
            known = _BUILT_IN | {
                own.get("numFmtId"): _literal(own.get("formatCode", "")) for own in codes
            }
            self._literals = [
                known.get(own.get("numFmtId"), "") for own in _children(root, "cellXfs/xf")
            ] or [""]

    def _part(self, path: str) -> ElementTree.Element:
        return ElementTree.fromstring(self._archive.read(path))

    def of(self, sheet: str) -> SheetStyles:
        return SheetStyles(self._archive.read(self._paths[sheet]), self._literals)
