"""The law of a portfolio's loss, and its risk figures."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray, read_only
from mocopula._tables.labels import is_missing, places_of, row_labels
from mocopula._tables.text import as_html
from mocopula.core import Estimate
from mocopula.core._checks import check_array, check_number
from mocopula.core._estimate import estimates, for_each, with_error

#: Sums that are equal but for their rounding count as one loss.
SAME_LOSS = 1e-12


class LossDistribution(ABC):
    """The distribution of a portfolio's loss, from `loss_distribution`.

    Its methods give risk figures in the unit of the notionals. Each figure is a
    `mocopula.Estimate`, which is a float with an ``error``: a standard error if the loss was
    simulated, and otherwise the estimated numerical error. Do not create this class yourself.

    Other Parameters
    ----------------
    losses, masses : numpy.ndarray
        Internal: the possible losses, ascending, and the weight of each.
    total : float
        Internal: the number by which the weights are divided to give probabilities.

    See Also
    --------
    loss_distribution, mocopula.plot.loss_tails, mocopula.plot.contributions

    Examples
    --------
    >>> import mocopula as mc
    >>> book = mc.credit.Portfolio(default_probability=0.5, recovery=0, size=4)
    >>> loss = mc.credit.loss_distribution(book, mc.IndependenceCopula(4))
    >>> print(f"{loss.value_at_risk(0.9):.2f} {loss.expected_shortfall(0.9):.3f}")
    3.00 3.625
    """

    #: The least chance that the law can tell from 0.
    _resolution: float
    #: Marks the portfolio's names that the law is of, if others have defaulted already.
    _is_live: BoolArray | None = None
    #: The portfolio's pandas index, if it has one.
    _pandas_index: Any = None
    _model: Any

    def __init__(self, losses: FloatArray, masses: FloatArray, total: float) -> None:
        """Keep ascending losses with their masses, which may be counts."""
        firsts = np.flatnonzero(np.diff(losses, prepend=-np.inf) > SAME_LOSS * losses)
        masses = np.add.reduceat(masses, firsts)
        self._losses, self._chances = read_only(losses[firsts]), masses / total
        self._tails = np.minimum(np.append(np.cumsum(masses[::-1])[::-1], 0) / total, 1)

    def __getstate__(self) -> dict[str, Any]:
        # Engines are built again, and a portfolio's own pickle has no index either.
        left_out = "_law", "_inversion", "_pandas_index"
        return {name: value for name, value in vars(self).items() if name not in left_out}

    def __repr__(self) -> str:
        return f"<LossDistribution by the method {self.method!r}, mean {self.mean():.6g}>"

    def _repr_html_(self) -> str:
        rows = [["level", "value at risk", "expected shortfall"]]
        for level in (p for p in (0.9, 0.99, 0.999) if 1 - p > self._resolution):
            figures = self.value_at_risk(level), self.expected_shortfall(level)
            rows.append([f"{level:.1%}", *map(with_error, figures)])
        return as_html([f"Loss by the method {self.method}: mean {with_error(self.mean())}", rows])

    @property
    @abstractmethod
    def method(self) -> str:
        """The method: ``"exact"``, ``"monte-carlo"``, ``"importance"`` or ``"conditional"``."""

    # Pairs are a value and its error.

    @abstractmethod
    def _mean(self) -> tuple[float, float]: ...

    @abstractmethod
    def _variance(self) -> tuple[float, float]: ...

    @abstractmethod
    def _tail(self, bounds: FloatArray) -> FloatArray: ...

    @abstractmethod
    def _tail_error(self, bounds: FloatArray) -> FloatArray: ...

    @abstractmethod
    def _quantile(self, level: float) -> float: ...

    @abstractmethod
    def _quantile_error(self, level: float) -> float: ...

    @abstractmethod
    def _excess(self, level: float, threshold: float) -> tuple[float, float]:
        """Return the mean excess over the quantile at a level."""

    @abstractmethod
    def _contributions(self, level: float, groups: IndexArray) -> FloatArray:
        """Return each group's part of the expected shortfall, stacked with its error."""

    def _estimate(self, value: Any, error: Any) -> Any:
        return estimates(value, error, self.method != "exact")

    def _check_level(self, level: float) -> float:
        level = check_number("level", level, 0, 1)
        if 1 - level < self._resolution * (1 - 1e-9):
            raise ValueError(
                f"level={level!r} lies beyond all {1 / self._resolution:,.0f} scenarios; it needs "
                f"at least {1 / (1 - level):,.0f}, and many more for a small error"
            )
        return level

    def _by_level(self, level: ArrayLike, figure: Callable[[float], Any]) -> Any:
        return for_each("level", level, lambda own: self._estimate(*figure(self._check_level(own))))

    def mean(self) -> Estimate:
        """Return the expected loss.

        Returns
        -------
        Estimate
            The mean, in the unit of the notionals.

        See Also
        --------
        std, expected_shortfall

        Examples
        --------
        >>> import mocopula as mc
        >>> book = mc.credit.Portfolio(default_probability=0.5, recovery=0, size=4)
        >>> loss = mc.credit.loss_distribution(book, mc.IndependenceCopula(4))
        >>> print(f"{loss.mean():.2f}")
        2.00
        """
        return self._estimate(*self._mean())

    def std(self) -> Estimate:
        """Return the standard deviation of the loss.

        Returns
        -------
        Estimate
            The standard deviation, in the unit of the notionals.

        See Also
        --------
        mean, value_at_risk

        Examples
        --------
        >>> import mocopula as mc
        >>> book = mc.credit.Portfolio(default_probability=0.5, recovery=0, size=4)
        >>> loss = mc.credit.loss_distribution(book, mc.IndependenceCopula(4))
        >>> print(f"{loss.std():.2f}")
        1.00
        """
        variance, error = self._variance()
        value = math.sqrt(variance)
        return self._estimate(value, error / max(2 * value, math.sqrt(error), 1e-300))

    def sf(self, x: ArrayLike) -> Any:
        """Return the probability that the loss is strictly greater than an amount.

        Parameters
        ----------
        x : float or array_like
            The amounts, in the unit of the notionals.

        Returns
        -------
        Estimate or EstimateArray
            The probabilities :math:`P(L > x)`, in the shape of `x`.

        See Also
        --------
        value_at_risk, mocopula.plot.loss_tails

        Examples
        --------
        >>> import mocopula as mc
        >>> book = mc.credit.Portfolio(default_probability=0.5, recovery=0, size=4)
        >>> loss = mc.credit.loss_distribution(book, mc.IndependenceCopula(4))
        >>> print(f"{loss.sf(3):.4f}")
        0.0625
        """
        bounds = check_array("x", x)
        return self._estimate(self._tail(bounds), self._tail_error(bounds))

    def value_at_risk(self, level: ArrayLike) -> Any:
        r"""Return the value at risk, which is a quantile of the loss.

        Parameters
        ----------
        level : float or array_like
            The confidence level, between 0 and 1, such as 0.99.

        Returns
        -------
        Estimate or EstimateArray
            The value at risk in the unit of the notionals, in the shape of `level`.

        Raises
        ------
        ValueError
            If the loss was simulated with too few scenarios to reach this level.

        See Also
        --------
        expected_shortfall, sf

        Notes
        -----
        At the level :math:`p`, this is the smallest loss :math:`v` with :math:`P(L \le v) \ge p`.
        The expected loss is not subtracted. A simulated value that lies well inside an atom of the
        distribution has a standard error of 0.

        Examples
        --------
        >>> import mocopula as mc
        >>> book = mc.credit.Portfolio(default_probability=0.5, recovery=0, size=4)
        >>> loss = mc.credit.loss_distribution(book, mc.IndependenceCopula(4))
        >>> print(f"{loss.value_at_risk(0.9):.2f}")
        3.00
        """
        return self._by_level(level, lambda own: (self._quantile(own), self._quantile_error(own)))

    def _shortfall(self, level: float) -> tuple[float, float]:
        value, error = self._excess(level, threshold := self._quantile(level))
        return threshold + value / (1 - level), error / (1 - level)

    def expected_shortfall(self, level: ArrayLike) -> Any:
        """Return the mean loss in the worst ``1 - level`` of outcomes.

        Parameters
        ----------
        level : float or array_like
            The confidence level, between 0 and 1, such as 0.99.

        Returns
        -------
        Estimate or EstimateArray
            The expected shortfall in the unit of the notionals, in the shape of `level`.

        Raises
        ------
        ValueError
            If the loss was simulated with too few scenarios to reach this level.

        See Also
        --------
        value_at_risk, shortfall_contributions

        Notes
        -----
        With :math:`v` the value at risk at the level :math:`p`, this is
        :math:`v + E[(L - v)^+] / (1 - p)`, which also holds where the loss has atoms.

        Examples
        --------
        >>> import mocopula as mc
        >>> book = mc.credit.Portfolio(default_probability=0.5, recovery=0, size=4)
        >>> loss = mc.credit.loss_distribution(book, mc.IndependenceCopula(4))
        >>> print(f"{loss.expected_shortfall(0.9):.3f}")
        3.625
        """
        return self._by_level(level, self._shortfall)

    def shortfall_contributions(
        self, level: ArrayLike, by: Iterable[Hashable] | None = None
    ) -> Any:
        """Return each name's or each group's contribution to the expected shortfall.

        A name's contribution is its mean loss in the worst ``1 - level`` of the portfolio's
        outcomes. The contributions add up to `expected_shortfall`.

        Parameters
        ----------
        level : float or array_like
            The confidence level, between 0 and 1, such as 0.99.
        by : sequence, optional
            A group label for each name, in the portfolio's order, such as ``portfolio.sectors``. A
            pandas series is paired with the portfolio by its index.

        Returns
        -------
        EstimateArray or dict
            The contributions in the unit of the notionals, with shape
            ``np.shape(level) + (len(portfolio),)``. With `by`, a dictionary from each label to the
            sum over its names, in the order in which the labels first appear.

        Raises
        ------
        ValueError
            If the loss was simulated with too few scenarios to reach this level.

        See Also
        --------
        expected_shortfall, mocopula.plot.contributions

        Notes
        -----
        A name that has defaulted already contributes 0. A simulated distribution draws its
        scenarios again for each level, so a call takes about as long as the simulation did.

        Examples
        --------
        >>> import mocopula as mc
        >>> book = mc.credit.Portfolio(0.1, [1, 1, 2], recovery=0, sectors=["oil", "oil", "gas"])
        >>> loss = mc.credit.loss_distribution(book, mc.ComonotoneCopula(3))
        >>> parts = loss.shortfall_contributions(0.99, by=book.sectors)
        >>> {sector: round(part, 6) for sector, part in parts.items()}
        {'oil': 2.0, 'gas': 2.0}
        """
        is_live = np.ones(self._model.dim, bool) if self._is_live is None else self._is_live
        places = places_of(self._pandas_index, row_labels(by), "the portfolio and by")
        labels, groups = _groups(by if places is None else by.iloc[places], len(is_live))  # type: ignore[union-attr]

        def figures(own: float) -> FloatArray:
            found = self._contributions(own, groups[is_live])
            return np.pad(found, ((0, 0), (0, len(labels) - found.shape[1])))

        parts = self._by_level(level, figures)
        return parts if by is None else {label: parts[..., i] for i, label in enumerate(labels)}


