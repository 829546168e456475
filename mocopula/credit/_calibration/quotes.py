"""Market quotes of tranches and of the index."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mocopula._tables.headers import Column, Schema
from mocopula._tables.reading import located, read_table
from mocopula._tables.sources import Source, name_of
from mocopula.core._checks import check_number
from mocopula.core._frozen import Frozen
from mocopula.credit._contracts.tranche import Tranche
from mocopula.credit._pricing.price import Price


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
    accrual : float
        The premium that a spread of 1 earns in a year. ``365 / 360`` gives Act/360.
    """

    attachment: float
    detachment: float
    maturity: float
    spread: float
    upfront: float = 0.0
    accrual: float = 1.0

    def __post_init__(self) -> None:
        self._store(upfront=check_number("upfront, a fraction,", self.upfront, -1, 1))
        self._store(spread=check_number("spread", self.spread, 0, ends="[)"))
        own = self.tranche
        self._store(accrual=own.accrual)
        self._store(attachment=own.attachment, detachment=own.detachment, maturity=own.maturity)

    @cached_property
    def tranche(self) -> Tranche:
        """The contract that is quoted."""
        return Tranche(
            self.attachment, self.detachment, self.maturity, self.spread, 4, self.accrual
        )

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


_SCHEMA = Schema(
    {
        "attachment": Column("attach, attachment point, lower", 0, 1, True),
        "detachment": Column("detach, detachment point, upper", 0, 1, True),
        "maturity": Column("tenor, term", 0, 1000, is_time=True),
        "spread": Column(
            "running spread, running, coupon, premium", 0, is_ratio=True, most_bare=1, is_small=True
        ),
        "upfront": Column("upfront fee, points upfront, uf, points", -1, 1, True, blank=0.0),
    }
)


def read_quotes(
    path: Source,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> list[TrancheQuote]:
    """Read a file of quotes, in its order. The keywords are those of `Portfolio.read`.

    See :doc:`/files`.
    """
    with located(name_of(path)):
        table = read_table(path, _SCHEMA, decimal, encoding, sheet)
        table.require("attachment", "detachment", "maturity", "spread")
        if "upfront" not in table:
            if title := _SCHEMA.lookalike(table.unknown, "upfront"):
                raise ValueError(f"there is no column upfront, but {title!r:.40} may mean it")
            table.use_default("upfront", 0, 100)
        table.convert_tenors("maturity")
        columns, quotes = table.numbers(), []
        table.give_warnings()
        for index, row in enumerate(table.rows):
            with located(f"row {row}"):
                quotes.append(TrancheQuote(**{key: x[index] for key, x in columns.items()}))
        return quotes
