"""The Clayton copula."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mocopula._default_sets.factor_means import FactorLaw
from mocopula._default_sets.frailty_laws import gamma_law, log_gamma_quantile
from mocopula._numerics._elementwise import exp, expm1, log1p
from mocopula._numerics.arrays import (
    FloatArray,
    IndexArray,
    log1p_exp,
    log_complement,
    product,
    time_between,
)
from mocopula._numerics.quadrature import integrate_each
from mocopula.classical._archimedean.base import NEXT_TO_ZERO, ArchimedeanCopula
from mocopula.classical._elliptical.gaussian import GaussianCopula
from mocopula.core._change_of_margins import ChangeOfMargins
from mocopula.core._checks import NoExactMethodError, check_dim, check_number
from mocopula.core._conditioning.law import ConditionalLaw, History
from mocopula.core._hooks import Rosenblatt
from mocopula.core._margins.base import mirrored
from mocopula.core._unit_cube import Formula, log_chances


class _OnLine(ChangeOfMargins):
    """At theta = -1 all mass is on u + v = 1. Cumulative hazards would round short pieces away."""

    def _mapped_box(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        low, high = np.maximum(lower, 0), np.minimum(upper, 1)
        overlap = high.min(axis=1) - (1 - high.max(axis=1))
        return np.min([overlap, 1 - low.sum(axis=1), *(high - low).T], axis=0)


@dataclass(frozen=True)
class ClaytonCopula(ArchimedeanCopula):
    r"""The Clayton copula, an Archimedean copula with tail dependence among early failures.

    For :math:`\theta > 0` its generator is :math:`(1 + t)^{-1/\theta}`, the Laplace transform of a
    gamma frailty, and

    .. math:: C(u) = \max\bigl(u_1^{-\theta} + \dots + u_d^{-\theta}
              - d + 1, \, 0\bigr)^{-1/\theta}.

    Parameters
    ----------
    theta : float
        The strength of dependence, from 0 (independence) to 1e8 (nearly comonotone). For two names
        it may be negative, down to −1 (countermonotone).
    dim : int, default 2
        The number of names.

    Raises
    ------
    ValueError
        If ``theta`` is out of range for this dimension.

    See Also
    --------
    GumbelCopula : Tail dependence among late failures.
    FrankCopula : No tail dependence.
    SharedFrailty : With a gamma frailty, lifetimes whose survival copula is this one.
    from_kendall_tau : Build the family ``"clayton"`` from Kendall's tau.

    Notes
    -----
    Kendall's tau is :math:`\theta / (\theta + 2)`. For :math:`\theta > 0`, the lower tail
    dependence is :math:`2^{-1/\theta}`, and the upper one is 0.

    ``cdf`` and ``pdf`` are closed forms. Given the frailty the names are independent, so
    ``probability`` and ``count_pmf`` are exact one-dimensional integrals for any number of names.
    ``sample`` has the single method ``"auto"``, which is exact.

    A negative ``theta`` has no frailty. Probabilities of boxes with lower bounds are then
    differences of the distribution function, so their error is absolute rather than relative.

    References
    ----------
    .. [1] R. B. Nelsen, *An Introduction to Copulas*, 2nd edition, Springer, 2006.
    .. [2] A. Schröter, *A Fast Quadrature Method for Pricing Basket Default Swaps by Means of
       Copulae*, dissertation, Universität zu Köln, 2012.

    Examples
    --------
    >>> import mocopula as mc
    >>> copula = mc.ClaytonCopula(2.0)
    >>> print(f"{copula.cdf([0.5, 0.5]):.4f} {copula.kendall_tau():.4f}")
    0.3780 0.5000
    """

    theta: float
    r"""The parameter :math:`\theta`, which is 0 for independence."""
    dim: int = 2
    """The number of names."""

    _density_cum_hazards = (0, np.inf)

    def __post_init__(self) -> None:
        self._store(dim=check_dim(self.dim))
        name = f"theta, for dim={self.dim},"
        self._store(theta=check_number(name, self.theta, -(self.dim <= 2), 1e8, "[]"))

    @property
    def _is_negative(self) -> bool:
        return self.theta < -NEXT_TO_ZERO and self.dim == 2

    @property
    def _strength(self) -> float:
        return max(abs(self.theta), NEXT_TO_ZERO)

    def _generator_of_log(self, log_t: FloatArray) -> FloatArray:
        return np.exp(log1p_exp(log_t) / -self._strength)

    def _cum_hazards_of_log(self, log_t: FloatArray) -> FloatArray:
        return mirrored(np.maximum(log1p_exp(log_t) / self._strength, 1e-300))

    def _log_inverse(self, cum_hazards: FloatArray) -> FloatArray:
        exponent = -self._strength * log_complement(-cum_hazards)
        tiny = np.log(self._strength) - cum_hazards
        return np.where(cum_hazards > 600, tiny, exponent + log_complement(-exponent))

    def _log_frailties(self, n: int, rng: np.random.Generator) -> FloatArray:
        # A gamma variable with a small shape underflows; this product of two does not, in logs.
        boosted = rng.standard_gamma(1 + 1 / self._strength, n)
        return np.log(boosted) - self._strength * rng.standard_exponential(n)

    def _log_frailties_at(self, scores: FloatArray) -> FloatArray:
        return log_gamma_quantile(1 / self._strength, scores[:, 0])

    @cached_property
    def _frailty_law(self) -> FactorLaw:
        return gamma_law(1 / self._strength)

    def _log_derivative(self, order: int, log_t: FloatArray) -> FloatArray:
        shape = 1 / self._strength
        return np.log(shape + np.arange(order)).sum() - (shape + order) * log1p_exp(log_t)

    @property
    def _formulas(self) -> dict[str, Formula]:
        if self._is_negative:
            return {}
        return {"cdf": self._plain_cdf, "sf": self._plain_sf, "logpdf": self._plain_logpdf}

    def _plain_inverses(self, logs: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the inverse generators from log(u), and their sum, which is NaN if too large."""
        inverses = expm1(-self._strength * logs)
        total = inverses.sum(axis=0)
        total[total > 1e290] = np.nan
        return inverses, total

    def _plain_cdf(self, u: FloatArray, rest: FloatArray) -> FloatArray:
        total = self._plain_inverses(log_chances(u, rest))[1]
        return exp(log1p(total) / -self._strength)

    def _plain_sf(self, u: FloatArray, rest: FloatArray) -> FloatArray:
        # What exceeds independence is positive.
        (first, second), total = self._plain_inverses(log_chances(u, rest))
        excess = expm1(log1p(first * (second / (1 + total))) / self._strength)
        return rest[0] * rest[1] + u[0] * u[1] * excess

    def _plain_logpdf(self, u: FloatArray, rest: FloatArray) -> FloatArray:
        theta, logs = self._strength, log_chances(u, rest)
        joint = (self.dim + 1 / theta) * log1p(self._plain_inverses(logs)[1])
        return np.log1p(theta * np.arange(self.dim)).sum() - (1 + theta) * logs.sum(axis=0) - joint

    def _edge_growth(self, sides: FloatArray) -> FloatArray:
        zeros = (sides < 0).sum(axis=1)
        return (zeros * (self.theta + 1) - 1 - self.dim * self.theta) * (zeros * self.theta > 0)

    def _kendall_tau(self, i: int, j: int) -> float:
        return self.theta / (self.theta + 2)

    def _tail_dependence(self, i: int, j: int) -> tuple[float, float]:
        return 2 ** (-1 / self.theta) if self.theta > 0 else 0.0, 0.0

    # A negative parameter has no frailty. With a = -theta, C = max(u^a + v^a - 1, 0)^(1 / a).

    def _log_sum(self, cum_hazards: FloatArray) -> FloatArray:
        """Return log max(u^a + v^a - 1, 0)."""
        low, high = (self._strength * log_complement(-np.sort(cum_hazards, axis=1))).T
        with np.errstate(divide="ignore"):
            near_one = np.log1p(np.maximum(np.expm1(low) + np.expm1(high), -1))
            near_zero = np.log(np.maximum(np.exp(low) + np.expm1(high), 0))
        return np.where(low > -0.5, near_one, near_zero)

    @cached_property
    def _on_margins(self) -> ChangeOfMargins:
        is_on_line = self.theta == -1 and self.dim == 2
        return (_OnLine if is_on_line else ChangeOfMargins)(self, self._margins)

    def _box_mass(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        if not self._is_negative:
            return super()._box_mass(lower, upper)
        picks = [True, True], [True, False], [False, True], [False, False]
        corners = [np.exp(self._log_sum(np.where(p, upper, lower)) / self._strength) for p in picks]
        masses = (corners[0] - corners[1]) - (corners[2] - corners[3])
        if self._strength < 1 and (lost := masses < 1e-2 * corners[0]).any():
            masses[lost] = self._small_boxes(lower[lost], upper[lost])
        return masses

    def _small_boxes(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        """Integrate along the shorter side, in u^a, what would be a second difference."""
        power, top = 1 / self._strength, self._log_sum(upper)
        # The log of the ratio of the ends. Cumulative hazards resolve a narrow side.
        with np.errstate(divide="ignore", over="ignore"):
            ratios = np.log1p(-np.expm1(-time_between(lower, upper)) / np.expm1(lower))
        sides = -np.expm1(-ratios / power) * np.exp(log_complement(-upper) / power - top[:, None])
        short, long = np.sort(sides, axis=1).T

        def derivatives(rows: IndexArray, x: FloatArray) -> FloatArray:
            with np.errstate(divide="ignore"):
                falls = np.log1p(-np.minimum(long[rows, None] / (1 - x), 1))
                values = np.exp((power - 1) * np.log1p(-x)) * -np.expm1((power - 1) * falls)
            return values[..., None]

        stops = np.minimum(short, -np.expm1(-40 / power))
        return power * np.exp(power * top) * integrate_each(derivatives, 0 * stops, stops, 1)[:, 0]

    def _copula_logpdf(self, cum_hazards: FloatArray) -> FloatArray:
        if not self._is_negative:
            return super()._copula_logpdf(cum_hazards)
        power, log_sum = self._strength, self._log_sum(cum_hazards)
        if power == 1:
            raise NoExactMethodError("at theta=-1 all mass is on a line, so there is no density")
        own = np.log1p(-power) + (power - 1) * log_complement(-cum_hazards).sum(axis=1)
        joint = (1 / power - 2) * np.maximum(log_sum, -1e200)
        return np.where(log_sum > -np.inf, own + joint, -np.inf)

    def _pair_sides(self, known: FloatArray, other: FloatArray) -> FloatArray | None:
        if not self._is_negative:
            return None
        power, (first, second) = self._strength, log_complement(-np.stack([known, other]))
        shares = np.minimum(-np.expm1(power * second) * np.exp(-power * first), 1)
        with np.errstate(divide="ignore"):
            below = -product(1 / power - 1, -np.log1p(-shares))
        below[shares == 1] = -np.inf
        return np.stack([below, log_complement(below)])

    def _conditional_law(self, history: History) -> ConditionalLaw | None:
        if self.theta == -1 and self.dim == 2:
            return GaussianCopula(-1.0)._conditional_law(history)
        return super()._conditional_law(history)

    @property
    def _rosenblatt(self) -> Rosenblatt | None:
        return GaussianCopula(-1.0)._rosenblatt if self.theta == -1 and self.dim == 2 else None

    def _draw_negative(self, out: FloatArray, rng: np.random.Generator) -> None:
        # The inverse of the conditional distribution function.
        power, (first, chance) = self._strength, -rng.standard_exponential((2, len(out)))
        shortfall = np.expm1(chance * power / (1 - power)) if power < 1 else -1
        out[:, 0] = np.exp(first)
        out[:, 1] = np.exp(np.log1p(np.exp(power * first) * shortfall) / power)
