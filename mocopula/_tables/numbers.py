"""Numbers as people write them. A column is handled as one text, which is fast."""

import re
from collections.abc import Sequence

import numpy as np

from mocopula._numerics.arrays import FloatArray, IndexArray

_CURRENCY = r"(?:[$€£¥]|usd|eur|gbp|chf|jpy)"
_LOOKALIKES = str.maketrans({"\xa0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'", "−": "-"})


def _grammar(decimal: str) -> re.Pattern[str]:
    """Return the pattern that finds the start of a line that is no number."""
    mark, group = re.escape(decimal), "[ ',]" if decimal == "." else "[ '.]"
    # The last form is the Indian grouping.
    whole = rf"\d++|[1-9]\d{{0,2}}(?:{group}\d{{3}})++|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    digits = rf"(?:(?:{whole})(?:{mark}\d*+)?|{mark}\d++)"
    ending = rf"(?:e[+-]?\d{{1,4}})?(?: ?(?:%|bps?|{_CURRENCY}))?"
    return re.compile(rf"^(?![+-]?(?:{_CURRENCY} ?)?{digits}{ending}$)", re.MULTILINE | re.ASCII)


_GRAMMARS = {decimal: _grammar(decimal) for decimal in ".,"}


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

    def _index(self, found: re.Match[str] | None) -> int | None:
        return None if found is None else self._text.count("\n", 0, found.start())

    def first_misfit(self, decimal: str) -> int | None:
        """Return the first cell that is no number with this decimal mark."""
        return self._index(_GRAMMARS[decimal].search(self._text))

    def fits(self, index: int, decimal: str) -> bool:
        return not _GRAMMARS[decimal].match(self._text.split("\n", index + 1)[index])

    def first_with(self, marks: str) -> int | None:
        return self._index(re.search(f"[{marks}]", self._text))

    def first_in_another_currency(self) -> int | None:
        if not re.search("[^-+.,0-9e\n% ]", self._text) or not (
            first := re.search(_CURRENCY, self._text)
        ):
            return None
        return self._index(re.search(f"(?!{re.escape(first[0])}){_CURRENCY}", self._text))

    def values(self, decimal: str, power: int) -> tuple[FloatArray, IndexArray]:
        """Return the numbers, and the power of each cell's own unit. Others are over 10^power."""
        text = self._text.replace("," if decimal == "." else ".", "").replace(",", ".")
        text = text.replace(" ", "").replace("'", "")
        text = re.sub(_CURRENCY, "", text) if re.search("[^-+.0-9e\n%bps]", text) else text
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
