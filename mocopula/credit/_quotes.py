"""Market quotes of tranches and of the index."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mocopula._tables.reading import read_table
from mocopula.core._checks import check_number
from mocopula.core._frozen import Frozen
from mocopula.credit._price import Price
from mocopula.credit._tranche import Tranche


@dataclass(frozen=True)
class TrancheQuote(Frozen):
    """A quote, which is fair when the tranche's value equals the upfront. All are fractions.

    Parameters
    ----------
    attachment, detachment : float
        From 0 to 1. The index is the tranche from 0 to 1.
    maturity : float
        In years. Premiums are quarterly.
    spread : float
        The running premium.
    upfront : float
        Paid by the buyer of protection, per unit of the tranche's notional.
    """

    attachment: float
    detachment: float
    maturity: float
    spread: float
    upfront: float = 0.0

    def __post_init__(self) -> None:
        self._store(upfront=check_number("upfront, a fraction,", self.upfront, -1, 1))
        self._store(spread=check_number("spread", self.spread, 0, ends="[)"))
        own = self.tranche
        self._store(attachment=own.attachment, detachment=own.detachment, maturity=own.maturity)

    @cached_property
    def tranche(self) -> Tranche:
        """The contract that is quoted."""
        return Tranche(self.attachment, self.detachment, self.maturity, self.spread)

    @property
    def _label(self) -> str:
        return f"{100 * self.attachment:g}-{100 * self.detachment:g}% {self.maturity:g}y"

    @property
    def _is_index(self) -> bool:
        return (self.attachment, self.detachment) == (0, 1)

    @property
    def _unit(self) -> tuple[str, float]:
        """The market's unit for this quote, and how many of them make 1."""
        return ("% upfront", 1e2) if self.upfront else ("bp", 1e4)

    @property
    def _market(self) -> float:
        return self.upfront or self.spread

    def _read_from(self, price: Price) -> float:
        assert price.par_spread is not None
        return float(price.value if self.upfront else price.par_spread)


def check_quotes(quotes: Any) -> list[TrancheQuote]:
    """Return a non-empty list of quotes."""
    listed = list(quotes) if isinstance(quotes, Iterable) else [quotes]
    if not listed or not all(isinstance(quote, TrancheQuote) for quote in listed):
        raise TypeError(f"quotes must be a non-empty list of TrancheQuote, got {quotes!r:.80}")
    return listed


def read_quotes(path: str | os.PathLike[str]) -> list[TrancheQuote]:
    """Read a file of quotes, in its order. See :doc:`/files`."""
    table = read_table(path)
    ends = (table.numbers(key, 0, 1) for key in ("attachment", "detachment"))
    spreads = (spread / 1e4 for spread in table.numbers("spread_bp", 0, 1e6))
    upfronts = (upfront / 100 for upfront in table.numbers("upfront_percent", -100, 100))
    rows = zip(*ends, table.numbers("maturity", 0, 1000), spreads, upfronts, strict=True)
    return [TrancheQuote(*row) for row in rows]
