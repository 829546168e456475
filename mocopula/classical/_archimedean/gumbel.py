"""The Gumbel copula."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, ndtr

from mocopula._default_sets.factor_means import FactorLaw
from mocopula._default_sets.frailty_laws import certain
from mocopula._default_sets.stable_density import stable_law
from mocopula._numerics._elementwise import exp, expm1, log, log1p
from mocopula._numerics.arrays import FloatArray, log_complement
from mocopula.bernstein._stable_law import log_stable, log_stable_at
from mocopula.classical._archimedean.base import ArchimedeanCopula, log_polynomial
from mocopula.core._checks import check_dim, check_number
from mocopula.core._margins.base import mirrored
from mocopula.core._unit_cube import Formula, log_chances


@dataclass(frozen=True)
class GumbelCopula(ArchimedeanCopula):
    r"""The Gumbel copula, an Archimedean copula with tail dependence among late failures.

    Its generator is :math:`\exp(-t^{1/\theta})`, the Laplace transform of a positive stable
    frailty, and

    .. math:: C(u) = \exp\Bigl(-\bigl((-\log u_1)^\theta + \dots
              + (-\log u_d)^\theta\bigr)^{1/\theta}\Bigr).

    Small values are early failures. For tail dependence among those, which is what most credit
    models mean by "Gumbel", use ``GumbelCopula(theta, dim).survival_copula()``.

    Parameters
    ----------
    theta : float
        The strength of dependence, from 1 (independence) to 1e8 (nearly comonotone).
    dim : int, default 2
        The number of names.

    Raises
    ------
    ValueError
        If ``theta`` is out of range.

    See Also
    --------
    ClaytonCopula : Tail dependence among early failures.
    FrankCopula : No tail dependence.
    from_kendall_tau : Build ``"gumbel"`` or ``"survival-gumbel"`` from Kendall's tau.

    Notes
    -----
    Kendall's tau is :math:`1 - 1 / \theta`. The upper tail dependence is :math:`2 - 2^{1/\theta}`,
    and the lower one is 0.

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
    >>> copula = mc.GumbelCopula(2.0)
    >>> print(f"{copula.kendall_tau():.4f} {copula.tail_dependence().upper:.4f}")
    0.5000 0.5858
    """

    theta: float
    r"""The parameter :math:`\theta`, which is 1 for independence."""
    dim: int = 2
    """The number of names."""

    _density_cum_hazards = (0, np.inf)
    _frailty_scores = 2

    def __post_init__(self) -> None:
        self._store(dim=check_dim(self.dim), theta=check_number("theta", self.theta, 1, 1e8, "[]"))

    def _generator_of_log(self, log_t: FloatArray) -> FloatArray:
        return np.exp(-np.exp(log_t / self.theta))

    def _cum_hazards_of_log(self, log_t: FloatArray) -> FloatArray:
        return mirrored(np.exp(np.clip(log_t / self.theta, -690, 690)))

    def _log_inverse(self, cum_hazards: FloatArray) -> FloatArray:
        exact = np.log(-log_complement(-cum_hazards))
        return self.theta * np.where(cum_hazards > 600, -cum_hazards, exact)

    def _log_frailties(self, n: int, rng: np.random.Generator) -> FloatArray:
        return np.zeros(n) if self.theta == 1 else log_stable(1 / self.theta, n, rng)

    def _log_frailties_at(self, scores: FloatArray) -> FloatArray:
        if self.theta == 1:
            return np.zeros(len(scores))
        return log_stable_at(1 / self.theta, ndtr(scores[:, 0]), -log_ndtr(scores[:, 1]))

    @cached_property
    def _frailty_law(self) -> FactorLaw:
        if self.theta == 1:
            return certain(0.0)
        return stable_law(1 / self.theta, self._kendall_tau(0, 1))

    def _log_coefficients(self, order: int) -> FloatArray:
        # A derivative is φ t^-order times a polynomial in t^(1 / theta). Its recursion is positive.
        coefficients, rest = np.array([-np.log(self.theta)]), self._kendall_tau(0, 1)
        for done in range(1, order):
            powers = np.arange(1, done + 1)
            kept = np.append(coefficients + np.log(done - powers + rest * powers), -np.inf)
            coefficients = np.logaddexp(kept, np.append(-np.inf, coefficients - np.log(self.theta)))
        return coefficients

    def _log_derivative(self, order: int, log_t: FloatArray) -> FloatArray:
        log_power = log_t / self.theta
        polynomial = log_polynomial(self._log_coefficients(order), log_power)
        return polynomial - np.exp(log_power) - order * log_t

    @property
    def _formulas(self) -> dict[str, Formula]:
        return {"cdf": self._plain_cdf, "sf": self._plain_sf, "logpdf": self._plain_logpdf}

    def _norms(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the theta-norm of each column, and the sum of the logs of its entries over it."""
        largest = x.max(axis=0)
        logs = log(x / largest)
        log_norms = log(exp(self.theta * logs).sum(axis=0)) / self.theta
        return largest * exp(log_norms), logs.sum(axis=0) - len(x) * log_norms

    def _plain_cdf(self, u: FloatArray, rest: FloatArray) -> FloatArray:
        return exp(-self._norms(-log_chances(u, rest))[0])

    def _plain_sf(self, u: FloatArray, rest: FloatArray) -> FloatArray:
        # The norm falls short of the sum by a gap, whose logarithm has two terms of one sign.
        x, excess = -log_chances(u, rest), self.theta - 1
        ratio, total = np.minimum(*x) / np.maximum(*x), x[0] + x[1]
        logs = log1p(ratio * expm1(excess * log(ratio)) / (1 + ratio)) - excess * log1p(ratio)
        gap = -total * expm1(logs / self.theta)
        return rest[0] * rest[1] - exp(gap - total) * expm1(-gap)

    @cached_property
    def _density_coefficients(self) -> FloatArray:
        logs = self._log_coefficients(self.dim)
        return np.exp(logs - logs[-1])

    def _plain_logpdf(self, u: FloatArray, rest: FloatArray) -> FloatArray:
        norms, logs = self._norms(x := -log_chances(u, rest))
        polynomial = np.polyval(self._density_coefficients, 1 / norms)
        return x.sum(axis=0) - norms + (self.theta - 1) * logs + np.log(polynomial)

    def _edge_growth(self, sides: FloatArray) -> FloatArray:
        grows = ((sides < 0).sum(axis=1) > 1) | (sides > 0).all(axis=1)
        return np.where(grows, 1.0, -1.0) * (self.theta > 1)

    def _kendall_tau(self, i: int, j: int) -> float:
        return (self.theta - 1) / self.theta

    def _tail_dependence(self, i: int, j: int) -> tuple[float, float]:
        return 0.0, float(-2 * np.expm1(-np.log(2) * self._kendall_tau(i, j)))
