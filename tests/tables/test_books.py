"""Books, curves and quotes in the layouts in which people keep them."""

import bz2
import gzip
import io
import lzma
import re
import warnings
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import polars as pl
import pyarrow
import pytest
from numpy.testing import assert_allclose

import mocopula as mc
from mocopula import credit
from mocopula._tables import frames, sources
from mocopula.credit import Portfolio

INPUTS = Path(__file__).with_name("inputs")
HEAD = "name,notional,pd,recovery\n"
THREE = HEAD + "A,100,0.01,0.4\nB,250,0.02,0.4\nC,50,0.03,0.3\n"
FIGURES = [100, 250, 50], [0.01, 0.02, 0.03]


def read(content, **keywords):
    if isinstance(content, str) and content.endswith((".csv", ".xlsx")):
        return Portfolio.read(INPUTS / content, **keywords)
    file = io.StringIO(content) if isinstance(content, str) else io.BytesIO(content)
    return Portfolio.read(file, **keywords)


def xlsx(*sheets, formats=None, merged=()):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"S{number}")
        for row in rows:
            sheet.append(row)
    for address, code in (formats or {}).items():
        book["S0"][address].number_format = code
    for cells in merged:
        book["S0"].merge_cells(cells)
    book.save(file)
    return file.getvalue()


def zipped(**files):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return file.getvalue()


def rewritten(data, edit):
    archive = zipfile.ZipFile(io.BytesIO(data))
    parts = {name: archive.read(name) for name in archive.namelist()}
    return zipped(**{k: edit(own) if "worksheets/" in k else own for k, own in parts.items()})


def chances(book):
    return [margin.cdf(1) for margin in book.hazard]


