"""Numbers as people write them. A column is handled as one text, which is fast."""

import re
from collections.abc import Callable, Sequence
from itertools import islice
from typing import Any

import numpy as np

from mocopula._numerics.arrays import FloatArray, IndexArray
from mocopula._tables.cells import NO_VALUE, SPREADSHEET_ERROR, cell_text, is_number
from mocopula._tables.units import CURRENCY, MULTIPLES, currency_of

_LOOKALIKES = str.maketrans({"\xa0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'", "−": "-"})
_MULTIPLE = re.compile(
    rf"(?i)(?<=[\d ])(?:{'|'.join(w for w in MULTIPLES if w.isalpha())})\.?(?= ?{CURRENCY}?$)"
)


def _grammar(decimal: str) -> re.Pattern[str]:
    """Return the pattern that finds the start of a line that is no number."""
    mark, group = re.escape(decimal), "[ ',]" if decimal == "." else "[ '.]"
    # The last form is the Indian grouping.
    whole = rf"\d++|[1-9]\d{{0,2}}(?:{group}\d{{3}})++|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    digits = rf"(?:(?:{whole})(?:{mark}\d*+)?|{mark}\d++)"
    ending = rf"(?:$|(?:e[+-]?\d{{1,4}})?(?: ?(?:%|bps?|{CURRENCY}))?)"
    return re.compile(
        rf"^(?![+-]?(?:(?=[^\d]){CURRENCY}(?:\. | )?-?)?{digits}{ending}$)", re.MULTILINE | re.ASCII
    )


_GRAMMARS = {decimal: _grammar(decimal) for decimal in ".,"}


def _may_misfit(decimal: str) -> Callable[[str], bool]:
    """Return a quick test for a text of digits and marks, which passes only simple numbers."""
    other, digits = "," if decimal == "." else ".", str.maketrans("", "", "0123456789")

    def test(text: str) -> bool:
        lines = f"\n{text}\n"
        has_gaps = "\n\n" in lines or f"\n{decimal}\n" in lines
        return other in text or has_gaps or 2 * decimal in text.translate(digits)

    return test


_PLAIN_MISFITS = {decimal: _may_misfit(decimal) for decimal in ".,"}


class Numerals:
    """The text cells of one column."""

    def __init__(self, cells: Sequence[str]) -> None:
        text = "\n".join(cells)
        if text.count("\n") >= len(cells):
            text = "\n".join(cell.replace("\n", "?") for cell in cells)
        text = (text if text.isascii() else text.translate(_LOOKALIKES)).lower()
        if "(" in text or "=" in text:
            # An accountant's minus, and the formula that keeps a spreadsheet from reformatting.
            text = re.sub(r'(?m)^="(.*)"$', r"\1", re.sub(r"(?m)^\((.*)\)$", r"-\1", text))
        self._text = text
        self._is_plain = not text.encode().translate(None, b"0123456789.,\n")

    def _index(self, found: re.Match[str] | None) -> int | None:
        return None if found is None else self._text.count("\n", 0, found.start())

    def first_misfit(self, decimal: str) -> int | None:
        """Return the first cell that is no number with this decimal mark."""
        if self._is_plain and not _PLAIN_MISFITS[decimal](self._text):
            return None
        return self._index(_GRAMMARS[decimal].search(self._text))

    def fits(self, index: int, decimal: str) -> bool:
        return not _GRAMMARS[decimal].match(self._text.split("\n", index + 1)[index])

    def first_with(self, marks: str) -> int | None:
        return self._index(re.search(f"[{marks}]", self._text))

    def currencies(self) -> dict[str, int]:
        """Return each currency with its first cell."""
        found: dict[str, int] = {}
        if not self._is_plain and re.search("[^-+.,0-9e\n% ]", self._text):
            for symbol in dict.fromkeys(re.findall(CURRENCY, self._text)):
                place = re.search(rf"(?<![a-z]){re.escape(symbol)}", self._text)
                found.setdefault(currency_of(symbol), self._index(place) or 0)
        return found

    def values(self, decimal: str, power: int) -> tuple[FloatArray, IndexArray]:
        """Return the numbers, and the power of each cell's own unit. Others are over 10^power."""
        text = self._text
        if not self._is_plain and re.search("[^-+.,0-9e\n% bps]", text):
            text = re.sub(rf"{CURRENCY}(?:\. )?", "", text)
        text = text.replace("," if decimal == "." else ".", "").replace(",", ".")
        text = text.replace(" ", "").replace("'", "")
        cells = text.replace("bps", "b").replace("bp", "b").split("\n")
        own = np.zeros(len(cells), dtype=np.intp)
        if "%" in text or "b" in text:
            own[:] = [2 if cell[-1] == "%" else 4 * (cell[-1] == "b") for cell in cells]
        if power or own.any():
            cells = list(map(shifted, cells, np.where(own, own, power).tolist()))
        return np.array(cells, dtype=float), own


def shifted(numeral: str, power: int) -> str:
    """Move the decimal point, so that 1.1% is the very double that 0.011 is."""
    digits, _, exponent = numeral.rstrip("%b").partition("e")
    return f"{digits}e{int(exponent or 0) - power}"


def is_numeral(text: str) -> bool:
    """Tell whether a text is a number under either decimal mark."""
    return bool(text) and any(Numerals([text]).fits(0, mark) for mark in ".,")


def _has_value(cell: Any) -> bool:
    return (text := cell_text(cell)) not in NO_VALUE and not SPREADSHEET_ERROR.match(text)


def may_hold_numbers(cells: Any) -> bool:
    """Tell whether most of a column's first filled cells are numbers, as 1.5 or 20k are."""
    filled = list(islice(filter(_has_value, cells[:5000]), 20))
    texts = (
        " ".join(_MULTIPLE.sub("", cell_text(cell)).split())
        for cell in filled
        if not is_number(cell)
    )
    return 2 * sum(not is_numeral(text) for text in texts) < len(filled)
