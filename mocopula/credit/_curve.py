"""Discounting."""

import warnings
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mocopula._numerics.arrays import FloatArray, read_only
from mocopula._tables.headers import Column, Schema
from mocopula._tables.labels import aligned
from mocopula._tables.reading import located, read_table
from mocopula._tables.sources import Source, name_of
from mocopula._tables.units import years_of
from mocopula.core._checks import check_array, check_number, check_vector
from mocopula.core._frozen import Frozen

_SCHEMA = Schema(
    {
        "tenor": Column("time, times, maturity, term", 0, 1000, stand_ins="t", is_time=True),
        "zero_rate": Column(
            "zero rates, rate, zero, yield, spot rate",
            -1,
            is_ratio=True,
            most_bare=0.3,
            is_small=True,
        ),
    }
)


def _years(name: str, tenor: Any) -> Any:
    if not isinstance(tenor, str):
        return tenor
    if (years := years_of(tenor)) is None:
        raise ValueError(
            f'{name} must be years, or tenors such as "3M" or "10Y", got {tenor!r:.40}'
        )
    return years


def by_maturity(
    time_name: str, times: Any, rate_name: str, rates: ArrayLike, lowest: float
) -> tuple[FloatArray, FloatArray]:
    """Return distinct times in years, ascending, with their rates."""
    times, rates = aligned(**{time_name: times, rate_name: rates})
    # As objects, durations and dates would be bare counts of their unit, and a mask would be lost.
    kind = getattr(getattr(times, "dtype", None), "kind", "O")
    is_plain = kind in "OUT" and not np.ma.isMA(times)
    listed = np.asarray(times, dtype=object) if is_plain else check_vector(time_name, times)
    if listed.ndim == 1:
        listed = np.array([_years(time_name, tenor) for tenor in listed], dtype=object)
    years, values = check_vector(time_name, listed), check_vector(rate_name, rates, lowest)
    if years.shape != values.shape:
        raise ValueError(
            f"{time_name} and {rate_name} must be equally long, got {len(years)} and {len(values)}"
        )
    distinct, order, counts = np.unique(years, return_index=True, return_counts=True)
    if counts.max() > 1:
        raise ValueError(f"{time_name} must be distinct, but {distinct[counts.argmax()]:g} repeats")
    return distinct, values[order]


def warn_unless_fractions(name: str, rates: ArrayLike, stacklevel: int) -> None:
    """Warn of rates above 100 % a year. `stacklevel` counts from the caller."""
    if (largest := np.abs(rates).max()) > 1:
        warnings.warn(
            f"{name} must be given as fractions, and {largest:g} means {100 * largest:g} % a year; "
            "divide percentages by 100, and basis points by 10,000",
            stacklevel=stacklevel + 1,
        )


