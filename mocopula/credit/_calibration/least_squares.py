"""Fitting a family to tranche and index quotes."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mocopula._engines.parametric import Family, check_no_bounds, user_family
from mocopula._numerics.arrays import FloatArray, read_only
from mocopula._tables.text import Report, Rows
from mocopula.core import Copula, DependenceModel, _checks
from mocopula.credit._calibration.families import named_family, with_hazards
from mocopula.credit._calibration.quotes import TrancheQuote, check_quotes
from mocopula.credit._curve import DiscountCurve, as_curve
from mocopula.credit._portfolio import Portfolio, default_times
from mocopula.credit._pricing.price import price
from mocopula.families import LEVY_FAMILIES

#: A misfit that counts as none, in basis points or points of upfront.
_EXACT = 1e-5
_MOST_STEPS = 60


@dataclass(frozen=True, repr=False, eq=False)
class Calibration(Report):
    """A model that was fitted to tranche and index quotes, from `calibrate`.

    It prints as a table of the market's quotes beside the model's, followed by the parameters.

    Parameters
    ----------
    family : str
        The name of the family that was fitted.
    model : DependenceModel
        The fitted law of the live names' default times in years, margins included.
    parameters : dict of str to float
        The fitted parameters by name, with any hazard rates that were fitted.
    quotes : list of TrancheQuote
        The market's quotes, in the order given.
    fitted : numpy.ndarray
        The model's quotes as fractions, with shape ``(len(quotes),)``. An entry is an upfront if
        the market's quote has one, and otherwise a par spread.
    converged : bool
        Whether the search ended at a local minimum, which need not be an exact fit.

    See Also
    --------
    calibrate, mocopula.plot.calibration

    Examples
    --------
    >>> import mocopula as mc
    >>> from mocopula import credit
    >>> index = credit.TrancheQuote(0, 1, maturity=5, spread=0.006)
    >>> fit = credit.calibrate([index], "independent", size=10, discount=0.03)
    >>> print(fit.converged, f"{fit.parameters['hazard']:.3f} {fit.fitted[0]:.4f}")
    True 0.010 0.0060
    """

    family: str
    """The name of the family that was fitted."""
    model: DependenceModel
    """The fitted law of the live names' default times in years, margins included."""
    parameters: dict[str, float]
    """The fitted parameters by name, with any hazard rates that were fitted."""
    quotes: list[TrancheQuote]
    """The market's quotes, in the order given."""
    fitted: FloatArray
    """The model's quotes as fractions, with shape ``(len(quotes),)``."""
    converged: bool
    """Whether the search ended at a local minimum, which need not be an exact fit."""

    @property
    def misfit(self) -> FloatArray:
        """The model's quotes minus the market's, with shape ``(len(quotes),)``.

        An entry is in percentage points for a quote with an upfront, and otherwise in basis points.
        """
        return np.array(
            [(x - q._market) * q._unit[1] for q, x in zip(self.quotes, self.fitted, strict=True)]
        )

    def _parts(self) -> list[str | Rows]:
        rows = [["tranche", "market", "model", "unit"]]
        for quote, fitted in zip(self.quotes, self.fitted, strict=True):
            unit, scale = quote._unit
            rows.append(
                [quote._label, f"{quote._market * scale:.2f}", f"{fitted * scale:.2f}", unit]
            )
        state = "converged" if self.converged else "did not converge"
        return [
            f"{self.family}: {state}, largest misfit {np.abs(self.misfit).max():.2f}",
            rows,
            [["parameter", "value"], *([name, f"{x:.4g}"] for name, x in self.parameters.items())],
        ]


