"""The upper semilinear copula whose diagonals are all the same."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betainc

from mocopula._numerics.arrays import FloatArray, IndexArray
from mocopula._pickles import stored
from mocopula.core._checks import check_dim, check_integer, check_number
from mocopula.semilinear._base import RESOLUTION, SemilinearCopula, check_diagonal, read
from mocopula.semilinear._table import Section


@stored
@dataclass(frozen=True, repr=False)
class _LowestDiagonal:
    dim: int
    share: float

    def __repr__(self) -> str:
        return f"EqualDiagonalCopula.lowest({self.dim}, {self.share!r}).diagonal"

    def __call__(self, u: FloatArray) -> FloatArray:
        # (1 - u)^d + d u - 1 cancels near 0, where these terms differ by a factor of two.
        others = self.dim - 1
        lowest = (self.dim * u * betainc(1, others, u) - betainc(2, others, u)) / others
        return self.share * lowest + (1 - self.share) * u

    def section(self, names: int, u: FloatArray, rest: FloatArray) -> Section:
        """Return the section of so many names in closed form."""
        with np.errstate(divide="ignore"):
            log_none = (self.dim - 1) * np.where(u < 0.5, np.log1p(-u), np.log(rest))
        splits = -names * self.share / (self.dim - 1) * np.expm1(log_none)
        weight = self.share * (names - 1) / (self.dim - 1)
        return Section(splits[:, None], self(u), rest * (1 - weight + weight * np.exp(log_none)))


@dataclass(frozen=True, eq=False, repr=False)
class EqualDiagonalCopula(SemilinearCopula):
    r"""The upper semilinear copula with :math:`\delta_2 = \dots = \delta_d = \delta`.

    At most one name lies below the common value of the others. It is a copula if and only if
    :math:`\nu = (u - \delta) / (1 - u)` does not decrease and :math:`d \nu \le \delta'`, which is
    checked numerically.

    Parameters
    ----------
    diagonal : callable
        :math:`\delta`, from an array to an array.
    dim : int
        The number of components.
    """

    diagonal: Callable[[FloatArray], Any]
    dim: int

    def __post_init__(self) -> None:
        self._store(dim=check_dim(self.dim))
        check_diagonal("diagonal", self.diagonal)
        self._check("the diagonal gives")

    @classmethod
    def lowest(cls, dim: int, share: float = 1.0) -> "EqualDiagonalCopula":
        r"""Mix the lowest admissible diagonal with the comonotone one.

        .. math:: \delta(u) = \lambda \frac{(1 - u)^d + d u - 1}{d - 1} + (1 - \lambda) u.

        Parameters
        ----------
        dim : int
            The number of components, at least 2.
        share : float
            :math:`\lambda`, from 0 to 1: the probability that not all names are equal.
        """
        dim = check_integer("dim", dim, 2)
        return cls(_LowestDiagonal(dim, check_number("share", share, 0, 1, "[]")), dim)

    @property
    def _count_laws(self) -> FloatArray:
        return np.eye(1, self.dim - 1, self.dim - 2)

    def _section_of_many(self, u: FloatArray, rest: FloatArray) -> Section:
        if isinstance(self.diagonal, _LowestDiagonal):
            return self.diagonal.section(self.dim, u, rest)
        inner = np.minimum(u, 1 - RESOLUTION)
        alone = (inner - read("diagonal", self.diagonal, inner)) / (1 - inner)
        below = np.where(inner < u, u - rest * alone, read("diagonal", self.diagonal, u))
        return Section(self.dim * alone[:, None], below, rest * (1 - (self.dim - 1) * alone))

    def _marginal(self, indices: IndexArray) -> "EqualDiagonalCopula":
        return EqualDiagonalCopula(self.diagonal, len(indices))
