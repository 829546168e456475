"""The Frank copula."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import exprel, log_ndtr, ndtr

from mocopula._default_sets.factor_means import FactorLaw
from mocopula._default_sets.frailty_laws import logarithmic_law
from mocopula._numerics._elementwise import exp, expm1, log, log1p
from mocopula._numerics.arrays import FloatArray, log1p_exp, log_complement
from mocopula._numerics.quadrature import integrate
from mocopula.classical._archimedean.base import NEXT_TO_ZERO, ArchimedeanCopula, log_polynomial
from mocopula.core._checks import check_dim, check_number
from mocopula.core._estimate import Estimate
from mocopula.core._margins.base import mirrored
from mocopula.core._unit_cube import Formula


def _scaled_log1p_exp(log_ratio: FloatArray, scale: float) -> FloatArray:
    """Return log(1 + scale * ratio) / scale, also where the product underflows."""
    log_product = log_ratio + math.log(scale)
    return np.where(
        log_product < -40, np.exp(np.minimum(log_ratio, 700)), log1p_exp(log_product) / scale
    )


@lru_cache(64)
def _log_coefficients(order: int) -> FloatArray:
    """Return those of a polylogarithm of negative order, which is a polynomial in the odds."""
    coefficients = np.zeros(1)
    for done in range(1, order):
        scaled = coefficients + np.log(np.arange(1, done + 1))
        coefficients = np.logaddexp(np.append(scaled, -np.inf), np.append(-np.inf, scaled))
    return coefficients


@dataclass(frozen=True)
class FrankCopula(ArchimedeanCopula):
    r"""The Frank copula, an Archimedean copula with no tail dependence.

    For :math:`\theta > 0` its generator is :math:`-\log(1 - (1 - e^{-\theta}) e^{-t}) / \theta`,
    the Laplace transform of a frailty with the logarithmic law, and

    .. math:: C(u) = -\frac{1}{\theta} \log\Bigl(1 +
              \frac{\prod_{i=1}^d (e^{-\theta u_i} - 1)}{(e^{-\theta} - 1)^{d-1}}\Bigr).

    Parameters
    ----------
    theta : float
        The strength of dependence, from 0 (independence) to 1e8 (nearly comonotone). For two names
        it may be negative, down to −1e8 (nearly countermonotone).
    dim : int, default 2
        The number of names.

    Raises
    ------
    ValueError
        If ``theta`` is out of range for this dimension.

    See Also
    --------
    ClaytonCopula : Tail dependence among early failures.
    GumbelCopula : Tail dependence among late failures.
    from_kendall_tau : Build the family ``"frank"`` from Kendall's tau.

    Notes
    -----
    For two names, but not for more, the copula is its own survival copula.

    ``cdf`` and ``pdf`` are closed forms. Given the frailty the names are independent, so
    ``probability`` and ``count_pmf`` are exact one-dimensional integrals for any number of names.
    ``sample`` has the single method ``"auto"``, which is exact.

    References
    ----------
    .. [1] R. B. Nelsen, *An Introduction to Copulas*, 2nd edition, Springer, 2006.
    .. [2] A. Schröter, *A Fast Quadrature Method for Pricing Basket Default Swaps by Means of
       Copulae*, dissertation, Universität zu Köln, 2012.

    Examples
    --------
    >>> import mocopula as mc
    >>> copula = mc.FrankCopula(5.0)
    >>> print(f"{copula.cdf([0.5, 0.5]):.4f} {copula.kendall_tau():.4f}")
    0.3771 0.4567
    """

    theta: float
    r"""The parameter :math:`\theta`, which is 0 for independence."""
    dim: int = 2
    """The number of names."""

    # The density is continuous on the closed cube.
    _density_cum_hazards = (1e-300, 700)
    _frailty_scores = 2

    def __post_init__(self) -> None:
        self._store(dim=check_dim(self.dim))
        name, lowest = f"theta, for dim={self.dim},", -1e8 if self.dim <= 2 else 0
        self._store(theta=check_number(name, self.theta, lowest, 1e8, "[]"))

    @property
    def _strength(self) -> float:
        return max(abs(self.theta), NEXT_TO_ZERO)

    def _log_odds(self, log_t: FloatArray) -> FloatArray:
        """Return log(z / (1 - z) / theta), where z = (1 - exp(-theta)) exp(-t)."""
        theta, t = self._strength, np.exp(log_t)
        log_growth = np.where(log_t < -40, log_t, t + log_complement(-t))
        return math.log(exprel(-theta)) - np.logaddexp(log_growth, -theta)

    def _generator_of_log(self, log_t: FloatArray) -> FloatArray:
        return _scaled_log1p_exp(self._log_odds(log_t), self._strength)

    def _cum_hazards_of_log(self, log_t: FloatArray) -> FloatArray:
        # 1 - φ(t) is log(1 + (exp(theta) - 1) (1 - exp(-t))) / theta.
        theta, t = self._strength, np.exp(np.clip(log_t, -40, 700))
        log_rise = np.where(log_t < -40, log_t, log_complement(-t))
        rest = _scaled_log1p_exp(log_rise + theta + math.log(exprel(-theta)), theta)
        early = -np.log1p(-np.minimum(self._generator_of_log(np.minimum(log_t, 700)), 0.9))
        return np.where(rest < 0.5, -np.log(np.maximum(rest, 1e-300)), early)

    def _log_inverse(self, cum_hazards: FloatArray) -> FloatArray:
        theta, u, rest = self._strength, -np.expm1(-cum_hazards), np.exp(-cum_hazards)
        ratio = (
            np.log(exprel(-theta * rest) / exprel(-theta * u)) - theta * u - cum_hazards - np.log(u)
        )
        return np.where(ratio < -40, ratio, np.log(log1p_exp(ratio)))

    def _log_frailties(self, n: int, rng: np.random.Generator) -> FloatArray:
        return self._log_geometric(1 - rng.random(n), rng.standard_exponential(n))

    def _log_frailties_at(self, scores: FloatArray) -> FloatArray:
        return self._log_geometric(ndtr(scores[:, 0]), -log_ndtr(scores[:, 1]))

    def _log_geometric(self, uniforms: FloatArray, exponentials: FloatArray) -> FloatArray:
        # With the success probability exp(-theta U); in logs, as it may overflow.
        exponent = self._strength * uniforms
        log_rate = np.where(exponent > 40, -exponent, np.log(-log_complement(-exponent)))
        log_wait = np.log(exponentials) - log_rate
        return np.where(log_wait > 40, log_wait, np.log1p(np.floor(np.exp(log_wait))))

    @cached_property
    def _frailty_law(self) -> FactorLaw:
        return logarithmic_law(self._strength, self.dim)

    def _log_derivative(self, order: int, log_t: FloatArray) -> FloatArray:
        log_theta = math.log(self._strength)
        log_odds = self._log_odds(log_t) + log_theta
        return log_polynomial(_log_coefficients(order), log_odds) - log_theta

    @property
    def _formulas(self) -> dict[str, Formula]:
        formulas: dict[str, Formula] = {
            "cdf": self._plain_cdf,
            # A pair is radially symmetric.
            "sf": lambda u, rest: self._plain_cdf(rest, u),
            "logpdf": self._plain_logpdf,
        }
        return formulas if NEXT_TO_ZERO < abs(self.theta) < 300 else {}

    def _plain_parts(self, u: FloatArray, rest: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return z = (1 - exp(-theta)) exp(-t) at the sum of the inverse generators, and 1 - z."""
        theta, scale = self.theta, math.expm1(-self.theta)
        factors = expm1(-theta * u) / scale
        if theta < 1:
            z = -scale * factors.prod(axis=0)
            return z, 1 - z
        # One less a product is a sum of positive terms.
        misses = exp(-theta * u) * expm1(-theta * rest) / scale
        kept, missed = factors[0], misses[0]
        for factor, miss in zip(factors[1:], misses[1:], strict=True):
            kept, missed = kept * factor, missed + kept * miss
        return -scale * kept, math.exp(-theta) - scale * missed

    def _plain_cdf(self, u: FloatArray, rest: FloatArray) -> FloatArray:
        z, remainder = self._plain_parts(u, rest)
        z[np.abs(z) < 1e-300] = np.nan
        return log1p(z / remainder if self.theta > 0 else -z) / abs(self.theta)

    def _plain_logpdf(self, u: FloatArray, rest: FloatArray) -> FloatArray:
        theta, constant = self.theta, -(self.dim - 1) * math.log(exprel(-self.theta))
        if self.dim == 2 and theta > 0.1:
            # For a pair, 1 - z has only two terms of one sign.
            high, gap = np.maximum(*u), np.abs(u[0] - u[1])
            terms = expm1(-theta * high) + exp(-theta * gap) * expm1(-theta * np.minimum(*rest))
            return constant - theta * gap - 2 * log(terms / math.expm1(-theta))
        z, remainder = self._plain_parts(u, rest)
        result = constant - theta * u.sum(axis=0)
        if self.dim == 2:
            return result - 2 * log(remainder)
        polynomial = np.polyval(np.exp(_log_coefficients(self.dim))[::-1], z / remainder)
        return result + np.log(polynomial / remainder)

    def _pair_sides(self, known: FloatArray, other: FloatArray) -> FloatArray | None:
        if self.theta < 0:
            known = mirrored(known)
        theta, u, v, rest = self._strength, -expm1(-known), -expm1(-other), exp(-other)
        # The odds of lying above. Their last factor holds its digits where the rest underflows.
        with np.errstate(divide="ignore"):
            odds = theta * (u - v) + log(expm1(-theta * rest) / expm1(-theta * v))
        is_far = other > 600
        odds[is_far] = theta * (u[is_far] - 1) - other[is_far] - math.log(exprel(-theta))
        return -np.stack([np.maximum(odds, 0), np.maximum(-odds, 0)]) - log1p(exp(-np.abs(odds)))

    def _kendall_tau(self, i: int, j: int) -> float:
        # Debye's integral, with the terms that cancel for a small theta taken out.
        def excess(t: FloatArray) -> FloatArray:
            square = t**2
            series = square / 12 * (1 - square / 60 * (1 - square / 42 * (1 - square / 40)))
            return np.where(t < 0.1, series, 1 / exprel(t) + t / 2 - 1)[:, None]

        theta = self._strength
        if theta > 45:
            return math.copysign(1 - 4 / theta + 2 / 3 * (math.pi / theta) ** 2, self.theta)
        return float(4 * integrate(excess, np.linspace(0, theta, 9), 1)[0] / theta**3 * self.theta)

    def _spearman_rho(self, i: int, j: int) -> float:
        if self.theta >= 0:
            return super()._spearman_rho(i, j)
        positive = self._positive.spearman_rho()
        return Estimate(-positive, positive.error)

    def _tail_dependence(self, i: int, j: int) -> tuple[float, float]:
        return 0.0, 0.0

    # A negative parameter is the positive one with the second component mirrored.

    @property
    def _is_negative(self) -> bool:
        return self.theta < 0 and self.dim == 2

    @staticmethod
    def _mirror(first: FloatArray, second: FloatArray) -> FloatArray:
        return np.column_stack([first[:, 0], mirrored(second[:, 1])])

    def _box_mass(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        if not self._is_negative:
            return super()._box_mass(lower, upper)
        theta, u = self._strength, -np.expm1(-upper)
        excess = u.min(axis=1) - np.exp(-upper.max(axis=1))
        logs = np.log(u * exprel(-theta * u)).sum(axis=1) - math.log(exprel(-theta))
        result, rows = _scaled_log1p_exp(logs + theta * excess, theta), (lower > 0).any(axis=1)
        if rows.any():
            box = self._mirror(lower[rows], upper[rows]), self._mirror(upper[rows], lower[rows])
            result[rows] = super()._box_mass(*box)
        return result

    def _copula_logpdf(self, cum_hazards: FloatArray) -> FloatArray:
        if self._is_negative:
            cum_hazards = self._mirror(cum_hazards, cum_hazards)
        return super()._copula_logpdf(cum_hazards)

    @cached_property
    def _positive(self) -> "FrankCopula":
        return FrankCopula(-self.theta)

    def _draw_negative(self, out: FloatArray, rng: np.random.Generator) -> None:
        self._positive._on_margins.sampler()(out, rng)
        out[:, 1] = np.minimum(1 - out[:, 1], 1 - 2**-53)
