"""The Dirichlet copula."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import betaln

from mocopula._default_sets._recursions import beta_binomial_rows
from mocopula._default_sets.set_law import SetLaw
from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray, first_equal, time_between
from mocopula._numerics.quadrature import integrate
from mocopula._numerics.work import Effort, cost
from mocopula.core._checks import NoExactMethodError, check_dim, check_number
from mocopula.core._conditioning.law import ConditionalLaw, History
from mocopula.core._copula import ExponentialScaleCopula
from mocopula.core._hooks import OwnScale, Parameter, Rosenblatt, require_exact_times
from mocopula.core._margins.base import mirrored
from mocopula.core._margins.draws import UNIFORM
from mocopula.core._margins.mapping import SAME
from mocopula.core._paths import Paths
from mocopula.semilinear._kernel import polya_urn
from mocopula.shock._base import TIES_HAVE_MASS
from mocopula.shock._death_chain import boxes
from mocopula.shock._death_chain.sets import chain_effort, chain_recursion


def _log_multisets(sizes: FloatArray, most: int) -> FloatArray:
    """Return the logarithms of the rising factorials of each size over k!, for k up to `most`."""
    with np.errstate(divide="ignore"):
        ratios = np.log((sizes[:, None] + np.arange(most)) / np.arange(1, most + 1))
    return np.pad(ratios.cumsum(axis=1), ((0, 0), (1, 0)))


@dataclass(frozen=True, eq=False, repr=False)
class DirichletCopula(ExponentialScaleCopula):
    r"""The law of a sample from a Dirichlet process whose base measure is uniform.

    Use it for names that fail in clusters: a draw may have any number of distinct values, each
    shared by a cluster of names. With :math:`u_{(1)} \le \dots \le u_{(d)}` and the concentration
    :math:`c`,

    .. math:: C(u) = u_{(1)} \prod_{k=2}^d \frac{c \, u_{(k)} + k - 1}{c + k - 1}.

    Parameters
    ----------
    concentration : float
        The concentration :math:`c > 0`. Two names are equal with the probability
        :math:`1 / (c + 1)`, so a larger value means weaker dependence.
    dim : int
        The number of names.

    See Also
    --------
    ExtendibleSemilinearCopula : Another extension of the same pair, with at most two values.

    Notes
    -----
    The copula is its own survival copula, and is that of an exchangeable generalized Marshall–Olkin
    law. Spearman's rho and both tail coefficients are :math:`r = 1 / (c + 1)`, and Kendall's tau is
    :math:`r (r + 2) / 3`.

    ``cdf``, ``sf``, ``tie_probability`` and ``log_likelihood`` are exact for any number of names.
    The number of failures is beta-binomial, and ``count_pmf`` serves up to 10,000 names.

    ``sample`` has the single method ``"auto"``, which draws the names in turn from Pólya's urn. The
    k-th name takes a new uniform value with the probability :math:`c / (c + k - 1)`, and otherwise
    the value of a random earlier name.

    References
    ----------
    .. [1] H. Sloot, *Stochastic representations of Marshall–Olkin distributions and upper
       semilinear copulas*, dissertation, Technische Universität München, 2023.

    Examples
    --------
    >>> import mocopula as mc
    >>> copula = mc.DirichletCopula(3, dim=4)
    >>> print(f"{copula.kendall_tau():.4f} {copula.tie_probability():.4f}")
    0.1875 0.0500
    """

    concentration: float
    """The concentration :math:`c > 0` of the Dirichlet process."""
    dim: int
    """The number of names."""

    _is_exchangeable = True
    _reads_left_censoring = True

    def __post_init__(self) -> None:
        concentration = check_number("concentration", self.concentration, 1e-100, 1e100, "[]")
        self._store(concentration=concentration, dim=check_dim(self.dim))

    @property
    def _own_parameter(self) -> Parameter:
        return Parameter(np.array(self.concentration), partial(DirichletCopula, dim=self.dim))

    def _own_scale(self, method: str) -> OwnScale:
        return OwnScale(partial(polya_urn, self.concentration), UNIFORM)

    def _marginal(self, indices: IndexArray) -> "DirichletCopula":
        return DirichletCopula(self.concentration, len(indices))

    def _logsf(self, x: FloatArray) -> FloatArray:
        latest_first, earlier = -np.sort(-np.maximum(x, 0), axis=1), np.arange(1, self.dim)
        sizes, rest = self.concentration + earlier, latest_first[:, 1:]
        lost = self.concentration * np.expm1(-rest) / sizes
        kept = (self.concentration * np.exp(-rest) + earlier) / sizes
        logs = np.where(lost > -0.5, np.log1p(np.maximum(lost, -0.5)), np.log(kept))
        return logs.sum(axis=1) - latest_first[:, 0]

    def _chain(
        self, names: int, starts: FloatArray, stops: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the death-counting chain between two cumulative hazards."""

        def size_rates(passed: FloatArray) -> FloatArray:
            masses = np.maximum(self.concentration * np.exp(-starts - passed), 1e-290)
            return beta_binomial_rows(masses, masses + names, names) / np.arange(1, names + 1)

        span = min(float(time_between(starts, stops).item()), 1000.0)
        hazards = integrate(size_rates, np.linspace(0, span, 2 + int(span / 4)), names)
        return *boxes.chain_of_hazards(hazards), np.ones(1)

    def _box_mass(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        result, is_low, is_high = np.empty(len(lower)), ~lower.any(1), (upper == np.inf).all(1)
        result[is_low] = np.exp(self._logsf(mirrored(upper[is_low])))
        result[is_high] = np.exp(self._logsf(lower[is_high]))
        lower = np.where(lower > 0, lower, -np.inf)
        for row in np.flatnonzero(~is_low & ~is_high):
            box = lower[[row]], upper[[row]]
            boxes.check_chain_size(names := boxes.most_bounded(*box))
            result[row] = boxes.box_probability(partial(self._chain, names), *box)[0]
        return result

    def _top_rows(self, starts: FloatArray, stops: FloatArray) -> FloatArray:
        """The number that outlives an interval is beta-binomial."""
        mass, gaps = self.concentration * np.exp(-starts.clip(0, 400)), time_between(starts, stops)
        alive, failed, both = (
            _log_multisets(mass * share, self.dim) for share in (np.exp(-gaps), -np.expm1(-gaps), 1)
        )
        return np.exp(alive + failed[:, ::-1] - both[:, -1:])

    def _count_pmf(self, x: FloatArray) -> FloatArray:
        boxes.check_chain_size(self.dim)
        return boxes.count_pmf(self._top_rows, x)

    def _count_effort(self, x: FloatArray) -> Effort:
        return chain_effort(x) if (x != x[0]).any() else Effort(cost(calls=20, values=10 * len(x)))

    def _set_law(self, x: FloatArray) -> SetLaw:
        boxes.check_chain_size(self.dim)
        return chain_recursion(self._top_rows, x)

    def _advance(self, alive: BoolArray, start: float, dt: float, rng: np.random.Generator) -> None:
        mass = self.concentration * np.exp(-min(start, 400))
        beyond, within = mass * np.exp(-dt), mass * -np.expm1(-dt)
        spared = rng.beta(beyond + 1e-300, within + 1e-300, len(alive))
        alive &= rng.random(alive.shape) < spared[:, None]

    def _log_likelihood(self, paths: Paths) -> FloatArray:
        require_exact_times(self, paths)
        if paths.is_reversed:
            # The copula is its own flip.
            flipped = replace(paths, times=mirrored(paths.times).clip(0, 1e300), is_reversed=False)
            slopes = np.where(paths.are_first, flipped.times - paths.times, 0).sum(axis=1)
            return self._log_likelihood(flipped) + slopes
        _, times, sizes, at_risk, _ = paths.events
        masses = np.maximum(self.concentration * np.exp(-times), 1e-290)
        logs = np.log(masses) + betaln(sizes, at_risk - sizes + masses)
        return self._logsf(paths.times) + np.bincount(paths.events.rows, logs, len(paths.times))

    def _copula_logpdf(self, cum_hazards: FloatArray) -> FloatArray:
        raise NoExactMethodError(TIES_HAVE_MASS)

    def _conditional_law(self, history: History) -> ConditionalLaw:
        return ConditionalLaw(history, lambda: partial(self._draw_given, history))

    def _draw_given(self, history: History, out: FloatArray, rng: np.random.Generator) -> None:
        """Go on with the urn, from the name that is known to have lived longest.

        Every name drawn so far then lies beyond the next bound, so that bound tells nothing of it.
        """
        times = mirrored(-history.times) if history.is_reversed else np.maximum(history.times, 0)
        seen = np.sort(times[history.observed])[::-1]
        others = np.union1d(history.survivors, history.names)
        others = others[np.argsort(-times[others], kind="stable")]
        drawn, rows = np.empty((len(others) + len(seen), len(out))), np.arange(len(out))
        drawn[: len(seen)] = seen[:, None]
        for count, bound in enumerate(times[others].tolist()):
            later, mass = np.count_nonzero(seen > bound), self.concentration * np.exp(-bound)
            picks = (
                (rng.random(len(out)) * (mass + later + count)).clip(0, self.dim).astype(np.intp)
            )
            copied = np.where(picks < later, picks, picks - later + len(seen))
            fresh = bound + rng.standard_exponential(len(out))
            is_copy = picks < later + count
            drawn[len(seen) + count] = np.where(is_copy, drawn[copied * is_copy, rows], fresh)
        places = np.empty(self.dim, dtype=np.intp)
        places[others] = len(seen) + np.arange(len(others))
        out[:] = drawn[places[history.names]].T
        if history.is_reversed:
            out[:] = mirrored(out)

    def _forward(self, x: FloatArray, shares: FloatArray) -> FloatArray:
        # Margins that have been undone leave their rounding in a tie.
        x = np.take_along_axis(x, first_equal(x, SAME), axis=1)
        below, above = -self.concentration * np.expm1(-x), self.concentration * np.exp(-x)
        for name in range(1, self.dim):
            earlier, own = x[:, :name], x[:, [name]]
            tied = (earlier == own).sum(axis=1)
            below[:, name] += (earlier < own).sum(axis=1) + shares[:, name] * tied
            above[:, name] += (earlier > own).sum(axis=1) + (1 - shares[:, name]) * tied
        with np.errstate(divide="ignore", over="ignore"):
            return np.log1p(below / above)

    def _inverse(self, cum_hazards: FloatArray) -> FloatArray:
        x = cum_hazards.copy()
        for name in range(1, self.dim):
            own, passed = cum_hazards[:, [name]], np.arange(name + 1)
            below = (self.concentration + name) * -np.expm1(-own) - passed
            above = (self.concentration + name) * np.exp(-own) - passed[::-1]
            # The quantile if just so many earlier names lay below it.
            with np.errstate(divide="ignore", over="ignore"):
                points = np.log1p(np.maximum(below, 0) / np.maximum(above, 0))
            points[:, 1:] = np.maximum(points[:, 1:], np.sort(x[:, :name], axis=1))
            x[:, name] = points.min(axis=1)
        return x

    @property
    def _rosenblatt(self) -> Rosenblatt:
        return Rosenblatt(self._forward, self._inverse)

    def _spearman_rho(self, i: int, j: int) -> float:
        return 1 / (self.concentration + 1)

    def _kendall_tau(self, i: int, j: int) -> float:
        return (rho := self._spearman_rho(i, j)) * (rho + 2) / 3

    def _tail_dependence(self, i: int, j: int) -> tuple[float, float]:
        return self._spearman_rho(i, j), self._spearman_rho(i, j)

    def _tie_probability(self, indices: IndexArray) -> float:
        earlier = np.arange(1, len(indices))
        return float(np.prod(earlier / (self.concentration + earlier)))
