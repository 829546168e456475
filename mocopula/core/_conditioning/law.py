"""The law of some names given a history, on the oriented times of `sequential`.

`ConditionalLaw` serves any model with a likelihood. A model's `_conditional_law` hook may return a
subclass that does better.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mocopula._default_sets.set_law import SetLaw
from mocopula._default_sets.trees.tree import FactorTree
from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray, batches, equal_rows
from mocopula._numerics.tabulation import interpolated
from mocopula._numerics.work import Effort, cost
from mocopula.core import _fallbacks
from mocopula.core._change_of_margins import ChangeOfMargins
from mocopula.core._checks import NoExactMethodError
from mocopula.core._conditioning.sequential import FAR, Likelihood, Sequential, reaching
from mocopula.core._hooks import FactorForm, Hooks, Sampler
from mocopula.core._margins.draws import Scale
from mocopula.core._margins.mapping import SAME

MOST_IN_SEQUENCE = 20
#: Maps values, and the place among a law's names to which each belongs, to other values.
ByPlace = Callable[[FloatArray, IndexArray], FloatArray]


class History(NamedTuple):
    """What is known of all names of a source, and the names whose law is wanted."""

    likelihood: Likelihood
    #: The oriented time of each failure, and the time that each other name has outlived.
    times: FloatArray
    observed: BoolArray
    names: IndexArray

    @property
    def is_reversed(self) -> bool:
        return self.likelihood.is_reversed

    @property
    def survivors(self) -> IndexArray:
        """The names that are known to have outlived some time."""
        return np.flatnonzero(~self.observed & (self.times > self.likelihood.earliest))

    @property
    def forwards(self) -> "History | None":
        """The same history in the source's own order, unless a flip has put names below bounds."""
        if not self.is_reversed:
            return self
        if len(self.survivors):
            return None
        likelihood = Likelihood(self.likelihood.source, False)
        times = np.where(self.observed, -self.times, likelihood.earliest)
        return History(likelihood, times, self.observed, self.names)

    @property
    def present(self) -> float | None:
        """The latest time, if all the wanted names are known to have outlived it."""
        latest = float(self.times.max())
        return latest if not self.is_reversed and (self.times[self.names] == latest).all() else None

    @property
    def events(self) -> list[tuple[float, IndexArray]]:
        """The distinct times of the failures, each with its names."""
        failed = np.flatnonzero(self.observed)
        groups = equal_rows(self.times[failed, None]) if len(failed) else []
        return [(float(self.times[failed[own[0]]]), failed[own]) for own in groups]


