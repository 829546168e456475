"""The units that titles and cells carry: currencies, and lengths of time."""

import re
from collections.abc import Iterable
from typing import Any

#: Those of ISO 4217, without the few that mostly mean something else, such as ALL and TOP.
CURRENCY_CODES = (
    "eur|usd|gbp|chf|jpy|aed|afn|amd|ang|aoa|ars|aud|awg|azn|bam|bbd|bdt|bgn|bhd|bif|bmd|bnd|brl|"
    "bsd|btn|bwp|byn|bzd|cad|clp|cnh|cny|cop|crc|cve|czk|djf|dkk|dop|dzd|egp|ern|etb|fjd|ghs|"
    "gip|gmd|gnf|gtq|gyd|hkd|hnl|hrk|htg|huf|idr|ils|inr|iqd|isk|jmd|jod|kes|kgs|khr|kmf|krw|kwd|"
    "kyd|kzt|lak|lbp|lkr|lrd|lsl|lyd|mdl|mga|mkd|mmk|mnt|mru|mur|mvr|mwk|mxn|myr|mzn|nad|ngn|nio|"
    "nok|npr|nzd|omr|pab|pgk|php|pkr|pln|pyg|qar|rmb|ron|rsd|rub|rwf|sar|sbd|sdg|sek|sgd|sle|srd|"
    "ssp|stn|syp|szl|thb|tjs|tmt|tnd|try|ttd|twd|tzs|uah|ugx|uyu|uzs|ves|vnd|vuv|wst|xaf|xcd|xdr|"
    "xof|xpf|yer|zar|zmw"
)
_CURRENCY_NAMES = re.compile(
    r"(?i)(?:[\w.]+ ){0,3}(?:dollar|euro|yen|pound|sterling|franc|yuan|renminbi|rupee|rupiah|peso|"
    r"kron[ae]r?|koruna|forint|zloty|ro?uble|lira|dirham|riyal|dinar|naira|ringgit|baht)s?"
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
#: The words that scale an amount, with their powers of ten.
MULTIPLES = {
    word: power
    for power, words in {
        3: "k t tsd 000 000s thousand thousands",
        5: "lakh lakhs",
        6: "m mm mn mio mln million millions",
        7: "cr crore crores",
        9: "b bn mrd mld billion billions",
    }.items()
    for word in words.split()
}
_MULTIPLE = re.compile(rf"(?i)(?<![^\W_])({'|'.join(MULTIPLES)})(?![^\W_])\.?")
_SIGNS = {
    sign: re.compile(rf"(?i)(?<![^\W_])(?:{words})(?![^\W_])")
    for sign, words in {
        "%": "per ?cent(?:ages?|o)?|pct|pro[cz]ent|pour ?cent(?:age)?|por ?ci?ento|porcentaje",
        "‰": "per ?mille?|promille|pour mille",
        "bp": r"bps|basis[\s_]*(?:points?|punkten?)|points? de base|puntos b[aá]sicos",
    }.items()
}

#: Each unit's letter, with its numerator and denominator as a fraction of a year.
_YEARS = {"d": (1, 365), "w": (7, 365), "m": (1, 12), "y": (1, 1)}
TIME_UNIT = r"(?:days?|d|weeks?|wks?|w|months?|mths?|mos?|m|years?|yrs?|y)"
_PART = re.compile(rf"\s*(\d+(?:[.,]\d+)?)[\s-]*({TIME_UNIT})\s*", re.ASCII)
_TENOR = re.compile(f"(?:{_PART.pattern})+", re.ASCII)
# Overnight, tomorrow-next, spot-next and spot-week, as the days until each ends.
_MONEY_MARKET = {"on": 1, "overnight": 1, "tn": 2, "sn": 3, "sw": 7}


def with_signs(text: str) -> str:
    """Write percent, per mille and basis points as %, ‰ and bp, from several languages."""
    for sign, words in _SIGNS.items():
        text = words.sub(sign, text)
    return re.sub(r"(?i)\be[nm] (?=%|‰|bp\b)", "in ", text)


def currency_of(text: str) -> str:
    """Return the code of a symbol. Anything else stays as it is, in capitals."""
    return _SYMBOLS.get(text.strip().lower().rstrip("."), text.strip()).upper()


def currencies_in(title: str) -> list[str]:
    """Return the codes of the currencies that a title or a number format names."""
    return [currency_of(found) for found in _IN_TEXT.findall(title.lower())]


def is_currency_name(text: str) -> bool:
    """Tell whether a cell spells out a currency, as "Japanese yen" does."""
    return bool(_CURRENCY_NAMES.fullmatch(text))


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
    return [word for word in words if word in MULTIPLES]


def scale_of(text: str) -> int:
    """Return the power of ten that a title or a format names for its amounts, or 0."""
    found = _MULTIPLE.search(_IN_TEXT.sub(lambda own: own[0].replace(own[1], " "), text.lower()))
    return MULTIPLES[found[1]] if found else 0


def without_multiples(text: str) -> str:
    return _MULTIPLE.sub("", text).strip()