class _Problem:
    """Parameters whose range spans orders of magnitude are searched in their logarithm."""

    def __init__(
        self, family: Family, quotes: list[TrancheQuote], book: Portfolio, curve: DiscountCurve
    ) -> None:
        self._family, self._quotes, self._book, self._curve = family, quotes, book, curve
        low, high, _ = table = family.table
        self._in_logs = (low > 0) & (high > 100 * low)
        self._low, self._high, self.start = np.log(table, out=table.copy(), where=self._in_logs)
        self._units = np.array([quote._unit[1] for quote in quotes])
        self._market = self._units * [quote._market for quote in quotes]

    def values(self, point: FloatArray) -> FloatArray:
        return np.clip(
            np.exp(point, out=point.copy(), where=self._in_logs), *self._family.table[:2]
        )

    def fitted(self, point: FloatArray) -> FloatArray:
        model, tranches = self._family.model(self.values(point)), [q.tranche for q in self._quotes]
        prices = price(tranches, self._book, model, self._curve, method="exact")
        return np.array([q._read_from(p) for q, p in zip(self._quotes, prices, strict=True)])

    def gaps(self, point: FloatArray) -> FloatArray:
        return np.minimum(self.fitted(point) * self._units, 1e9) - self._market

    def relative_gaps(self, point: FloatArray) -> FloatArray:
        """Return misfits on a log-like scale: the same zeros as `gaps`, but closer to linear."""
        return np.arcsinh(self.gaps(point) + self._market) - np.arcsinh(self._market)

    def search(self, gaps: Any, start: FloatArray, tolerance: float) -> Any:
        from scipy.optimize import least_squares

        def stop_if_exact(intermediate_result: Any) -> None:
            if np.abs(intermediate_result.fun).max() < _EXACT / np.abs(self._market).max(initial=1):
                raise StopIteration

        return least_squares(
            gaps, start, bounds=(self._low, self._high), x_scale="jac", ftol=tolerance,
            xtol=tolerance, gtol=1e-12, max_nfev=_MOST_STEPS, callback=stop_if_exact,
        )  # fmt: skip

    def starts(self) -> list[FloatArray]:
        """Return the typical values, and points along each finite range if they are few."""
        if len(self.start) > 3:
            return [self.start]
        widths = np.where(self._in_logs, np.inf, self._high - self._low)
        return [self.start] + [
            np.where(np.arange(len(widths)) == index, self._low[index] + share * width, self.start)
            for index, width in enumerate(widths)
            for share in (0.05, 0.25, 0.5, 0.8) * bool(width < np.inf)
        ]

    def solve(self) -> tuple[FloatArray, bool]:
        """Return the best point, and whether the search converged."""
        starts = self.starts()
        start = min(starts, key=lambda point: np.sum(self.gaps(point) ** 2))
        rough = self.search(self.relative_gaps, start, 1e-4).x
        if np.abs(gaps := self.gaps(rough)).max() < _EXACT:
            return rough, True
        # The two objectives may have their minima in different valleys.
        ends = [self.search(self.gaps, rough, 1e-10)]
        if len(starts) > 1 or np.sum(self.gaps(start) ** 2) < gaps @ gaps:
            ends.append(self.search(self.gaps, start, 1e-10))
        best = min(ends, key=lambda end: end.cost)
        return best.x, best.status != 0


def _book(portfolio: Any, size: int, recovery: float) -> Portfolio:
    if portfolio is None:
        return Portfolio(recovery=_checks.check_number("recovery", recovery, 0, 1, "[)"), size=size)
    if not isinstance(portfolio, Portfolio):
        raise TypeError(f"portfolio must be a Portfolio, got {portfolio!r:.80}")
    if size not in (125, len(portfolio)) or recovery != 0.4:
        raise ValueError("give either portfolio, or size and recovery, not both")
    return portfolio


