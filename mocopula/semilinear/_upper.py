"""The upper semilinear copula with any diagonals."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import comb

from mocopula._numerics.arrays import FloatArray, IndexArray
from mocopula.semilinear._base import RESOLUTION, SemilinearCopula, check_diagonal, read
from mocopula.semilinear._table import Section

_MOST_DIFFERENCED = 10


@dataclass(frozen=True, eq=False, repr=False)
class UpperSemilinearCopula(SemilinearCopula):
    r"""The upper semilinear copula with the given diagonals.

    Let :math:`\nu_m = \sum_{j=0}^m (-1)^j \binom{m}{j} \delta_{d-m+j} / (1 - u)` and
    :math:`\zeta = 1 + \sum_{j=1}^d (-1)^j \binom{d}{j} \delta_j`. The diagonals give a copula if
    and only if (a) no :math:`\nu_m` decreases, (b) :math:`\zeta` does not increase, and (c)
    :math:`(\delta_d / (1 - u))' \ge (1 - \zeta) / (1 - u)^2`. The check is numerical: it finds a
    negative mass above about 1e-10. The sums magnify rounding by :math:`3^d`, so bare functions
    carry it up to 10 names.

    Parameters
    ----------
    diagonals : sequence of callables
        :math:`\delta_2, \dots, \delta_d`, each from an array to an array.

    Examples
    --------
    >>> import mocopula as mc
    >>> copula = mc.UpperSemilinearCopula([lambda u: (u + u**2) / 2])
    >>> print(f"{copula.cdf([0.2, 0.5]):.3f} {copula.tie_probability():.3f}")
    0.150 0.500
    """

    # A bare annotation would take the base class's property for a default.
    diagonals: tuple[Callable[[FloatArray], Any], ...] = field()

    def __post_init__(self) -> None:
        if not isinstance(self.diagonals, Iterable):
            raise TypeError(
                f"diagonals must be a sequence of functions, got {self.diagonals!r:.80}"
            )
        self._store(diagonals=tuple(self.diagonals))
        if self.dim > _MOST_DIFFERENCED:
            raise ValueError(
                f"diagonals must be differenced, which double precision carries up to "
                f"{_MOST_DIFFERENCED} names, got {self.dim}; EqualDiagonalCopula, "
                "ShockSemilinearCopula and ExtendibleSemilinearCopula have no such limit"
            )
        for index, diagonal in enumerate(self.diagonals):
            check_diagonal(f"diagonals[{index}]", diagonal)
        self._check("the diagonals give")

    @property
    def dim(self) -> int:
        """The number of components."""
        return len(self.diagonals) + 1

    @property
    def _noise(self) -> float:
        return 1e-16 * 3**self.dim

    @property
    def _count_laws(self) -> FloatArray:
        return np.eye(max(self.dim - 1, 1), self.dim - 1)

    def _volumes(self, u: FloatArray) -> FloatArray:
        """Return the chances that exactly 0, ..., dim names exceed u."""
        named = enumerate(self.diagonals)
        rows = np.array(
            [np.ones(len(u)), u, *(read(f"diagonals[{k}]", each, u) for k, each in named)]
        )
        volumes = []
        for above in range(self.dim + 1):
            volumes.append(comb(self.dim, above) * rows[-1])
            rows = rows[:-1] - rows[1:]
        return np.column_stack(volumes)

    def _section_of_many(self, u: FloatArray, rest: FloatArray) -> Section:
        volumes, inner = self._volumes(u), np.minimum(u, 1 - RESOLUTION)
        splits = volumes[:, 1:-1].copy()
        splits[inner < u] = self._volumes(np.array([1 - RESOLUTION]))[:, 1:-1]
        return Section(splits / (1 - inner)[:, None], volumes[:, 0], volumes[:, -1])

    def _marginal(self, indices: IndexArray) -> "UpperSemilinearCopula":
        return UpperSemilinearCopula(self.diagonals[: len(indices) - 1])
