"""The shared frailty model of survival analysis."""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, log_ndtr

from mocopula._default_sets.factor_means import FactorLaw, frailty_cum_hazards, frailty_landmarks
from mocopula._default_sets.mixture import FrailtyMixture
from mocopula._default_sets.quantiles import Quantiles
from mocopula._default_sets.sampling.base import SetSampler
from mocopula._default_sets.set_law import SetLaw
from mocopula._default_sets.trees.tree import FactorTree
from mocopula._numerics._random import fill_exponential
from mocopula._numerics.arrays import FloatArray, IndexArray, Seed, batches, product
from mocopula._numerics.quadrature import integrate
from mocopula._numerics.work import Effort
from mocopula._tables.labels import first_labels
from mocopula.bernstein import BernsteinFunction, Drift, Gamma
from mocopula.bernstein._base import check_bernstein
from mocopula.bernstein._power import TemperedPower
from mocopula.core import ConstantHazard, Estimate, NoExactMethodError, _checks
from mocopula.core._conditioning.factors import GivenFrailty, proportional
from mocopula.core._conditioning.law import ConditionalLaw, History, ThroughModel
from mocopula.core._hooks import FactorForm, Sampler, require_exact_times
from mocopula.core._margins.derived import check_arrival, gained, shared_margins
from mocopula.core._margins.draws import DrawMap
from mocopula.core._margins.mapping import SAME
from mocopula.core._margins.remaining import remaining_lives
from mocopula.core._margins.sequence import Margins, as_margins, is_one_margin
from mocopula.core._measures import require_continuous
from mocopula.core._model import PreparedModel
from mocopula.core._paths import Paths
from mocopula.frailty._base import FrailtyModel
from mocopula.frailty._factors.levy import FactorLevyFrailty
from mocopula.frailty._factors.single_factor import log_value
from mocopula.frailty._paths import LatentPaths
from mocopula.frailty._shared.margin import FrailMargin, log_derivatives, log_moments


class _GivenGamma(ThroughModel):
    """A gamma frailty stays one, and each baseline starts where its name is known to be alive."""

    def __init__(self, history: History, psi: BernsteinFunction, hazards: Margins) -> None:
        self._psi, self._hazards, self._survived = psi, hazards, history.times[history.names]
        super().__init__(history, self.in_family(0.0), lambda x, _: x, lambda x, _: x)

    def in_family(self, origin: float) -> "SharedFrailty":
        return SharedFrailty(self._psi, remaining_lives(self._hazards, self._survived, origin))


