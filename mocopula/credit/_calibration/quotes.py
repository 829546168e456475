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
    """A market quote of a tranche or of the index.

    A model reproduces the quote if the tranche's value at the quoted spread equals the upfront.
    Premiums are quarterly. The index is the tranche from 0 to 1.

    Parameters
    ----------
    attachment : float
        The loss at which protection starts, as a fraction of the portfolio's notional.
    detachment : float
        The loss at which protection ends, as a fraction of the portfolio's notional.
    maturity : float
        The time to maturity, in years.
    spread : float
        The running premium, as a fraction a year: 0.01 is 100 basis points.
    upfront : float, default 0.0
        What the buyer of protection pays at the start, as a fraction of the tranche's notional. It
        lies between −1 and 1.
    accrual : float, default 1.0
        The premium that a spread of 1 earns in a year, from 0.5 to 2. Use ``365 / 360`` for the
        Act/360 day count.

    See Also
    --------
    read_quotes : Read quotes from a file.
    Tranche, calibrate, implied_correlations

    Examples
    --------
    The tranche from 0 to 3 %, quoted at 23 % upfront and 500 basis points running:

    >>> from mocopula import credit
    >>> quote = credit.TrancheQuote(0, 0.03, maturity=5, spread=0.05, upfront=0.23)
    >>> quote.tranche.detachment, quote.tranche.frequency
    (0.03, 4)
    """

    attachment: float
    """The loss at which protection starts, as a fraction of the portfolio's notional."""
    detachment: float
    """The loss at which protection ends, as a fraction of the portfolio's notional."""
    maturity: float
    """The time to maturity, in years."""
    spread: float
    """The running premium, as a fraction a year: 0.01 is 100 basis points."""
    upfront: float = 0.0
    """What the buyer of protection pays at the start, as a fraction of the tranche's notional."""
    accrual: float = 1.0
    """The premium that a spread of 1 earns in a year, from 0.5 to 2."""

    def __post_init__(self) -> None:
        self._store(upfront=check_number("upfront, a fraction,", self.upfront, -1, 1))
        self._store(spread=check_number("spread", self.spread, 0, ends="[)"))
        own = self.tranche
        self._store(accrual=own.accrual)
        self._store(attachment=own.attachment, detachment=own.detachment, maturity=own.maturity)

    @cached_property
    def tranche(self) -> Tranche:
        """The quoted contract: a `Tranche` with the quote's spread and quarterly premiums."""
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
    r"""Read tranche and index quotes from a file.

    The file needs the columns ``attachment``, ``detachment``, ``maturity`` and ``spread``. An
    ``upfront`` that is missing or empty is 0. :doc:`/files` lists the other titles, the units and
    the layouts that are understood.

    Parameters
    ----------
    path : str, path-like or open file
        A CSV, Excel or Parquet file. A text file may be compressed.
    decimal : {".", ","}, optional
        The decimal mark. It is needed only if the cells leave it ambiguous, as ``1,234`` does.
    encoding : str, optional
        The encoding of a text file that is not UTF-8, UTF-16 or Windows-1252.
    sheet : str, optional
        The name of the sheet to read, if several sheets of a workbook could hold the table.

    Returns
    -------
    list of TrancheQuote
        A quote for each row, in the order of the file.

    Raises
    ------
    ValueError
        If a cell or the layout is wrong or ambiguous. The message says where, and why.

    See Also
    --------
    calibrate, Portfolio.read, mocopula.datasets.itraxx_quotes

    Examples
    --------
    >>> import io
    >>> from mocopula import credit
    >>> file = io.StringIO("Attach,Detach,Tenor,Spread (bp),Upfront\n0%,3%,5Y,500,23%")
    >>> (quote,) = credit.read_quotes(file)
    >>> print(f"{quote.detachment:g} {quote.maturity:g} {quote.spread:g} {quote.upfront:g}")
    0.03 5 0.05 0.23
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
