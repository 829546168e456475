"""What every exchangeable Marshall–Olkin law answers, however it was built."""

from abc import abstractmethod
from functools import cached_property, partial
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from mocopula._default_sets._recursions import death_moves
from mocopula._default_sets.set_law import SetLaw
from mocopula._numerics._random import alias_table
from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray, time_between
from mocopula._numerics.uniformisation import TransientLaw, evolve
from mocopula._numerics.work import Effort
from mocopula.core._conditioning.law import History
from mocopula.core._hooks import (
    FactorForm,
    FailureLister,
    Sampler,
    WeightedSampler,
    independent_form,
)
from mocopula.core._margins.base import ConstantHazard
from mocopula.core._margins.sequence import Margins
from mocopula.core._paths import Paths
from mocopula.shock._base import FatalShockLaw
from mocopula.shock._death_chain import boxes
from mocopula.shock._death_chain.boxes import MOST_IN_CHAIN, check_chain_size, constant_chain
from mocopula.shock._death_chain.sets import ConditionedChain, chain_effort, chain_recursion
from mocopula.shock._exchangeable.death_count import CountTables, full_chain, thinned_tables
from mocopula.shock._given import exchangeable_victims, with_constant_rates
from mocopula.shock._listed.samplers import LIST_METHODS, enumerate_shocks, list_sampler
from mocopula.shock._subset_kernel import strike_random_subsets
from mocopula.shock._survivors import ExchangeableSurvivors