PAIR = [["name", "ead", "pd"], ["A", 100, 0.25], ["B", 250, 0.8]]
LITERAL = xlsx(PAIR, formats={"C2": r"0.00\%", "C3": '0.0" bp"'})
BOOKS = [
    ("merged_header.xlsx", *FIGURES),
    ("two_row_header.csv", [100, 250], [0.01, 0.02]),
    ("unit_row.csv", [100, 250], [0.001, 0.005]),
    ("rating_sheet.xlsx", [100, 200, 200], [0.001, 0.01, 0.01]),
    ("literal_percent.xlsx", [100, 100], [0.0025, 0.008]),
    ("mixed_percent.xlsx", [100, 100], [0.015, 0.025]),
    ("blank_sector.csv", [100, 100], [0.01, 0.01]),
    ("footnote.csv", *FIGURES),
    ("currency_prefix.csv", [1000, 2000], [0.01, 0.02]),
    ("two_comment_columns.csv", [1], [0.01]),
    ("far_format.xlsx", [1], [0.01]),
    ("name,Exposure,PD\n,kEUR,bp\nA,100,10\nB,250,50\n", [100, 250], [0.001, 0.005]),
    ("name,Exposure,PD\nUnit,[€ m],[%]\nA,100,0.1\nB,250,0.5\n", [100, 250], [0.001, 0.005]),
    ("Obligor,Exposure,Default\n,at default,probability\nA,100,0.1\n", [100], [0.1]),
    ("Book\n,,Risk (%),\nname,ead,LGD,PD\nA,100,45,0.5\nB,250,60,2\n", [100, 250], [0.005, 0.02]),
    (",,in %,\nname,ead,PD,Recovery\nA,100,0.5,0.4\n", [100], [0.005]),
    ("Date,2024-12-31\n" + THREE, *FIGURES),
    (THREE + "\n* after netting, and collateral\nSee the annual report\n", *FIGURES),
    (THREE + "Quelle: Risikocontrolling,,,\n" + ",,,\n" * 3000, *FIGURES),
    ("name;ead;pd\nA;CHF 1'000,50;1%\nB;Fr. 20;2%\n", [1000.5, 20], [0.01, 0.02]),
    ("name,EAD (EUR),ccy,pd\nA,100,JPY,0.01\nB,250,USD,0.02\n", [100, 250], [0.01, 0.02]),
    ("name,ead,ccy,pd\nA,$100,usd,0.01\nB,250,USD,0.02\n", [100, 250], [0.01, 0.02]),
    ("name,ead,pd,rating,rating,maturity\nA,100,0.01,A,A2,2030-01-01\n", [100], [0.01]),
    (LITERAL, [100, 250], [0.0025, 0.00008]),
    # Some writers give cells no address.
    (rewritten(LITERAL, lambda x: re.sub(rb'<c r="\w+"', b"<c", x)), [100, 250], [0.0025, 0.00008]),
    (xlsx(PAIR, formats={"B2": '#,##0,"k"', "B3": "#,##0.00_);(#,##0)"}), [100, 250], [0.25, 0.8]),
    (xlsx(PAIR, [["Tenor", "Rate"], ["1Y", 0.03], ["2Y", 0.03]]), [100, 250], [0.25, 0.8]),
    (
        xlsx(
            [["Name", "EAD", "Risk in %"], [None, None, "LGD", "PD"], ["A", 9, 45, 0.5]],
            merged=["C1:D1"],
        ),
        [9],
        [0.005],
    ),
    ("ead,name,pd\n100,A,0.1\n\n250,Bank of New York Mellon,0.2\n", [100, 250], [0.1, 0.2]),
    ("Top names (share in % of capital)\n\n" + THREE, *FIGURES),
    ("PD and LGD in %\nname,ead,PD,LGD\nA,100,0.5,45\nB,250,2,45\n", [100, 250], [0.005, 0.02]),
    ("name,ead,PD (% p.a.),LGD (%)\n010,020,030,040\nA,100,1.5,45\n", [100], [0.015]),
    (
        "name,ead,pd,lgd,Secured,Unsecured\nA,100,0.1,1,0.7,0.3\nB,9,0.1,1,1,0\n",
        [100, 9],
        [0.1] * 2,
    ),
    (
        xlsx([[None, "ECL at 99.9%"], [None, "Name", "PD"], [None, "A", 0.01]], merged=["B1:C1"]),
        [1],
        [0.01],
    ),
    (xlsx(PAIR, formats={"B2": '0.0,," m €"', "B3": '0" €"'}), [100, 250], [0.25, 0.8]),
    (xlsx(PAIR, [["Name", "Report"], ["Version", 3]]), [100, 250], [0.25, 0.8]),
    (pd.DataFrame({"pd": [0.1, 0.2]}, [7, 3]).to_parquet(), [1, 1], [0.1, 0.2]),
    ("name,ead,12 months\n,,PD\nA,100,0.01\n", [100], [0.01]),
    ("name,ead,pd\n----,---,--\nA,100,0.01\n(1 row affected)\n", [100], [0.01]),
    (THREE + "\nPage 1 of 1\n", *FIGURES),
    ("name,EAD (QAR),pd\nA,QAR 100,0.01\n", [100], [0.01]),
    ("name,ead,pd,lgd,Foreign currency\nA,1,0.1,1,Y\nB,2,0.1,1,N\n", [1, 2], [0.1, 0.1]),
    ("name,ead,pd,lgd,Limit in local currency\nA,1,.1,1,100\nB,2,.1,1,250\n", [1, 2], [0.1, 0.1]),
    ("name,ead,pd,lgd,Start date\nA,1,.1,1,2020-01-01\nA,2,.1,1,2021-01-01\n", [1, 2], [0.1, 0.1]),
    ("name,ead,lgd,rating,,S&P,pd\nA,1,1,A,,A,0.1\nB,2,1,B,,B,0.2\n", [1, 2], [0.1, 0.2]),
    (",TEUR,Prozent\nname,ead,pd\nA,100,0.1\n", [100], [0.001]),
    (",,en pour cent\nname,ead,pd\nA,100,0.1\n", [100], [0.001]),
    ("name,ead,PD (per mille)\nA,100,0.1\n", [100], [0.0001]),
    ("name,ead,lgd,pd,Unit\nA,100,1,0.1,%\nB,250,1,0.5,bps\n", [100, 250], [0.001, 0.00005]),
    ("name,pd,lgd,Line no\nA,0.1,1,1\nB,0.1,1,2\n", [1, 1], [0.1, 0.1]),
    ("Name,Name EN,ead,pd\nA,a,100,0.1\n", [100], [0.1]),
    (
        xlsx([["ead", "pd", "Unit"], [1, 0.01, "%"], [2, 3, "%"]], formats={"B2": "0%"}),
        [1, 2],
        [0.01, 0.03],
    ),
    *((packer.compress(THREE.encode()), *FIGURES) for packer in (gzip, bz2, lzma)),
    (zipped(book=THREE), *FIGURES),
    (pd.read_csv(io.StringIO(THREE)).to_parquet(), *FIGURES),
]


