import csv
import io
import pickle
from contextlib import suppress

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mocopula as mc
from mocopula import credit, datasets
from mocopula._tables import sources
from mocopula.credit import Portfolio

CLEAN = (
    "name,notional,default_probability,recovery\nMüller,1234.5,0.011,0.3\nTotal,2000000,0.012,1\n"
)
COLUMNS = {
    "Obligor": ["Müller", "Total"],
    "EAD": [1234.5, 2e6],
    "PD": [0.011, 0.012],
    "LGD": [0.7, 0],
}
ROWS = [list(COLUMNS), *zip(*COLUMNS.values(), strict=True)]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "book.csv"

    def read(content, reader=Portfolio.read, **keywords):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return reader(path, **keywords)

    return read


def workbook(shown_as="General", **sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        sheet["A2"].number_format = shown_as
        sheet.sheet_state = "hidden" if title == "hidden" else "visible"
    book.save(file)
    return file.getvalue()


def assert_clean(book):
    assert book.names == ("Müller", "Total")
    assert (book.notional.tolist(), book.recovery.tolist()) == ([1234.5, 2e6], [0.3, 1])
    assert [margin.rate for margin in book.hazard] == (-np.log1p([-0.011, -0.012])).tolist()


SAVED = [
    *(CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
    *(CLEAN.replace("\n", end) for end in ("\r", "\r\n", ",\r\n,,,,\n\n", ",x\n")),
    CLEAN.replace(",", "\t"),
    CLEAN.replace(",", ";").replace(".", ","),
    "My book, by PD; in EUR\n\n" + CLEAN,
    'sep=;\nPD (%); LGD ;Exposure at Default;ID;Obligor\n1,1;70 %;1.234,5;1;Müller\n'
    '1,2;0;2.000.000;2;"Total" \n',
    ',Name,Notional [EUR],P.D.,Recovery Rate\n0,Müller,"€1,234.50",1.1%,30%\n'
    '1,Total,2\xa0000\xa0000,120 bp,1\n',
    "name\tead\tpd_bp\trr\nMüller\t1'234.5\t1.1E2\t.3\nTotal\t20,00,000\t120\t1.\n",
    workbook(notes=[["Exposure"]], book=[["A title"], [], *ROWS], hidden=ROWS[:2]),
    workbook(book=[*ROWS[:2], [*ROWS[2], None, "a side note"]]),
    CLEAN.replace("notional", "Notional (CAD m)").replace("default_probability", "PD (1 year)"),
    workbook(book=[["name", "ead", "PD %", "lgd"], ["Müller", "1.234,5", 1.1, "70%"],
                   ["Total", 2000000, 1.2, 0]]),
]  # fmt: skip


@pytest.mark.parametrize("content", SAVED, ids=range(len(SAVED)))
def test_ways_to_save_one_file(read, content):
    assert_clean(read(content))


@pytest.mark.parametrize("frame", [dict, pd.DataFrame, pl.DataFrame])
def test_frames(frame):
    assert_clean(Portfolio.from_columns(frame(COLUMNS)))
    assert_clean(Portfolio.from_columns(frame(COLUMNS | {"PD": ["1.1%", "120 bp"]})))
    with pytest.raises(ValueError, match="row 1, column PD: the cell is empty"):
        Portfolio.from_columns(frame(COLUMNS | {"PD": [0.1, None]}))


def test_spreads_loadings_sectors_and_certainties(read):
    book = pickle.loads(pickle.dumps(read("CDS spread,loading,sector\n120 bp,-0.3,<b>\n0,1,Oil\n")))
    assert [margin.rate for margin in book.hazard] == [0.02, 0]
    assert (book.loadings.tolist(), book.sectors, book.names) == ([-0.3, 1], ("<b>", "Oil"), None)
    assert "<td>&lt;b&gt;</td>" in book._repr_html_()
    assert [margin.cdf(1) for margin in read("pd\n0\n1\n0,5\n").hazard] == [0, 1, 0.5]
    laws = Portfolio.from_columns({"hazard": [mc.GompertzHazard(1, 2), 0.1], "recovery": 0.2})
    assert (laws.hazard[0].growth, laws.recovery.tolist()) == (2, [0.2, 0.2])


def test_options_settle_what_a_file_leaves_open(read):
    assert [read("ead;pd\n1,234;0\n", decimal=mark).notional[0] for mark in ".,"] == [1234, 1.234]
    cyrillic = "name,pd\nЩит,0.1\n".encode("cp1251")
    assert read(cyrillic, encoding="cp1251").names == ("Щит",)
    with pytest.warns(RuntimeWarning, match="Windows-1252"):
        read(cyrillic)
    assert_clean(read(workbook(old=[ROWS[0], ROWS[1]], new=ROWS), sheet="new"))


FAULTS = [
    ("", "header"),
    (b"PK\x03\x04\x00\x00", "not a readable workbook"),
    (bytes(range(256)), "not a text file"),
    (CLEAN.replace("0.012", "2.5"), "row 3, column default_probability: '2.5' is outside"),
    (CLEAN.replace("1234.5", ""), "row 2, column notional: the cell is empty"),
    (CLEAN.replace("1234.5", "1e999"), "row 2, column notional"),
    (CLEAN.replace("1234.5", "12%"), "row 2, column notional: '12%' has a unit"),
    (CLEAN.replace("1234.5", "12,5"), "row 2: there are 5 cells"),
    (CLEAN.replace("0.012", '"0,012"'), "row 3, column default_probability.*another decimal mark"),
    (CLEAN.replace("Total", '"Total'), "row 3: a quoted cell"),
    (CLEAN.replace("name", "notional"), "row 1, column 'notional': it appears twice"),
    (CLEAN.replace("name", "EAD"), "row 1, column 'notional'.*appears twice.*EAD"),
    (CLEAN.replace("recovery", "recovry"), "no column recovery.*'recovry'"),
    (CLEAN + "Sum,2001234.5,,\n", "row 4, column default_probability.*this is a row of totals"),
    (CLEAN + "TOTAL:,2001234.5,0.01,0.4\n", "row 4, column notional: this is a row of totals"),
    ("ead\n" + "1\n" * 6 + "6\n", "row 8, column ead: this is a row of totals"),
    ('ead,pd\n"1,234",0\n', "row 2, column ead: '1,234' is ambiguous"),
    ("ead;pd\n1.234;1%\n", "row 2, column ead: '1.234' is ambiguous"),
    ("pd\n1.5%\n0.8\n", "row 3, column pd: '0.8' is too large"),
    ("spread\n1.2\n", "row 2, column spread.*put % or bp"),
    ("ead\n$1\n€2\n", "row 3, column ead.*another currency"),
    ("hazard,PD\n0.1,0.1\n", "column hazard: PD gives the hazard too"),
    ("lgd,recovery\n0.1,0.1\n", "gives the recovery too"),
    (workbook(a=ROWS, b=[["pd", "name"], [0, "a"]]), "name one with the option sheet"),
    ("name,ead\nA,1.2\nB,2.3\nC,3.4\nTotal,7.0\n", "row 5.*totals"),
    ("sector,name,ead\nX,A,1\nX,B,2\nAll,-,3\n", "row 4.*totals"),
    ("name,ead\nA,1.25\nB,22.5\nRazem,23.75\n", "row 4.*totals"),
    ("name,pd\nA,0.1\nAverage,0.1\n", "row 3.*totals"),
    ("Balance,EAD (gross)\n1,2\n", "no column notional.*gross"),
    ("Balance,Amount\n1,2\n", "appears twice"),
    ("ead,pd,note\n1,000,0.01\n500,0.02\n", "row 3: there are 2 cells, but row 2 has 3"),
    ("ead,pd\n500,0.02\nend\n", "row 3: there is one cell, but row 2 has 2"),
    (workbook(a=[["pd"], [], [True]]), "row 3, column pd: 'True' is not a number"),
]


@pytest.mark.parametrize(("content", "named"), FAULTS, ids=[named for _, named in FAULTS])
def test_faults_name_the_file_the_place_and_the_cause(read, content, named):
    with pytest.raises(ValueError, match=f"book.csv.*{named}"):
        read(content)


def test_coincidences_are_no_totals(read):
    assert len(read("name,ead,pd\nA,10,.01\nB,12,.02\nTotal SA,7,.03\n")) == 3
    assert len(read("name,ead,pd\nA,100,.01\nB,200,.02\nC,300,.03\n")) == 3
    assert len(read("ead\n" + "1\n2\n3\n" * 20)) == 60
    with pytest.warns(RuntimeWarning, match="row 7.*may be a row of totals"):
        assert len(read("name,ead\n" + "A,10\n" * 5 + "B,50\n")) == 6


def test_a_default_beside_unread_numbers_warns(read):
    with pytest.warns(RuntimeWarning, match="notional, so it is 1.*Market value"):
        read("Market value,pd,lgd\n100,0.01,0.5\n")
    assert read(workbook(a=[["PD (%)"], [0.5]])).hazard[0].cdf(1) == pytest.approx(0.005)


def test_limits(read, tmp_path):
    with pytest.raises(ValueError, match="limit of 5,000,000"):
        read("pd\n" + "0\n" * sources.MOST_ROWS)
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(sources.MOST_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 512 MiB"):
        Portfolio.read(tmp_path / "huge.csv")
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1000000"] = "pd", 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(ValueError, match="spans more cells"):
        Portfolio.read(tmp_path / "far.xlsx")


def test_quotes_and_curves(read):
    text = "iTraxx\nAttach;Detach;Tenor;Upfront;Running\n0%;3%;5Y;23%;500 bp\n3%;6%;60M;0;0,7%\n"
    assert read(text, credit.read_quotes) == datasets.itraxx_quotes()[:2]
    with pytest.raises(ValueError, match=r"book\.csv, row 4: detachment"):
        read(text.replace("6%", "2%"), credit.read_quotes)
    curve = read("tenor,rate_percent\n10 years,2.6\n6M,(0.1)\n", credit.DiscountCurve.read)
    assert (curve.times.tolist(), curve.zero_rates.tolist()) == ([0.5, 10], [-0.001, 0.026])
    with pytest.raises(ValueError, match="row 3, column tenor"):
        read("tenor,rate\n1Y,0.01\n12M,0.02\n", credit.DiscountCurve.read)


NAMES = (
    st.text(st.characters(categories=["L", "N", "P", "Zs"]), min_size=1).map(str.strip).filter(bool)
)


@given(
    st.lists(
        st.tuples(NAMES, st.integers(0, 10**12), st.integers(0, 10**4)), min_size=1, max_size=5
    ),
    st.sampled_from(",;\t"),
    st.sampled_from([(".", ","), (",", "."), (",", " "), (".", "'"), (".", "")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
@settings(max_examples=150)
def test_any_style_reads_back_exactly(read, rows, delimiter, marks, encoding):
    text, style = io.StringIO(), str.maketrans(dict(zip(".,", marks, strict=True)))
    cells = [
        [name, f"{cents / 100:,.2f}".translate(style), f"{bp / 100:.2f}%".translate(style)]
        for name, cents, bp in rows
    ]
    csv.writer(text, delimiter=delimiter).writerows([["name", "notional", "recovery"], *cells])
    book = read(text.getvalue().encode(encoding))
    found = zip(book.names, book.notional, book.recovery, strict=True)
    assert list(found) == [(name, cents / 100, bp / 10**4) for name, cents, bp in rows]


@given(
    st.sampled_from(
        [content if isinstance(content, bytes) else content.encode() for content in SAVED]
    ),
    st.lists(
        st.tuples(
            st.integers(0, 6000),
            st.integers(0, 3),
            st.binary(max_size=2) | st.text(',;."\n%e-(0', max_size=3).map(str.encode),
        ),
        max_size=4,
    ),
)
@settings(max_examples=400)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_damaged_file_is_read_or_refused(read, content, edits):
    for place, length, new in edits:
        place %= len(content)
        content = content[:place] + new + content[place + length :]
    with suppress(ValueError):
        book = read(content)
        assert (np.isfinite(book.notional) & (book.recovery >= 0) & (book.recovery <= 1)).all()
