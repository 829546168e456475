"""The law of a `FactorShock`, from its factors and the names' own hazards."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
from scipy.sparse import csr_array

from mocopula._default_sets._recursions import binomial_rows
from mocopula._default_sets.loss_grid import count_grid
from mocopula._default_sets.set_law import SetLaw
from mocopula._default_sets.trees.factors import Factor
from mocopula._default_sets.trees.tree import FactorTree
from mocopula._engines.aimed_shocks import AimedShocks
from mocopula._engines.importance import require_finite
from mocopula._numerics.arrays import (
    BoolArray,
    FloatArray,
    IndexArray,
    batches,
    bits_of,
    equal_rows,
    product,
)
from mocopula._numerics.quadrature import integrate
from mocopula._numerics.symmetry import labels_of, labels_of_keys, like_rows
from mocopula._numerics.tabulation import interpolated
from mocopula._numerics.work import Effort, cost
from mocopula.core._checks import NoExactMethodError
from mocopula.core._conditioning.law import ConditionalLaw, History, by_sampler, restarted
from mocopula.core._hooks import Sampler, ScoreMap, Transitions, WeightedSampler, not_markov
from mocopula.core._margins.base import ConstantHazard, Margin
from mocopula.core._margins.derived import ImplicitMargin, add_hazards, gained
from mocopula.core._margins.sequence import Margins
from mocopula.core._methods import require_affordable
from mocopula.core._model import DependenceModel
from mocopula.core._paths import Paths
from mocopula.shock._factor_shock.delayed_factor import DelayedFactor
from mocopula.shock._factor_shock.event_counts import by_event_counts
from mocopula.shock._factor_shock.events import EventSampler
from mocopula.shock._factor_shock.given import GivenEvents
from mocopula.shock._factor_shock.importance import shock_sources
from mocopula.shock._factor_shock.sampled import MOST_EVENTS, SampledEvents
from mocopula.shock._factor_shock.shot_noise import (
    MOST_DEFAULTS,
    Intensities,
    has_shot_noise,
    intensities,
)
from mocopula.shock._factor_shock.tree import factors_of
from mocopula.shock._given import leaders_and_ties
from mocopula.shock._listed.generalized import GeneralizedMarshallOlkin
from mocopula.shock._poisson_hits import MOST_NAMES, PoissonHits, singletons, subset_products

_MOST_COORDINATES = 21201
_MOST_LISTED = 6


@dataclass(frozen=True, eq=False, repr=False)
class DelayedMargin(ImplicitMargin):
    """The lifetime of one name under its own hazard and the factors."""

    own: Margin
    factors: tuple[DelayedFactor, ...]

    def __repr__(self) -> str:
        return f"<margin of {self.own!r} and {len(self.factors)} delayed factors>"

    @cached_property
    def _knots(self) -> FloatArray:
        knots = (np.append(factor.stops[:-1], factor.intensity._knots) for factor in self.factors)
        return np.concatenate([self.own._knots, *knots])

    @cached_property
    def has_atom(self) -> bool:
        piles_up = any(f.end < np.inf and f.delayed.any() for f in self.factors)
        return piles_up or super().has_atom

    def _from_factors(self, x: FloatArray) -> FloatArray:
        return -np.sum([factor.log_survival(x[:, None]) for factor in self.factors], axis=0)

    def _cumulative_hazard(self, x: FloatArray) -> FloatArray:
        times, places = np.unique(np.maximum(x, 0), return_inverse=True)
        cum_hazards = interpolated(self._from_factors, times, self._knots)[places]
        return self.own._cumulative_hazard(x) + cum_hazards.reshape(np.shape(x))

    def _hazard(self, x: FloatArray) -> FloatArray:
        times, places = np.unique(np.clip(x, 0, 1e300), return_inverse=True)
        rates = np.sum([factor.hazard(times[:, None]) for factor in self.factors], axis=0)[places]
        return self.own._hazard(x) + np.where(x >= 0, rates.reshape(np.shape(x)), 0)


def _has_delay(factor: DelayedFactor) -> bool:
    return bool(len(factor.stops) > 1 or factor.delayed.any() or factor.excitation.any())


def _margin(own: Margin, factors: list[DelayedFactor]) -> Margin:
    terms, delayed = [(1.0, own)], []
    for factor in factors:
        if _has_delay(factor):
            delayed.append(factor)
        else:
            terms.append((-np.expm1(-factor.at_once.item()), factor.intensity))
    return DelayedMargin(add_hazards(terms), tuple(delayed)) if delayed else add_hazards(terms)


def _by_sizes(dim: int, cum_hazards: FloatArray, *_: Any) -> FloatArray:
    # Beyond this a survivor's chance is below the smallest double.
    flat = np.minimum(cum_hazards.ravel(), 700.0)
    return binomial_rows(flat, np.ones(len(flat)), dim).reshape(*cum_hazards.shape[:-1], dim)


def _box_means(
    factor: DelayedFactor, lower: FloatArray, upper: FloatArray, names: IndexArray
) -> FloatArray:
    dim = lower.shape[1]
    spans = factor.take(names).fading(lower[:, names], upper)[0]

    def chances(cum_hazards: FloatArray, hazards: FloatArray, rows: IndexArray) -> FloatArray:
        low, rate = cum_hazards[..., names], hazards[..., names]
        # From the hazard rate, as a difference would cancel in a narrow box.
        gaps = np.where((low > 0) | (rate > 0), rate * spans[rows, None], cum_hazards[..., dim:])
        spared = np.exp(-cum_hazards[..., :dim].sum(axis=-1, keepdims=True))
        return (spared * subset_products(-np.expm1(-gaps), np.exp(-gaps)))[..., 1:]

    both, size = factor.take(np.append(np.arange(dim), names)), (1 << len(names)) - 1
    means = np.zeros((len(lower), size + 1))
    means[:, 1:] = both.over_events(np.hstack([lower, upper]), chances, size, reads_rows=True)
    means[:, singletons(len(names))] += factor.initial(lower)[1][:, names] * spans
    return means


def _factor_densities(
    factor: DelayedFactor, x: FloatArray, names: IndexArray, ties: BoolArray
) -> FloatArray:
    # A tie can only be failed at once.
    is_single, size = ~ties.any(axis=1), 1 << len(names)

    def blocks(cum_hazards: FloatArray, rates: FloatArray) -> FloatArray:
        products = subset_products(rates, np.ones(len(names)))
        return products * np.exp(-cum_hazards.sum(axis=-1, keepdims=True))

    total = factor.over_events(
        x, lambda sums, rates, _: blocks(sums, rates[..., names] * is_single), size
    )
    total[:, singletons(len(names))] += factor.initial(x)[1][:, names] * is_single
    for place in np.flatnonzero(factor.at_once[:, names].any(axis=0)):
        name = names[place]
        rate, cum_hazards, hazards = factor.sudden(x, name)
        rate *= (-np.expm1(-factor.at_once[factor.period_of(x[:, name])][:, ties[place]])).prod(
            axis=1
        )
        # A name is read just after the others that share its bound.
        cum_hazards[x == x[:, [name]]], rates = 0, hazards[:, names] * is_single
        rates[:, place] = 1
        holds = (np.arange(size) >> place & 1).astype(bool)
        total[:, holds] += product(rate[:, None], blocks(cum_hazards, rates)[:, holds])
    return total


class FactorShockLaw(PoissonHits):
    """The hooks of `FactorShock`, which supplies the factors and the names' own hazards."""

    _methods: ClassVar[tuple[str, ...]] = ("auto", "sobol")
    _samples_factors = True
    _factors: list[DelayedFactor]
    _own: Margins

    @cached_property
    def _kinds(self) -> list[IndexArray]:
        """The groups of names that all factors treat alike."""
        arrays = [array for f in self._factors for array in (f.depths, f.rates, f.excitation)]
        return equal_rows(np.vstack(arrays).T)

    @cached_property
    def _is_exchangeable(self) -> bool:
        return len(self._kinds) == 1 and self._own.are_alike

    def _like_names(self, labels: IndexArray) -> IndexArray:
        arrays = [np.vstack([f.depths, f.rates, f.excitation]).T for f in self._factors]
        responses = labels_of(*np.vstack(arrays).T).reshape(len(arrays), self.dim)
        kinds = labels_of_keys(factor.intensity._key for factor in self._factors)
        return like_rows(1 + responses.T, labels_of(labels, self._own.kinds), kinds)

    def _sf_effort(self) -> Effort:
        if self._as_shocks is not None:
            return self._as_shocks._sf_effort()
        stretches = self.dim + len(self._margins.knots)
        return Effort(len(self._factors) * self.dim * cost(calls=2, values=120 * stretches))

    @cached_property
    def _as_shocks(self) -> GeneralizedMarshallOlkin | None:
        """The same law as a list of shocks, if the names are few and the impacts act at once."""
        if self.dim > _MOST_LISTED or any(map(_has_delay, self._factors)):
            return None
        if any(margin == ConstantHazard(0.0) for margin in self._margins):
            return None
        depths = np.array([factor.at_once[0] for factor in self._factors])
        chances = subset_products(-np.expm1(-depths), np.exp(-depths)).T
        intensities = [factor.intensity for factor in self._factors]
        hazards = [add_hazards(zip(row, intensities, strict=True)) for row in chances[1:]]
        subsets = csr_array(np.vstack([bits_of(self.dim)[1:], np.eye(self.dim)]))
        return GeneralizedMarshallOlkin._from_list(subsets, [*hazards, *self._own])

    def _factor_tree(self, x: FloatArray) -> FactorTree | None:
        bases = self._bases(x := np.maximum(x, 0))
        if (np.exp(-bases) == 0).all():
            # All names have failed without the events, however many those are.
            return FactorTree.of([], bases)
        if not x.min() == x.max() < np.inf:
            return None
        factors: list[Factor] = []
        for factor in self._factors:
            if (own := factors_of(factor, x[0])) is None:
                return None
            factors += own
        return FactorTree.of(factors, bases)

    def _bases(self, x: FloatArray) -> FloatArray:
        """Return the cumulative hazards that no event causes."""
        x = np.maximum(x, 0)
        return sum(
            (factor.initial(x[None])[0][0] for factor in self._factors), self._own.cum_hazards(x)
        )

    def _large_law(self, x: FloatArray) -> SetLaw | None:
        """Return the law of the failed set, for names that are too many to list their subsets."""
        if self.dim <= MOST_NAMES or self._is_homogeneous(x):
            return None
        return self._tree_law(x) or by_event_counts(self._factors, self._bases(x), x)

    def _sampled_set_law(self, x: FloatArray, n: int, seed: list[int]) -> SetLaw | None:
        law = SampledEvents(self._factors, self._bases(x), x, n, seed)
        return law if law.mean_events < MOST_EVENTS else None

    def _count_pmf(self, x: FloatArray) -> FloatArray:
        if self.dim <= MOST_NAMES or self._is_homogeneous(x):
            return self._as_shocks._count_pmf(x) if self._as_shocks else super()._count_pmf(x)
        pmf = np.empty((len(x), self.dim + 1))
        for row, bounds in zip(pmf, x, strict=True):
            if (law := self._large_law(bounds)) is None:
                row[:] = super()._count_pmf(bounds[None])[0]
            else:
                require_affordable(law.work(self.dim + 1), self.dim)
                row[:] = law.pmf(count_grid(self.dim)).value
        return pmf

    def _count_effort(self, x: FloatArray) -> Effort:
        if (law := self._large_law(x)) is not None:
            return Effort(law.work(self.dim + 1), 1e-11)
        return self._as_shocks._count_effort(x) if self._as_shocks else super()._count_effort(x)

    def _set_law(self, x: FloatArray) -> SetLaw | None:
        if self._as_shocks:
            return self._as_shocks._set_law(x)
        return self._large_law(x) or super()._set_law(x)

    @property
    def _transitions(self) -> Transitions | None:
        return self._as_shocks._transitions if self._as_shocks else None

    def _rank_pair(self, i: int, j: int) -> DependenceModel:
        pair: Any = self._marginal(np.array([i, j]))
        return pair._as_shocks or pair

    @cached_property
    def margins(self) -> Margins:
        """Each name's law. Its ``hazard`` is the true hazard rate, as seen from time 0."""
        margins: dict[int, Margin] = {}
        for names in self._kinds:
            factors = [factor.take(names[:1]) for factor in self._factors]
            factors = [f for f in factors if f.depths.any() or f.excitation.any()]
            if self._own.take(names).are_alike:
                margins |= dict.fromkeys(names.tolist(), _margin(self._own[names[0]], factors))
            else:
                margins |= {name: _margin(self._own[name], factors) for name in names.tolist()}
        listed = tuple(margins[name] for name in range(self.dim))
        return Margins(listed[0] if self._is_exchangeable else listed, self.dim)

    @cached_property
    def _events(self) -> EventSampler:
        return EventSampler(self._factors, self._own)

    def _build_sampler(self, method: str) -> Sampler:
        return self._stopped_sampler(method, np.inf)

    def _stopped_sampler(self, method: str, horizon: float) -> Sampler:
        if method == "sobol" and self._events.coordinates > _MOST_COORDINATES:
            raise ValueError(
                f'method="sobol" takes {self._events.coordinates:,} coordinates here, and the '
                f'limit is {_MOST_COORDINATES:,}; use method="auto"'
            )
        draw = self._events.draw_sobol if method == "sobol" else self._events.draw
        return partial(draw, horizon=horizon)

    @property
    def _score_map(self) -> ScoreMap:
        return ScoreMap(self._events.coordinates, self._events.from_scores)

    @cached_property
    def _without_events(self) -> Margins:
        """Each name's law under its own hazard and the excitation at time 0."""
        quiet = [replace(f, depths=0 * f.delayed) for f in self._factors if f.excitation.any()]
        if not quiet:
            return self._own
        parts = ([f.take(np.array([name])) for f in quiet] for name in range(self.dim))
        return Margins(tuple(map(_margin, self._own, parts)), self.dim)

    def _importance_sampler(self, x: FloatArray, rank: int) -> WeightedSampler:
        require_finite(x.max())
        sources = [each for factor in self._factors for each in shock_sources(factor, x, rank)]
        return AimedShocks(sources, self._without_events, x, rank)

    def _flipped_importance_sampler(self, x: FloatArray, rank: int) -> WeightedSampler | None:
        return self._as_shocks._flipped_importance_sampler(x, rank) if self._as_shocks else None

    def _advance(self, alive: BoolArray, start: float, dt: float, rng: np.random.Generator) -> None:
        if any(f.delayed.any() or (f.excitation / f.rates[0]).any() for f in self._factors):
            raise not_markov(self)
        for rows in batches(len(alive), 1 << 18, self.dim):
            times = np.empty(alive[rows].shape)
            self._events.draw(times, rng, start + dt, start)
            alive[rows] &= times == np.inf

    def _logsf(self, x: FloatArray) -> FloatArray:
        if self._as_shocks is not None:
            return self._as_shocks._logsf(x)
        shared = np.sum([factor.log_survival(x) for factor in self._factors], axis=0)
        return shared - self._own.cum_hazards(x).sum(axis=1)

    def _subset_means(self, lower: FloatArray, upper: FloatArray, names: IndexArray) -> FloatArray:
        means = np.sum([_box_means(factor, lower, upper, names) for factor in self._factors], 0)
        own = self._own.take(names)
        means[:, singletons(len(names))] += gained(
            own.cum_hazards(lower[:, names]), own.cum_hazards(upper)
        )
        return means

    def _size_means(self, times: FloatArray) -> FloatArray:
        means, x = np.zeros((len(times), self.dim)), times[:, None]
        means[:, 0] = product(self.dim, self._own[0]._cumulative_hazard(times))
        for factor in self._factors:
            one = factor.take(np.zeros(1, dtype=np.intp))
            means += one.over_events(x, partial(_by_sizes, self.dim), self.dim)
            means[:, :1] += self.dim * one.initial(x)[0]
        return means

    def _intensities(self, x: FloatArray, names: IndexArray) -> Intensities:
        """Return those of names with ascending, distinct bounds, if the factors have shot noise."""
        own = self._own.hazards(x)[names]
        for factor in self._factors:
            own = own + factor.initial(x[None])[1][0, names]
            for place in np.flatnonzero(factor.at_once[:, names].any(axis=0)):
                rate, cum_hazards, _ = factor.sudden(x[None], names[place])
                own[place] += rate[0] * np.exp(-cum_hazards[0, x != x[names[place]]].sum())
        return intensities(self._factors, own, x, names)

    def _log_densities(self, x: FloatArray, names: IndexArray, ties: BoolArray) -> FloatArray:
        if (
            not MOST_NAMES < len(names) <= MOST_DEFAULTS
            or ties.any()
            or not has_shot_noise(self._factors)
        ):
            return super()._log_densities(x, names, ties)
        parts = (self._intensities(row, names[np.argsort(row[names])]) for row in x)
        with np.errstate(divide="ignore"):
            return np.array([np.log(alone + added).sum() for alone, added, _ in parts])

    def _log_likelihood(self, paths: Paths) -> FloatArray:
        if self._as_shocks:
            return self._as_shocks._log_likelihood(paths)
        return super()._log_likelihood(paths)

    def _restarted(self, names: IndexArray, present: float) -> DependenceModel | None:
        """Return the model of what is left of some names' lives, if no impact has a delay."""
        return None

    def _conditional_law(self, history: History) -> ConditionalLaw:
        law = restarted(history, partial(self._restarted, history.names))
        return law or by_sampler(history, self._given_events)

    def _given_events(self, history: History) -> Sampler | None:
        # Shot noise gives the density of more failures, but draws list all their subsets.
        if len(leaders_and_ties(history)[0]) > MOST_NAMES:
            return None
        return GivenEvents(self._events, self._block_densities, history)

    def _block_densities(
        self, x: FloatArray, names: IndexArray, ties: BoolArray | None = None
    ) -> FloatArray:
        ties = np.zeros((len(names), self.dim), dtype=bool) if ties is None else ties
        total = np.sum([_factor_densities(f, x, names, ties) for f in self._factors], axis=0)
        total[:, singletons(len(names))] += self._own.hazards(x)[:, names] * ~ties.any(axis=1)
        return total

    def _can_tie(self, names: IndexArray) -> bool:
        return any(
            ((factor.at_once if factor.end == np.inf else factor.depths)[:, names] > 0).sum(1).max()
            > 1
            for factor in self._factors
            if factor.intensity._cumulative_hazard(np.array(np.inf)) > 0
        )

    @cached_property
    def _may_tie(self) -> bool:
        return self._can_tie(np.arange(self.dim))

    def _tie_probability(self, indices: IndexArray) -> float:
        part, total = self._marginal(indices), 0.0
        for factor in (factor.take(indices) for factor in self._factors):
            if factor.end < np.inf and factor.delayed.any():
                raise NoExactMethodError("events pile up at the end of a factor's range")
            chances = (-np.expm1(-factor.at_once)).prod(axis=1)
            counts = factor.intensity._cumulative_hazard(np.append(0, factor.stops))
            for period in np.flatnonzero((chances > 0) & (counts[:-1] < counts[1:])):
                total += chances[period] * _survived_events(part, factor, int(period), counts)
        return total


def _survived_events(
    model: PoissonHits, factor: DelayedFactor, period: int, counts: FloatArray
) -> float:
    """Return the mean number of a period's events that find all names alive."""
    # The factor alone has ended all chance of that after so many.
    most = 50 / -np.expm1(-factor.at_once[period].sum())
    width = min(counts[period + 1] - counts[period], most)

    def survival(more: FloatArray) -> FloatArray:
        times = factor.intensity._inverse_cumulative_hazard(counts[period] + more)
        return model.sf(np.repeat(times[:, None], model.dim, axis=1))[:, None]

    knots = factor.intensity._cumulative_hazard(model._margins.knots) - counts[period]
    edges = np.union1d(width * np.append(0, 4.0 ** np.arange(-12, 1)), knots.clip(0, width))
    return float(integrate(survival, edges, 1)[0])
