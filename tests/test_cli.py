import csv
import json
import os
import re
import subprocess
import sys
import time

import numpy as np
import pytest

import mocopula as mc
from mocopula import credit, datasets
from mocopula.cli import _parser, main

QUICK = ["risk", "--scenarios", "2e4", "--seed", "3"]


def test_the_table_shows_the_librarys_figures(capsys):
    options = ["--family", "gamma", "stable", "--tau", "0.3", "--level", "0.95", "--horizon", "2"]
    assert main([*QUICK, *options]) == 0
    captured = capsys.readouterr()
    assert not captured.err
    _, header, _, row = captured.out.splitlines()
    assert "VaR 95%" in header
    model = mc.from_kendall_tau("stable", 0.3, 75)
    loss = credit.loss_distribution(datasets.health_care_portfolio(), model, 2, n=20_000, rng=3)
    figures = loss.mean(), loss.value_at_risk(0.95), loss.expected_shortfall(0.95)
    for figure, (value, error) in zip(figures, re.findall(r"(\S+) \((\S+)\)", row), strict=True):
        assert abs(float(value) - figure) <= 0.06 * figure.error + 1e-5
        assert float(error) == pytest.approx(figure.error, rel=0.06)


def test_a_file_a_picture_and_progress(tmp_path, capsys):
    (tmp_path / "book.csv").write_text("notional,default_probability,recovery\n5,1,0.2\n")
    picture = tmp_path / "tails.png"
    assert main([*QUICK, str(tmp_path / "book.csv"), "--plot", str(picture), "--progress"]) == 0
    captured = capsys.readouterr()
    assert "4 (0)" in captured.out
    assert "draws" in captured.err
    assert picture.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "named"),
    [
        (["--family", "gamma", __file__], "before --family"),
        (["absent.csv"], "absent.csv: No such file"),
        (["--family", "gama"], "gama"),
        (["--tau", "2"], "from 0 to"),
        (["--level", "99"], "--level"),
        (["--scenarios", "1e30"], "at most"),
        (["--level", "0.999999"], "--scenarios"),
        (["--plot", "absent/a.png"], "absent/a.png"),
        (["--plot", "a.txt"], ".png"),
        (["--plot", "old.png", "--workers", "0"], "workers"),
    ],
)
def test_an_error_is_one_line_and_touches_no_file(tmp_path, monkeypatch, capsys, options, named):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "old.png").write_text("kept")
    assert main([*QUICK, *options]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert named in line
    assert [path.read_text() for path in tmp_path.iterdir()] == ["kept"]


def output(capsys, *arguments):
    assert main(list(map(str, arguments))) == 0
    captured = capsys.readouterr()
    assert not captured.err or ("csv" in arguments and captured.err.startswith("Portfolio of"))
    return captured.out


def test_formats_hold_the_same_figures(capsys):
    rows = list(csv.DictReader(output(capsys, *QUICK, "--format", "csv").splitlines()))
    report = json.loads(output(capsys, *QUICK, "--format", "json"))
    assert report["level"] == 0.99
    assert rows == [{key: str(x) for key, x in row.items()} for row in report["results"]]
    assert float(rows[2]["expected_shortfall_error"]) > 0


def test_prices_with_loadings_and_a_curve(tmp_path, capsys):
    (tmp_path / "book.csv").write_text("CDS spread;loading\n60 bp;0,5\n120 bp;0,7\n")
    (tmp_path / "rates.csv").write_text("tenor,rate\n10Y,3%\n1Y,1%\n")
    arguments = (
        "price",
        tmp_path / "book.csv",
        "--rank",
        2,
        "--tranche",
        0,
        0.3,
        "--discount",
        tmp_path / "rates.csv",
    )
    found = json.loads(output(capsys, *arguments, "--format", "json"))["results"]
    contracts = [credit.NthToDefault(2, 5), credit.Tranche(0, 0.3, 5)]
    model, curve = (
        mc.GaussianCopula.from_loadings([0.5, 0.7]),
        credit.DiscountCurve([1, 10], [0.01, 0.03]),
    )
    exact = credit.price(contracts, credit.Portfolio([0.01, 0.02]), model, curve)
    assert [row["par_spread"] for row in found] == pytest.approx([p.par_spread for p in exact])
    assert "gaussian (loadings)   rank 2" in output(capsys, *arguments)


@pytest.mark.slow
def test_calibration(tmp_path, capsys):
    lines = output(capsys, "calibrate", "--plot", tmp_path / "fit.svg").splitlines()
    assert lines[0].startswith("factor-shock: converged")
    assert lines[3].split()[2:4] == ["70.00", "70.00"]
    assert "<svg" in (tmp_path / "fit.svg").read_text()
    (tmp_path / "q.tsv").write_text("attach\tdetach\ttenor\tspread (bp)\n0%\t100%\t5Y\t60\n")
    report = json.loads(
        output(
            capsys, "calibrate", tmp_path / "q.tsv", "--family", "independent", "--format", "json"
        )
    )
    assert report["parameters"]["hazard"] == pytest.approx(0.01, rel=1e-5)


def test_samples_are_the_librarys_and_names_stay_text(tmp_path, capsys):
    output(
        capsys, "sample", "--size", 300, "--scenarios", 3000, "--seed", 1, "-o", tmp_path / "a.npy"
    )
    exact = mc.from_kendall_tau("gamma", 0.4, 300).sample(3000, rng=1)
    assert np.array_equal(np.load(tmp_path / "a.npy"), exact)
    (tmp_path / "book.csv").write_text('name,hazard\n=1+1,0.1\n"A$, B",0\n')
    output(capsys, "sample", tmp_path / "book.csv", "--seed", 1, "-o", tmp_path / "a.csv")
    header, *rows = csv.reader((tmp_path / "a.csv").read_text().splitlines())
    assert header == ["'=1+1", "A$, B"]
    exact = mc.from_kendall_tau("gamma", 0.4, 2).with_margins([0.1, 0]).sample(10_000, rng=1)
    assert np.array_equal(np.array(rows, dtype=float), exact)
    assert main(["sample", str(tmp_path / "book.csv"), "-o", str(tmp_path / "book.csv")]) == 2


@pytest.mark.parametrize("command", ["risk", "price", "calibrate", "sample"])
def test_help_has_an_example_that_parses(capsys, command):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    example = capsys.readouterr().out.splitlines()[-1].split()
    assert _parser().parse_args(example[1:]).command == command


@pytest.mark.parametrize(
    ("module", "options", "extra"),
    [
        ("distributed", ["--scheduler", "unused"], "dask"),
        ("python_calamine", ["a.xlsx"], "excel"),
        ("pyarrow", ["a.parquet"], "parquet"),
    ],
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, capsys, module, options, extra):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.xlsx").write_bytes(b"\xd0\xcf\x11\xe0")
    (tmp_path / "a.parquet").write_bytes(b"PAR1PAR1")
    monkeypatch.setitem(sys.modules, module, None)
    assert main([*QUICK, *options]) == 2
    assert f"mocopula[{extra}]" in capsys.readouterr().err


def test_the_import_loads_no_extra():
    heavy = "{'matplotlib', 'mpmath', 'dask', 'distributed', 'pandas', 'polars', 'python_calamine'}"
    code = f"import sys, mocopula.cli; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-P", "-c", code], text=True) == "set()\n"


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_termination_leaves_no_file(tmp_path):
    command = [
        sys.executable,
        "-P",
        "-m",
        "mocopula",
        "sample",
        "--scenarios",
        "1e6",
        "-o",
        "a.csv",
    ]
    with subprocess.Popen(command, cwd=tmp_path) as process:
        while (
            not any(path.stat().st_size for path in tmp_path.iterdir()) and process.poll() is None
        ):
            time.sleep(0.02)
        process.terminate()
    assert (process.returncode, list(tmp_path.iterdir())) == (143, [])


