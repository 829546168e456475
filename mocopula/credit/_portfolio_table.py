"""From a table to the arguments of a portfolio."""

import re
from typing import Any

import numpy as np

from mocopula._numerics.arrays import FloatArray
from mocopula._tables.headers import Column, Schema
from mocopula._tables.reading import Table
from mocopula.core import Margin
from mocopula.core._scipy_margin import is_distribution

SCHEMA = Schema(
    {
        "name": Column(
            "names, obligor, obligor name, issuer, issuer name, counterparty, borrower, company, "
            "entity, reference entity",
            stand_ins="id, obligor id, ticker, customer, client",
        ),
        "notional": Column(
            "notionals, exposure, ead, exposure at default, nominal, principal, face value, "
            "notional amount, exposure amount", 0, stand_ins="amount, balance",
        ),
        "recovery": Column("recovery rate, recoveries, rr", 0, 1, True),
        "loss_given_default": Column("lgd", 0, 1, True),
        "default_probability": Column(
            "pd, probability of default, default prob, prob default, pd 1y, 1y pd, one year pd, "
            "annual pd", 0, 1, True,
        ),
        "hazard": Column("hazard rate, intensity, default intensity, lambda", 0, is_ratio=True),
        "spread": Column("cds spread, cds, credit spread", 0, is_ratio=True, most_bare=1),
        "loading": Column("loadings, factor loading", -1, 1, True),
        "sector": Column("sectors", stand_ins="industry, segment, group"),
    }
)  # fmt: skip

_SOURCES = ("default_probability", "hazard", "spread")
_TOTAL = re.compile(
    r"(?im)^\W*(?:(grand |sub-? ?)?(?:totals?|sum|summe|gesamt|gesamtsumme|totale|totaal|somme)\b.*"
    r"|.*\btotal\W*)$"
)


def _check_columns(table: Table) -> None:
    for keys in (_SOURCES, ("recovery", "loss_given_default"), ("notional",)):
        if len(present := [table.title(key) for key in keys if key in table]) > 1:
            kind = "hazard" if keys == _SOURCES else "recovery"
            raise ValueError(
                f"column {present[1]}: {present[0]} gives the {kind} too; keep one, not both"
            )
        # A default would hide a misspelt title.
        for key in () if present else keys:
            if (title := table.schema.lookalike(table.unknown, key)) is not None:
                raise ValueError(
                    f"there is no column {key}, but {title!r:.40} may mean it; rename that one"
                )


def _labelled_totals(table: Table) -> list[int]:
    labels = table.cells.get("name", table.labels)
    text = "\n".join(str(label).replace("\n", " ")[:80] for label in labels)
    if not any(word in text.lower() for word in ("tota", "sum", "gesamt", "somme")):
        return []
    return [index for index, label in enumerate(text.split("\n")) if _TOTAL.match(label)]


def _total(table: Table, index: int) -> ValueError:
    key = "notional" if "notional" in table else next(iter(table.cells))
    return ValueError(
        f"row {table.rows[index]}, column {table.title(key)}: this is a row of totals; remove it"
    )


def _check_no_totals(table: Table, columns: dict[str, FloatArray], suspects: list[int]) -> None:
    """A firm may be called Total, so a label counts only beside a sum of the rows around it."""
    for key, values in columns.items():
        sums = np.append(0, np.cumsum(np.abs(values)))
        for index in suspects:
            value = abs(values[index])
            start = np.searchsorted(sums, sums[index] - value * (1 + 1e-3))
            closes_run = start < index - 1 and sums[index] - sums[start] >= value * (1 - 1e-3)
            is_whole = abs(sums[-1] - 2 * value) <= 1e-3 * value
            if value and (
                (is_whole and len(values) > 2)
                or (closes_run and key == "notional" and start in {0, *(s + 1 for s in suspects)})
            ):
                raise _total(table, index)
        if key == "notional" and len(values) > 5 and abs(sums[-2] - values[-1]) < 1e-9 * values[-1]:
            raise _total(table, len(values) - 1)


def portfolio_arguments(table: Table) -> dict[str, Any]:
    """Return the keywords of `Portfolio`."""
    _check_columns(table)
    hazards = table.cells.get("hazard", [None])
    has_laws = (
        not table.is_text
        and np.asarray(hazards).dtype.kind == "O"
        and any(isinstance(h, Margin) or is_distribution(h) for h in hazards)
    )
    suspects = _labelled_totals(table)
    try:
        arguments: dict[str, Any] = table.numbers(without=["hazard"] * has_laws)
    except ValueError as error:
        for index in suspects:
            if str(error).startswith(f"row {table.rows[index]},"):
                raise ValueError(f"{error}; if this is a row of totals, remove it") from None
        raise
    _check_no_totals(table, arguments, suspects[:1000])
    if has_laws:
        arguments["hazard"] = list(hazards)
    if "loss_given_default" in arguments:
        # Rounded, so that 0.7 gives the very double that a recovery of 0.3 is.
        arguments["recovery"] = np.round(1 - arguments.pop("loss_given_default"), 15)
    if (
        "spread" in arguments
        and (bad := (arguments["spread"] > 0) & (arguments.get("recovery") == 1)).any()
    ):
        raise table.fault(
            "spread", int(bad.argmax()), "cannot be paid for a name that recovers all"
        )
    arguments["loadings"] = arguments.pop("loading", None)
    arguments |= {f"{key}s": table.texts(key) for key in ("name", "sector") if key in table}
    return arguments | {"size": len(table.rows)}
