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
    r"""The survival copula of :math:`u_{(1)} \, g(u_{(2)})`.

    One shock hits all names, and one hits all but name i, for each i. So at most one name outlives
    the others. It is a copula if and only if neither :math:`g` nor :math:`u / g^{d-1}` decreases,
    which is checked numerically. The sampling method ``"shocks"`` draws the shocks themselves.

    Parameters
    ----------
    g : callable
        From an array to an array, with :math:`g(1) = 1`.
    dim : int
        The number of components.
    """

    g: Callable[[FloatArray], Any]
    dim: int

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
