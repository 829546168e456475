"""Every kind of workbook is read as it shows.

``inputs/shown.xls`` and ``inputs/shown.ods`` are LibreOffice's conversions of what `xlsx` returns.
"""

import io
import struct
import sys
import zipfile
from functools import cache
from pathlib import Path

import openpyxl
import pytest
from numpy.testing import assert_allclose
from openpyxl.worksheet.cell_range import CellRange

from mocopula.credit import Portfolio

INPUTS = Path(__file__).with_name("inputs")
HEAD = ["Name", "EAD", "PD", "Recovery"]
FLOOR, EITHER = '[<0.001]"<0.1%";0.00%', '[<0.1]0.00%;0.00"%"'
#: A pair is a value and its number format.
SHEETS = {
    "percent": [HEAD, ["A", 1, (0.25, '0.00"%"'), 0.4], ["B", 2, (0.008, "0.00%"), 0.4]],
    "floor": [HEAD, ["A", 1, (0.0003, FLOOR), 0.4], ["B", 2, (0.02, FLOOR), 0.4]],
    "either": [HEAD, ["A", 1, (0.015, EITHER), 0.4], ["B", 2, (2.5, EITHER), 0.4]],
    "millions": [
        ["Name", "EAD (EUR m)", "PD", "Recovery"],
        ["A", (1.5e6, "#,##0.0,,"), 0.01, 0.4],
        ["B", 2, 0.01, 0.4],
    ],
    "abridged": [
        HEAD,
        *([name, (own, '[>=1000000]0.0,,"M";[>=1000]0.0,"K";0'), 0.01, 0.4] for name, own in
          [("A", 2.5e6), ("B", 7000)]),
    ],
    "merged": [
        ["Name", "EAD", "Risk in %"], [None, None, "PD", "Recovery"],
        ["A", 1, 0.5, 0.9], ["B", 2, 0.7, 0.9],
    ],
    "padded": [HEAD, [(12, "00000"), 1, 0.01, 0.4]],
    "hidden": [HEAD, ["A", 1, 0.01, 0.4], ["B", 2, 0.01, 0.4]],
    "error": [HEAD, ["A", 1, 0.01, 0.4], ["#N/A"] * 4],
    "currencies": [
        HEAD, ["A", (1, "[$€-407]0"), 0.01, 0.4], ["B", (2, "[$$-409]0"), 0.01, 0.4]
    ],
}  # fmt: skip
MERGED, HIDDEN = {"merged": "C1:D1"}, {"hidden": 3}


def cells(row):
    pairs = (own if isinstance(own, tuple) else (own, "General") for own in row)
    return [(place, *pair) for place, pair in enumerate(pairs) if pair[0] is not None]


def xlsx():
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in SHEETS.items():
        sheet = book.create_sheet(name)
        for line, row in enumerate(rows, 1):
            sheet.row_dimensions[line].hidden = HIDDEN.get(name) == line
            for place, value, code in cells(row):
                sheet.cell(line, place + 1, value).number_format = code
        if name in MERGED:
            sheet.merge_cells(MERGED[name])
    book.save(file := io.BytesIO())
    return file.getvalue()


def record(kind, body=b""):
    def number(value):
        return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + number(value >> 7)

    return number(kind) + number(len(body)) + body


def text(value):
    return struct.pack("<I", len(value)) + value.encode("utf-16-le")


def binary_sheet(name, codes):
    parts = [record(129), record(148, struct.pack("<4I", 0, 9, 0, 3)), record(145)]
    for line, row in enumerate(SHEETS[name]):
        flags = 16 * (HIDDEN.get(name) == line + 1)
        parts.append(record(0, struct.pack("<IIH3BI", line, 0, 300, 0, flags, 0, 0)))
        for place, value, code in cells(row):
            head = struct.pack("<II", place, codes.index(code))
            if value == "#N/A":
                parts.append(record(3, head + bytes([42])))
            elif isinstance(value, str):
                parts.append(record(6, head + text(value)))
            else:
                parts.append(record(5, head + struct.pack("<d", value)))
    parts.append(record(146))
    if name in MERGED:
        first, top, last, end = (own - 1 for own in CellRange(MERGED[name]).bounds)
        span = struct.pack("<4I", top, end, first, last)
        parts += [record(177, struct.pack("<I", 1)), record(176, span), record(178)]
    return b"".join([*parts, record(130)])