@pytest.mark.parametrize(("content", "notionals", "expected"), BOOKS, ids=range(len(BOOKS)))
def test_layouts_are_read(content, notionals, expected):
    book = read(content)
    assert book.notional.tolist() == notionals
    assert_allclose(chances(book), expected, rtol=1e-14)


GROUPS = (
    "A,120,.01,.4\nB,255,.03,.4\nBanken,375,.02,.4\nC,71,.01,.4\nD,52,.05,.4\nEnergie,123,.03,.4\n"
)
SCALE = [["Rating", "PD"], ["AA", 0.001], ["B", 0.05]]
RATED = [["Name", "EAD", "Rating"], ["A", 100, "AA"], ["B", 250, "B"]]
REFUSED = [
    ("total_row.csv", "row 5.*totals"),
    ("error_row.xlsx", "row 5, column notional: '#N/A'"),
    ("two_currencies.csv", "row 3.*'USD' is another currency than JPY"),
    (THREE + "Jumla,400,0.02,0.39\n", "row 5.*totals"),
    (THREE + "合計,400,0.5,0.9\n", "row 5.*totals"),
    (HEAD + "Kaikki,400,0.02,0.39\n" + THREE.removeprefix(HEAD), "row 2.*totals.*below"),
    (HEAD + GROUPS + "E,9,.01,.4\n", "row 4.*totals"),
    (HEAD + "A,1200.25,.01,.4\nB,255.5,.03,.4\nX,1455.76,.9,.9\nC,7,.01,.4\n", "row 4.*totals"),
    (HEAD + "A,10,.01,.4\nBanks Total,10,.01,.4\nB,7,.01,.4\n", "row 3.*totals"),
    (THREE + "D,,,\n", "row 5, column notional: the cell is empty"),
    (THREE + "\nSource Energy,,,\n", "row 6, column notional: the cell is empty"),
    (HEAD + "A,1,0.01,0.4\n* a note,,,\nB,1,0.01,0.4\n", "row 3, column notional"),
    ("name,pd,sector\nA,0.01,#REF!\n", "row 2, column sector.*error"),
    (xlsx([*PAIR, ["=A2", "=B2", "=C2"]]), "row 4.*UNCOMPUTED"),
    (xlsx(PAIR, formats={"B2": "[$€-407]0", "B3": '"$"0'}), "row 3.*USD.*EUR"),
    (xlsx(PAIR, formats={"B2": '0"k"', "B3": '0"m"'}), "row 3, column ead"),
    (xlsx(PAIR, merged=["B2:B3"]), "row 3, column ead: the cell is empty"),
    ("name,EAD (EUR),pd\nA,100,0.01\nB,¥250,0.02\n", "row 3.*JPY.*EUR"),
    (",,in %,\nname,ead,LGD,PD\nA,100,45,0.5\n", "row 3, column PD.*may be a fraction, or in %"),
    ("All figures in percent\n\n" + THREE, "row 4, column pd.*may be a fraction"),
    (xlsx(PAIR, [["Exposure"], [100], [200]]), "S0.*S1.*option sheet"),
    (xlsx(SCALE, [["Kunde", "Betrag"], ["A", 100], ["B", 200]]), "S0.*S1.*option sheet"),
    (xlsx(RATED, SCALE, SCALE), "S1.*S2.*option ratings"),
    (xlsx(RATED, SCALE[:2]), "row 3, column Rating: 'B' is not among the ratings of sheet 'S1'"),
    (xlsx(RATED, [*SCALE, ["B", 0.1]]), "sheet 'S1', row 4.*twice"),
    ("name,1Y,5Y\nA,0.5,1.5\n", "row 2, column 5Y.*percent or in basis points"),
    ("name,1Y,5Y\nA,50,90\n", "row 2, column 5Y.*percent or in basis points"),
    ("name,spread\nA,0.5\nB,0.8\n", "row 3, column spread.*percent or in basis points"),
    ("name,1Y (bp),5Y (bp)\nA,500,20\n", "row 2: .*maturity 5.*negative hazard"),
    ("name,1Y (bp),5Y (bp)\nA,50,60\nB,,\n", "row 3: no tenor has a spread"),
    ("name,1Y (bp),12M (bp)\nA,50,60\n", "a tenor appears twice"),
    ("name,tenor,spread\nA,1Y,5bp\nA,12M,6bp\n", "row 3, column tenor.*earlier row"),
    ("name,tenor,spread,lgd\nA,1Y,5bp,1\nA,2Y,6bp,0.5\n", "row 3, column lgd.*differs from row 2"),
    (THREE + "SPV: Wind,n/a,n/a,\n", "row 5, column notional"),
    ("ead,name,rating\n100,A,A\n(30),B,A\n", "row 3, column ead.*outside"),
    (xlsx([*PAIR, ["*C", "#N/A", "#N/A"]]), "row 4, column ead: '#N/A'"),
    ("name,ead,pd\nK,-,-\nB,200,0.01\n", "row 2, column ead"),
    ("Reporting currency,EUR\nname,ead,ccy\nA,1,EUR\nB,5,JPY\n", "row 4.*JPY.*EUR"),
    ("name,pd,ead,Deal Cur\nA,0.1,1,EUR\nB,0.1,5,JPY\n", "row 3, column Deal Cur.*JPY"),
    ("name,pd,EAD (EUR),Unit\nA,0.1,1,EUR m\nB,0.1,5,EUR k\n", "column Unit"),
    (xlsx(PAIR, formats={"B2": "[$$-409]0", "B3": "[$$-C09]0"}), "row 3.*AUD.*USD"),
    (xlsx(PAIR, formats={"B2": "0 [$Ft-40E]", "B3": "0 [$€-407]"}), "row 3.*EUR"),
    (xlsx(PAIR, formats={"B2": '0" T€"', "B3": '0" €"'}), "row 3.*EUR"),
    (THREE + "Weighted average,133,0.02,0.4\n", "row 5.*totals"),
    (THREE + "of which secured,20,0.02,0.4\n", "row 5.*totals"),
    ("name,ead\nA,12\nTotal Oil,12\nC,33\nTotal Gas,33\n", "row 5.*totals"),
    ("name,ead,pd\n" + "A,3,.1\nB,4,.2\n" * 10 + "Jumlah,70,0\n", "row 22.*totals"),
    ("name,tenor,spread\nA,1Y,5bp\nA,2Y,6bp\nAverage,1Y,5bp\n", "row 4.*totals"),
    ("PD and LGD in %\nname,PD,LGD (%)\nA,0.05,45\n", "row 3, column PD.*may be a fraction"),
    ("name,PD*\nA,0.05\n* percent\n", "row 2, column PD.*may be a fraction"),
    ("PD floor (bp): 3\nname,PD\nA,5\n", "row 3, column PD"),
    (",,5Y\nname,ead,PD\nA,1,0.05\n", "'5Y PD' may mean it"),
    ("name,ead,Lifetime,\n,,PD,LGD\nA,1,0.05,0.4\n", "'Lifetime PD' may mean it"),
    ("name,ead,Over 5 years,\n,,PD,LGD\nA,1,0.05,0.4\n", "'Over 5 years PD' may mean it"),
    ("name,EAD,,PD\n,EUR,USD,\nA,100,0,0.01\nB,0,50,0.02\n", "USD.*notional appears twice"),
    *(
        (f"{HEAD[:-1]},{title}\n{rows}A,1,.1,.4,{first}\nB,2,.1,.4,{second}\n", "another currency")
        for title, first, second, rows in [
            ("Denomination", "Euro", "Japanese yen", ""),
            ("X", "NGN", "KES", ""),
            ("Loan currency", "MAD", "PEN", ""),
            ("Ccy code", "978", "840", ""),
            ("X", "USD", "JPY", "C,7,.1,.4,\n" * 30),
        ]
    ),
    ("name,ead,rating,,grade,pd\nA,1,B,,A,0.001\nB,2,A,,B,0.02\n", "grade.*scale beside the book"),
    ("Default probabilities\nname,ead,1Y,3Y\nA,1,0.01,0.04\n", "seem to hold default prob"),
    *(
        (f"{remark}\n{THREE}", "row 3, column pd.*may be a fraction")
        for remark in ("Angaben in Prozent", "PD en %", "PDs are percentages", "Unit: %")
    ),
    ("name,Unit,ead,pd\nA,%,100,0.1\n", "row 2, column pd.*may be a fraction"),
    ("name,pd,ead,Scale\nA,0.1,1,m\nB,0.1,500,k\n", "row 3, column Scale.*another unit"),
    (gzip.compress(THREE.encode())[:-9], "not a readable"),
    (zipped(a=THREE, b=THREE), "must hold one file"),
    (b"\x28\xb5\x2f\xfd", "Zstandard"),
    (b"PAR1" + bytes(20) + b"PAR1", "not a readable Parquet"),
]


