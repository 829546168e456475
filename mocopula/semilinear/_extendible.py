"""The upper semilinear copulas that extend to any dimension."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit

from mocopula._default_sets._recursions import binomial_rows
from mocopula._numerics.arrays import FloatArray, IndexArray, mass_between
from mocopula._numerics.quadrature import graded_edges, integrate
from mocopula.core._checks import check_dim, check_number
from mocopula.core._estimate import Estimate, TailDependence
from mocopula.core._hooks import Sampler
from mocopula.core._margins.scipy_laws import is_distribution
from mocopula.core._margins.scipy_margin import ScipyMargin
from mocopula.semilinear._base import SemilinearCopula
from mocopula.semilinear._kernel import pick_from_pairs
from mocopula.semilinear._table import Section


def _mixed(share: float, otherwise: float) -> Estimate:
    """Return a coefficient that is 1 for the given share of the draws."""
    return Estimate(share + (1 - share) * otherwise, getattr(otherwise, "error", 0.0))


@dataclass(frozen=True, eq=False, repr=False)
class ExtendibleSemilinearCopula(SemilinearCopula):
    r"""The upper semilinear copula in which each name picks one of two common values.

    Use it for any number of names that fail in at most two groups. A draw consists of a probability
    :math:`Q` and a pair of uniform values with the copula :math:`\tilde C`. Each name then takes
    the first value with the probability :math:`Q`, and otherwise the second, independently of the
    other names. With :math:`u_{(1)} \le \dots \le u_{(d)}`,

    .. math:: C(u) = u_{(1)} E[Q^d + (1 - Q)^d] + \sum_{j=2}^d \tilde C(u_{(1)}, u_{(j)}) \,
              E[Q (1 - Q)^{j-1} + (1 - Q) Q^{j-1}].

    Parameters
    ----------
    q : float or SciPy distribution
        The probability :math:`Q`, either fixed or random, within [0, 1]. Replacing it by
        :math:`1 - Q` gives the same copula.
    dim : int
        The number of names.
    pair : SemilinearCopula, optional
        The bivariate copula :math:`\tilde C` of the two values. By default they are independent.

    Raises
    ------
    ValueError
        If ``q`` does not lie within [0, 1].
    TypeError
        If ``pair`` is not a `SemilinearCopula` of dimension 2.

    See Also
    --------
    DirichletCopula : A copula with semilinear pairs, whose draws may have many values.
    from_kendall_tau : Its family ``"semilinear"`` is this class with a fixed ``q``.

    Notes
    -----
    With an independent pair, the copula is its own survival copula, and Kendall's tau lies between
    5/12 and 1 if ``q`` is fixed. A random ``q`` is integrated numerically over its quantiles.

    ``cdf``, ``probability`` and ``count_pmf`` are exact for any number of names, except that
    ``count_pmf`` with a different margin for each name serves about 1,400.

    ``sample`` has the method ``"auto"``, which follows the construction above, and the method
    ``"general"``, which inverts a table of the law with an error below 1e-10.

    References
    ----------
    .. [1] H. Sloot and M. Scherer, "A probabilistic view on semilinear copulas", *Information
       Sciences* 512 (2020), 258–276.
    .. [2] H. Sloot, *Stochastic representations of Marshall–Olkin distributions and upper
       semilinear copulas*, dissertation, Technische Universität München, 2023.

    Examples
    --------
    >>> import mocopula as mc
    >>> copula = mc.ExtendibleSemilinearCopula(0.9, dim=100)
    >>> print(f"{copula.kendall_tau():.4f} {copula.tie_probability([0, 1]):.4f}")
    0.7708 0.8200
    """

    q: Any
    """The probability that a name takes the first value: a float or a SciPy distribution."""
    dim: int
    """The number of names."""
    pair: SemilinearCopula | None = None
    """The bivariate copula of the two values, or None if they are independent."""

    _noise = 1e-15

    def __post_init__(self) -> None:
        self._store(dim=check_dim(self.dim))
        if not is_distribution(self.q):
            self._store(q=check_number("q", self.q, 0, 1, "[]"))
        else:
            self._store(q=self._law.distribution)
            if not 0 <= min(ends := self.q.support()) <= max(ends) <= 1:
                raise ValueError(f"q must lie within [0, 1], got the law {self._law!r}")
        if self.pair is not None and not (
            isinstance(self.pair, SemilinearCopula) and self.pair.dim == 2
        ):
            raise TypeError(f"pair must be a bivariate SemilinearCopula, got {self.pair!r:.80}")

    @cached_property
    def _law(self) -> ScipyMargin:
        return ScipyMargin(self.q)

    def _minority_laws(self, q: FloatArray, weights: FloatArray) -> FloatArray:
        """Return the weighted laws of the number of names at the less likely value."""
        cum_hazards = -np.log1p(-np.minimum(q, 1 - q))
        none = weights * np.exp(-self.dim * cum_hazards)
        return np.column_stack([none, binomial_rows(cum_hazards, weights, self.dim)])

    @cached_property
    def _sizes(self) -> FloatArray:
        """The law of the number of names at a random one of the two values."""

        def integrand(log_odds: FloatArray) -> FloatArray:
            q = self._law.inverse_cumulative_hazard(np.logaddexp(0, log_odds))
            return self._minority_laws(np.clip(q, 0, 1), expit(log_odds) * expit(-log_odds))

        if isinstance(self.q, float):
            law = self._minority_laws(np.array([self.q]), np.ones(1))[0]
        else:
            # By quantiles, which also serve atoms and densities with poles.
            edges = graded_edges(-8, 8, reach=64)
            law = integrate(integrand, edges, self.dim + 1, noise=1e-30, tolerance=1e-10)
        return (law + law[::-1]) / 2

    @cached_property
    def _apart(self) -> float:
        """The chance that both values are taken."""
        return float(self._sizes[1:-1].sum())

    @property
    def _together(self) -> float:
        return float(2 * self._sizes[0])

    @property
    def _count_laws(self) -> FloatArray:
        return self._sizes[None, 1:-1] / (self._apart or 1)

    def _section_of_many(self, u: FloatArray, rest: FloatArray) -> Section:
        pair = (
            Section(2 * u[:, None], u**2, rest**2)
            if self.pair is None
            else self.pair._section(u, rest)
        )
        together, apart = self._together, self._apart
        return Section(
            apart * pair.splits,
            together * u + apart * pair.below,
            together * rest + apart * pair.above,
        )

    def _all_within(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        length = mass_between(lower, upper)
        both = length**2 if self.pair is None else self.pair._all_within(lower, upper)
        return self._together * length + self._apart * both

    def _marginal(self, indices: IndexArray) -> "ExtendibleSemilinearCopula":
        return ExtendibleSemilinearCopula(self.q, len(indices), self.pair)

    def _uniform_sampler(self, method: str) -> Sampler:
        if method == "general":
            return super()._uniform_sampler(method)
        draw_pairs = self.pair and self.pair._on_margins.sampler()

        def draw(out: FloatArray, rng: np.random.Generator) -> None:
            pairs = rng.random((len(out), 2))
            if draw_pairs:
                draw_pairs(pairs, rng)
            if isinstance(self.q, float):
                chances = np.full(len(out), self.q)
            else:
                chances = self._law.draw(len(out), rng)
            pick_from_pairs(pairs, chances, out, rng)

        return draw

    def multivariate_tail_dependence(self) -> TailDependence:
        r"""Return the tail-dependence coefficients of all names together.

        The lower coefficient is the limit of :math:`P(\text{all } U_i \le u \mid U_1 \le u)` as
        :math:`u \to 0`. The upper one is the limit of :math:`P(\text{all } U_i > u \mid U_1 > u)`
        as :math:`u \to 1`. If the two common values are independent, both equal
        :math:`E[Q^d + (1 - Q)^d]`.

        Returns
        -------
        TailDependence
            A named tuple of ``lower``, for early failures, and ``upper``, for late ones.

        See Also
        --------
        DependenceModel.tail_dependence : The coefficients of a pair of names.

        Examples
        --------
        >>> import mocopula as mc
        >>> tails = mc.ExtendibleSemilinearCopula(0.9, dim=3).multivariate_tail_dependence()
        >>> print(f"{tails.lower:.2f} {tails.upper:.2f}")
        0.73 0.73
        """
        own = (0.0, 0.0) if self.pair is None else self.pair.tail_dependence()
        return TailDependence(*(_mixed(self._together, each) for each in own))

    def _tail_dependence(self, i: int, j: int) -> tuple[float, float]:
        return self._marginal(np.arange(2)).multivariate_tail_dependence()

    def _tie_probability(self, indices: IndexArray) -> float:
        own = 0.0 if self.pair is None else self.pair.tie_probability()
        return _mixed(self._marginal(indices)._together, own)
