"""The units that titles and cells carry: currencies, and lengths of time."""

import re
from collections.abc import Iterable
from typing import Any

CURRENCY_CODES = (
    "aed|ars|aud|brl|cad|chf|clp|cnh|cny|cop|czk|dkk|eur|gbp|hkd|huf|idr|ils|inr|isk|jpy|krw|mxn|"
    "myr|nok|nzd|php|pln|rmb|ron|rub|sar|sek|sgd|thb|try|twd|usd|zar"
)
_SYMBOLS = {
    "euro": "eur", "us$": "usd",
    "hk$": "hkd", "nz$": "nzd", "au$": "aud", "a$": "aud", "ca$": "cad", "c$": "cad",
    "s$": "sgd", "r$": "brl", "$": "usd", "€": "eur", "£": "gbp", "¥": "jpy", "₹": "inr",
    "₩": "krw", "₽": "rub", "₺": "try", "zł": "pln", "kč": "czk", "fr": "chf", "kr": "kr",
}  # fmt: skip
#: A pattern for lower-case text.
CURRENCY = f"(?:{'|'.join(map(re.escape, _SYMBOLS))}|{CURRENCY_CODES})"
_IN_TEXT = re.compile(rf"(?<![^\W\d_])[kmt]?({CURRENCY})(?:m|k|bn)?(?![^\W\d_])")

#: Each unit's letter, with its numerator and denominator as a fraction of a year.
_YEARS = {"d": (1, 365), "w": (7, 365), "m": (1, 12), "y": (1, 1)}
TIME_UNIT = r"(?:days?|d|weeks?|wks?|w|months?|mths?|mos?|m|years?|yrs?|y)"
_PART = re.compile(rf"\s*(\d+(?:[.,]\d+)?)[\s-]*({TIME_UNIT})\s*", re.ASCII)
_TENOR = re.compile(f"(?:{_PART.pattern})+", re.ASCII)
# Overnight, tomorrow-next, spot-next and spot-week, as the days until each ends.
_MONEY_MARKET = {"on": 1, "overnight": 1, "tn": 2, "sn": 3, "sw": 7}


def currency_of(text: str) -> str:
    """Return the code of a symbol. Anything else stays as it is, in capitals."""
    return _SYMBOLS.get(text.strip().lower().rstrip("."), text.strip()).upper()


def currencies_in(title: str) -> list[str]:
    """Return the codes of the currencies that a title or a number format names."""
    return [currency_of(found) for found in _IN_TEXT.findall(title.lower())]


def money_unit(text: str) -> str:
    """Return a unit such as "T€" in one spelling: its currency's code, and any other words."""
    rest = re.findall(r"[^\W_]+", re.sub(CURRENCY, " ", text.lower()))
    return " ".join(currencies_in(text) + rest)


def in_years(count: Any, unit: str) -> Any:
    """Convert from a unit that matches `TIME_UNIT`."""
    parts, per_year = _YEARS[unit[0]]
    return count * parts / per_year


def years_of(tenor: str) -> float | None:
    """Return the length of a tenor such as 3M, 1Y6M or ON, or None if it is none."""
    text = tenor.strip().lower()[:40]
    if (days := _MONEY_MARKET.get(text.replace("/", ""))) is not None:
        return days / 365
    if not _TENOR.fullmatch(text):
        return None
    return sum(
        in_years(float(count.replace(",", ".")), unit) for count, unit in _PART.findall(text)
    )


def time_unit_among(words: Iterable[str]) -> str | None:
    """Return the first of a title's words that is a unit of time."""
    return next((word for word in words if re.fullmatch(TIME_UNIT, word)), None)


def multiples_among(words: Iterable[str]) -> list[str]:
    """Return those of a title's words that scale an amount."""
    return [w for w in words if re.fullmatch("[km]|mm|mn|mio|bn|000s?|thousands?|millions?", w)]