@pytest.mark.parametrize(("content", "named"), REFUSED, ids=range(len(REFUSED)))
def test_what_is_not_certain_is_refused_by_name(content, named):
    with pytest.raises(ValueError, match=named):
        read(content)


WARNED = [
    ("unread_column.csv", "notional.*'Position'"),
    ("unread_column_blank.csv", "notional.*'Position'"),
    ("name,pd,Size,recovery\nA,0.01,1.5m,0.4\n", "notional.*'Size'"),
    ("name,,pd,recovery\nA,500,0.01,0.4\n", "notional.*column 2"),
    ("name,ead,pd,Quote\nA,500,0.01,35%\n", "recovery.*'Quote'"),
    ("Recovery assumed: 35%\n\nname,ead,pd\nA,500,0.01\n", "recovery.*the line"),
    ("name,ead,rating\nA,500,AA\n", "'rating'.*option ratings"),
    (HEAD[:-1] + ",S1,S2\nA,5,.01,.4,0.3,0.7\nB,7,.01,.4,1,0\n", "S1.*S2.*sector weights"),
    ("name,pd,Size,recovery\nA,0.01,$1.5 million,0.4\n", "notional.*'Size'"),
    ("LGD: 75%\nname,ead,pd\nA,500,0.01\n", "recovery.*the line"),
    ("name,ead,lgd,Ausfallrate\nA,500,1,0.01\n", "hazard.*'Ausfallrate'"),
    ("name,ead,1Y,3Y\nA,100,0.1%,0.5%\n", "taken for CDS spreads"),
    ("name,ead,pd\nA,10,0.1\nB,25,0.2\nC,15,0.3\nD,50,0.2\n", "row 5.*may be a row of totals"),
    (THREE + "Total,430,0.02,0.4\n", "row 5.*may be a row of totals"),
    ("name,maturity,spread,ead\nA,1Y,5bp,10\nA,2Y,6bp,20\n", "position of its own"),
    ("name,maturity,spread,ead\nA,1Y,5bp,10\nA,2Y,6bp,10\nB,2Y,6bp,7\n", "counts once"),
    (xlsx(PAIR, SCALE), "'S0' was read.*S1"),
    (HEAD + "A,100,.1,.4\nB,JPY 7000,.1,.4\n", "row 3.*JPY.*name no currency"),
    (HEAD[:-1] + ",ccy\nA,100,.1,.4,\nB,7000,.1,.4,JPY\n", "row 2, column ccy.*empty"),
    ("name,ead,PD,LGD (%)\nA,1,0.05,45\nB,7,0.5,45\nC,2,0.9,45\n", "0.9 means 90 %"),
    (HEAD[:-1] + ",As of\nA,1,.1,.4,2024-06-30\nA,2,.1,.4,2024-12-31\n", "'As of' varies"),
    (
        HEAD + "A,100,.01,.4\nB,70,.02,.4\nTop,170,.014,.4\nC,900,.02,.4\n",
        "row 4.*may be a row of t",
    ),
    *(
        (
            f"name,pd,lgd,a,Size\n{''.join(f'A,0.1,1,x,{own}{chr(10)}' for own in sizes)}",
            "notional.*'Size'",
        )
        for sizes in ([1, 2, 3], ["1.2 lakh"], ["n/a", "#N/A", 300], ["-"] * 2500 + [300])
    ),
    (
        HEAD + "Z,55.5,.1,.4\nA,10012.5,.1,.4\nB,7000.25,.1,.4\nJami,17012.75,.1,.4\nC,5,.1,.4\n",
        "row 5.*may be a row",
    ),
    ("sector,name,ead,lgd\nOil,A,1,1\n,B,5,1\nCars,C,2,1\n,D,7,1\n", "each sector appears once"),
    ("name,spread\nA,0.15\nB,0.25\n", "taken for fractions"),
    (xlsx(PAIR, [["Kunde", "Betrag"], ["A", 100], ["B", 200]]), "'S0' was read.*S1"),
]


