"""The upper semilinear copulas that are also shock models."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mocopula._numerics.arrays import FloatArray, IndexArray
from mocopula._numerics.inversion import Inverse
from mocopula.core._checks import check_dim
from mocopula.core._hooks import Sampler
from mocopula.semilinear._base import SemilinearCopula, read
from mocopula.semilinear._kernel import one_above
from mocopula.semilinear._table import Section


@dataclass(frozen=True, eq=False, repr=False)
class ShockSemilinearCopula(SemilinearCopula):
    r"""The upper semilinear copula that is also the copula of a shock model.

    One shock hits all names, and for each name there is a shock that hits all the others. So in a
    draw, either all names are equal, or one name outlives the rest, which fail together. With
    :math:`v_i = 1 - u_i`, and the two smallest of these values :math:`v_{(1)} \le v_{(2)}`,

    .. math:: P(U > u) = v_{(1)} \, g(v_{(2)}).

    Parameters
    ----------
    g : callable
        The function :math:`g`. It maps an array of values in [0, 1] to an array of the same shape
        with values in [0, 1], and must be 1 at 1.
    dim : int
        The number of names.

    Raises
    ------
    ValueError
        If ``g`` does not give a copula of this dimension.

    See Also
    --------
    EqualDiagonalCopula : At most one name lies below the others.
    ExchangeableGeneralizedMarshallOlkin.from_survival_copula : Shocks of all sizes.

    Notes
    -----
    The function gives a copula if and only if neither :math:`g(v)` nor :math:`v / g(v)^{d-1}`
    decreases. This is checked numerically. For example, :math:`g(v) = v^a` is admissible for
    :math:`0 \le a \le 1 / (d - 1)`.

    ``cdf``, ``probability`` and ``count_pmf`` are exact for any number of names, except that
    ``count_pmf`` with a different margin for each name serves about 1,400.

    ``sample`` has the methods ``"auto"`` and ``"general"``, which both invert a table of the law
    with an error below 1e-10, and ``"shocks"``, which draws the shocks themselves.

    References
    ----------
    .. [1] H. Sloot and M. Scherer, "A probabilistic view on semilinear copulas", *Information
       Sciences* 512 (2020), 258–276.

    Examples
    --------
    >>> import mocopula as mc
    >>> copula = mc.ShockSemilinearCopula(lambda v: v**0.25, dim=3)
    >>> print(f"{copula.sf([0.5, 0.5, 0.5]):.4f} {copula.tie_probability():.4f}")
    0.4204 0.4000
    """

    g: Callable[[FloatArray], Any]
    """The function :math:`g` of the survival copula, from an array in [0, 1] to an array."""
    dim: int
    """The number of names."""

    _methods = (*SemilinearCopula._methods, "shocks")

    def __post_init__(self) -> None:
        self._store(dim=check_dim(self.dim))
        if abs((last := self._g(np.ones(1))[0]) - 1) > 1e-14:
            raise ValueError(f"g must be 1 at 1, got {last}")
        self._check("g must not decrease, and neither must u / g^(dim - 1); this g gives")

    def _g(self, u: FloatArray) -> FloatArray:
        # Only the limit at 0 matters.
        return read("g", self.g, np.maximum(u, 1e-300))

    @property
    def _count_laws(self) -> FloatArray:
        return np.eye(1, self.dim - 1)

    def _section_of_many(self, u: FloatArray, rest: FloatArray) -> Section:
        spared = self._g(rest)
        below = u - (self.dim - 1) * rest * (1 - spared)
        return Section(self.dim * (1 - spared)[:, None], below, rest * spared)

    def _marginal(self, indices: IndexArray) -> "ShockSemilinearCopula":
        return ShockSemilinearCopula(self.g, len(indices))

    def _hazard_of_one(self, t: FloatArray) -> FloatArray:
        """Return the cumulative hazard of the shock that spares one name, on unit margins."""
        return -np.log(np.maximum(self._g(np.exp(-t)), 1e-300))

    def _uniform_sampler(self, method: str) -> Sampler:
        if method != "shocks" or self.dim == 1:
            return super()._uniform_sampler(method)
        partial = Inverse(self._hazard_of_one)
        total = Inverse(lambda t: t - (self.dim - 1) * self._hazard_of_one(t))

        def draw(out: FloatArray, rng: np.random.Generator) -> None:
            cum_hazards = rng.standard_exponential((3, len(out)))
            # The first partial shock spares one name, which the second one takes.
            first = cum_hazards[0] / self.dim
            times = partial(np.stack([first, first + cum_hazards[1] / (self.dim - 1)]))
            low, high = -np.expm1(-np.minimum(times, total(cum_hazards[2])))
            one_above(low, high, out, rng)

        return draw
