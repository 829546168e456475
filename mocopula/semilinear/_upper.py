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

    Use it to build a copula from the laws of its maxima: the diagonal :math:`\delta_k(u)` is the
    probability that :math:`k` given names are all at or below :math:`u`. With
    :math:`\delta_1(u) = u`, :math:`u_{(1)} \le \dots \le u_{(d)}` and :math:`u_{(d+1)} = 1`,

    .. math:: C(u) = \frac{\sum_{k=1}^d (u_{(k+1)} - u_{(k)}) \, \delta_k(u_{(1)})}{1 - u_{(1)}}.

    Parameters
    ----------
    diagonals : sequence of callable, of length dim - 1
        The functions :math:`\delta_2, \dots, \delta_d`, for at most 10 names. Each maps an array of
        values in [0, 1] to an array of the same shape, and must be 0 at 0 and 1 at 1.

    Raises
    ------
    ValueError
        If there are more than 10 names, or if the diagonals do not give a copula. The message names
        the condition that fails, and the range of :math:`u` where it does.

    See Also
    --------
    EqualDiagonalCopula : One diagonal for all sizes, for any number of names.
    ShockSemilinearCopula : The members that are shock models, for any number of names.
    ExtendibleSemilinearCopula : The members that extend to any number of names.

    Notes
    -----
    For :math:`m = 1, \dots, d - 1`, define

    .. math:: \nu_m = \frac{1}{1 - u} \sum_{j=0}^m (-1)^j \binom{m}{j} \delta_{d-m+j}, \qquad
              \zeta = 1 + \sum_{j=1}^d (-1)^j \binom{d}{j} \delta_j.

    The diagonals give a copula if and only if (a) no :math:`\nu_m` decreases, (b) :math:`\zeta`
    does not increase, and (c) :math:`(\delta_d / (1 - u))' \ge (1 - \zeta) / (1 - u)^2` [1]_. The
    conditions are checked numerically, which detects a negative mass of more than about 1e-10.

    These alternating sums magnify the rounding errors of the diagonals by :math:`3^d`, which is the
    reason for the limit of 10 names. ``cdf``, ``probability`` and ``count_pmf`` are exact up to an
    absolute error of about :math:`3^d \times 10^{-16}`.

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
    An equal mixture of independence and comonotonicity:

    >>> import mocopula as mc
    >>> copula = mc.UpperSemilinearCopula([lambda u: (u + u**2) / 2])
    >>> print(f"{copula.cdf([0.2, 0.5]):.3f} {copula.tie_probability():.3f}")
    0.150 0.500
    """

    # A bare annotation would take the base class's property for a default.
    diagonals: tuple[Callable[[FloatArray], Any], ...] = field()
    r"""The diagonals :math:`\delta_2, \dots, \delta_d`, as a tuple of ``dim - 1`` functions."""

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
        """The number of names."""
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
