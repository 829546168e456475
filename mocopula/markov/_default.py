"""Any Markov chain on the set of failed names."""

import math
from collections.abc import Mapping
from functools import cached_property, partial
from itertools import pairwise
from types import MappingProxyType
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array

from mocopula._default_sets.set_law import ListedSets, SetLaw
from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray, batches, equal_rows
from mocopula._numerics.sparse import incidence_of, rows_of
from mocopula._numerics.symmetry import labels_of, like_rows
from mocopula._numerics.work import Effort, cost
from mocopula.core import _checks, _measures
from mocopula.core._checks import NoExactMethodError
from mocopula.core._conditioning.law import ConditionalLaw, History, restarted
from mocopula.core._hooks import Sampler, Transitions
from mocopula.core._margins.base import ConstantHazard
from mocopula.core._margins.sequence import Margins
from mocopula.core._model import DependenceModel, PreparedModel
from mocopula.core._paths import Paths
from mocopula.markov import _exact, _likelihood
from mocopula.markov._chain import MOST_DENSE, Chain, PhaseType, log_chance
from mocopula.markov._kernel import walk

Subset = tuple[int, ...]


def _check_transition(key: Any, dim: int) -> tuple[Subset, Subset]:
    if not isinstance(key, tuple) or len(key) != 2:
        raise TypeError(f"the keys of rates must be (failed before, failed after), got {key!r:.80}")
    before, after = (_checks.check_subset("the sets in rates", each, dim) for each in key)
    if not set(before) < set(after):
        raise ValueError(f"a transition must add failures and revive nobody, got {key!r:.80}")
    return before, after


