"""The columns of a book."""

import re
from typing import Any

from mocopula._tables.headers import Column, Schema, words_of

_NAME = Column(
    "names, obligor, obligor name, issuer, issuer name, counterparty, counterparty name, borrower, "
    "borrower name, company, company name, entity, entity name, reference entity, cp name",
    stand_ins="id, obligor id, counterparty id, ticker, customer, customer name, client, "
    "client name",
)
_NOTIONAL = Column(
    "notionals, exposure, ead, exposure at default, nominal, principal, face value, "
    "notional amount, exposure amount",
    0,
    stand_ins="amount, balance, loan amount, current balance, outstanding, par",
    is_amount=True,
)
#: What a rating scale may give, too.
RISK_COLUMNS = {
    "recovery": Column("recovery rate, recoveries, rr, rec rate", 0, 1, True),
    "loss_given_default": Column("lgd, severity", 0, 1, True),
    "default_probability": Column(
        "pd, probability of default, default prob, prob default, pd 1y, 1y pd, one year pd, "
        "annual pd, pd 1 year, 1 year pd, pd 12m, 12m pd, "
        "12 month pd, 12 months pd, pd 12 months",
        0, 1, True, is_small=True,
    ),
    "hazard": Column(
        "hazard rate, intensity, default intensity, lambda", 0, is_ratio=True, most_bare=20,
        is_small=True,
    ),
}  # fmt: skip
RATING = Column(
    "ratings, credit rating, internal rating, rating grade, rating class, risk rating",
    stand_ins="grade, risk grade, external rating, s&p, s&p rating, moody's, "
    "moody's rating, fitch, fitch rating",
    is_optional=True,
)
SOURCES = "default_probability", "hazard", "spread"
RECOVERIES = "recovery", "loss_given_default"
_CURRENCY_TITLE = re.compile(
    r".*(?:\bccy|currency|währung|waehrung|devise|moneda|divisa|valuta|moeda|waluta)"
    r"(?: (?:iso|code|name))*|(?:ccy|currency) of .*"
)
_DATE_TITLE = re.compile(
    r"(?:(?:as ?(?:of|at)|report|reporting|snapshot|valuation|reference|cob|business) ?)?"
    r"(?:date|period)|as ?(?:of|at)|snapshot|scenario|stichtag"
)
_SIDE_TITLE = re.compile(
    r".*\b(?:side|direction|buy(?: or)? ?sell|bought(?: or)? ?sold|long(?: or)? ?short)\b.*|"
    r"b s|l s|(?:position|protection|trade)(?: type)?"
)


def titles_currencies(title: Any) -> bool:
    return bool(_CURRENCY_TITLE.fullmatch(" ".join(words_of(title))))


def titles_snapshots(title: Any) -> bool:
    """Tell whether a column would set apart several states of one book."""
    return bool(_DATE_TITLE.fullmatch(" ".join(words_of(title))))


def titles_sides(title: Any) -> bool:
    """Tell whether a column may say which positions are long and which are short."""
    return bool(_SIDE_TITLE.fullmatch(" ".join(words_of(title))))


def is_scale(keys: set[str]) -> bool:
    """Tell whether these are the columns of a rating scale, and not of a book."""
    return "rating" in keys and bool(keys & RISK_COLUMNS.keys()) and not keys & {"name", "notional"}


class _Book(Schema):
    def is_wanted(self, title: Any) -> bool:
        tests = super().is_wanted, titles_currencies, titles_snapshots, titles_sides
        return any(test(title) for test in tests)

    def merit(self, keys: set[str], has_numbers: bool) -> int:
        if is_scale(keys):
            return 1
        needed = {key for key in keys if not self.columns[key].is_optional}
        # A cover sheet may have a name and a date.
        has_figures = len(needed) > 1 or (needed - {"name"} and has_numbers)
        return 3 if has_figures or {"name", "rating"} <= keys else 2 * bool(needed)


SCHEMA = _Book(
    {
        "name": _NAME,
        "notional": _NOTIONAL,
        **RISK_COLUMNS,
        "spread": Column(
            "cds spread, cds, credit spread, par spread, 5y cds, cds 5y, 5y spread", 0,
            is_ratio=True, is_small=True,
        ),
        "loading": Column("loadings, factor loading", -1, 1, True),
        "sector": Column("sectors", stand_ins="industry, segment, group"),
        "rating": RATING,
        "defaulted": Column("is defaulted, default flag", is_optional=True),
        "currency": Column("ccy, curr, currency code, währung, devise", is_optional=True),
        "tenor": Column("", 0, 1000, stand_ins="maturity, term", is_time=True, is_optional=True),
    },
    telling=("name", "notional"),
)  # fmt: skip
