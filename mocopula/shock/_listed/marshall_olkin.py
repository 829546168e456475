"""The Marshall–Olkin law."""

from collections.abc import Mapping
from functools import partial
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, diags_array

from mocopula._numerics.arrays import FloatArray, IndexArray, bits_of
from mocopula._numerics.sparse import union_moves
from mocopula.core._checks import NoExactMethodError, check_memory, check_number, check_vector
from mocopula.core._hooks import Sampler
from mocopula.core._paths import Paths
from mocopula.shock._listed.base import ListedShocks
from mocopula.shock._listed.grid_likelihood import grid_likelihood
from mocopula.shock._listed.samplers import LIST_METHODS, MOST_ENUMERATED, list_sampler


class MarshallOlkin(ListedShocks):
    r"""Independent exponential shocks, each of which kills a subset of the names.

    .. math:: P(X > x) = \exp\Bigl(-\sum_I \lambda_I \max_{i \in I} x_i\Bigr).

    Only the given shocks are stored, and sampling costs their total size. `sample` takes the
    methods ``"auto"``, ``"esm"``, ``"arnold"`` and ``"mdsm"``.

    Parameters
    ----------
    shocks : mapping
        From a tuple of indices :math:`I` to the rate :math:`\lambda_I \ge 0`. Tuples that name the
        same subset add their rates.
    dim : int, optional
        The number of names. By default, one more than the largest index.

    Examples
    --------
    >>> import mocopula as mc
    >>> mc.MarshallOlkin({(0,): 1.0, (1,): 2.0, (0, 1): 1.0}).kendall_tau()
    0.25
    """

    _methods: ClassVar[tuple[str, ...]] = ("auto", *LIST_METHODS)

    def __init__(self, shocks: Mapping[Any, float], dim: int | None = None) -> None:
        self._list(shocks, dim, partial(check_number, low=0, high=1e290, ends="[]"))

    @classmethod
    def from_dense(cls, rates: ArrayLike) -> "MarshallOlkin":
        """Build the law from 2^dim − 1 rates. Entry k − 1 is for the subset of the bits of k."""
        rates = check_vector("rates", rates)
        dim = len(rates).bit_length()
        if len(rates) != 2**dim - 1:
            raise ValueError(f"rates must have 2^dim - 1 entries, got {len(rates)}")
        return cls._from_list(csr_array(bits_of(dim)[1:][rates > 0]), rates[rates > 0].tolist())

    def to_dense(self) -> FloatArray:
        """Return the rate of every subset, in the order that `from_dense` and rmo use.

        Returns
        -------
        numpy.ndarray
            Of length ``2**dim - 1``. Entry k − 1 is for the names whose bits are set in k.

        See Also
        --------
        from_dense, shocks

        Examples
        --------
        >>> import mocopula as mc
        >>> mc.MarshallOlkin({(1,): 2.0, (0, 1): 0.5}).to_dense()
        array([0. , 2. , 0.5])
        """
        check_memory(f"the subsets of {self.dim} names", 2 ** min(self.dim, 99), "use .shocks")
        rates = np.zeros(2**self.dim - 1)
        rates[self._masks - 1] = self._values
        return rates

    @property
    def _masks(self) -> IndexArray:
        return (self._incidence @ 2 ** np.arange(self.dim)).astype(np.intp)

    @property
    def shocks(self) -> Mapping[tuple[int, ...], float]:
        """The positive rates, by sorted subset."""
        return MappingProxyType(self._shocks)

    def generator(self) -> csr_array:
        """Return the sparse generator of the set of failed names.

        State k is the set of the bits that are set in k. The shape is ``(2**dim, 2**dim)``.
        """
        if self.dim > MOST_ENUMERATED or len(self._shocks) << self.dim > 1 << 27:
            raise NoExactMethodError(
                f"the generator of {self.dim} names and {len(self._shocks)} shocks is too large; "
                'take a marginal, or sample with method="mdsm", which needs none'
            )
        moves = union_moves(self._masks, np.array(self._values), self.dim)
        return csr_array(moves - diags_array(moves.sum(axis=1)))

    def _log_likelihood(self, paths: Paths) -> FloatArray:
        shocks, rates = tuple(self._shocks), np.array(self._values)
        if paths.step is not None:
            return grid_likelihood(paths, shocks).rows(rates)
        causes, exposures = paths.against(shocks)
        return paths.sum_of_logs(causes @ rates) - exposures @ rates

    def _build_sampler(self, method: str) -> Sampler:
        method = "esm" if method == "auto" else method
        return list_sampler(method, self._incidence, np.array(self._values))