class TabulatedLosses(LossDistribution):
    """A law that reads its figures from the masses on some losses."""

    @abstractmethod
    def _mean_error(self, values: FloatArray, kink: float | None) -> float:
        """Return the error of the mean of the losses, or of their excess over a kink."""

    def _excess_error(self, level: float, threshold: float) -> float:
        return self._mean_error(np.maximum(self._losses - threshold, 0), threshold)

    def _mean(self) -> tuple[float, float]:
        return self._losses @ self._chances, self._mean_error(self._losses, None)

    def _tail(self, bounds: FloatArray) -> FloatArray:
        return self._tails[np.searchsorted(self._losses, bounds * (1 + SAME_LOSS), "right")]

    def _index(self, level: float) -> int:
        # The allowance keeps a level that ends an atom from being rounded past it.
        return int(np.searchsorted(-self._tails[1:], min(level - 1, 0) * (1 + 1e-13) - 2e-16))

    def _quantile(self, level: float) -> float:
        return float(self._losses[self._index(level)])

    def _excess(self, level: float, threshold: float) -> tuple[float, float]:
        value = np.maximum(self._losses - threshold, 0) @ self._chances
        return value, self._excess_error(level, threshold)

    def _tail_weights(self, level: float) -> tuple[float, float, float]:
        """Return the value at risk, and the shortfall's weights on outcomes at it and above it."""
        index = self._index(level)
        share = max(1 - level - self._tails[index + 1], 0) / self._chances[index]
        return self._losses[index], share / (1 - level), 1 / (1 - level)


