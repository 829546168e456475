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
    r"""The Marshall–Olkin law: exponential shocks, each of which fails a subset of the names.

    Use it when you can list the common causes of failure, and their rates are constant. The shock
    to the subset :math:`I` arrives after an exponential time with the rate :math:`\lambda_I`,
    independently of the other shocks. Each name fails at the first shock that hits it, so

    .. math:: P(X > x) = \exp\Bigl(-\sum_I \lambda_I \max_{i \in I} x_i\Bigr).

    Parameters
    ----------
    shocks : mapping of tuple of int to float
        Maps each subset :math:`I`, a tuple of indices that count from 0, to its rate
        :math:`\lambda_I \ge 0` per unit of time. Subsets that are left out have no shock. If
        several tuples name the same subset, their rates are added.
    dim : int, optional
        The number of names. By default it is one more than the largest index.

    Raises
    ------
    ValueError
        If a rate is negative, a subset is empty, or some name is hit by no shock with a positive
        rate.

    See Also
    --------
    ExchangeableMarshallOlkin : One rate for each size of subset, for many names.
    GeneralizedMarshallOlkin : Shocks whose hazard rates change with time.
    FactorLevyFrailty : A Marshall–Olkin law with few parameters.

    Notes
    -----
    The margins are exponential. Only the listed shocks are stored, so sampling, ``sf``, sub-vectors
    and the measures of dependence work for any number of names, at a cost proportional to the
    summed sizes of the subsets.

    ``cdf``, ``probability`` and ``count_pmf`` are exact for up to 20 names with a finite upper
    bound, and keep their relative accuracy for tiny probabilities. Any number of names may have a
    lower bound. The law of the number of failures, and that of a portfolio's loss, are exact for
    more names if the shocks hit nested groups. There is no density if a shock hits several names.

    ``sample`` has these methods, all of which are exact [2]_:

    - ``"auto"`` and ``"esm"`` (exogenous shock model) draw the arrival time of every shock.
    - ``"arnold"`` draws one Poisson process of shocks, until every name has been hit.
    - ``"mdsm"`` (Markovian death-set model) runs the Markov chain of the set of failed names.

    References
    ----------
    .. [1] A. W. Marshall and I. Olkin, "A multivariate exponential distribution", *Journal of the
       American Statistical Association* 62 (1967), 30–44.
    .. [2] H. Sloot, "Implementing Markovian models for extendible Marshall–Olkin distributions",
       *Dependence Modeling* 10 (2022), 308–343.

    Examples
    --------
    Two names each have a shock of their own, and share a third:

    >>> import mocopula as mc
    >>> model = mc.MarshallOlkin({(0,): 1.0, (1,): 2.0, (0, 1): 1.0})
    >>> print(f"{model.sf([0.5, 0.25]):.4f} {model.tie_probability():.4f}")
    0.2231 0.2500
    """

    _methods: ClassVar[tuple[str, ...]] = ("auto", *LIST_METHODS)

    def __init__(self, shocks: Mapping[Any, float], dim: int | None = None) -> None:
        self._list(shocks, dim, partial(check_number, low=0, high=1e290, ends="[]"))

    @classmethod
    def from_dense(cls, rates: ArrayLike) -> "MarshallOlkin":
        """Build the law from a vector that holds the rate of every non-empty subset.

        Parameters
        ----------
        rates : array_like of shape (2**dim - 1,)
            The non-negative rates per unit of time. Entry ``k - 1`` belongs to the subset that
            holds name ``i`` if bit ``i`` of ``k`` is set. So the order is {0}, {1}, {0, 1}, {2},
            {0, 2}, and so on, as in the R package rmo.

        Returns
        -------
        MarshallOlkin
            The model, which stores only the shocks with a positive rate.

        Raises
        ------
        ValueError
            If the length is not one less than a power of 2, a rate is negative, or some name is hit
            by no shock.

        See Also
        --------
        to_dense : The inverse conversion.

        Examples
        --------
        >>> import mocopula as mc
        >>> mc.MarshallOlkin.from_dense([1.0, 0.0, 0.5])
        MarshallOlkin(shocks={(0,): 1.0, (0, 1): 0.5}, dim=2)
        """
        rates = check_vector("rates", rates)
        dim = len(rates).bit_length()
        if len(rates) != 2**dim - 1:
            raise ValueError(f"rates must have 2^dim - 1 entries, got {len(rates)}")
        return cls._from_list(csr_array(bits_of(dim)[1:][rates > 0]), rates[rates > 0].tolist())

    def to_dense(self) -> FloatArray:
        """Return the rate of every non-empty subset, as one vector.

        Returns
        -------
        ndarray of shape (2**dim - 1,)
            The rates per unit of time. Entry ``k - 1`` belongs to the subset that holds name ``i``
            if bit ``i`` of ``k`` is set. This is the order of the R package rmo.

        Raises
        ------
        ValueError
            If the vector would not fit in memory. Use `shocks` then.

        See Also
        --------
        from_dense : The inverse conversion.
        shocks : The positive rates alone.

        Examples
        --------
        >>> import mocopula as mc
        >>> mc.MarshallOlkin({(1,): 2.0, (0, 1): 0.5}).to_dense()
        array([0. , 2. , 0.5])
        """
        check_memory(
            f"a rate for each subset of {self.dim} names", 2 ** min(self.dim, 99), "use .shocks"
        )
        rates = np.zeros(2**self.dim - 1)
        rates[self._masks - 1] = self._values
        return rates

    @property
    def _masks(self) -> IndexArray:
        return (self._incidence @ 2 ** np.arange(self.dim)).astype(np.intp)

    @property
    def shocks(self) -> Mapping[tuple[int, ...], float]:
        """A read-only mapping from each sorted subset to its positive rate per unit of time."""
        return MappingProxyType(self._shocks)

    def generator(self) -> csr_array:
        """Return the generator matrix of the Markov chain of the set of failed names.

        Returns
        -------
        scipy.sparse.csr_array of shape (2**dim, 2**dim)
            Entry ``(k, m)`` is the rate, per unit of time, of going from state ``k`` to state
            ``m``, and each row sums to 0. In state ``k``, name ``i`` has failed if bit ``i`` of
            ``k`` is set.

        Raises
        ------
        NoExactMethodError
            If there are more than 20 names, or if the number of shocks times ``2**dim`` exceeds
            ``2**27``.

        See Also
        --------
        ExchangeableMarshallOlkin.generator : The generator of the number of failures.
        MarkovDefault : Any Markov chain on these states.

        Examples
        --------
        The states are: nobody has failed, name 0 has, name 1 has, and both have.

        >>> import mocopula as mc
        >>> mc.MarshallOlkin({(0,): 1.0, (1,): 2.0, (0, 1): 0.5}).generator().toarray()
        array([[-3.5,  1. ,  2. ,  0.5],
               [ 0. , -2.5,  0. ,  2.5],
               [ 0. ,  0. , -1.5,  1.5],
               [ 0. ,  0. ,  0. ,  0. ]])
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