@pytest.mark.parametrize(("content", "named"), WARNED, ids=range(len(WARNED)))
def test_nothing_is_assumed_in_silence(content, named):
    with pytest.warns(RuntimeWarning, match=named) as caught:
        read(content)
    assert caught[0].filename == __file__


def test_sectors_may_be_blank_merged_or_marked():
    assert read("blank_sector.csv").sectors == ("Banks", None)
    rows = [["Sector", "Name", "PD"], ["Oil", "A", 0.1], [None, "B", 0.1], ["Cars", "C", 0.1]]
    assert read(xlsx(rows, merged=["A2:A3"])).sectors == ("Oil", "Oil", "Cars")
    assert read("pd,sector\n0.1,n/a\n0.1,-\n0.1,NA\n").sectors == (None, None, "NA")
    marked = "No;Name;EAD;PD;A;B;C\n1;x;3,5;0,1;0;0;1\n2;y;4;0,1;1;;0\n"
    assert read(marked).sectors == ("C", "A")


def test_a_rating_scale_comes_in_any_form(tmp_path):
    (path := tmp_path / "scale.csv").write_text(
        "RATING,PD (%),Text\nBBB-,0.3,fair\nNR,,\n8,5,weak\n"
    )
    frame, mapping = pd.DataFrame({"pd": [0.003, 0.05]}, ["BBB-", 8]), {"BBB-": 0.003, 8: "5%"}
    polars = pl.DataFrame({"Grade": ["BBB-", "8"], "PD": [0.003, 0.05]})
    columns = {"EAD": [100, 250, 7], "Rating": ["bbb−", 8.0, " BBB- "]}
    for scale in (
        path,
        str(path),
        io.BytesIO(path.read_bytes()),
        frame,
        frame["pd"],
        100 * frame["pd"].rename("PD (%)"),
        {"Grade": [1, 2], "S&P": ["BBB-", "8"], "Default rate": [0.003, 0.05]},
        mapping,
        polars,
    ):
        book = Portfolio.from_columns(columns, ratings=scale)
        assert_allclose(chances(book), [0.003, 0.05, 0.003], rtol=1e-14)
    named = read(xlsx(RATED, SCALE, [*SCALE[:2], ["B", 0.1]]), ratings="S2")
    assert_allclose(chances(named), [0.001, 0.1])
    assert read("rating_sheet.xlsx").recovery.tolist() == [0.55] * 3
    with pytest.raises(ValueError, match="of its own"):
        Portfolio.from_columns(columns | {"pd": [0.1] * 3}, ratings=mapping)
    with pytest.raises(TypeError, match="ratings must be"):
        Portfolio.from_columns(columns, ratings=[0.1])