def _groups(by: Any, size: int) -> tuple[Any, IndexArray]:
    """Return the distinct labels, and each name's place among them."""
    if by is None:
        return range(size), np.arange(size)
    if isinstance(by, str | Mapping) or not isinstance(by, Iterable) or hasattr(by, "columns"):
        raise TypeError(f"by must be a sequence with a label for each name, got {by!r:.80}")
    places: dict[Hashable, int] = {}
    labels = by.tolist() if hasattr(by, "tolist") else by
    groups = [places.setdefault(None if is_missing(x) else x, len(places)) for x in labels]
    if len(groups) != size:
        raise ValueError(f"by must have a label for each of the {size} names, got {len(groups)}")
    return places, np.array(groups, np.intp)


def by_group(figures: FloatArray, groups: IndexArray) -> FloatArray:
    """Sum the names' values, and their errors."""
    return np.array([np.bincount(groups, row) for row in figures])


def tail_weights(
    losses: FloatArray, low: float, high: float, at: float, above: float
) -> FloatArray:
    """Return the weight of each outcome in a shortfall whose threshold is from `low` to `high`."""
    low, high = low * (1 - SAME_LOSS), high * (1 + SAME_LOSS)
    return np.where(losses > high, above, np.where(losses >= low, at, 0.0))
