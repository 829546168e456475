import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mocopula.credit import Portfolio

CLEAN = "name,notional,default_probability,recovery\nMüller,2,0.1,0.5\nB,3.5,0.02,0.25\n"


def read(tmp_path, content):
    path = tmp_path / "book.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return Portfolio.read(path)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace(",", ";"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",\r\n\r\n"),
        CLEAN.replace("default_probability", " Default Probability "),
        CLEAN.replace("\n", ",sector\n"),
    ],
)
def test_ways_to_save_one_file(tmp_path, content):
    book = pickle.loads(pickle.dumps(read(tmp_path, content)))
    assert book.names == ("Müller", "B")
    assert (book.notional.tolist(), book.recovery.tolist()) == ([2, 3.5], [0.5, 0.25])
    assert_allclose([hazard.cdf(1) for hazard in book.hazard], [0.1, 0.02])


@pytest.mark.parametrize(
    ("content", "named"),
    [
        ("", "header"),
        (b"PK\x03\x04\x00\x00", "not a text file"),
        (CLEAN.replace("0.02", "2.5"), "row 3, column default_probability.*'2.5'"),
        (CLEAN.replace("3.5", ""), "row 3, column notional.*empty"),
        (CLEAN.replace("3.5", '"1,234"'), "decimal point"),
        (CLEAN.replace("3.5", "1e999"), "notional"),
        (CLEAN.replace("3.5", "3,5"), "row 3: there are 5 cells"),
        (CLEAN.replace("B,", '"B,'), "row 3"),
        (CLEAN.replace("name", "notional"), "twice"),
        ("My book,,,\n" + CLEAN, "row 1: this must be the header"),
        (CLEAN.replace("recovery", "recovry"), "no column recovery.*'recovry'"),
        ("hazard,default_probability\n0.1,0.1\n", "not both"),
    ],
)
def test_faults_name_the_file_and_the_cause(tmp_path, content, named):
    with pytest.raises(ValueError, match=f"book.csv.*{named}"):
        read(tmp_path, content)


def test_single_values_serve_every_name():
    notional = np.array([1.0, 2.0])
    book = Portfolio(0.02, notional)
    notional[0] = 9
    assert (book.notional.tolist(), book.recovery.tolist()) == ([1, 2], [0.4, 0.4])
    assert [hazard.hazard(1) for hazard in book.hazard] == [0.02, 0.02]
    assert Portfolio(size=3).hazard is None
    assert len(Portfolio(default_probability=0.1, names="a b c".split())) == 3  # noqa: SIM905


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"hazard": 0.1}, "size"),
        ({"hazard": [0.1, 0.2], "size": 3}, "2 in hazard, 3 in size"),
        ({"recovery": [0.4, 40]}, r"recovery\[1\]"),
        ({"notional": [-1]}, "notional"),
        ({"notional": np.ma.masked_equal([1, 2], 2)}, "masked"),
        ({"notional": []}, "number of names"),
        ({"default_probability": [np.nan]}, "default_probability"),
    ],
)
def test_bad_arguments(arguments, named):
    with pytest.raises(ValueError, match=named):
        Portfolio(**arguments)