@pytest.mark.parametrize(
    "content",
    [
        "Rating\nA\nBB\n",
        "Obligor,Rating\nA,A\nFund II: Tranche B,BB\n",
        "Issuer,Type,Sector,Rating\nAcme,Company,Industry,A\n3M,Bank,Banks,BB\n",
        "Name,EAD,LGD,Rating,1Y,3Y\nA,900,1,A,800,700\nB,500,1,BB,400,300\n",
        "Name,Moody's,S&P\nA,A2,A\nB,Ba2,BB\n",
    ],
)
def test_a_rated_book_needs_no_figures(content):
    assert_allclose(chances(read(content, ratings={"A": 0.001, "BB": 0.01})), [0.001, 0.01])


def test_what_a_scale_leaves_open_is_said():
    with pytest.warns(RuntimeWarning, match="recovery.*'Loss rate'"):
        read("Rating\nA\n", ratings={"Rating": ["A"], "PD": [0.1], "Loss rate": [0.7]})
    with pytest.raises(ValueError, match=r"no file, nor among the sheets.*S1"):
        read(xlsx(RATED, SCALE), ratings="s1")


def test_frames_with_levels():
    titles = pd.MultiIndex.from_tuples([("Size", "EAD"), ("Risk (%)", "PD")])
    frame = pd.DataFrame([[100, 1], [250, 2]], columns=titles)
    assert_allclose(chances(Portfolio.from_columns(frame)), [0.01, 0.02])
    with pytest.raises(ValueError, match=r"JPY.*EUR"):
        Portfolio.from_columns(frame.set_axis(pd.Index(["EUR", "JPY"], name="Currency")))
    assert Portfolio.from_columns(pyarrow.table({"ead": [3, 4]})).notional.tolist() == [3, 4]


