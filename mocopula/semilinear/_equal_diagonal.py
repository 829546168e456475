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
    r"""The upper semilinear copula whose diagonals are all the same function.

    In a draw, either all names are equal, or one name lies below the common value of the others. So
    at most one name fails early, and the rest fail together. With
    :math:`\delta_2 = \dots = \delta_d = \delta` and the two smallest arguments
    :math:`u_{(1)} \le u_{(2)}`,

    .. math:: C(u) = \frac{(u_{(2)} - u_{(1)}) \, u_{(1)}
              + (1 - u_{(2)}) \, \delta(u_{(1)})}{1 - u_{(1)}}.

    Parameters
    ----------
    diagonal : callable
        The function :math:`\delta(u)`: the probability that two or more given names are all at or
        below :math:`u`. It maps an array of values in [0, 1] to an array of the same shape, and
        must be 0 at 0 and 1 at 1.
    dim : int
        The number of names.

    Raises
    ------
    ValueError
        If the diagonal does not give a copula of this dimension.

    See Also
    --------
    UpperSemilinearCopula : A separate diagonal for each number of names.
    ShockSemilinearCopula : At most one name lies above the others.

    Notes
    -----
    The diagonal gives a copula if and only if :math:`\nu = (u - \delta) / (1 - u)` does not
    decrease and :math:`d \, \nu \le \delta'`. This is checked numerically. `lowest` builds a family
    of admissible diagonals for any dimension.

    ``cdf``, ``probability`` and ``count_pmf`` are exact for any number of names, except that
    ``count_pmf`` with a different margin for each name serves about 1,400.

    ``sample`` has the methods ``"auto"`` and ``"general"``, which are the same here. They invert a
    table of the law, whose error is below 1e-10.

    References
    ----------
    .. [1] J. J. Arias-García, H. De Meyer and B. De Baets, "Multivariate upper semilinear copulas",
       *Information Sciences* 360 (2016), 289–300.
    .. [2] H. Sloot and M. Scherer, "A probabilistic view on semilinear copulas", *Information
       Sciences* 512 (2020), 258–276.

    Examples
    --------
    >>> import mocopula as mc
    >>> copula = mc.EqualDiagonalCopula(lambda u: (3 * u + u**2) / 4, dim=3)
    >>> print(f"{copula.cdf([0.5, 0.5, 0.5]):.4f} {copula.tie_probability():.4f}")
    0.4375 0.6250
    """

    diagonal: Callable[[FloatArray], Any]
    r"""The diagonal :math:`\delta`, a function from an array in [0, 1] to an array."""
    dim: int
    """The number of names."""

    def __post_init__(self) -> None:
        self._store(dim=check_dim(self.dim))
        check_diagonal("diagonal", self.diagonal)
        self._check("the diagonal gives")

    @classmethod
    def lowest(cls, dim: int, share: float = 1.0) -> "EqualDiagonalCopula":
        r"""Build the copula that mixes the lowest admissible diagonal with the comonotone one.

        With the weight :math:`\lambda` on the lowest diagonal,

        .. math:: \delta(u) = \lambda \frac{(1 - u)^d + d u - 1}{d - 1} + (1 - \lambda) u.

        Parameters
        ----------
        dim : int
            The number of names, at least 2.
        share : float, default 1
            The weight :math:`\lambda`, from 0 to 1. It is the probability that not all names are
            equal.

        Returns
        -------
        EqualDiagonalCopula
            The copula with this diagonal.

        See Also
        --------
        ComonotoneCopula : The same law as with a share of 0.

        Examples
        --------
        >>> import mocopula as mc
        >>> print(f"{mc.EqualDiagonalCopula.lowest(125, share=0.3).tie_probability():.4f}")
        0.7000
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