class ExchangeableLaw(FatalShockLaw):
    """A law that is settled by the rates of its shocks of each size."""

    _methods: ClassVar[tuple[str, ...]] = ("auto", *LIST_METHODS, "mdcm")
    _is_exchangeable = True

    @abstractmethod
    def _rates_of(self, names: int) -> FloatArray:
        """Return the shock-size rates of a sub-vector of this many names."""

    @property
    @abstractmethod
    def _exits(self) -> FloatArray:
        """The rate of the first failure among m names, for m = 0, ..., dim."""

    @property
    @abstractmethod
    def _marginal_rate(self) -> float: ...

    @abstractmethod
    def _fastest_sampler(self) -> Sampler: ...

    @cached_property
    def _known_moves(self) -> list[FloatArray]:
        return [np.zeros((1, 1))]

    def _moves(self, names: int) -> FloatArray:
        """Return the rates from m to j names alive, for m up to at least `names`."""
        check_chain_size(names)
        moves = self._known_moves[0]
        if len(moves) <= names:
            moves = self._known_moves[0] = death_moves(self._rates_of(names))
        return moves

    @cached_property
    def margins(self) -> Margins:
        """The law of each name's failure time: ``dim`` copies of one exponential margin."""
        return Margins(ConstantHazard(self._marginal_rate), self.dim)

    def generator(self) -> FloatArray:
        """Return the generator matrix of the Markov chain of the number of failed names.

        Returns
        -------
        ndarray of shape (dim + 1, dim + 1)
            Entry ``(i, j)`` with ``j > i`` is the rate, per unit of time, of going from ``i`` to
            ``j`` failed names. Each row sums to 0. After its first entry, row 0 holds the
            shock-size rates.

        Raises
        ------
        NoExactMethodError
            If there are more than 10,000 names.

        See Also
        --------
        DependenceModel.count_pmf : The law of the number of failed names at a given time.
        MarshallOlkin.generator : The generator of the set of failed names.

        Examples
        --------
        >>> import mocopula as mc
        >>> mc.ExchangeableMarshallOlkin([3.0, 1.0]).generator()
        array([[-4. ,  3. ,  1. ],
               [ 0. , -2.5,  2.5],
               [ 0. ,  0. ,  0. ]])
        """
        generator = self._moves(self.dim)[::-1, ::-1].copy()
        np.fill_diagonal(generator, 0.0 - self._exits[::-1])
        return generator

    def _build_sampler(self, method: str) -> Sampler:
        if method == "auto":
            return self._fastest_sampler()
        if method != "mdcm":
            shocks = enumerate_shocks(f'method="{method}"', self._rates_of(self.dim))
            return list_sampler(method, *shocks)
        if self.dim > MOST_IN_CHAIN:
            raise ValueError(
                f'method="mdcm" keeps dim² table entries, and the limit is {MOST_IN_CHAIN:,} '
                f'names, got {self.dim:,}; use method="auto"'
            )
        return full_chain(self._rates_of(self.dim))

    @cached_property
    def _count_tables(self) -> CountTables:
        sampler = self._sampler("auto")
        if isinstance(sampler, CountTables):
            return sampler
        rates = self._rates_of(self.dim)
        return thinned_tables(np.append(0.0, rates[1:]), rates[0] / self.dim)

    def _failure_lister(self, x: FloatArray) -> FailureLister | None:
        # A listed failure costs about as much as four names of a whole row.
        pays = x.max() * self._marginal_rate < 0.25 and self.dim <= MOST_IN_CHAIN
        return self._count_tables.until(x) if pays else None

    @cached_property
    def _size_table(self) -> tuple[NDArray[np.uint64], float]:
        rates = self._rates_of(self.dim)
        return alias_table(rates), float(rates.sum())

    def _advance(self, alive: BoolArray, start: float, dt: float, rng: np.random.Generator) -> None:
        if dt * self._marginal_rate < 0.3:
            table, total_rate = self._size_table
            strike_random_subsets(table, total_rate * dt, alive.view(np.uint8), rng)
        else:
            # Over a long step shocks repeat, and fresh lifetimes are cheaper.
            self._on_margins.outlive(alive, dt, rng)

    def _joint_logsf(self, x: FloatArray) -> FloatArray:
        # The formula needs no help from the margins here, which would cost more than it does.
        is_plain = x.size and self.dim <= MOST_IN_CHAIN and x.min() > 0 and x.max() < np.inf
        return self._logsf(x) if is_plain else super()._joint_logsf(x)

    def _logsf(self, x: FloatArray) -> FloatArray:
        # Between consecutive bounds, the names whose bounds lie later must see no failure.
        gaps = np.sort(x, axis=1)
        gaps[:, 1:] -= gaps[:, :-1].copy()
        with np.errstate(over="ignore"):
            return -(gaps @ self._exits[:0:-1])

    def _probability(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        chain = constant_chain(self._moves(boxes.most_bounded(lower, upper)), self._exits)
        return boxes.box_probability(chain, lower, upper)

    @cached_property
    def _transient_law(self) -> TransientLaw:
        return TransientLaw(self._moves(self.dim), self._exits)

    def _top_rows(self, starts: FloatArray, stops: FloatArray) -> FloatArray:
        # Once any survivor is less likely than the smallest double, no chain need run.
        gaps = time_between(starts, stops)
        over = gaps > (750 + np.log(self.dim)) / self._marginal_rate
        laws = self._transient_law.at(gaps, 1.0 - over)
        laws[over, 0] = 1
        return laws

    def _count_pmf(self, x: FloatArray) -> FloatArray:
        return boxes.count_pmf(self._top_rows, x)

    @cached_property
    def _factor_form(self) -> FactorForm | None:
        return None if self._may_tie else independent_form(self._marginal_rate)

    def _count_effort(self, x: FloatArray) -> Effort:
        return chain_effort(x)

    def _set_law(self, x: FloatArray) -> SetLaw | None:
        if not self._may_tie:
            return super()._set_law(x)
        return chain_recursion(self._top_rows, x, self._moves(self.dim))

    def _importance_sampler(self, x: FloatArray, rank: int) -> WeightedSampler | None:
        if not self._may_tie:
            return None
        return ConditionedChain(self._moves(self.dim), self._exits, x, rank)

    def _flipped_importance_sampler(self, x: FloatArray, rank: int) -> WeightedSampler | None:
        if not self._may_tie:
            return None
        return ExchangeableSurvivors(self._sampler("auto"), self._exits, x, rank)

    @cached_property
    def _may_tie(self) -> bool:
        return bool(self.dim > 1 and self._rates_of(2)[1] > 0)

    def _log_likelihood(self, paths: Paths) -> FloatArray:
        moves, events = self._moves(self.dim), paths.events
        if paths.step is None:
            rates = moves[events.at_risk, events.at_risk - events.sizes]
            quiet = paths.stays @ self._exits[:0:-1]
        else:
            at_risk, spans, places = paths.kinds_of_steps
            laws = 1.0 * (at_risk[:, None] == np.arange(self.dim + 1))
            rates = evolve(laws, moves, self._exits, spans)[places, events.at_risk - events.sizes]
            quiet = paths.quiet_stays @ self._exits[:0:-1]
        return paths.sum_of_logs(rates) - paths.log_choices - quiet

    def _sampler_given(self, history: History) -> Sampler | None:
        return with_constant_rates(partial(exchangeable_victims, self._rates_of), history)

    def _kendall_tau(self, i: int, j: int) -> float:
        return self._tie_probability(np.array([i, j]))

    def _spearman_rho(self, i: int, j: int) -> float:
        alone, together = self._rates_of(2)
        return float(3 * together / (2 * alone + 3 * together))

    def _tail_dependence(self, i: int, j: int) -> tuple[float, float]:
        alone, together = self._rates_of(2)
        return float(together / (alone / 2 + together)), float(alone == 0)

    def _tie_probability(self, indices: IndexArray) -> float:
        rates = self._rates_of(len(indices))
        return float(rates[-1] / rates.sum())
