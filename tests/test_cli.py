import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import mocopula as mc
from mocopula import credit, datasets, plot
from mocopula.cli import main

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
        (["absent.csv"], "absent.csv: No such file"),
        (["--family", "gama"], "gama"),
        (["--tau", "2"], "from 0 to"),
        (["--level", "99"], "--level"),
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


def test_labels_stay_text(tmp_path):
    loss = credit.loss_distribution(credit.Portfolio(0.1, size=9), mc.IndependenceCopula(9))
    labels = [r"$\oops$", "_hidden"]
    ax = plot.loss_tails(dict.fromkeys(labels, loss), Figure().subplots())
    ax.figure.savefig(tmp_path / "tails.svg")
    assert [text.get_text() for text in ax.get_legend().get_texts()] == labels
    assert ax.get_yscale() == "log"
    assert ax.lines[0].get_ydata()[0] == pytest.approx(-np.expm1(-0.9))