CURVES = [
    "CDS spreads in bp\nName,Notional,1Y,5Y\nA,10,50,100\nB,10,60,120\n",
    "spreads_by_tenor.csv",
    "name,Maturity (months),Spread,ead\nA,60,1%,10\n,12,0.5%,\nB,12,0.6%,10\n,60,1.2%,\n",
    "Name,Notional,CDS 5Y (bp),spread_1y_bp,3Y\nA,10,100,50,n/a\nB,10,120,60,\n",
    "Name,Notional,Spread (bp),\n,,1Y,5Y\nA,10,50,100\nB,10,60,120\n",
    "Name,Notional,1Y,5Y\nA,10,0.005,0.01\nB,10,0.006,0.012\n",
    "Ticker,Notional,1Y,5Y\nA,10,50,100\nB,10,60,120\n",
]


@pytest.mark.parametrize("content", CURVES, ids=range(len(CURVES)))
def test_each_curve_reprices_its_spreads(content):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        book = read(content, discount=0.03)
    expected = ["no title says so"] * ("spread" not in content.lower()) + [
        "basis points"
    ] * content.startswith("Tick")
    assert len(caught) == len(expected)
    assert all(text in str(each.message) for text, each in zip(expected, caught, strict=True))
    assert (book.names, book.notional.tolist()) == (("A", "B"), [10, 10])
    swaps = [credit.NthToDefault(1, years) for years in (1, 5)]
    for hazard, spreads in zip(book.hazard, [[0.005, 0.01], [0.006, 0.012]], strict=True):
        prices = credit.price(swaps, Portfolio([hazard]), mc.IndependenceCopula(1), 0.03)
        assert_allclose([each.par_spread for each in prices], spreads, rtol=1e-10)
    again = Portfolio.from_columns(book.to_frame())
    assert (again.hazard, again.names) == (book.hazard, book.names)


def test_units_of_time():
    def times(source):
        return credit.DiscountCurve.read(source).times.tolist()

    assert times(INPUTS / "curve_months.csv") == [0.25, 0.5, 1]
    assert times(INPUTS / "curve_overnight.csv") == [1 / 365, 7 / 365]
    assert times(io.StringIO("Term,Rate\ndays,%\n73,3\nT/N,3\n1Y6M,3\n")) == [2 / 365, 0.2, 1.5]
    assert times(io.StringIO("Tenor,Unit,Rate\n3,M,0.03\n2,Y,0.03\n")) == [0.25, 2]
    assert times(io.StringIO("Tenors in months\nTenor,Rate\n3,0.03\n")) == [0.25]
    assert times(io.StringIO("Months,Rate\n3,0.03\n")) == [0.25]
    assert times(io.StringIO("Years,Rate\n3,0.03\n")) == [3]
    assert times(io.StringIO("Days,Tenor,Rate\n92,3M,0.03\n")) == [0.25]
    shown = xlsx([["Tenor", "Rate"], [3, 0.03], [2, 0.03]], formats={"A2": '0"M"', "A3": '0"Y"'})
    assert times(io.BytesIO(shown)) == [0.25, 2]
    assert credit.read_quotes(INPUTS / "quotes_months.csv")[0].maturity == 5
    assert [q.upfront for q in credit.read_quotes(INPUTS / "quotes_blank_upfront.csv")] == [0.3, 0]