class ConditionalLaw:
    """Points have a column for each wanted name. A *place* is an index among those names."""

    def __init__(
        self, history: History, sampler: Callable[[], Sampler | None] | None = None
    ) -> None:
        self.history, self._own_sampler = history, sampler
        self.source: Hooks = history.likelihood.source
        self.bounds, self.dim = history.times[history.names], len(history.names)

    @cached_property
    def _total(self) -> float:
        history = self.history
        return float(
            history.likelihood(history.times[None], history.observed[None], needs_digits=True)[0]
        )

    @property
    def is_possible(self) -> bool:
        return self._total > -np.inf

    @cached_property
    def _noise(self) -> float:
        history, rounding = self.history, 1e-15 * (10 + abs(self._total))
        whole = getattr(self.source, "model", self.source)
        if history.observed.any() and type(whole)._log_likelihood is Hooks._log_likelihood:
            # Each failure time is a numerical derivative.
            rounding = 1e-16 ** (3 / (3 + len(history.events))) * 100
        if history.is_reversed and len(history.survivors):
            # Survivors are then subtracted, from the likelihood of the failures alone.
            times = np.where(history.observed, history.times, history.likelihood.earliest)
            alone = history.likelihood(times[None], history.observed[None])[0]
            rounding *= 2.0 ** len(history.survivors) * np.exp(alone - self._total)
        return rounding + 10 * self.source._working_margins.noise

    @property
    def noise(self) -> float:
        """The absolute error of a small probability."""
        return self._noise

    @property
    def is_exchangeable(self) -> bool:
        return self.source._is_exchangeable and not np.ptp(self.bounds)

    def in_family(self, origin: float) -> Any:
        """Return the law of the times less `origin` as a model like the source, if it is one."""
        return None

    def of_pair(self, i: int, j: int) -> Hooks | None:
        """Return a model with the copula of two names, if there is a simpler one."""
        return None

    # Draws.

    def sequential(self, ends: FloatArray | None = None) -> Sequential:
        return Sequential(*self.history, np.full(self.dim, FAR) if ends is None else ends)

    def sampler(self) -> tuple[Sampler, Scale | None]:
        """Return draws of the source's own times, or else of values on a scale."""
        if self._own_sampler is not None and (draw := self._own_sampler()) is not None:
            return draw, None
        if self.dim > MOST_IN_SEQUENCE:
            raise NoExactMethodError(
                f"given this history, this {type(self.source).__name__} is drawn name by name, "
                f"and the limit is {MOST_IN_SEQUENCE} names, got {self.dim}; take a marginal"
            )

        def in_sequence(out: FloatArray, rng: np.random.Generator) -> None:
            times = self.sequential().quantiles(rng.standard_exponential(out.shape))
            out[:] = self.history.likelihood.sign * times

        return in_sequence, None

    # The joint law.

    def _rows(self, count: int) -> tuple[FloatArray, BoolArray]:
        return np.tile(self.history.times, (count, 1)), np.tile(self.history.observed, (count, 1))

    def logsf(self, x: FloatArray) -> FloatArray:
        result = np.empty(len(x))
        for part in batches(len(x), 1 << 18, self.source.dim):
            times, observed = self._rows(len(x[part]))
            times[:, self.history.names] = np.maximum(x[part], self.bounds)
            result[part] = self.history.likelihood(times, observed) - self._total
        return result

    def box(self, lower: FloatArray, upper: FloatArray) -> FloatArray | None:
        """Return the masses of boxes, if there is a better way than inclusion–exclusion."""
        return None

    def count_pmf(self, x: FloatArray) -> FloatArray | None:
        """Return the count laws, if there is a better way than inclusion–exclusion."""
        return None

    def set_law(
        self, x: FloatArray, slopes: Callable[[], FloatArray] | None = None
    ) -> SetLaw | None:
        """`slopes` gives the derivatives of the times by the caller's own."""
        return None

    def factor_tree(self, x: FloatArray) -> FactorTree | None:
        return None

    @property
    def factor_form(self) -> FactorForm | None:
        return None

    def sf_effort(self) -> Effort:
        work = self.source._sf_effort().work * (1 + self.history.observed.sum())
        return Effort(work + cost(values=40 * self.source.dim), self.noise)

    def count_effort(self, x: FloatArray) -> Effort:
        _fallbacks.require_countable(self.dim)
        return Effort(self.sf_effort().work * 2.0**self.dim, self.noise * 2.0**self.dim)

    # The margins. Each method takes flat arrays.

    def _log_ratios(self, x: FloatArray, places: IndexArray, fails: bool) -> FloatArray:
        result = np.empty(len(x))
        for part in batches(len(x), 1 << 18, self.source.dim):
            times, observed = self._rows(len(x[part]))
            at = np.arange(len(times)), self.history.names[places[part]]
            times[at], observed[at] = x[part], fails
            result[part] = self.history.likelihood(times, observed) - self._total
        return result

    def _cum_hazards(self, x: FloatArray, places: IndexArray) -> FloatArray:
        """Return them for times that are finite and above their bounds."""
        return np.maximum(-self._log_ratios(x, places, False), 0)

    def cum_hazards(self, x: FloatArray, places: IndexArray) -> FloatArray:
        result = np.where(x == np.inf, np.inf, 0)
        inside = np.flatnonzero((x > self.bounds[places]) & (x < np.inf))
        if len(inside) < 1000:
            result[inside] = self._cum_hazards(x[inside], places[inside]) if len(inside) else 0
            return result
        for own in equal_rows(places[inside, None]):
            result[inside[own]] = self._of_one_name(x[inside[own]], places[inside[own[0]]])
        return result

    def _of_one_name(self, x: FloatArray, place: int) -> FloatArray:
        def direct(times: FloatArray) -> FloatArray:
            return self._cum_hazards(times, np.full(len(times), place))

        start = self.bounds[place]
        # Times that are rebuilt from their distance to the start could miss an atom.
        if start == -FAR or self.source._may_tie:
            return direct(x)
        knots = self.history.likelihood.sign * self.source._working_margins.knots
        return interpolated(lambda gaps: direct(start + gaps), x - start, knots - start)

    def log_densities(self, x: FloatArray, places: IndexArray) -> FloatArray:
        """Return those of the continuous parts, for times from the bounds on."""
        # Just before a tie, whose likelihood would be its mass.
        is_tied = np.isclose(x[:, None], self.kinks[places], 2 * SAME, 0).any(axis=1)
        is_tied &= x > self.bounds[places] + 4 * SAME * np.abs(x)
        return self._log_ratios(x - 4 * SAME * np.abs(x) * is_tied, places, True)

    @cached_property
    def kinks(self) -> FloatArray:
        """By place, the times at which a name's law may jump or bend because of other names."""
        history, scales = self.history, self.source._tie_scales
        known = np.union1d(history.survivors, np.flatnonzero(history.observed))
        is_rough = self.source._may_tie or self.source._factor_form is None
        lines = np.unique(history.times[known] / scales[known]) if is_rough else np.zeros(0)
        return np.outer(scales[history.names], lines)

    @cached_property
    def atoms(self) -> FloatArray:
        """By place and in ascending order, the times that tie with a failure. The rest are inf."""
        history, scales = self.history, self.source._tie_scales
        lines = np.unique((history.times / scales)[history.observed & self.source._may_tie])
        atoms = np.outer(scales[history.names], lines)
        is_atom = atoms - SAME * np.abs(atoms) > self.bounds[:, None]
        is_atom[is_atom] = self._log_ratios(atoms[is_atom], np.nonzero(is_atom)[0], True) > -np.inf
        return np.sort(np.where(is_atom, atoms, np.inf), axis=1)

    def quantiles(self, targets: FloatArray, places: IndexArray, ends: FloatArray) -> FloatArray:
        """Return the first times up to `ends` at which positive cumulative hazards are reached."""
        brackets = np.stack([self.bounds[places], ends])
        for atoms in self.atoms.T[(self.atoms < np.inf).any(axis=0)]:
            everyone = np.arange(self.dim)
            before = self.cum_hazards(atoms * (1 - 4 * SAME * np.sign(atoms)), everyone)[places]
            is_open = atoms[places] < brackets[1]
            is_by_then = is_open & (self.cum_hazards(atoms, everyone)[places] >= targets)
            np.copyto(brackets[0], atoms[places], where=is_open & (before < targets))
            np.copyto(brackets[1], atoms[places], where=is_by_then)
        return reaching(
            lambda rows, x: self.cum_hazards(x, places[rows]),
            targets,
            brackets,
            self.history.likelihood.scales[self.history.names[places]],
        )


