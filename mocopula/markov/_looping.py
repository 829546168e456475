"""The looping default model."""

import numbers
from collections.abc import Mapping
from functools import cached_property, partial
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_array, csr_array, diags_array

from mocopula._engines.importance import require_finite
from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray, bits_of, read_only
from mocopula._numerics.sparse import rows_of, subsets_of
from mocopula._tables.labels import aligned, first_labels, square
from mocopula.core import _checks
from mocopula.core._checks import SIMULATE_INSTEAD, NoExactMethodError
from mocopula.core._hooks import Sampler, WeightedSampler
from mocopula.markov._chain import Chain
from mocopula.markov._default import MarkovDefault, Subset
from mocopula.markov._importance import AimedContagion
from mocopula.markov._kernel import loop, percolate
from mocopula.shock._death_chain.sets import ConditionedChain

_MOST_LISTED, _MOST_DENSE = 16, 300
#: With more links for each name, a random delay for each costs more than a sum of the rates.
_MOST_LINKS = 16


def _pair(name: str, rates: ArrayLike) -> FloatArray:
    array = _checks.check_array(name, rates, 0, finite=True)
    if array.shape not in ((), (2,)):
        raise ValueError(f"{name} must be one rate or a pair of them, got shape {array.shape}")
    return np.broadcast_to(array, 2)