def test_the_limits_hold_after_unpacking(monkeypatch):
    monkeypatch.setattr(sources, "MOST_BYTES", 1 << 20)
    monkeypatch.setattr(frames, "MOST_ROWS", 1000)
    text = b"pd\n" + b"0\n" * 10**6
    for content in (
        gzip.compress(text),
        zipped(book=text),
        pd.DataFrame({"pd": [0] * 2000}).to_parquet(),
    ):
        with pytest.raises(ValueError, match=r"unpacked.*limit"):
            read(content)


def test_a_portfolio_shows_what_was_understood():
    book = read("Obligor,EAD,PD\n<b>,100,0.01\n<b>,250,0.02\n")
    shown = book._repr_html_()
    assert "<b>" not in shown
    for text in "2 names, total notional 350", "notional from", "recovery is 0.4", "repeat a name":
        assert text in shown
        assert text in str(book)
    frame = book.to_frame()
    assert list(frame) == ["name", "notional", "recovery", "default_probability"]
    assert_allclose(frame.iloc[:, 1:], [[100, 0.4, 0.01], [250, 0.4, 0.02]], rtol=1e-15)


def test_defaults_are_marked_by_name_or_by_column():
    book = read(THREE, defaulted=["C", "A"])
    assert book.defaulted.tolist() == [True, False, True]
    again = Portfolio.from_columns(book.to_frame(), defaulted=True)
    assert again.defaulted.tolist() == [True, False, True]
    assert read("spreads_by_tenor.csv", defaulted="B").defaulted.tolist() == [False, True]
    assert read("pd,Default flag\n0.1,Yes\n0.1,\n", defaulted=True).defaulted.tolist() == [
        True,
        False,
    ]
    assert not read("pd,defaulted\n0.1,1\n", defaulted=False).defaulted.any()
    with pytest.raises(ValueError, match="'D', which is not among the names"):
        read(THREE, defaulted=["D"])
    with pytest.raises(ValueError, match=r"row 2.*neither yes nor no"):
        read("pd,defaulted\n0.1,soon\n", defaulted=True)


@pytest.mark.parametrize(
    ("title", "cells"),
    [
        ("Buy/Sell", ["Sell", "Buy", "Sell"]),
        ("B/S", "SBS"),
        ("LongShort", "LLS"),
        ("Direction", [1, -1, 1]),
        ("Protection", ["sold", "sold", "bought"]),
        ("Position", ["Short"] * 3),
        ("CDS side", ["Protection seller", "Protection buyer", ""]),
    ],
)
def test_short_positions_are_not_added_in_silence(title, cells):
    frame = pd.read_csv(io.StringIO(THREE)).assign(**{title: list(cells)})
    for reading in (
        lambda: read(frame.to_csv(index=False)),
        lambda: read(frame.to_parquet()),
        lambda: read(xlsx([list(frame), *frame.to_numpy().tolist()])),
        lambda: Portfolio.from_columns(frame),
    ):
        with pytest.warns(RuntimeWarning, match=f"column {title}: .*short side"):
            assert reading().notional.tolist() == FIGURES[0]


@pytest.mark.parametrize(
    ("title", "cells"),
    [("Side", ["Long"] * 3), ("Buy/Sell", "SSS"), ("Term", ["long", "short", "long"])],
)
def test_positions_on_one_side_need_no_warning(title, cells):
    frame = pd.read_csv(io.StringIO(THREE)).assign(**{title: list(cells)})
    assert read(frame.to_csv(index=False)).notional.tolist() == FIGURES[0]


@pytest.mark.parametrize("unit", ["EUR Mrd", "EUR Tsd", "INR crore", "INR lakhs", "USD billion"])
def test_a_title_may_name_any_multiple(unit):
    book = read(THREE.replace("notional", f"EAD ({unit})"))
    assert book.notional.tolist() == FIGURES[0]
    assert f"400 {unit[:4]}{unit[4:].lower()}" in str(book)