def xlsb():
    """No library writes these."""
    codes = sorted({own[2] for rows in SHEETS.values() for row in rows for own in cells(row)})
    count, numbers = struct.pack("<I", len(codes)), range(164, 164 + len(codes))
    formats = (struct.pack("<H", k) + text(code) for k, code in zip(numbers, codes, strict=True))
    styles = [record(278), record(615, count), *(record(44, own) for own in formats), record(616)]
    styles += [record(617, count), *(record(47, struct.pack("<HH12x", 0, k)) for k in numbers)]
    sheets = (struct.pack("<II", 0, k) + text(n) + text(n) for k, n in enumerate(SHEETS, 1))
    book = [record(131), record(143), *(record(156, own) for own in sheets), record(144)]
    link = '<Relationship Id="{}" Type="http://schemas.openxmlformats.org/officeDocument/2006/'
    link += 'relationships/{}" Target="{}.bin"/>'
    links = '<Relationships xmlns="http://schemas.openxmlformats.org/package/2006/relationships">'
    links += "{}</Relationships>"
    own = [link.format(name, "worksheet", f"worksheets/{name}") for name in SHEETS]
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("[Content_Types].xml", "<Types/>")
        archive.writestr(
            "_rels/.rels", links.format(link.format(1, "officeDocument", "xl/workbook"))
        )
        archive.writestr("xl/_rels/workbook.bin.rels", links.format("".join(own)))
        archive.writestr("xl/workbook.bin", b"".join([*book, record(157, bytes(26)), record(132)]))
        archive.writestr("xl/styles.bin", b"".join([*styles, record(618), record(279)]))
        for name in SHEETS:
            archive.writestr(f"xl/worksheets/{name}.bin", binary_sheet(name, codes))
    return file.getvalue()


@cache
def content(kind):
    writer = {"xlsx": xlsx, "xlsb": xlsb}.get(kind)
    return writer() if writer else (INPUTS / f"shown.{kind}").read_bytes()


@pytest.fixture(params=["xlsx", "xlsb", "xls", "ods"])
def read(request):
    return lambda sheet: Portfolio.read(io.BytesIO(content(request.param)), sheet=sheet)


@pytest.mark.parametrize(
    ("sheet", "notionals", "chances"),
    [
        ("percent", [1, 2], [0.0025, 0.008]),
        ("floor", [1, 2], [0.0003, 0.02]),
        ("either", [1, 2], [0.015, 0.025]),
        ("millions", [1.5, 2], [0.01, 0.01]),
        ("abridged", [2.5e6, 7000], [0.01, 0.01]),
        ("merged", [1, 2], [0.005, 0.007]),
    ],
)
def test_each_cell_is_read_with_its_own_format(read, sheet, notionals, chances):
    book = read(sheet)
    assert book.notional.tolist() == notionals
    assert_allclose([margin.cdf(1) for margin in book.hazard], chances, rtol=1e-14)
    assert book.recovery[0] == (0.009 if sheet == "merged" else 0.4)


def test_labels_keep_their_leading_zeros(read):
    assert read("padded").names == ("00012",)


def test_hidden_rows_are_read_with_a_warning(read):
    with pytest.warns(RuntimeWarning, match="row 3: it is hidden"):
        assert read("hidden").names == ("A", "B")


def test_errors_and_currencies_are_seen(read):
    with pytest.raises(ValueError, match="row 3, column EAD: '#N/A'"):
        read("error")
    with pytest.raises(ValueError, match=r"row 3.*USD.*EUR"):
        read("currencies")


def test_without_xlrd_the_values_of_an_old_workbook_are_still_read(monkeypatch):
    monkeypatch.setitem(sys.modules, "xlrd", None)
    with pytest.warns(RuntimeWarning, match="install xlrd"):
        assert Portfolio.read(INPUTS / "shown.xls", sheet="hidden").names == ("A", "B")


def test_a_sheet_that_breaks_off_is_refused():
    source = zipfile.ZipFile(io.BytesIO(content("xlsb")))
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name in source.namelist():
            archive.writestr(name, source.read(name).replace(record(146), b""))
    with pytest.raises(ValueError, match="breaks off"):
        Portfolio.read(io.BytesIO(file.getvalue()), sheet="floor")


def test_repeated_cells_cannot_fill_the_memory():
    source = zipfile.ZipFile(INPUTS / "shown.ods")
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name in source.namelist():
            many = b'<table:table-row table:number-rows-repeated="99000000" '
            archive.writestr(name, source.read(name).replace(b"<table:table-row ", many, 1))
    with pytest.raises(ValueError, match="more cells than the limit"):
        Portfolio.read(io.BytesIO(file.getvalue()))