class MarkovDefault(PreparedModel):
    r"""A continuous-time Markov chain on the set of failed names, starting with all alive.

    Use it when the rates of failure depend on which names have already failed. A transition may
    fail several names at once, and no name recovers. Let :math:`Q` be the generator, and order the
    arguments as :math:`0 = x_{(0)} \le x_{(1)} \le \dots \le x_{(d)}`. Then

    .. math:: P(X > x) = e_0^\top \prod_{k=1}^d
              \Bigl[e^{(x_{(k)} - x_{(k-1)}) Q} D_k\Bigr] \mathbf{1}.

    Here :math:`e_0` marks the state without failures, and the diagonal matrix :math:`D_k` keeps the
    states in which the name with the argument :math:`x_{(k)}` is alive.

    Parameters
    ----------
    rates : mapping of (tuple of int, tuple of int) to float
        Maps each transition ``(failed_before, failed_after)`` to its non-negative rate per unit of
        time. The two tuples hold the indices of the failed names, and the second must hold all
        those of the first and at least one more. A state with no transition out of it is final: its
        survivors never fail.
    dim : int
        The number of names.

    Raises
    ------
    ValueError
        If a rate is negative, or if a transition adds no failure or revives a name.

    See Also
    --------
    LoopingDefault : A chain that is given by base rates and a matrix of contagion.
    MarshallOlkin : The chains whose sub-vectors are all Markov too.
    mocopula.stepwise.advance : Simulate which names are alive, one time step after another.

    Notes
    -----
    Only the states that appear in ``rates`` are stored, so the cost depends on their number rather
    than on :math:`2^d`. The margins are phase-type laws. A sub-vector of the names is in general
    not a Markov chain [1]_.

    Probabilities are computed exactly, by uniformisation. For up to 1,024 states, their cost does
    not depend on the horizon or on the spread of the rates, and Kendall's tau and Spearman's rho
    are exact too. There is a density only if names never fail together and all fail in the end.

    ``sample`` has the single method ``"auto"``, which runs the chain exactly.

    References
    ----------
    .. [1] D. Brigo, J.-F. Mai and M. Scherer, *Consistent iterated simulation of multi-variate
       default times: a Markovian indicators characterization*, 2013.

    Examples
    --------
    Either both names fail together, or name 0 fails first and name 1 follows:

    >>> import mocopula as mc
    >>> rates = {((), (0,)): 1.0, ((), (0, 1)): 3.0, ((0,), (0, 1)): 2.0}
    >>> print(f"{mc.MarkovDefault(rates, dim=2).tie_probability():.2f}")
    0.75
    """

    def __init__(self, rates: Mapping[Any, float], dim: int) -> None:
        self._dim = _checks.check_dim(dim)
        if not isinstance(rates, Mapping):
            raise TypeError(f"rates must map pairs of failed sets to rates, got {rates!r:.80}")
        self._rates: dict[tuple[Subset, Subset], float] = {}
        for key, given in rates.items():
            move = _check_transition(key, self._dim)
            if rate := _checks.check_number(f"rates[{key!r:.60}]", given, 0, 1e100, "[]"):
                self._rates[move] = self._rates.get(move, 0) + rate

    def _arguments(self) -> dict[str, Any]:
        return {"rates": self._rates, "dim": self.dim}

    @property
    def dim(self) -> int:
        """The number of names."""
        return self._dim

    @property
    def rates(self) -> Mapping[tuple[Subset, Subset], float]:
        """A read-only mapping from ``(failed_before, failed_after)`` to each positive rate.

        The sets are sorted tuples of indices, and the rates are per unit of time. A
        `LoopingDefault` lists its transitions for up to 16 names.
        """
        return MappingProxyType(self._rates)

    @cached_property
    def _index(self) -> dict[Subset, int]:
        states = {(), tuple(range(self.dim)), *(state for move in self._rates for state in move)}
        ordered = sorted(states, key=lambda state: (-len(state), state))
        return {state: index for index, state in enumerate(ordered)}

    @cached_property
    def _states(self) -> tuple[Chain, BoolArray]:
        """The chain, whose state 0 has no survivors, and who has failed in each of its states."""
        size = len(self._index)
        _checks.check_memory(f"{size} states of {self.dim} names", size * self.dim, "use fewer")
        pairs = np.array([[self._index[s] for s in move] for move in self._rates], dtype=int)
        moves = coo_array(
            (list(self._rates.values()), pairs.reshape(-1, 2).T), (size, size), dtype=float
        )
        return Chain(moves.tocsr()), incidence_of(self._index, self.dim).toarray() > 0

    def _lifetime(self, name: int) -> tuple[Chain, FloatArray]:
        chain, failed = self._states
        return chain, failed[:, name].astype(float)

    def _may_survive(self) -> BoolArray:
        chain, failed = self._states
        return ~failed[chain.reachable & (chain.exits == 0)].all(axis=0)

    @cached_property
    def margins(self) -> Margins:
        """The phase-type law of each name's failure time, as a sequence of ``dim`` margins."""
        lasting = enumerate(self._may_survive().tolist())
        margins = tuple(PhaseType(partial(self._lifetime, i), may) for i, may in lasting)
        return Margins(margins[0] if self._is_exchangeable else margins, self.dim)

    def _masks(self, most: int) -> IndexArray:
        if self.dim > most:
            raise NoExactMethodError(
                f"this matrix has 2^{self.dim} rows, and the limit is {most} names; "
                "stepwise.advance needs none"
            )
        return self._states[1] @ (1 << np.arange(self.dim))

    def generator(self) -> csr_array:
        """Return the generator matrix of the chain, on all subsets of the names.

        Returns
        -------
        scipy.sparse.csr_array of shape (2**dim, 2**dim)
            Entry ``(k, m)`` is the rate, per unit of time, of going from state ``k`` to state
            ``m``, and each row sums to 0. In state ``k``, name ``i`` has failed if bit ``i`` of
            ``k`` is set.

        Raises
        ------
        NoExactMethodError
            If there are more than 16 names.

        See Also
        --------
        transition_matrix : The transition probabilities over a span of time.
        rates : The same rates, by pairs of sets.

        Examples
        --------
        The states are: nobody has failed, name 0 has, name 1 has, and both have.

        >>> import mocopula as mc
        >>> rates = {((), (0,)): 1.0, ((), (0, 1)): 3.0, ((0,), (0, 1)): 2.0}
        >>> mc.MarkovDefault(rates, dim=2).generator().toarray()
        array([[-4.,  1.,  0.,  3.],
               [ 0., -2.,  0.,  2.],
               [ 0.,  0.,  0.,  0.],
               [ 0.,  0.,  0.,  0.]])
        """
        masks, moves = self._masks(16), self._states[0].moves.tocoo()
        full = coo_array((moves.data, (masks[moves.row], masks[moves.col])), (1 << self.dim,) * 2)
        return csr_array(full - diags_array(full.sum(axis=1)))

    def transition_matrix(self, t: float) -> FloatArray:
        """Return the transition probabilities of the chain over a span of time.

        This is the matrix exponential of ``t`` times the generator. Small entries keep their
        relative accuracy.

        Parameters
        ----------
        t : float
            The length of the span, not negative.

        Returns
        -------
        ndarray of shape (2**dim, 2**dim)
            Entry ``(k, m)`` is the probability of being in state ``m`` a time ``t`` after being in
            state ``k``. In state ``k``, name ``i`` has failed if bit ``i`` of ``k`` is set.

        Raises
        ------
        NoExactMethodError
            If there are more than 10 names.

        See Also
        --------
        generator : The transition rates.
        mocopula.stepwise.advance : Simulate a step without this matrix.

        Examples
        --------
        The probabilities that nobody, only name 0, only name 1, and both have failed:

        >>> import mocopula as mc
        >>> rates = {((), (0,)): 1.0, ((), (0, 1)): 3.0, ((0,), (0, 1)): 2.0}
        >>> mc.MarkovDefault(rates, dim=2).transition_matrix(0.5)[0].round(4)
        array([0.1353, 0.1163, 0.    , 0.7484])
        """
        t, masks = _checks.check_non_negative("t", t), self._masks(10)
        matrix = np.eye(1 << self.dim)
        laws = self._states[0].evolve(np.eye(len(masks)), np.full(len(masks), t))
        matrix[np.ix_(masks, masks)] = laws
        return matrix

    def is_marshall_olkin(self) -> bool:
        """Tell whether the chain has a Marshall–Olkin law.

        That is so if and only if every sub-vector of the names is a Markov chain too [1]_.

        Returns
        -------
        bool
            True if the failure times have a Marshall–Olkin law.

        See Also
        --------
        MarshallOlkin : The law, given by its shocks.

        Notes
        -----
        The transitions out of the starting state are read as shocks. The chain passes the test if
        these shocks give its rates, to a relative 1e-10, in every state that it can reach, and if
        every name is sure to fail. In a `LoopingDefault` names never fail together, so it passes
        only if it has no contagion and all its base rates are positive.

        References
        ----------
        .. [1] D. Brigo, J.-F. Mai and M. Scherer, *Consistent iterated simulation of multi-variate
           default times: a Markovian indicators characterization*, 2013.

        Examples
        --------
        >>> import mocopula as mc
        >>> mc.LoopingDefault.freund(before=0.1, after=0.1).is_marshall_olkin()
        True
        >>> mc.LoopingDefault.freund(before=0.1, after=0.3).is_marshall_olkin()
        False
        """
        shocks = {after: rate for (before, after), rate in self._rates.items() if not before}
        reachable = self._states[0].reachable
        actual = {
            move: rate for move, rate in self._rates.items() if reachable[self._index[move[0]]]
        }
        implied: dict[tuple[Subset, Subset], float] = {}
        for before in (state for state, index in self._index.items() if reachable[index]):
            for shock, rate in shocks.items():
                if (after := tuple(sorted({*before, *shock}))) != before:
                    if (before, after) not in actual:
                        return False
                    implied[before, after] = implied.get((before, after), 0) + rate
        same = (math.isclose(implied.get(move, 0), r, rel_tol=1e-10) for move, r in actual.items())
        return all(same) and not self._may_survive().any()

    @cached_property
    def _tables(self) -> tuple[Any, ...]:
        chain, failed = self._states
        offsets, targets = rows_of(chain.moves)
        ends = np.concatenate([np.cumsum(row) for row in np.split(chain.moves.data, offsets[1:-1])])
        sources = np.repeat(np.arange(chain.size), np.diff(offsets))
        return offsets, targets, ends, *rows_of(csr_array(failed[targets] & ~failed[sources]))

    def _run(
        self, alive: BoolArray, horizon: float, out: FloatArray, rng: np.random.Generator
    ) -> None:
        """Fill `out` with the further failure times before the horizon, from each row's state."""
        starts = np.full(len(alive), len(self._index) - 1)
        if not alive.all():
            for rows in equal_rows(alive):
                # A state that is not listed has no way out, like state 0.
                starts[rows] = self._index.get(tuple(np.flatnonzero(~alive[rows[0]]).tolist()), 0)
        offsets, targets, ends, victim_offsets, victims = self._tables
        walk(offsets, targets, ends, victim_offsets, victims, starts, horizon, out, rng)

    def _build_sampler(self, method: str) -> Sampler:
        return lambda out, rng: self._run(np.ones(out.shape, dtype=bool), math.inf, out, rng)

    def _advance(self, alive: BoolArray, start: float, dt: float, rng: np.random.Generator) -> None:
        for rows in batches(len(alive), 1 << 18, self.dim):
            part = alive[rows]
            times = np.empty(part.shape)
            self._run(part, dt, times, rng)
            part &= times == np.inf

    def _logsf(self, x: FloatArray) -> FloatArray:
        kept, lost = _exact.box_probability(*self._states, x, np.full_like(x, np.inf)).T
        return log_chance(kept, lost)

    def _probability(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        return _exact.box_probability(*self._states, lower, upper)[:, 0]

    def _counter(self) -> tuple[Chain, IndexArray]:
        """Return a chain, and the number of failures in each of its states."""
        return self._states[0], self._states[1].sum(axis=1)

    def _count_pmf(self, x: FloatArray) -> FloatArray:
        if not (x == x[:, :1]).all():
            return _exact.count_pmf(*self._states, x)
        chain, counts = self._counter()
        ever = x[:, 0] == np.inf
        pmf = chain.means(np.where(ever, 0, x[:, 0]), incidence_of(counts[:, None], self.dim + 1))
        pmf[ever] = np.arange(self.dim + 1) == self.dim
        return pmf

    def _count_effort(self, x: FloatArray) -> Effort:
        alike = (x == x[0]).all()
        size = float((self._counter() if alike else self._states)[0].size)
        work = cost(calls=10, values=3 * size * min(size, 300))
        return Effort(work if alike else work * (self.dim**2 / 2))

    def _set_law(self, x: FloatArray) -> SetLaw | None:
        alike = x.min() == x.max() < np.inf
        if alike and self._is_exchangeable:
            return None
        chain, failed = self._states
        if alike:
            return ListedSets(failed, chain.laws_at(np.maximum(x[:1], 0))[0])
        return _exact.forward_recursion(chain, failed, x) if chain.size <= MOST_DENSE else None

    @cached_property
    def _is_exchangeable(self) -> bool:
        """Whether all transitions between sets of the same sizes are there, at one rate."""
        by_sizes: dict[tuple[int, int], list[float]] = {}
        for (before, after), rate in self._rates.items():
            by_sizes.setdefault((len(before), len(after)), []).append(rate)
        return all(
            len(rates) == math.comb(self.dim, after) * math.comb(after, before)
            and np.ptp(rates) <= 1e-12 * rates[0]
            for (before, after), rates in by_sizes.items()
        )

    def _like_names(self, labels: IndexArray) -> IndexArray:
        if self._is_exchangeable or not self._may_tie:
            return super()._like_names(labels)
        chain, failed = self._states
        moves = chain.moves.tocoo()
        roles = 1 * failed[moves.row] + failed[moves.col]
        return like_rows(roles.T, labels, labels_of(moves.data))

    @cached_property
    def _transitions(self) -> Transitions:
        chain, failed = self._states
        return Transitions(failed, [(ConstantHazard(1.0), chain.moves)], chain.laws_at)

    def _sf_effort(self) -> Effort:
        size = float(self._states[0].size)
        return Effort(self.dim * cost(values=300 + 3 * size * min(size, 300)))

    @cached_property
    def _may_tie(self) -> bool:
        reachable = self._states[0].reachable
        return any(len(b) > len(a) + 1 and reachable[self._index[a]] for a, b in self._rates)

    def _path_rates(self, order: IndexArray) -> tuple[FloatArray, FloatArray]:
        """Return the rate of each failure in this order, and the total rate just before it."""
        sets = [tuple(sorted(order[:count].tolist())) for count in range(self.dim + 1)]
        exits = [self._states[0].exits[self._index.get(state, 0)] for state in sets[:-1]]
        return np.array([self._rates.get(move, 0.0) for move in pairwise(sets)]), np.array(exits)

    def _step_rates(self, before: BoolArray, after: BoolArray) -> tuple[FloatArray, FloatArray]:
        """Return the rates between pairs of failed sets, and the total rates out of the first."""
        rates, exits = np.empty((2, len(before)))
        for rows in equal_rows(np.hstack([before, after])):
            start, stop = (tuple(np.flatnonzero(s[rows[0]]).tolist()) for s in (before, after))
            rates[rows] = self._rates.get((start, stop), 0.0)
            exits[rows] = self._states[0].exits[self._index.get(start, 0)]
        return rates, exits

    def _log_likelihood(self, paths: Paths) -> FloatArray:
        if paths.step is not None:
            return _likelihood.on_grid(lambda: self._states, paths)
        result = _likelihood.of_seen_states(self._step_rates, paths)
        if len(rows := np.flatnonzero(paths.hides_states)):
            result[rows] = _likelihood.of_hidden_states(
                *self._states, paths.times[rows], paths.observed[rows]
            )
        return result

    def _after(self, failed: BoolArray) -> "MarkovDefault":
        """Return the chain of the other names, from the state in which these have failed."""
        gone, places = set(np.flatnonzero(failed).tolist()), (np.cumsum(~failed) - 1).tolist()
        rates = {
            tuple(tuple(places[name] for name in state if name not in gone) for state in move): rate
            for move, rate in self._rates.items()
            if gone.issubset(move[0])
        }
        return MarkovDefault(rates, self.dim - len(gone))

    def _conditional_law(self, history: History) -> ConditionalLaw | None:
        alive = np.flatnonzero(~history.observed)

        def build(present: float) -> DependenceModel | None:
            if (history.times[alive] < present).any():
                return None
            chain, is_whole = self._after(history.observed), np.array_equal(history.names, alive)
            return chain if is_whole else chain._marginal(np.searchsorted(alive, history.names))

        return restarted(history, build)

    def _logpdf(self, x: FloatArray) -> FloatArray:
        if self._may_tie or self._margins.first_with_atom is not None:
            raise NoExactMethodError("names may fail together, or never, so there is no density")
        result = np.full(len(x), -np.inf)
        inside = np.flatnonzero(((x >= 0) & (x < np.inf)).all(axis=1))
        orders, gaps = np.argsort(x[inside]), np.diff(np.sort(x[inside]), prepend=0)
        for rows in equal_rows(orders) if len(inside) else []:
            rates, exits = self._path_rates(orders[rows[0]])
            with np.errstate(divide="ignore"):
                result[inside[rows]] = np.log(rates).sum() - gaps[rows] @ exits
        return result

    def _tie_probability(self, indices: IndexArray) -> float:
        if not self._may_tie:
            return 0.0
        return _exact.tie_probability(self._states[0], self._states[1][:, indices])

    def _rank_correlation(self, i: int, j: int, *, kendall: bool) -> float:
        _measures.require_continuous(self._margins.take(np.array([i, j])))
        chain, failed = self._states
        return _exact.rank_correlation(chain, failed[:, [i, j]], kendall=kendall)

    def _kendall_tau(self, i: int, j: int) -> float:
        return self._rank_correlation(i, j, kendall=True)

    def _spearman_rho(self, i: int, j: int) -> float:
        return self._rank_correlation(i, j, kendall=False)

    def _tail_dependence(self, i: int, j: int) -> tuple[float, float]:
        return _measures.far_tail_limits(self.marginal([i, j]))