class ThroughModel(ConditionalLaw):
    """The law of another model, whose working times are an increasing function of each name's."""

    def __init__(self, history: History, model: Any, inwards: ByPlace, outwards: ByPlace) -> None:
        super().__init__(history)
        self.model, self._inwards, self._outwards = model, inwards, outwards

    def _inner(self, x: FloatArray) -> FloatArray:
        return self._inwards(np.maximum(x, self.bounds), np.arange(self.dim))

    @property
    def noise(self) -> float:
        return float(self.model._working_margins.noise)

    @property
    def is_exchangeable(self) -> bool:
        return super().is_exchangeable and self.model._is_exchangeable

    def of_pair(self, i: int, j: int) -> Hooks:
        pair: Hooks = self.model._marginal(np.array([i, j]))
        return pair

    def sampler(self) -> tuple[Sampler, Scale | None]:
        inner = ChangeOfMargins(self.model).sampler()

        def draw(out: FloatArray, rng: np.random.Generator) -> None:
            inner(out, rng)
            out[:] = self._outwards(out, np.arange(self.dim))

        return draw, None

    def logsf(self, x: FloatArray) -> FloatArray:
        return ChangeOfMargins(self.model).logsf(self._inner(x))

    def box(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        return ChangeOfMargins(self.model).probability(self._inner(lower), self._inner(upper))

    def count_pmf(self, x: FloatArray) -> FloatArray:
        return ChangeOfMargins(self.model).count_pmf(self._inner(x))

    def set_law(
        self, x: FloatArray, slopes: Callable[[], FloatArray] | None = None
    ) -> SetLaw | None:
        law: SetLaw | None = self.model._set_law(self._inner(x))
        return law and law.without_derivatives()

    def factor_tree(self, x: FloatArray) -> FactorTree | None:
        tree: FactorTree | None = self.model._factor_tree(self._inner(x))
        return tree

    def sf_effort(self) -> Effort:
        return Effort(*self.model._sf_effort())

    def count_effort(self, x: FloatArray) -> Effort:
        if self.model._factor_form is None:
            return Effort(*self.model._count_effort(self._inner(x)))
        return Effort(self.model._set_law(self._inner(x)).work(self.dim + 1))

    def _cum_hazards(self, x: FloatArray, places: IndexArray) -> FloatArray:
        margins = self.model._working_margins
        return np.asarray(margins.cum_hazards_of_names(self._inwards(x, places), places))

    def quantiles(self, targets: FloatArray, places: IndexArray, ends: FloatArray) -> FloatArray:
        return self._outwards(self.model._working_margins.times_of_names(targets, places), places)


class Restarted(ThroughModel):
    """The future of a Markov model, which is a model of its own from the present on."""

    def __init__(self, history: History, model: Any, present: float) -> None:
        super().__init__(history, model, lambda x, _: x - present, lambda x, _: x + present)
        self.present = present

    def in_family(self, origin: float) -> Any:
        return self.model if abs(origin - self.present) <= SAME * abs(origin) else None

    def log_densities(self, x: FloatArray, places: IndexArray) -> FloatArray:
        margins = self.model._working_margins
        return np.asarray(margins.log_densities_of_names(self._inwards(x, places), places))


def restarted(history: History, build: Callable[[float], Any]) -> Restarted | None:
    """Return the law from the present on, if `build` gives a model of the wanted names for it."""
    if (present := history.present) is None or (model := build(present)) is None:
        return None
    return Restarted(history, model, present)


def by_sampler(history: History, build: Callable[[History], Sampler | None]) -> ConditionalLaw:
    """Return the general law with a model's own sampler, which is built from a plain history."""
    forwards = history.forwards
    return ConditionalLaw(history, forwards and (lambda: build(forwards)))
