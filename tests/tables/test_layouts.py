"""Random books in random layouts come back right or are refused, and never differ."""

import csv
import gzip
import io
import random
import warnings

import numpy as np
import openpyxl
import pytest

from mocopula.credit import Portfolio

TITLES = {
    "name": ["Name", "Obligor", "Counterparty name"],
    "notional": ["EAD", "Exposure", "Notional"],
    "chance": ["PD", "Default probability"],
    "loss": ["LGD", "Loss given default"],
    "sector": ["Sector", "Industry"],
    "other": ["Comment", "Desk", "Comment"],
}
NOTES = ["Source: risk control", "* unaudited", "(1) net of collateral", "Page 1 of 1"]


def random_book(rng):
    size, cents = rng.randint(4, 12), rng.choice([1, 100])
    return {
        "name": [f"{rng.choice(['Firm', 'Total', 'Summa', 'Müller'])} {i} SA" for i in range(size)],
        "notional": [rng.randint(100, 10**6) / cents for _ in range(size)],
        "chance": [rng.randint(1, rng.choice([90, 900])) / 1e4 for _ in range(size)],
        "loss": [rng.randint(5, 95) / 100 for _ in range(size)],
        "sector": sorted(rng.choice(["Banks", "Oil", ""]) for _ in range(size)),
        "other": [rng.choice(["", "watch", "new"]) for _ in range(size)],
    }


def header(rng, keys, units):
    """Return the rows of a header, in which each unit stands somewhere near its title."""
    titles = [rng.choice(TITLES[key]) for key in keys]
    marks = [units.get(key, "") for key in keys]
    ratios = [key in ("chance", "loss") for key in keys]
    joined = [
        f"{title} ({mark})" if mark else title for title, mark in zip(titles, marks, strict=True)
    ]
    upper = [
        "Risk" * (ratios.index(True) == k) if own else joined[k] for k, own in enumerate(ratios)
    ]
    lower = [title * own for title, own in zip(joined, ratios, strict=True)]
    return rng.choice([[joined], [titles, marks], [marks, titles], [upper, lower]])


def with_summaries(rng, rows, keys, book):
    """Add a total or subtotals, under a label that no list of words has."""

    def summary(part):
        amounts, label = np.array(book["notional"][part]), rng.choice(["Jumla", "Cəmi", "Total"])
        means = {k: round(amounts @ book[k][part] / amounts.sum(), 4) for k in ("chance", "loss")}
        figures = {"name": label, "notional": round(amounts.sum(), 2), "sector": "", "other": ""}
        return [(figures | means)[key] for key in keys]

    first, second, whole = slice(2), slice(2, None), slice(None)
    return rng.choice([
        [*rows, summary(whole)],
        [summary(whole), *rows],
        [*rows[first], summary(first), *rows[second], summary(second)],
        [summary(first), *rows[first], summary(second), *rows[second]],
    ])  # fmt: skip


def written(rng, book):
    """Return a file, and whether it is free of rows that must be refused."""
    keys, is_workbook, mark = rng.sample(list(TITLES), 6), rng.random() < 0.3, rng.choice(".,")
    rows = [list(row) for row in zip(*(book[key] for key in keys), strict=True)]
    if not (is_clean := rng.random() < 0.75):
        rows = with_summaries(rng, rows, keys, book)
    styles = {k: rng.choice(["bare", "title", "cell", "format"]) for k in ("chance", "loss")}
    units = {
        key: rng.choice(["%", "in %", "Prozent"])
        for key, style in styles.items()
        if style == "title"
    }
    units["notional"], prefix = rng.choice(
        [("", ""), ("EUR m", ""), ("NGN", "NGN "), ("", "US$"), ("", "€ ")]
    )

    def cell(key, value):
        if isinstance(value, str):
            return value, "General"
        style = styles.get(key, "bare")
        if is_workbook and style == "format":
            return value, rng.choice(["0.00%", '[<0.001]"<0.1%";0.00%'])
        value = float(value if style == "bare" else round(100 * value, 2))
        sign, start = "%" * (style in ("cell", "format")), prefix * (key == "notional")
        if is_workbook:
            if key == "notional" and units[key] == "EUR m" and rng.random() < 0.5:
                return 1e6 * value, "0.00,,"
            return value, f'"{start}"0.00"{sign}"'
        return start + repr(value).replace(".", mark) + sign, ""

    top = rng.choice([[], [["Loan book"]], [["Loan book"], []]]) + header(rng, keys, units)
    body = [[cell(*pair) for pair in zip(keys, row, strict=True)] for row in rows]
    notes = rng.choice([[], [[]]]) + [[note] for note in rng.sample(NOTES, rng.randint(0, 2))]
    lines = top + [[value for value, _ in row] for row in body] + notes
    if not is_workbook:
        csv.writer(text := io.StringIO(), delimiter=rng.choice(",;\t")).writerows(lines)
        data = text.getvalue().encode(rng.choice(["utf-8", "utf-16"]))
        return rng.choice([data, gzip.compress(data)]), is_clean
    workbook = openpyxl.Workbook()
    for line in lines:
        workbook.active.append([value if value != "" else None for value in line])
    for line, row in enumerate(body, len(top) + 1):
        for place, (_, code) in enumerate(row, 1):
            workbook.active.cell(line, place).number_format = code
    workbook.save(file := io.BytesIO())
    return file.getvalue(), is_clean


def outcome(seed):
    rng = random.Random(seed)
    book = random_book(rng)
    data, is_clean = written(rng, book)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            found = Portfolio.read(io.BytesIO(data))
    except (ValueError, RuntimeWarning):
        return "refused" if is_clean else "right"
    figures = found.notional, [margin.cdf(1) for margin in found.hazard or []], 1 - found.recovery
    is_right = (
        found.names == tuple(book["name"])
        and found.sectors == tuple(sector or None for sector in book["sector"])
        and all(
            len(own) == len(book[key]) and np.allclose(own, book[key], 1e-12, 0)
            for own, key in zip(figures, ("notional", "chance", "loss"), strict=True)
        )
    )
    return "right" if is_right else "different"


@pytest.mark.slow
def test_a_book_comes_back_right_or_is_refused():
    outcomes = [outcome(seed) for seed in range(400)]
    assert [seed for seed, own in enumerate(outcomes) if own == "different"] == []
    assert outcomes.count("refused") < 0.08 * len(outcomes)