def test_no_traceback_leaves_the_command(tmp_path, monkeypatch, capsys):
    (tmp_path / "book.csv").write_text("pd\n0.01\n0.02\n")
    arguments = ["price", str(tmp_path / "book.csv"), "--method", "monte-carlo"]
    assert main([*arguments, "--scenarios", "1e30"]) == 2
    monkeypatch.setattr(credit.Portfolio, "read", lambda *_, **__: 1 / 0)
    assert main(arguments) == 2
    too_many, unforeseen = capsys.readouterr().err.splitlines()
    assert "at most" in too_many
    assert "division by zero" in unforeseen


def test_certain_and_impossible_defaults(tmp_path, capsys):
    (tmp_path / "sure.csv").write_text("pd\n1\n0.02\n")
    arguments = "price", tmp_path / "sure.csv", "--discount", 0.03, "--method", "monte-carlo"
    (row,) = csv.DictReader(output(capsys, *arguments, "--format", "csv").splitlines())
    assert (row["par_spread"], row["annuity"]) == ("inf", "0.0")
    (tmp_path / "safe.csv").write_text("pd\n0\n")
    assert "0 (0)" in output(capsys, *QUICK, tmp_path / "safe.csv", "--plot", tmp_path / "a.png")


@pytest.fixture
def sectors(tmp_path):
    rows = ["=oil,0.1,1,0.5,a", "=oil,0.2,2,0.5,b", "gas,0.1,3,0.5,c", ",0.1,1,0.5,d"]
    (path := tmp_path / "book.csv").write_text("\n".join(["sector,pd,ead,lgd,name", *rows]))
    return str(path)