@dataclass(frozen=True, eq=False, repr=False)
class SharedFrailty(PreparedModel, FrailtyModel):
    r"""Names whose hazards are all multiplied by one random frailty, which never changes.

    This is the classical model of survival analysis for clustered lifetimes, such as those of twins
    or of a litter. Given the frailty :math:`V`, the names are independent, and name :math:`i` has
    the cumulative hazard :math:`V H_i`. The frailty has the Laplace transform
    :math:`E[e^{-sV}] = e^{-\psi(s)}`, so

    .. math:: P(X > x) = \exp\Bigl(-\psi\bigl(H_1(x_1) + \dots + H_d(x_d)\bigr)\Bigr).

    Parameters
    ----------
    psi : mocopula.bernstein.BernsteinFunction
        The Laplace exponent :math:`\psi` of the frailty. A gamma frailty with the mean 1 and the
        variance ``v`` is ``bf.Gamma(1 / v) * (1 / v)``.
    hazards : margin or sequence of margins
        The baseline hazards :math:`H_i`: one for all names, or one for each. A baseline is a number
        (a constant hazard rate), a `Margin`, or a continuous SciPy distribution on the positive
        times. It is the law of a name at a frailty of 1, and not its marginal law.
    dim : int, optional
        The number of names. It is required if one baseline is given for all names.

    Raises
    ------
    ValueError
        If ``psi`` is zero, or if ``dim`` is required and missing.

    See Also
    --------
    LevyFrailty : A frailty that grows by jumps, so that names can fail together.
    ClaytonCopula : The survival copula of a shared gamma frailty.
    mocopula.inference.fit : Fit shared frailties to censored, clustered data.

    Notes
    -----
    Name :math:`i` has the marginal cumulative hazard :math:`\psi(H_i)`. If :math:`\psi` is bounded,
    the frailty is 0 with a positive probability, and then no name ever fails. If :math:`\psi` has
    killing, the frailty may be infinite, and then all names fail at once. Otherwise names never
    fail together.

    ``sf`` is a closed form for any number of names. ``count_pmf``, portfolio losses and prices are
    exact for any number of names if the frailty is gamma, inverse Gaussian, stable, Poisson or
    compound exponential. Probabilities of counts lose digits below 1e-17, and may be 0 below 1e-28.
    ``log_likelihood`` serves any number of failures in a row, or up to 9 if the
    derivatives of :math:`\psi` have no closed form.

    ``sample`` has the single method ``"auto"``, which is exact. It needs a ``psi`` whose
    `~mocopula.bernstein.BernsteinFunction.sample_increments` works.

    References
    ----------
    .. [1] A. W. Marshall and I. Olkin, "Families of multivariate distributions", *Journal of the
       American Statistical Association* 83 (1988), 834–841.

    Examples
    --------
    Twins with Weibull baselines, and a gamma frailty with the variance 1/2:

    >>> import mocopula as mc
    >>> from mocopula import bernstein as bf
    >>> twins = mc.SharedFrailty(2 * bf.Gamma(2), mc.WeibullHazard(0.01, 2), dim=2)
    >>> print(f"{twins.sf([10, 10]):.4f} {twins.kendall_tau():.4f}")
    0.2500 0.2000
    """

    psi: BernsteinFunction
    """The Laplace exponent of the frailty, a `~mocopula.bernstein.BernsteinFunction`."""
    hazards: Any
    """The baseline of each name, which holds at a frailty of 1, as ``dim`` margins."""
    dim: int = None  # type: ignore[assignment]
    """The number of names."""

    _reads_equal_times = True

    def __post_init__(self) -> None:
        if not check_bernstein("psi", self.psi)._unit_value > 0:
            raise ValueError(f"psi is zero, so no name would ever fail, got {self.psi!r}")
        given: Any = self.dim
        if given is None and (is_one_margin(self.hazards) or not hasattr(self.hazards, "__len__")):
            raise ValueError("dim is needed, unless hazards has an entry for each name")
        dim = _checks.check_dim(len(self.hazards) if given is None else given)
        self._store(_pandas_index=first_labels(self.hazards))
        self._store(hazards=as_margins("hazards", self.hazards, dim), dim=dim)
        for name in self._representatives.values():
            check_arrival("hazards", self.hazards[name])

    @cached_property
    def _representatives(self) -> dict[int, int]:
        return {kind: name for name, kind in enumerate(self.hazards.kinds.tolist())}

    @cached_property
    def margins(self) -> Margins:
        r"""The marginal law of each name's failure time, as a sequence of ``dim`` margins.

        A name with the baseline cumulative hazard :math:`H` has the marginal cumulative hazard
        :math:`\psi(H)`.
        """
        names = (self._representatives[kind] for kind in self.hazards.kinds.tolist())
        return shared_margins(names, lambda name: FrailMargin(self.psi, self.hazards[name]))

    @cached_property
    def _is_exchangeable(self) -> bool:
        return self.hazards.are_alike

    @property
    def _may_tie(self) -> bool:
        return self.dim > 1 and self.psi._parts().killing > 0

    def _marginal(self, indices: IndexArray) -> "SharedFrailty":
        return SharedFrailty(self.psi, self.hazards.take(indices), len(indices))

    def _reached(self, x: FloatArray) -> FloatArray:
        """Return the baseline cumulative hazards. Under killing, a name at risk has some."""
        reached = self.hazards.cum_hazards(x)
        if not self.psi._parts().killing:
            return reached
        return np.maximum(reached, 1e-300 * (x >= self.hazards.earliest))

    # Draws.

    def _draw(self, times: DrawMap, out: FloatArray, rng: np.random.Generator) -> FloatArray:
        frailties = self.psi._increments_over(np.ones(len(out)), rng)
        fill_exponential(1.0, out, rng)
        out /= frailties.clip(1e-290, 1e290)[:, None]
        times(out)
        out[frailties == 0], out[frailties == np.inf] = np.inf, self.hazards.earliest
        return frailties

    @cached_property
    def _to_times(self) -> DrawMap:
        return DrawMap(Margins(ConstantHazard(1.0), self.dim), self.hazards, False, SAME)

    def _build_sampler(self, method: str) -> Sampler:
        return partial(self._draw, self._to_times)  # type: ignore[return-value]

    def latent_paths(self, times: ArrayLike, n: int, *, rng: Seed = None) -> LatentPaths:
        grid, n = _checks.check_grid(times), _checks.check_integer("n", n)
        _checks.check_memory(f"n={n} paths", n * (len(grid) + self.dim), "draw fewer at a time")
        frailties = self._draw(
            self._to_times, out := np.empty((n, self.dim)), _checks.check_rng(rng)
        )
        factors = np.repeat(frailties[:, None, None], len(grid), axis=1)
        return LatentPaths(factors, np.where(out <= grid[-1], out, np.inf))

    # Probabilities and likelihoods.

    def _logsf(self, x: FloatArray) -> FloatArray:
        with np.errstate(over="ignore"):
            return -self.psi._values(self._reached(x).sum(axis=1))

    @cached_property
    def _gamma(self) -> TemperedPower | None:
        """The frailty's shape and rate, if it has a gamma law."""
        drift, killing, terms = self.psi._parts()
        power = terms[0].tempered_power() if len(terms) == 1 and not (drift or killing) else None
        return power if power is not None and power.alpha == 0 else None

    def _log_moments(self, x: FloatArray, orders: IndexArray) -> FloatArray:
        """Return those of the frailty, given that it has spared a cumulative hazard x."""
        if (gamma := self._gamma) is not None:
            rising = np.cumsum(np.log(gamma.slope + np.arange(orders.max(initial=0))))
            return np.append(0, rising)[orders] - orders * np.log(gamma.rate + x)
        result, rows = np.zeros(len(x)), np.flatnonzero(orders)
        with np.errstate(divide="ignore"):
            moments = log_moments(log_derivatives(self.psi, x[rows], orders.max(initial=0)))
        result[rows] = moments[orders[rows], np.arange(len(rows))]
        return result

    def _log_likelihood(self, paths: Paths) -> FloatArray:
        require_exact_times(self, paths)
        x, counts = paths.times, paths.observed.sum(axis=1)
        with np.errstate(divide="ignore", over="ignore"):
            total = self._reached(x).sum(axis=1).clip(0, 1e300)
            rates = np.log(np.where(paths.observed, self.hazards.hazards(x), 1)).sum(axis=1)
        result = rates + self._log_moments(total.clip(1e-300), counts) - self.psi._values(total)
        if killing := self.psi._parts().killing:
            starts = self.hazards.earliest
            is_sudden = paths.observed & (x <= starts)
            # Only an infinite frailty makes ties, and it spares no name.
            result[
                is_sudden.any(axis=1) | (paths.are_first != paths.observed).any(axis=1)
            ] = -np.inf
            is_killed = is_sudden.any(axis=1) & (is_sudden | (x < starts)).all(axis=1)
            result[is_killed] = math.log(-math.expm1(-killing))
        return result

    def _conditional_law(self, history: History) -> ConditionalLaw | None:
        (drift, killing, _), failed = self.psi._parts(), history.observed
        if (power := self._gamma) is not None and not history.is_reversed:
            total = float(self.hazards.cum_hazards(history.times).sum())
            if total < np.inf and (self.hazards.hazards(history.times)[failed] > 0).all():
                psi = (power.slope + failed.sum()) * Gamma(power.rate + total)
                return _GivenGamma(history, psi, self.hazards.take(history.names))
        is_sudden = killing and (history.times <= self.hazards.earliest)[failed].any()
        if self._law is None or is_sudden or not ConditionalLaw(history).is_possible:
            return None
        return GivenFrailty(history, proportional(self._law, self.hazards, drift))

    def _logpdf(self, x: FloatArray) -> FloatArray:
        if self._margins.first_with_atom is not None:
            raise NoExactMethodError("a margin has an atom, so the model has no density")
        paths = Paths(x.clip(0, 1e300), np.ones(x.shape, dtype=bool), may_tie=False)
        return np.where(((x >= 0) & (x < np.inf)).all(axis=1), self._log_likelihood(paths), -np.inf)

    @cached_property
    def _law(self) -> FactorLaw | None:
        """That of the logarithm of the frailty without its drift."""
        return log_value(self.psi._parts(), 1.0)

    def _probability(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        if self._law is None:
            return super()._probability(lower, upper)
        low, drift = self._reached(lower), self.psi._parts().drift
        gaps, result = np.where(upper == np.inf, np.inf, gained(low, self._reached(upper))), []
        for rows in batches(len(lower), 64, self.dim):
            both = np.column_stack([low[rows].sum(axis=1), gaps[rows]])
            with np.errstate(divide="ignore"):
                logs = np.log(both)

            def conditional(nodes: FloatArray, _: Any, logs: Any = logs, own: Any = both) -> Any:
                reached = frailty_cum_hazards(nodes, logs) + product(drift, own)
                return np.exp(-reached[..., 0]) * (-np.expm1(-reached[..., 1:])).prod(axis=2)

            marks = frailty_landmarks(logs.ravel())
            result.append(
                self._law.mean(conditional, len(both), width=both.size, landmarks=marks)[0]
            )
        return np.concatenate(result)

    # Who has failed.

    def _mixture(self, x: FloatArray) -> FrailtyMixture:
        assert self._law is not None
        reached, drift = np.where(x == np.inf, np.inf, self._reached(x)), self.psi._parts().drift

        def inner_derivatives() -> FloatArray:
            return self.hazards.hazards(x) / np.maximum(reached, 1e-300)

        with np.errstate(divide="ignore"):
            own = product(drift, reached)
            return FrailtyMixture(
                self._law, np.log(reached), own, None if drift else inner_derivatives
            )

    def _times_given(self, log_frailties: FloatArray, scores: FloatArray) -> FloatArray:
        with np.errstate(divide="ignore", over="ignore"):
            frailties = np.exp(log_frailties[:, None]) + self.psi._parts().drift
            return self.hazards.times(-log_ndtr(-scores) / frailties)

    @cached_property
    def _factor_form(self) -> FactorForm | None:
        if self._law is None:
            return None
        return FactorForm(1, Quantiles(self._law), self._times_given, self._mixture)

    def _at_time_one(self, x: FloatArray) -> tuple[FactorLevyFrailty, FloatArray]:
        """Return a model and bounds under which the same names fail."""
        reached = self._reached(x)
        weights = np.column_stack(
            [reached.clip(1e-100, 1e100) * (reached > 0), 1e9 * (x == np.inf)]
        )
        return FactorLevyFrailty([self.psi, Drift(1.0)], weights), np.ones(self.dim)

    def _set_law(self, x: FloatArray) -> SetLaw:
        return self._mixture(x) if self._law else FactorLevyFrailty._set_law(*self._at_time_one(x))

    def _factor_tree(self, x: FloatArray) -> FactorTree | None:
        return FactorLevyFrailty._factor_tree(*self._at_time_one(x))

    def _set_sampler(self, x: FloatArray) -> SetSampler | None:
        return FactorLevyFrailty._set_sampler(*self._at_time_one(x))

    def _count_pmf(self, x: FloatArray) -> FloatArray:
        if self._law is not None:
            return np.array([self._mixture(row).counts().value for row in x])
        return np.array([self._at_time_one(row)[0].count_pmf(1.0) for row in x])

    def _count_effort(self, x: FloatArray) -> Effort:
        if self._law is not None:
            return Effort(self._mixture(x).work(self.dim + 1))
        return FactorLevyFrailty._count_effort(*self._at_time_one(x))

    # Measures of dependence.

    def _kendall_tau(self, i: int, j: int) -> float:
        pair = self._margins.take(np.array([i, j]))
        if pair.first_with_atom is not None:
            return super()._kendall_tau(i, j)
        unit = FrailMargin(self.psi, ConstantHazard(1.0))

        def integrand(cum_hazards: FloatArray) -> FloatArray:
            times = unit._inverse_cumulative_hazard(cum_hazards).clip(1e-300, 1e300)
            return (times * unit._hazard(times) * np.exp(-2 * cum_hazards))[:, None]

        edges = np.append(0, 2.0 ** np.arange(-30, 6))
        return Estimate(1 - 4 * integrate(integrand, edges, 1, noise=1e-11)[0], 1e-9)

    def _spearman_rho(self, i: int, j: int) -> float:
        if self._margins.take(np.array([i, j])).first_with_atom is not None:
            return super()._spearman_rho(i, j)
        # The trapezoid rule in the log odds of each survival chance, which resolve both edges.
        log_odds, unit = 0.25 * np.arange(-120, 121), FrailMargin(self.psi, ConstantHazard(1.0))
        times = unit._inverse_cumulative_hazard(np.logaddexp(0, log_odds)).clip(max=1e300)
        weights = 0.25 * expit(log_odds) * expit(-log_odds)
        terms = 12 * np.exp(-self.psi._values(times[:, None] + times)) * np.outer(weights, weights)
        return Estimate(
            min(terms.sum() - 3, 1), abs(terms.sum() - 4 * terms[::2, ::2].sum()) + 1e-11
        )

    def _tail_dependence(self, i: int, j: int) -> tuple[float, float]:
        require_continuous(self._margins.take(np.array([i, j])))
        ends = np.array([1e-100, 1e-200, 1e50, 1e100])
        one, both = self.psi._values(ends), self.psi._values(2 * ends)
        # Where ψ is too large to subtract, it also grows too fast for any dependence.
        lower, upper = 2 - (both / one)[:2], np.exp(one - both)[2:]
        return Estimate(max(lower[1], 0), np.ptp(lower) + 1e-14), Estimate(
            upper[1], np.ptp(upper) + 1e-13
        )

    def _tie_probability(self, indices: IndexArray) -> float:
        is_together = not np.ptp(self.hazards.take(indices).earliest)
        return is_together * -math.expm1(-self.psi._parts().killing)