class LoopingDefault(MarkovDefault):
    r"""Names whose hazard rates jump when other names fail.

    This is the standard model of direct contagion, and of load sharing in reliability. While the
    names in the set :math:`F` have failed, a surviving name :math:`i` fails at the rate

    .. math:: \lambda_i(F) = b_i + \sum_{j \in F} c_{ij}.

    Names never fail together. The survival function is that of the `MarkovDefault` chain with these
    rates.

    Parameters
    ----------
    base_rates : array_like of shape (dim,)
        The hazard rates :math:`b_i \ge 0` per unit of time, while all names are alive.
    contagion : float, or array_like or sparse array of shape (dim, dim)
        Entry ``(i, j)`` is :math:`c_{ij}`, the amount by which the failure of name ``j`` raises the
        hazard rate of name ``i``. One number applies to all pairs. The diagonal is ignored. Entries
        may be negative, as long as no hazard rate can become negative.

    Raises
    ------
    ValueError
        If the shapes do not agree, or if some set of failures would make a hazard rate negative.

    See Also
    --------
    MarkovDefault : Any Markov chain on the set of failed names.
    FactorShock : Contagion that comes from unobserved common events.

    Notes
    -----
    Sampling and ``pdf`` work for any number of names. The other exact results need the :math:`2^d`
    states of the chain. Probabilities are exact for up to 10 names at any horizon, and for up to 16
    names at moderate horizons. Homogeneous names, which have one base rate and one contagion for
    all pairs, have exact margins and ``count_pmf`` beyond these limits.

    ``copula``, ``with_margins`` and a portfolio's own hazards need the quantiles of the margins.
    They serve up to 11 names, or 2,047 homogeneous ones.

    ``sample`` has the single method ``"auto"``, which is exact and needs no table of states.

    References
    ----------
    .. [1] F. Yu, "Correlated defaults in intensity-based models", *Mathematical Finance* 17 (2007),
       155–173.
    .. [2] D. Brigo, J.-F. Mai and M. Scherer, *Consistent iterated simulation of multi-variate
       default times: a Markovian indicators characterization*, 2013.

    Examples
    --------
    Each failure adds 0.2 to the hazard rates of the survivors:

    >>> import mocopula as mc
    >>> model = mc.LoopingDefault([0.1, 0.1, 0.1], contagion=0.2)
    >>> model.count_pmf(2.0).round(4)
    array([0.5488, 0.2476, 0.1427, 0.0609])
    """

    _may_tie = False

    def __init__(self, base_rates: ArrayLike, contagion: Any) -> None:
        base_rates, contagion = aligned(base_rates=base_rates, contagion=contagion)
        self._pandas_index = first_labels(base_rates, contagion)
        contagion = square("contagion", contagion)
        self._base = read_only(_checks.check_vector("base_rates", base_rates, 0, 1e100))
        self._dim = dim = len(self._base)
        if isinstance(contagion, numbers.Real):
            _checks.check_memory(f"contagion among {dim} names", 4 * dim**2, "pass a sparse array")
            contagion = np.full((dim, dim), contagion)
        matrix = _checks.check_matrix("contagion", contagion, -np.inf)
        _checks.check_array("contagion", np.abs(matrix.data).max(initial=0), 0, 1e100)
        if matrix.shape != (dim, dim):
            raise ValueError(f"contagion must have shape {(dim, dim)}, got {matrix.shape}")
        self._contagion = csc_array(matrix - diags_array(matrix.diagonal()))
        self._lowest = self._base + self._contagion.minimum(0).sum(axis=1)
        if (negative := self._lowest < -1e-14 * self._base).any():
            raise ValueError(
                f"contagion can take the rate of name {negative.argmax()} down to "
                f"{self._lowest[negative][0]:g}, but rates must not be negative"
            )

    @classmethod
    def freund(cls, before: ArrayLike, after: ArrayLike) -> "LoopingDefault":
        """Build Freund's law of two names, whose rates change when the other fails.

        Parameters
        ----------
        before : float or array_like of shape (2,)
            The hazard rates per unit of time while both names are alive: one for both, or one for
            each.
        after : float or array_like of shape (2,)
            Each name's hazard rate once the other has failed: one for both, or one for each.

        Returns
        -------
        LoopingDefault
            A model of two names with the base rates ``before``, and the contagion
            ``after - before``.

        See Also
        --------
        acbve : Block and Basu's special case.

        References
        ----------
        .. [1] J. E. Freund, "A bivariate extension of the exponential distribution", *Journal of
           the American Statistical Association* 56 (1961), 971–977.

        Examples
        --------
        >>> import mocopula as mc
        >>> model = mc.LoopingDefault.freund(before=0.1, after=0.2)
        >>> print(f"{model.sf([1, 6]):.6f}")
        0.451791
        """
        base = _pair("before", before)
        first, second = _pair("after", after) - base
        return cls(base, [[0, first], [second, 0]])

    @classmethod
    def acbve(cls, rate_1: float, rate_2: float, rate_12: float) -> "LoopingDefault":
        """Build Block and Basu's absolutely continuous bivariate exponential law (ACBVE).

        It is the bivariate Marshall–Olkin law with the given rates, conditioned on the two names
        not failing together. It is a special case of Freund's law.

        Parameters
        ----------
        rate_1, rate_2 : float
            The positive rates, per unit of time, of the shocks that hit only the first name and
            only the second.
        rate_12 : float
            The non-negative rate of the shock that hits both. With 0 the names are independent.

        Returns
        -------
        LoopingDefault
            A model of two names. Its margins are not exponential, unless ``rate_12`` is 0.

        See Also
        --------
        freund : Any rates before and after the first failure.
        MarshallOlkin : The law with its ties.

        References
        ----------
        .. [1] H. W. Block and A. P. Basu, "A continuous, bivariate exponential extension", *Journal
           of the American Statistical Association* 69 (1974), 1031–1037.

        Examples
        --------
        >>> import mocopula as mc
        >>> model = mc.LoopingDefault.acbve(1.0, 2.0, 3.0)
        >>> model.base_rates
        array([2., 4.])
        >>> print(f"{model.sf([0.1, 0.2]):.4f}")
        0.3645
        """
        own = np.array(
            [_checks.check_positive("rate_1", rate_1), _checks.check_positive("rate_2", rate_2)]
        )
        joint = _checks.check_non_negative("rate_12", rate_12)
        return cls.freund(own * (1 + joint / own.sum()), own + joint)

    def _arguments(self) -> dict[str, Any]:
        contagion = self.contagion if self.dim <= 300 else self._contagion
        return {"base_rates": self._base, "contagion": contagion}

    @property
    def base_rates(self) -> FloatArray:
        """The hazard rates per unit of time while all names are alive, of shape ``(dim,)``."""
        return self._base

    @property
    def contagion(self) -> FloatArray:
        """The jumps of the hazard rates, as a dense array of shape ``(dim, dim)``.

        Entry ``(i, j)`` is what the failure of name ``j`` adds to the rate of name ``i``. The
        diagonal is 0.
        """
        return read_only(self._contagion.toarray())

    @property
    def rates(self) -> Mapping[tuple[Subset, Subset], float]:
        chain, failed = self._states
        sets, moves = subsets_of(csr_array(failed)), chain.moves.tocoo()
        listed = zip(moves.row, moves.col, moves.data.tolist(), strict=True)
        return MappingProxyType(
            {(sets[before], sets[after]): rate for before, after, rate in listed}
        )

    def is_marshall_olkin(self) -> bool:
        return bool(self._base.all() and not self._contagion.count_nonzero())

    def _rates_given(self, failed: BoolArray) -> FloatArray:
        rates = self._base + failed @ self._contagion.T
        return np.where(failed | (rates <= 1e-14 * self._base), 0.0, rates)

    @cached_property
    def _states(self) -> tuple[Chain, BoolArray]:
        if self.dim > _MOST_LISTED:
            raise NoExactMethodError(
                f"{self.dim} names have 2^{self.dim} states, and the limit is {_MOST_LISTED} "
                f"names; {SIMULATE_INSTEAD}"
            )
        # A state is the bit mask of the survivors.
        failed = ~bits_of(self.dim)
        rates = self._rates_given(failed)
        state, name = np.nonzero(rates)
        moves = csr_array((rates[state, name], (state, state - (1 << name))), (len(failed),) * 2)
        return Chain(moves), failed

    @cached_property
    def _count_chain(self) -> Chain | None:
        """The chain of the number alive, if the names are alike."""
        jumps, dim = self._contagion.data, self.dim
        is_even = len(jumps) in (0, dim * (dim - 1)) and (jumps == jumps[:1]).all()
        if np.ptp(self._base) or not is_even:
            return None
        alive = np.arange(1, dim + 1)
        rates = self._base[0] + (dim - alive) * (jumps[0] if len(jumps) else 0)
        rates = np.where(rates > 1e-14 * self._base[0], rates, 0)
        moves = csr_array(diags_array(alive * rates, offsets=-1))
        moves.eliminate_zeros()
        return Chain(moves)

    @property
    def _is_exchangeable(self) -> bool:
        return self._count_chain is not None

    def _counter(self) -> tuple[Chain, IndexArray]:
        if self._count_chain is None:
            return super()._counter()
        return self._count_chain, np.arange(self.dim, -1, -1)

    def _lifetime(self, name: int) -> tuple[Chain, FloatArray]:
        if self._count_chain is None:
            return super()._lifetime(name)
        return self._count_chain, np.arange(self.dim, -1, -1) / self.dim

    def _may_survive(self) -> BoolArray:
        if self.dim <= _MOST_LISTED:
            return super()._may_survive()
        # A name is sure to fail if those that are sure to fail keep its rate positive.
        sure, boosts = np.zeros(self.dim, dtype=bool), self._contagion.maximum(0)
        while ((grown := self._lowest + boosts @ sure > 1e-14 * self._base) != sure).any():
            sure = grown
        return ~sure

    @cached_property
    def _tables(self) -> tuple[Any, ...]:
        return *rows_of(self._contagion), self._contagion.maximum(0).sum(axis=0)

    def _run(
        self, alive: BoolArray, horizon: float, out: FloatArray, rng: np.random.Generator
    ) -> None:
        offsets, infected, boosts = self._tables
        flags = alive.view(np.uint8)
        loop(self._base, offsets, infected, self._contagion.data, boosts, flags, horizon, out, rng)

    def _build_sampler(self, method: str) -> Sampler:
        jumps = self._contagion.data
        if jumps.min(initial=0) < 0 or len(jumps) > _MOST_LINKS * self.dim:
            return super()._build_sampler(method)
        with np.errstate(divide="ignore", over="ignore"):
            return partial(percolate, 1 / self._base, *rows_of(self._contagion), 1 / jumps)

    def _importance_sampler(self, x: FloatArray, rank: int) -> WeightedSampler:
        if (chain := self._count_chain) is not None and chain.moves.nnz and self.dim <= _MOST_DENSE:
            return ConditionedChain(chain.moves.toarray(), chain.moves.sum(axis=1), x, rank)
        horizon = require_finite(max(x.max(), 0))
        return AimedContagion(self._base, self._contagion, self._run, horizon, rank)

    def _advance(self, alive: BoolArray, start: float, dt: float, rng: np.random.Generator) -> None:
        self._run(alive, dt, np.empty((0, self.dim)), rng)

    def _after(self, failed: BoolArray) -> "LoopingDefault":
        alive = np.flatnonzero(~failed)
        return LoopingDefault(self._rates_given(failed)[alive], self._contagion[alive][:, alive])

    def _step_rates(self, before: BoolArray, after: BoolArray) -> tuple[FloatArray, FloatArray]:
        rates, new = self._rates_given(before), after & ~before
        return (rates * new).sum(axis=1) * (new.sum(axis=1) == 1), rates.sum(axis=1)

    def _path_rates(self, order: IndexArray) -> tuple[FloatArray, FloatArray]:
        rates, own, exits = self._base.copy(), np.empty(self.dim), np.empty(self.dim)
        offsets, infected, _ = self._tables
        for step, name in enumerate(order):
            own[step], exits[step] = rates[name], np.maximum(rates[order[step:]], 0).sum()
            links = slice(offsets[name], offsets[name + 1])
            rates[infected[links]] += self._contagion.data[links]
        return np.maximum(own, 0), exits
