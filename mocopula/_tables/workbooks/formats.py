"""What a number format makes a cell show, beside the digits."""

import operator
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mocopula._numerics.arrays import BoolArray, FloatArray

#: Stands for a true percentage format, under which the stored number is the fraction.
FRACTION = "fraction"
#: The formats that Excel knows by number alone, as far as they add anything.
BUILT_IN = {9: "0%", 10: "0.00%"} | dict.fromkeys((5, 6, 7, 8), "$0")
#: Several currencies share a symbol. A format's language and country tell them apart.
_LOCAL_CURRENCIES = {
    "C09": "AUD", "1009": "CAD", "C0C": "CAD", "1409": "NZD", "80A": "MXN", "1004": "SGD",
    "4809": "SGD", "2C0A": "ARS", "340A": "CLP", "240A": "COP", "41D": "SEK", "406": "DKK",
    "414": "NOK", "814": "NOK", "40F": "ISK", "804": "CNY", "EN-AU": "AUD", "EN-CA": "CAD",
    "EN-NZ": "NZD", "SV-SE": "SEK", "DA-DK": "DKK", "NB-NO": "NOK", "ZH-CN": "CNY",
}  # fmt: skip
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|\[\$([^\]]*)\]|\[[^\]]*\]|[_*].|([$€£¥₹₩‰%;])')
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=) ?(-?\d*\.?\d+(?:[eE][-+]?\d+)?)\]")
_RELATIONS = {
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "=": operator.eq,
    "<>": operator.ne,
}  # fmt: skip


class Section(NamedTuple):
    """The part of a format that serves some range of values."""

    #: The text beside the number, or `FRACTION`.
    text: str = ""
    #: The power of ten by which the number is divided to be shown.
    scale: int = 0
    #: The number of digits to which a whole number is padded with zeros.
    width: int = 0


def _split(code: str) -> list[str]:
    cuts = [found.start() for found in _LITERAL.finditer(code) if found[4] == ";"]
    return [code[a + 1 : b] for a, b in zip([-1, *cuts], [*cuts, len(code)], strict=True)][:3]


def _section(code: str) -> Section | None:
    """Return None for a fixed text, such as a dash for zero or "<0.1%"."""
    digits, parts = _LITERAL.sub("", code), list[str]()
    if not re.search("(?i)[0#?@]|general", digits):
        return None
    for found in _LITERAL.finditer(code):
        if found[4] == "%":
            return Section(FRACTION)
        symbol, _, locale = (found[3] or "").partition("-")
        if symbol in ("$", "kr", "kr.", "¥"):
            symbol = _LOCAL_CURRENCIES.get(locale.upper().lstrip("0"), symbol)
        parts += filter(None, (found[1], found[2], symbol, found[4]))
    text, commas = "".join(parts).strip(" ()+-"), re.search(r"[0#](,+)(?![0#,])", digits)
    is_padded = not text and re.fullmatch("00+", digits)
    return Section(text, 3 * len(commas[1]) if commas else 0, len(digits) if is_padded else 0)


def is_plain(code: str) -> bool:
    """Tell whether a format only rounds and groups the digits."""
    return all(_section(part) in (None, Section()) for part in _split(code))


def sections(code: str, values: FloatArray) -> Iterator[tuple[Section, BoolArray]]:
    """Yield the sections of a format, each with the values that it serves.

    Without conditions they are for positive values, negative ones and zero. Those have one unit.
    """
    parts, is_left = _split(code), np.ones(len(values), dtype=bool)
    shown = [_section(part) for part in parts]
    # A number behind a fixed text has the unit of those that show.
    usual = next((own for own in shown if own is not None), Section())
    if not _CONDITION.search(code):
        yield usual, is_left
        return
    for place, (part, own) in enumerate(zip(parts, shown, strict=True)):
        is_served = is_left
        if found := _CONDITION.search(part):
            is_served = is_left & _RELATIONS[found[1]](values, float(found[2]))
        elif place < len(parts) - 1:
            is_served = is_left & (values < 0 if place else values > 0)
        yield own or usual, is_served
        is_left = is_left & ~is_served