def calibrate(
    quotes: Any,
    family: Any,
    *,
    size: int = 125,
    recovery: float = 0.4,
    discount: Any,
    response_rate: float = math.inf,
    drift: float | str = 0.0,
    bounds: Any = None,
    start: Any = None,
    portfolio: Portfolio | None = None,
) -> Calibration:
    r"""Fit a family of models to tranche and index quotes, by least squares on exact prices.

    Parameters
    ----------
    quotes : list of TrancheQuote
        The market's quotes. Those of several maturities are fitted together.
    family : str or callable
        ``"factor-shock"``, any name that `mocopula.from_kendall_tau` knows, or a function from
        parameters to a model. A function needs `bounds`. The Notes list each family's parameters.
    size : int, default 125
        The number of names. They all have the same notional, recovery and default law.
    recovery : float, default 0.4
        The recovery rate of every name, from 0 to below 1.
    discount : float or DiscountCurve
        The discount curve. A number is a flat, continuously compounded rate, such as 0.03.
    response_rate : float, default inf
        For ``"factor-shock"`` only: the annual rate at which a name responds to a shock. It is not
        fitted. The default means that shocks act at once.
    drift : float or "fit", default 0.0
        For the Lévy frailties only: the share of each name's hazard rate that comes from the
        subordinator's drift, from 0 to below 1. ``"fit"`` makes it a parameter.
    bounds : list or mapping, optional
        For a function only: a pair ``(low, high)`` for each of its arguments, in order or by name.
    start : list or mapping, optional
        For a function only: the values at which the search begins. By default they lie well inside
        the bounds.
    portfolio : Portfolio, optional
        The names with their own notionals and recoveries, in place of `size` and `recovery`. If it
        has hazards, they are kept, and only the dependence is fitted.

    Returns
    -------
    Calibration
        The fitted model, its parameters, and its quotes beside the market's.

    Raises
    ------
    ValueError
        If a keyword does not go with the family, or if ``"factor-shock"``, which fits its own
        hazards, is given a portfolio with hazards.

    Warns
    -----
    RuntimeWarning
        If there are fewer quotes than parameters, so that the fit is not unique.

    See Also
    --------
    implied_correlations, read_quotes, price, mocopula.plot.calibration

    Notes
    -----
    The search minimises :math:`\sum_i w_i^2 (m_i - q_i)^2`, where :math:`q_i` is the market's quote
    and :math:`m_i` the model's. Upfronts count in percentage points (:math:`w_i = 100`), and par
    spreads in basis points (:math:`w_i = 10^4`). The minimum that it finds is local, and need not
    be an exact fit. The family must have exact tranche prices.

    - ``"factor-shock"`` is the two-factor `mocopula.FactorShock` of [1]_. Its parameters are
      ``impact_1``, ``impact_2``, ``intensity``, ``angle``, ``own_hazard`` and ``growth``, which
      :doc:`/calibration` defines.
    - The other named families have ``tau``, or ``correlation`` for ``"gaussian"``. They also get a
      constant hazard rate up to each maturity, unless the portfolio has hazards.
    - A function has its arguments as parameters. If it returns a copula, hazard rates are added in
      the same way.

    References
    ----------
    .. [1] B. S. Balakrishna, *Delayed Default Dependency and Default Contagion*, 2007.

    Examples
    --------
    Two quotes settle a correlation and a hazard rate:

    >>> from mocopula import credit
    >>> quotes = [credit.TrancheQuote(0, 0.1, 1, spread=0.05), credit.TrancheQuote(0, 1, 1, 0.006)]
    >>> fit = credit.calibrate(quotes, "gaussian", size=20, discount=0.03)
    >>> print(f"{fit.parameters['correlation']:.3f} {fit.parameters['hazard']:.4f}")
    0.549 0.0100
    """
    listed, curve = check_quotes(quotes), as_curve(discount)
    book = _book(portfolio, size, recovery)
    dim = len(book.notional[book._live])
    recovery = min(float(book._shares @ book.recovery), 0.999999)
    if callable(family):
        chosen = user_family(family, bounds, start)
        needs_hazards = isinstance(chosen.model(chosen.table[2]), Copula)
    else:
        check_no_bounds(family, bounds, start)
        response_rate = _checks.check_number("response_rate", response_rate, 0, math.inf, "(]")
        chosen = named_family(family, listed, dim, recovery, response_rate, drift)
        needs_hazards = family != "factor-shock"
        if book.hazard is not None and not needs_hazards:
            raise ValueError(
                '"factor-shock" fits hazards of its own, which those of the portfolio would '
                "replace; use a portfolio without hazards, or another family"
            )
    if needs_hazards and book.hazard is None:
        chosen = with_hazards(chosen, listed, recovery)
    if response_rate != math.inf and family != "factor-shock":
        raise ValueError(f'response_rate goes with "factor-shock", not with {family!r}')
    if drift and chosen.name.removeprefix("survival-") not in LEVY_FAMILIES:
        raise ValueError(f"drift goes with the Lévy frailties, not with {family!r}")
    if len(listed) < len(chosen.ranges):
        _checks.warn(
            f"{len(listed)} quotes cannot settle {len(chosen.ranges)} parameters, so many others "
            "fit as well"
        )
    problem = _Problem(chosen, listed, book, curve)
    point, converged = problem.solve() if chosen.ranges else (problem.start, True)
    values, fitted = problem.values(point), read_only(problem.fitted(point))
    model, parameters = default_times(book, chosen.model(values)), chosen.named(values)
    return Calibration(chosen.name, model, parameters, listed, fitted, converged)