@pytest.mark.parametrize("method", ["exact", "importance"])
@pytest.mark.parametrize(("by", "labels"), [("name", "abcd"), ("sector", ["'=oil", "gas", ""])])
def test_contributions_under_a_sector_model(sectors, tmp_path, capsys, method, by, labels):
    table, picture = tmp_path / "parts.csv", tmp_path / "parts.png"
    options = ["--within", "0.3", "--between", "0.1", "--method", method, "--format", "json"]
    options += ["--contributions", str(table), "--contributions", str(picture), "--by", by]
    assert main([*QUICK, sectors, "--family", "gaussian", *options]) == 0
    shown, book = json.loads(capsys.readouterr().out), credit.Portfolio.read(sectors)
    model = credit.sector_model(book, "gaussian", within=0.3, between=0.1)
    loss = credit.loss_distribution(book, model, method=method, n=20_000, rng=3, level=0.99)
    assert (shown["within"], shown["between"], shown["tau"]) == (0.3, 0.1, None)
    assert shown["results"][0]["expected_shortfall"] == loss.expected_shortfall(0.99)
    rows = list(csv.DictReader(table.read_text().splitlines()))
    assert [row[by] for row in rows] == list(labels)
    total = sum(float(row["contribution"]) for row in rows)
    assert total == pytest.approx(loss.expected_shortfall(0.99))
    assert picture.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "named"),
    [
        (["--within", "0.3"], "go together"),
        (["--within", "0.3", "--between", "0.1", "--tau", "0.2"], "either --tau"),
        (["--within", "0.1", "--between", "0.3"], "at least between"),
        (["--contributions", "book.csv"], "overwrite the portfolio"),
        (["--contributions", "parts.txt"], ".csv"),
        (["--contributions", "parts.csv", "--w", "0"], "workers"),
    ],
)
def test_bad_sector_options_touch_no_file(sectors, tmp_path, monkeypatch, capsys, options, named):
    monkeypatch.chdir(tmp_path)
    assert main([*QUICK, sectors, *options]) != 0
    assert named in capsys.readouterr().err
    assert os.listdir() == ["book.csv"]


def test_the_command_says_what_it_understood(tmp_path, capsys):
    book, scale = tmp_path / "book.csv", tmp_path / "scale.csv"
    book.write_text("Borrower,EAD (EUR m),Rating\nA,100,AA\nB,2500,B\n")
    scale.write_text("Rating,PD\nAA,0.1%\nB,5%\n")
    arguments = "risk", book, "--ratings", scale, "--method", "exact", "--family", "independent"
    lines = output(capsys, *arguments).splitlines()
    assert lines[:3] == [
        "Portfolio of 2 names, total notional 2,600 EUR m",
        "Read name from 'Borrower', notional from 'EAD (EUR m)', default probability from "
        f"'Rating' by {scale}",
        "Assumed that every recovery is 0.4",
    ]
    found = json.loads(output(capsys, *arguments, "--format", "json"))
    assert found["read"] == lines[:3]
    assert found["results"][0]["expected_loss"] == pytest.approx(0.6 * (0.1 + 125))
