"""Multiple risk factors with gamma rates."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, hyp2f1

from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray, bits_of, read_only
from mocopula._numerics.quadrature import integrate, integrate_each
from mocopula._numerics.sparse import incidence_of
from mocopula._numerics.symmetry import labels_of, like_rows
from mocopula._tables.labels import aligned, first_labels
from mocopula.bernstein import Gamma
from mocopula.core import ConstantHazard, Estimate, Margin, _checks
from mocopula.core._conditioning.law import ConditionalLaw, History, by_sampler
from mocopula.core._hooks import Sampler
from mocopula.core._margins.derived import LomaxMargin, add_hazards, shared_margins
from mocopula.core._margins.sequence import Margins
from mocopula.shock._given import choose, leaders_and_ties, partitions
from mocopula.shock._hit_kernel import gamma_factors
from mocopula.shock._poisson_hits import PoissonHits, singletons, subset_products


class _Factor(NamedTuple):
    """The factors that share their names and their kind act as one."""

    power: float
    names: IndexArray
    is_comonotone: bool


def _independent_means(lower: FloatArray, gaps: FloatArray) -> FloatArray:
    """Count the jumps of a gamma variable that fail each subset, over their log size."""
    # A jump v spares the lower bounds with the chance exp(-v * lower), which rescales its law.
    gaps = gaps / (1 + lower[:, None])
    starts = -40 - np.log1p(gaps.max(axis=1))

    def chances(rows: IndexArray, logs: FloatArray) -> FloatArray:
        cum_hazards = np.exp(logs)[..., None] * gaps[rows, None]
        products = subset_products(-np.expm1(-cum_hazards), np.exp(-cum_hazards))
        return products[..., 1:] * np.exp(-np.exp(logs))[..., None]

    means = integrate_each(chances, starts, np.full(len(gaps), 4.5), (1 << gaps.shape[1]) - 1)
    return np.pad(means, [(0, 0), (1, 0)])


def _comonotone_means(lower: FloatArray, upper: FloatArray) -> FloatArray:
    """Count the shocks that come after `lower`, and by the bounds of just each subset."""
    inside = bits_of(upper.shape[1])
    stops = np.where(inside, upper[:, None], np.inf).min(axis=2)
    starts = np.maximum(np.where(inside, 0, upper[:, None]).max(axis=2), lower[:, None])
    return np.log1p(np.maximum(stops - starts, 0) / (1 + starts))


def _mean_ratio(own: float, independent: float, total: float) -> float:
    """Return 3F2(own - 1, 1, independent; own, total - 1; -1), as a mean of a 2F1."""

    def integrand(exponentials: FloatArray) -> FloatArray:
        t = np.exp(-exponentials / (own - 1))
        inner = hyp2f1(1, total - 1 - independent, total - 1, t / (1 + t)) / (1 + t)
        return (np.exp(-exponentials) * inner)[:, None]

    return float(integrate(integrand, np.array([0, 2, 8, 20, 45.0]), 1)[0])


@dataclass(frozen=True, eq=False, repr=False)
class MultipleRiskFactor(PoissonHits):
    r"""Lomax lifetimes under fatal risk factors whose rates are gamma distributed.

    This is an actuarial model of heavy-tailed lifetimes or losses [1]_. Each name is exposed to
    some of the factors, and fails when the first of them strikes it. Factor :math:`j` strikes after
    an exponential time, whose rate is a gamma variable with the shape :math:`\xi_j`. A *comonotone*
    factor strikes all its names at the same scaled time :math:`X_i / \sigma_i`. Any other factor
    strikes its names independently, given its rate. With :math:`y_i = x_i / \sigma_i`, and with
    :math:`i` running over the names that are exposed to factor :math:`j`,

    .. math::

       P(X > x) = \prod_{j \text{ comonotone}} (1 + \max_i y_i)^{-\xi_j}
       \prod_{\text{other } j} \Bigl(1 + \sum_i y_i\Bigr)^{-\xi_j}.

    Parameters
    ----------
    scales : float or array_like of shape (dim,)
        The scales :math:`\sigma_i > 0`, in units of time: one for all names, or one for each.
    powers : float or array_like of shape (factors,)
        The gamma shapes :math:`\xi_j > 0`: one for all factors, or one for each.
    exposure : array_like of bool, of shape (dim, factors)
        Entry ``(i, j)`` is true, or 1, if name ``i`` is exposed to factor ``j``. A name that is
        exposed to no factor never fails.
    comonotone : bool or array_like of bool, of shape (factors,)
        Whether a factor is comonotone: one value for all factors, or one for each.

    Raises
    ------
    ValueError
        If the shapes do not agree, a scale or a power is not positive, or an entry of ``exposure``
        or ``comonotone`` is neither 0 nor 1.

    See Also
    --------
    MarshallOlkin : Fatal shocks with fixed rates.
    SharedFrailty : One random factor that multiplies any baseline hazards.
    mocopula.risk.pearson_correlation : The linear correlation of a pair.

    Notes
    -----
    Name :math:`i` has a Lomax (Pareto type II) law with the scale :math:`\sigma_i`, whose power is
    the sum of the powers of its factors. Its mean is finite if that sum exceeds 1, and its variance
    if the sum exceeds 2.

    ``sf`` and `first_default` are closed forms for any number of names. ``cdf``, ``probability``
    and ``count_pmf`` are exact sums of positive terms for up to 12 names. More names are served if
    they are homogeneous, that is, all have the same parameters, and are read at one common time.
    ``log_likelihood`` serves up to 12 distinct failure times in a row. There is no density if a
    comonotone factor strikes several names.

    ``sample`` has the single method ``"auto"``, which is exact.

    References
    ----------
    .. [1] J. Su and E. Furman, on multiple risk factor dependence structures.

    Examples
    --------
    Two names share a comonotone factor of power 2, and each has its own factor of power 1:

    >>> import mocopula as mc
    >>> model = mc.MultipleRiskFactor(10, [2, 1, 1], [[1, 1, 0], [1, 0, 1]], comonotone=True)
    >>> print(f"{model.sf([10, 10]):.4f} {model.tie_probability():.4f}")
    0.0625 0.5000
    """

    scales: Any
    """The scale of each name, in units of time, of shape ``(dim,)``."""
    powers: Any
    """The gamma shape of each factor, of shape ``(factors,)``."""
    exposure: Any
    """Whether each name is exposed to each factor, as booleans of shape ``(dim, factors)``."""
    comonotone: Any
    """Whether each factor is comonotone, as booleans of shape ``(factors,)``."""

    _why_no_density = "a comonotone factor puts mass on a line, so the law has no density"

    def __post_init__(self) -> None:
        exposure, scales = aligned(exposure=self.exposure, scales=self.scales)
        by_factor = getattr(exposure, "T", None)
        _, powers, kinds = aligned(
            exposure=by_factor, powers=self.powers, comonotone=self.comonotone
        )
        self._store(scales=scales, powers=powers, comonotone=kinds)
        checked = {
            name: _checks.check_array(name, value, 0, finite=True)
            for name, value in vars(self).items()
        }
        self._store(_pandas_index=first_labels(exposure, scales))
        shape = checked["exposure"].shape
        if len(shape) != 2 or 0 in shape:
            raise ValueError(f"exposure must have shape (dim, factors), got shape {shape}")
        shapes = {
            "scales": shape[:1],
            "powers": shape[1:],
            "exposure": shape,
            "comonotone": shape[1:],
        }
        for name, values in checked.items():
            if values.shape not in ((), shapes[name]):
                raise ValueError(
                    f"{name} must be one for all or have shape {shapes[name]}, as exposure has "
                    f"shape {shape}, got shape {values.shape}"
                )
            is_flag = name in ("exposure", "comonotone")
            if len(bad := values[~np.isin(values, (0, 1)) if is_flag else values == 0]):
                allowed = "0 or 1" if is_flag else "positive"
                raise ValueError(f"every entry of {name} must be {allowed}, got {bad[0]:g}")
            stored = np.broadcast_to(values, shapes[name]).astype(bool if is_flag else float)
            self._store(**{name: read_only(stored)})

    @property
    def dim(self) -> int:
        """The number of names."""
        return len(self.scales)

    @cached_property
    def margins(self) -> Margins:
        """The Lomax law of each name, as a sequence of ``dim`` margins.

        A name's power is the sum of the powers of the factors to which it is exposed.
        """
        pairs = zip(self.scales.tolist(), (self.exposure @ self.powers).tolist(), strict=True)
        return shared_margins(pairs, lambda key: LomaxMargin(*key) if key[1] else ConstantHazard(0))

    @cached_property
    def _own(self) -> FloatArray:
        """The power of the factors that strike a name alone."""
        return self.exposure @ (self.powers * (self.exposure.sum(axis=0) == 1))

    @cached_property
    def _shared(self) -> list[_Factor]:
        merged: dict[tuple[bool, bytes], float] = {}
        for power, column, kind in zip(self.powers, self.exposure.T, self.comonotone, strict=True):
            if column.sum() > 1:
                key = bool(kind), column.tobytes()
                merged[key] = merged.get(key, 0) + power
        return [
            _Factor(power, np.flatnonzero(np.frombuffer(column, bool)), kind)
            for (kind, column), power in sorted(merged.items(), reverse=True)
        ]

    @cached_property
    def _is_exchangeable(self) -> bool:
        alike = not np.ptp(self.scales) and not np.ptp(self._own)
        return alike and all(len(factor.names) == self.dim for factor in self._shared)

    def _like_names(self, labels: IndexArray) -> IndexArray:
        labels = labels_of(labels, self._own)
        if not self._shared:
            return labels
        powers, names, kinds = zip(*self._shared, strict=True)
        return like_rows(incidence_of(names, self.dim).T, labels, labels_of(powers, kinds))

    @property
    def _tie_scales(self) -> FloatArray:
        return self.scales

    def _marginal(self, indices: IndexArray) -> "MultipleRiskFactor":
        return replace(self, scales=self.scales[indices], exposure=self.exposure[indices])

    def _rank_pair(self, i: int, j: int) -> "MultipleRiskFactor":
        return replace(self, scales=1.0, exposure=self.exposure[[i, j]])

    def _build_sampler(self, method: str) -> Sampler:
        shared = self._shared
        offsets = np.cumsum([0, *(len(factor.names) for factor in shared)], dtype=np.intp)
        members = np.concatenate([offsets[:0], *(factor.names for factor in shared)])
        powers = np.array([factor.power for factor in shared], dtype=float)
        comonotone = sum(factor.is_comonotone for factor in shared)
        return partial(gamma_factors, self.scales, self._own, powers, offsets, members, comonotone)

    def _conditional_law(self, history: History) -> ConditionalLaw:
        return by_sampler(history, self._sampler_given)

    def _causes(self, y: FloatArray, groups: BoolArray) -> FloatArray:
        """Return the weight of each shared factor as the cause of just these failures.

        A row of `groups` marks the names that failed together. The last entry is for own factors.
        """
        failed, weights = groups.sum(axis=0) > 0, []
        is_single, (name, *_) = failed.sum() == len(groups), np.flatnonzero(failed)
        for power, names, is_comonotone in self._shared:
            is_exposed = failed[names].sum() == failed.sum()
            if is_comonotone:
                is_last = (
                    len(groups) == 1 and y[names].max(where=~failed[names], initial=-1) < y[name]
                )
                weights.append(is_exposed * is_last * power / (1 + y[name]))
            else:
                log_size = math.lgamma(len(groups)) - len(groups) * math.log1p(y[names].sum())
                weights.append(is_exposed * is_single * power * math.exp(log_size))
        return np.array([*weights, (failed.sum() == 1) * self._own[name] / (1 + y[name])])

    def _sampler_given(self, history: History) -> Sampler:
        """Each failure that an independent factor has caused adds 1 to the power of its rate."""
        x = np.maximum(history.times, 0) * np.where(history.observed, 1, 1 + 2.0**-49)
        (leaders, ties), y = leaders_and_ties(history), self._scaled(x)
        groups, inside = ties | (leaders[:, None] == np.arange(self.dim)), bits_of(len(leaders))
        blocks = self._block_densities(x[None], leaders, ties)[0]

        def draw(out: FloatArray, rng: np.random.Generator) -> None:
            caused = np.zeros((len(out), len(self._shared) + 1))
            for block, rows in partitions(blocks, len(out), rng):
                chosen = choose(self._causes(y, groups[inside[block]]), len(rows), rng)
                caused[rows, chosen] += inside[block].sum()
            with np.errstate(divide="ignore", over="ignore"):
                gains = rng.standard_exponential((len(out), self.dim)) / self._own
                times = y + (1 + y) * np.expm1(gains)
                for (power, names, is_comonotone), counts in zip(
                    self._shared, caused.T, strict=False
                ):
                    hits = rng.standard_exponential((len(out), 1 if is_comonotone else len(names)))
                    if is_comonotone:
                        top = y[names].max()
                        hits = top + np.where(
                            counts[:, None], 0, (1 + top) * np.expm1(hits / power)
                        )
                    else:
                        rates = rng.standard_gamma(power + counts) / (1 + y[names].sum())
                        hits = y[names] + hits / rates[:, None]
                    times[:, names] = np.minimum(times[:, names], hits)
                out[:] = (times * self.scales)[:, history.names]

        return draw

    def _scaled(self, x: FloatArray, names: Any = slice(None)) -> FloatArray:
        with np.errstate(over="ignore"):
            return np.minimum(x / self.scales[names], 1e300)

    def _logsf(self, x: FloatArray) -> FloatArray:
        y = self._scaled(x)
        total = np.log1p(y) @ self._own
        for power, names, is_comonotone in self._shared:
            total += power * np.log1p((np.max if is_comonotone else np.sum)(y[:, names], axis=1))
        return -total

    def _subset_means(self, lower: FloatArray, upper: FloatArray, names: IndexArray) -> FloatArray:
        gaps = self._scaled(upper - lower[:, names], names)
        lower, upper = self._scaled(lower), self._scaled(upper, names)
        means = np.zeros((len(lower), 1 << len(names)))
        means[:, singletons(len(names))] = self._own[names] * np.log1p(gaps / (1 + lower[:, names]))
        for power, members, is_comonotone in self._shared:
            if len(own := np.flatnonzero(np.isin(names, members))):
                means[:, bits_of(len(own)) @ (1 << own)] += power * (
                    _comonotone_means(lower[:, members].max(axis=1), upper[:, own])
                    if is_comonotone
                    else _independent_means(lower[:, members].sum(axis=1), gaps[:, own])
                )
        return means

    def _size_means(self, times: FloatArray) -> FloatArray:
        y, means = self._scaled(times, 0), np.zeros((len(times), self.dim))
        means[:, 0] = self.dim * self._own[0] * np.log1p(y)
        for power, _, is_comonotone in self._shared:
            if is_comonotone:
                means[:, -1] += power * np.log1p(y)
            else:
                for row in np.flatnonzero(y > 1e-300):
                    means[row] += power * Gamma(1 / y[row]).shock_size_rates(self.dim)
        return means

    def _block_densities(
        self, x: FloatArray, names: IndexArray, ties: BoolArray | None = None
    ) -> FloatArray:
        y, inside = self._scaled(x), bits_of(len(names))
        groups = (np.arange(self.dim) == names[:, None]) | (False if ties is None else ties)
        is_single, sizes = groups.sum(axis=1) == 1, inside.sum(axis=1)
        alone = is_single * self._own[names] / (1 + y[:, names])
        total = np.zeros((len(x), len(inside)))
        for power, members, is_comonotone in self._shared:
            exposed = np.isin(names, members)
            if is_comonotone:
                top = y[:, members].max(axis=1, keepdims=True)
                # The factor fails its names with the latest bound, which must be one whole tie.
                others = np.where(groups[:, members], -1, y[:, None, members]).max(axis=2)
                are_last = (others < y[:, names]) & (groups[:, members].sum(1) == groups.sum(1))
                alone = alone + power * are_last / (1 + top)
            else:
                derivatives = (exposed & is_single) / (1 + y[:, members].sum(axis=1, keepdims=True))
                orders = np.exp(gammaln(np.maximum(sizes, 1)))
                total += power * orders * subset_products(derivatives, np.ones(len(names)))
        total[:, singletons(len(names))] += alone
        return total * subset_products(1 / self.scales[names], np.ones(len(names)))

    @cached_property
    def _may_tie(self) -> bool:
        return any(factor.is_comonotone for factor in self._shared)

    def _struck_together(self, after: FloatArray) -> FloatArray:
        """Return the chance that one factor fails all names, after each scaled time."""
        together = sum(
            f.power for f in self._shared if f.is_comonotone and len(f.names) == self.dim
        )
        if not together:
            return np.zeros(len(after))
        sizes = np.array([[1 if f.is_comonotone else len(f.names)] for f in self._shared])
        powers, starts = np.array([f.power for f in self._shared]), np.log1p(after)
        total = powers.sum() + self._own.sum()

        def survival(rows: IndexArray, cum_hazards: FloatArray) -> FloatArray:
            # In log(1 + y), in which the survival function on the diagonal is nearly exponential.
            logs = starts[rows, None] + cum_hazards / total
            grown = np.log1p((1 - sizes) * np.expm1(-logs)[:, None])
            return np.exp(-cum_hazards - powers @ grown)[..., None]

        means = integrate_each(survival, np.zeros(len(after)), np.full(len(after), 45.0), 1)[:, 0]
        return together / total * np.exp(-total * starts) * means

    def simultaneous_default_probability(self, indices: ArrayLike | None = None) -> Estimate:
        r"""Return the probability that some names all default at the same scaled time.

        The scaled time of name :math:`i` is :math:`X_i / \sigma_i`. Names share it when one
        comonotone factor fails them all. If their scales are equal, the result is that of
        ``tie_probability``.

        Parameters
        ----------
        indices : array_like of int, optional
            The indices of the names. By default, all names.

        Returns
        -------
        Estimate
            The probability, from a one-dimensional integral, with a bound on its error.

        See Also
        --------
        split_sf : The part of a pair's survival function that is due to such defaults.
        DependenceModel.tie_probability : The probability that the unscaled times are equal.

        Examples
        --------
        >>> import mocopula as mc
        >>> model = mc.MultipleRiskFactor([10, 20], [2, 1, 1], [[1, 1, 0], [1, 0, 1]], True)
        >>> print(f"{model.simultaneous_default_probability():.3f} {model.tie_probability():.3f}")
        0.500 0.000
        """
        part = self.marginal(np.arange(self.dim) if indices is None else indices)
        assert isinstance(part, MultipleRiskFactor)
        if part.dim == 1:
            return part.tie_probability()
        chance = min(float(part._struck_together(np.zeros(1))[0]), 1.0)
        return Estimate(chance, 1e-13 * chance)

    def _tie_probability(self, indices: IndexArray) -> float:
        if np.ptp(self.scales[indices]):
            return 0.0
        return self.simultaneous_default_probability(indices)

    def split_sf(self, x: ArrayLike, i: int = 0, j: int = 1) -> tuple[FloatArray, FloatArray]:
        r"""Split a pair's survival function into its singular and its continuous part.

        The singular part is the probability that both names survive ``x`` and then default at the
        same scaled time, :math:`X_i / \sigma_i = X_j / \sigma_j`. At the origin it equals
        `simultaneous_default_probability`.

        Parameters
        ----------
        x : array_like of shape (..., 2)
            The times that the names ``i`` and ``j`` must survive.
        i, j : int, default 0 and 1
            The indices of two different names.

        Returns
        -------
        singular : float or ndarray of shape (...)
            The part that lies on the line of equal scaled times.
        continuous : float or ndarray of shape (...)
            The absolutely continuous part. The two parts add up to the pair's survival function.

        See Also
        --------
        simultaneous_default_probability : The total mass of the singular part.

        Examples
        --------
        >>> import mocopula as mc
        >>> model = mc.MultipleRiskFactor(10, [2, 1, 1], [[1, 1, 0], [1, 0, 1]], True)
        >>> singular, continuous = model.split_sf([10, 0])
        >>> print(f"{singular:.5f} {continuous:.5f}")
        0.03125 0.09375
        """
        names = _checks.check_indices("i and j", _checks.check_pair(i, j, self.dim), self.dim)
        pair = self._marginal(names)
        points = _checks.check_points("x", x, 2)
        after = np.maximum(pair._scaled(points).max(axis=-1), 0)
        whole = pair.sf(points)
        singular = np.minimum(pair._struck_together(after.ravel()).reshape(after.shape), whole)
        return singular, whole - singular

    def first_default(self) -> Margin:
        r"""Return the law of the earliest default time among all names.

        Returns
        -------
        Margin
            The law of :math:`\min_i X_i`. Its survival function is a product of Lomax survival
            functions, for any number of names.

        See Also
        --------
        last_default : The law of the latest default time.
        DependenceModel.order_statistic : The law of the default time of any rank.

        Examples
        --------
        >>> import mocopula as mc
        >>> model = mc.MultipleRiskFactor(10, [2, 1, 1], [[1, 1, 0], [1, 0, 1]], True)
        >>> print(f"{model.first_default().sf(10):.4f}")
        0.0625
        """
        terms = list(zip(self.scales, self._own, strict=True))
        for power, names, is_comonotone in self._shared:
            terms.append((1 / (np.max if is_comonotone else np.sum)(1 / self.scales[names]), power))
        powers: dict[float, float] = {}
        for scale, power in terms:
            powers[float(scale)] = powers.get(float(scale), 0) + float(power)
        return add_hazards((1.0, LomaxMargin(*pair)) for pair in powers.items() if pair[1])

    def last_default(self) -> Margin:
        r"""Return the law of the latest default time among all names.

        Returns
        -------
        Margin
            The law of :math:`\max_i X_i`.

        Raises
        ------
        NoExactMethodError
            If there are more than 12 names, unless they all have the same parameters.

        See Also
        --------
        first_default : The law of the earliest default time.
        DependenceModel.order_statistic : The law of the default time of any rank.

        Examples
        --------
        >>> import mocopula as mc
        >>> model = mc.MultipleRiskFactor(10, [2, 1, 1], [[1, 1, 0], [1, 0, 1]], True)
        >>> print(f"{model.last_default().sf(10):.4f}")
        0.1875
        """
        self.count_pmf(0.0)
        return self.order_statistic(self.dim)

    def _pearson_correlation(self, i: int, j: int) -> float:
        both = self.exposure[[i, j]]
        (first, second), total = both @ self.powers, both.any(axis=0) @ self.powers
        independent = (both.all(axis=0) & ~self.comonotone) @ self.powers
        sides = (second - 1) * _mean_ratio(first, independent, total)
        sides += (first - 1) * _mean_ratio(second, independent, total)
        spread = math.sqrt((1 - 2 / first) * (1 - 2 / second))
        return Estimate(spread * max(sides / (total - 2) - 1, 0), 1e-14)