@dataclass(frozen=True, eq=False, repr=False)
class DiscountCurve(Frozen):
    """A curve of continuously compounded zero rates.

    The zero rate is linear between the given times, and flat outside them. Wherever a function
    takes ``discount``, a single number stands for a flat curve.

    Parameters
    ----------
    times : sequence of float or str
        The times of the curve's nodes, stored in years and ascending, with shape ``(m,)``. Give
        distinct numbers of years, or tenors such as ``"ON"``, ``"2W"``, ``"3M"`` or ``"10Y"``, in
        any order. A year has 12 months and 365 days.
    zero_rates : array_like of shape (m,)
        The zero rate at each of the times, as a fraction a year, with shape ``(m,)``. Rates may be
        negative.

    Warns
    -----
    UserWarning
        If a rate exceeds 1 in size. That is 100 % a year, so it is probably a percentage.

    See Also
    --------
    DiscountCurve.read : Read a curve from a file.
    price, bootstrap_hazard

    Examples
    --------
    >>> from mocopula import credit
    >>> curve = credit.DiscountCurve(["10Y", "6M"], [0.03, -0.008])
    >>> print(f"{curve.zero_rate(3):.4f} {curve.discount_factor(3):.4f}")
    0.0020 0.9940
    """

    times: Any
    """The times of the curve's nodes, stored in years and ascending, with shape ``(m,)``."""
    zero_rates: Any
    """The zero rate at each of the times, as a fraction a year, with shape ``(m,)``."""

    def __post_init__(self) -> None:
        times, rates = by_maturity("times", self.times, "zero_rates", self.zero_rates, -np.inf)
        warn_unless_fractions("discount rates", rates, stacklevel=3)
        self._store(times=read_only(times), zero_rates=read_only(rates))

    @classmethod
    def read(
        cls,
        path: Source,
        *,
        decimal: str | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
    ) -> "DiscountCurve":
        r"""Read a curve from a file of tenors and zero rates.

        The file needs a column ``tenor``, in years or with entries such as ``3M``, and a column
        ``zero_rate`` of continuously compounded rates. :doc:`/files` lists the other titles and the
        layouts that are understood.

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
        DiscountCurve
            The curve, with a node for each row.

        Raises
        ------
        ValueError
            If a cell or the layout is wrong or ambiguous. The message says where, and why.

        See Also
        --------
        Portfolio.read, read_quotes

        Examples
        --------
        >>> import io
        >>> from mocopula import credit
        >>> curve = credit.DiscountCurve.read(io.StringIO("Tenor,Zero rate\n1Y,2%\n5Y,3%"))
        >>> print(f"{curve.zero_rate(3):.4f}")
        0.0250
        """
        with located(name_of(path)):
            table = read_table(path, _SCHEMA, decimal, encoding, sheet)
            table.require("tenor", "zero_rate")
            table.convert_tenors("tenor")
            columns, seen = table.numbers(), set()
            for index, years in enumerate(columns["tenor"].tolist()):
                if years in seen:
                    raise table.fault("tenor", index, "years is the tenor of an earlier row too")
                seen.add(years)
            return cls(columns["tenor"], columns["zero_rate"])

    def zero_rate(self, t: ArrayLike) -> FloatArray:
        """Return the continuously compounded zero rate up to a time.

        Parameters
        ----------
        t : float or array_like
            Times in years, finite and not negative.

        Returns
        -------
        float or numpy.ndarray
            The rates, as fractions a year, in the shape of `t`.

        See Also
        --------
        discount_factor

        Examples
        --------
        >>> from mocopula import credit
        >>> credit.DiscountCurve([1, 5], [0.02, 0.03]).zero_rate([0.5, 3, 10]).round(4)
        array([0.02 , 0.025, 0.03 ])
        """
        return np.interp(check_array("t", t, 0, finite=True), self.times, self.zero_rates)

    def discount_factor(self, t: ArrayLike) -> FloatArray:
        r"""Return the present value of 1 that is paid at a later time.

        Parameters
        ----------
        t : float or array_like
            Times in years, finite and not negative.

        Returns
        -------
        float or numpy.ndarray
            The factors :math:`\exp(-r(t) t)` for the zero rate :math:`r`, in the shape of `t`.

        See Also
        --------
        zero_rate

        Examples
        --------
        >>> from mocopula import credit
        >>> credit.DiscountCurve([1, 5], [0.02, 0.03]).discount_factor([0, 1, 5]).round(4)
        array([1.    , 0.9802, 0.8607])
        """
        return self._factor(check_array("t", t, 0, finite=True))

    def _factor(self, t: FloatArray) -> FloatArray:
        return np.exp(-np.interp(t, self.times, self.zero_rates) * t)

    def _derivative(self, t: FloatArray) -> FloatArray:
        """Return the derivative of the discount factor by time, from below."""
        by_piece = np.concatenate([[0], np.diff(self.zero_rates) / np.diff(self.times), [0]])
        # A date that is a knot but for its rounding counts as that knot.
        rate_derivative = by_piece[np.searchsorted(self.times, t * (1 - 1e-12))]
        return -self._factor(t) * (self.zero_rate(t) + rate_derivative * t)

    def _by_rates(self, shifts: FloatArray, t: FloatArray) -> FloatArray:
        """Return the derivative of the discount factor along a shift of the zero rates."""
        return -t * np.interp(t, self.times, shifts) * self._factor(t)


def as_curve(discount: Any) -> DiscountCurve:
    """Return the curve that a number, a flat rate, stands for."""
    if isinstance(discount, DiscountCurve):
        return discount
    rate = check_number("discount", discount)
    # A rate that draws a warning must draw it each time.
    return (_flat if abs(rate) <= 1 else _flat.__wrapped__)(rate)


@lru_cache(64)
def _flat(rate: float) -> DiscountCurve:
    return DiscountCurve([0.0], [rate])
