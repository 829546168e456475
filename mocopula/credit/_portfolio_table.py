"""From a table to the arguments of a portfolio."""

import re
from itertools import islice
from typing import Any

import numpy as np

from mocopula._numerics.arrays import FloatArray
from mocopula._tables.headers import Column, Schema
from mocopula._tables.reading import Table
from mocopula.core import Margin
from mocopula.core._checks import warn
from mocopula.core._margins.scipy_laws import is_distribution

SCHEMA = Schema(
    {
        "name": Column(
            "names, obligor, obligor name, issuer, issuer name, counterparty, borrower, company, "
            "entity, reference entity",
            stand_ins="id, obligor id, ticker, customer, client",
        ),
        "notional": Column(
            "notionals, exposure, ead, exposure at default, nominal, principal, face value, "
            "notional amount, exposure amount", 0,
            stand_ins="amount, balance, loan amount, current balance, outstanding, par",
        ),
        "recovery": Column("recovery rate, recoveries, rr, rec rate", 0, 1, True),
        "loss_given_default": Column("lgd, severity", 0, 1, True),
        "default_probability": Column(
            "pd, probability of default, default prob, prob default, pd 1y, 1y pd, one year pd, "
            "annual pd, pd 1 year, 1 year pd, pd 12m, 12m pd", 0, 1, True,
        ),
        "hazard": Column("hazard rate, intensity, default intensity, lambda", 0,
                         is_ratio=True, most_bare=20),
        "spread": Column("cds spread, cds, credit spread, 5y cds, cds 5y, 5y spread", 0,
                         is_ratio=True, most_bare=1),
        "loading": Column("loadings, factor loading", -1, 1, True),
        "sector": Column("sectors", stand_ins="industry, segment, group"),
    }
)  # fmt: skip

_SOURCES = ("default_probability", "hazard", "spread")
_DEFAULTS = {"notional": 1, "recovery": 0.4}
_WORDS = "totals?|sum|summe|gesamt|gesamtsumme|totale|totaal|somme|all|portfolio|average|mean"
_MAY_BE_TOTAL = re.compile(rf"(?m)^(?:\W*(?:grand |sub-? ?)?(?:{_WORDS})\b.*|.*\btotal\W*)$")
_IS_TOTAL = re.compile(rf"\W*(?:grand |sub-? ?)?(?:{_WORDS})\W*")


def _check_columns(table: Table) -> None:
    for keys in (_SOURCES, ("recovery", "loss_given_default"), ("notional",)):
        if len(present := [table.title(key) for key in keys if key in table]) > 1:
            kind = "hazard" if keys == _SOURCES else "recovery"
            raise ValueError(f"column {present[1]}: {present[0]} gives the {kind} too; keep one")
        # A default, or a vaguer title, would hide a misspelt one.
        for key in () if present and not table.schema.is_stand_in(present[0]) else keys:
            if (title := table.schema.lookalike(table.unknown, key)) is not None:
                raise ValueError(
                    f"there is no column {key}, but {title!r:.40} may mean it; rename it"
                )


def _labelled_totals(table: Table) -> dict[int, str]:
    """Return the rows with a label like that of a total, in the name or among the first columns."""
    found: dict[int, str] = {}
    numeric = {place for key, (place, _) in table.places.items() if key not in ("name", "sector")}
    columns = [
        cells for place, cells in table.leading.items() if place < 3 and place not in numeric
    ]
    for cells in [*table.index, *columns, table.cells.get("name", [])]:
        text = "\n".join(str(cell).replace("\n", " ")[:80] for cell in cells).lower()
        index = position = 0
        for match in islice(_MAY_BE_TOTAL.finditer(text), 1000) if re.search(_WORDS, text) else ():
            index, position = index + text.count("\n", position, match.end()), match.end()
            found[index] = match[0].strip()
    return found


def _is_total(index: int, labels: dict[int, str], sums: FloatArray | None, count: int) -> bool:
    """A firm may be called Total, so that label counts only beside a sum of the rows around it."""
    label = labels[index]
    if _IS_TOTAL.fullmatch(label) and (
        re.search("average|mean|grand|sub", label) or (sums is None and index == count - 1)
    ):
        return True
    if sums is None:
        return False
    value = sums[index + 1] - sums[index]
    runs = [
        sums[index] - sums[start] for start in {0, *(i + 1 for i in labels)} if start < index - 1
    ]
    candidates = np.array(runs + [sums[-1] - value] * (count > 2))
    # A total may have been rounded on its own.
    tolerance = 0.02 if _IS_TOTAL.fullmatch(label) else 1e-3
    return bool((np.abs(candidates - value) < tolerance * value).any())


def _check_no_totals(table: Table, notional: FloatArray | None, labels: dict[int, str]) -> None:
    sums, count = None if notional is None else np.append(0, np.cumsum(notional)), len(table.rows)
    totals = [index for index in labels if _is_total(index, labels, sums, count)]
    if (
        notional is not None
        and count > 2
        and np.isclose(notional[:-1].sum(), notional[-1], 1e-9, 0)
    ):
        # Without a label, only a sum that can be no coincidence counts.
        digits = len(f"{notional[-1]:.9e}".partition("e")[0].rstrip("0")) - 1
        if digits > 3 or (count > 3 and "name" not in table and digits + count > 6):
            totals.append(count - 1)
    if totals:
        title = table.title("notional" if "notional" in table else next(iter(table.cells)))
        raise ValueError(
            f"row {table.rows[max(totals)]}, column {title}: this is a row of totals; remove it"
        )


def _holds_laws(table: Table, key: str) -> bool:
    cells = table.cells.get(key, [None])
    return (
        not table.is_text
        and np.asarray(cells).dtype.kind == "O"
        and any(isinstance(cell, Margin) or is_distribution(cell) for cell in cells)
    )


def portfolio_arguments(table: Table) -> dict[str, Any]:
    """Return the keywords of `Portfolio`."""
    _check_columns(table)
    if any(str(title).strip().lower() == "defaulted" for title in table.unknown):
        warn("the column defaulted is not read, so every name counts as live; pass defaulted=")
    with_laws = [key for key in ("hazard", "recovery") if _holds_laws(table, key)]
    suspects = _labelled_totals(table)
    try:
        arguments: dict[str, Any] = table.numbers(without=with_laws)
    except ValueError as error:
        for index in suspects:
            if str(error).startswith(f"row {table.rows[index]},"):
                raise ValueError(f"{error}; if this is a row of totals, remove it") from None
        raise
    _check_no_totals(table, arguments.get("notional"), suspects)
    arguments |= {key: list(table.cells[key]) for key in with_laws}
    if "loss_given_default" in arguments:
        # Rounded, so that 0.7 gives the very double that a recovery of 0.3 is.
        arguments["recovery"] = np.round(1 - arguments.pop("loss_given_default"), 15)
    if "spread" in arguments:
        bad = (arguments["spread"] > 0) & (arguments.get("recovery") == 1)
        table.refuse("spread", bad, "cannot be paid for a name that recovers all")
    for key in sorted(_DEFAULTS.keys() - arguments.keys()):
        table.warn_of_default(key, _DEFAULTS[key])
    arguments["loadings"] = arguments.pop("loading", None)
    arguments |= {
        f"{key}s": table.texts(key, may_lack=key == "sector")
        for key in ("name", "sector")
        if key in table
    }
    return arguments | {"size": len(table.rows)}
