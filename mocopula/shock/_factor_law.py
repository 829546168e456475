"""The law of a `FactorShock`, from its factors and the names' own hazards."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from mocopula._numerics._recursions import binomial_rows
from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray, equal_rows, product
from mocopula._numerics.quadrature import integrate
from mocopula._numerics.symmetry import labels_of, labels_of_keys, like_rows
from mocopula._numerics.tabulation import interpolated
from mocopula.core._checks import NoExactMethodError
from mocopula.core._hazards import ImplicitMargin, add_hazards, gained
from mocopula.core._margin import Margin
from mocopula.core._margins import Margins
from mocopula.core._model import Sampler
from mocopula.core._structure import Effort, ScoreMap, not_markov
from mocopula.shock._delayed_factor import DelayedFactor
from mocopula.shock._factor_events import EventSampler
from mocopula.shock._generalized import GeneralizedMarshallOlkin
from mocopula.shock._poisson_hits import PoissonHits, singletons, subset_products

_MOST_COORDINATES = 21201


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
        levels = interpolated(self._from_factors, times, self._knots)[places]
        return self.own._cumulative_hazard(x) + levels.reshape(np.shape(x))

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


def _by_sizes(dim: int, levels: FloatArray, speeds: FloatArray, rows: IndexArray) -> FloatArray:
    # Beyond this a survivor's chance is below the smallest double.
    flat = np.minimum(levels.ravel(), 700.0)
    return binomial_rows(flat, np.ones(len(flat)), dim).reshape(*levels.shape[:-1], dim)


def _box_means(
    factor: DelayedFactor, lower: FloatArray, upper: FloatArray, names: IndexArray
) -> FloatArray:
    dim = lower.shape[1]
    spans = factor.take(names).fading(lower[:, names], upper)[0]

    def chances(levels: FloatArray, speeds: FloatArray, rows: IndexArray) -> FloatArray:
        low, speed = levels[..., names], speeds[..., names]
        # From the speed, as a difference would cancel in a narrow box.
        gaps = np.where((low > 0) | (speed > 0), speed * spans[rows, None], levels[..., dim:])
        spared = np.exp(-levels[..., :dim].sum(axis=-1, keepdims=True))
        return (spared * subset_products(-np.expm1(-gaps), np.exp(-gaps)))[..., 1:]

    both, size = factor.take(np.append(np.arange(dim), names)), (1 << len(names)) - 1
    means = np.zeros((len(lower), size + 1))
    means[:, 1:] = both.over_events(np.hstack([lower, upper]), chances, size, reads_rows=True)
    means[:, singletons(len(names))] += factor.initial(lower)[1][:, names] * spans
    return means


def _factor_densities(factor: DelayedFactor, x: FloatArray, names: IndexArray) -> FloatArray:
    def blocks(
        levels: FloatArray, speeds: FloatArray, rows: IndexArray | None = None
    ) -> FloatArray:
        products = subset_products(speeds[..., names], np.ones(len(names)))
        return products * np.exp(-levels.sum(axis=-1, keepdims=True))

    size = 1 << len(names)
    total = factor.over_events(x, blocks, size)
    total[:, singletons(len(names))] += factor.initial(x)[1][:, names]
    for place in np.flatnonzero(factor.at_once[:, names].any(axis=0)):
        name = names[place]
        rate, levels, speeds = factor.sudden(x, name)
        # A name is read just after the others that share its bound.
        levels[x == x[:, [name]]], speeds[:, name] = 0, 1
        holds = (np.arange(size) >> place & 1).astype(bool)
        total[:, holds] += product(rate[:, None], blocks(levels, speeds)[:, holds])
    return total


class FactorShockLaw(PoissonHits):
    """Implements the hooks of a model."""

    _methods: ClassVar[tuple[str, ...]] = ("auto", "sobol")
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
        stretches = self.dim + len(self._margins.knots)
        return Effort(len(self._factors) * self.dim * (2e4 + 1.2e3 * stretches))

    @cached_property
    def _is_instant(self) -> bool:
        """Whether impacts are constant and act at once, so that every subset has a plain shock."""
        return not any(map(_has_delay, self._factors))

    def _as_shocks(self, i: int, j: int) -> GeneralizedMarshallOlkin:
        """Return the law of a pair without delays."""
        terms = [[(1.0, self._own[i])], [(1.0, self._own[j])], []]
        for factor in self._factors:
            depths = factor.at_once[0, [i, j]]
            chances = subset_products(-np.expm1(-depths), np.exp(-depths))[1:]
            for own, chance in zip(terms, chances, strict=True):
                own.append((chance, factor.intensity))
        return GeneralizedMarshallOlkin(
            dict(zip([0, 1, (0, 1)], map(add_hazards, terms), strict=True)), 2
        )

    def _pair_measure(self, hook: str, i: int, j: int) -> Any:
        is_plain = self._is_instant and all(self._margins[k].cdf(np.inf) for k in (i, j))
        if is_plain:
            return getattr(self._as_shocks(i, j), hook)(0, 1)
        return getattr(super(), hook)(i, j)

    def _kendall_tau(self, i: int, j: int) -> float:
        return self._pair_measure("_kendall_tau", i, j)

    def _spearman_rho(self, i: int, j: int) -> float:
        return self._pair_measure("_spearman_rho", i, j)

    def _tail_dependence(self, i: int, j: int) -> tuple[float, float]:
        return self._pair_measure("_tail_dependence", i, j)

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

    def _advance(self, alive: BoolArray, start: float, dt: float, rng: np.random.Generator) -> None:
        if any(f.delayed.any() or (f.excitation / f.rates[0]).any() for f in self._factors):
            raise not_markov(self)
        step = max(1, (1 << 18) // self.dim)
        for first in range(0, len(alive), step):
            times = np.empty(alive[first : first + step].shape)
            self._events.draw(times, rng, start + dt, start)
            alive[first : first + step] &= times == np.inf

    def _logsf(self, x: FloatArray) -> FloatArray:
        shared = np.sum([factor.log_survival(x) for factor in self._factors], axis=0)
        return shared - self._own.levels(x).sum(axis=1)

    def _subset_means(self, lower: FloatArray, upper: FloatArray, names: IndexArray) -> FloatArray:
        means = np.sum([_box_means(factor, lower, upper, names) for factor in self._factors], 0)
        own = self._own.take(names)
        means[:, singletons(len(names))] += gained(own.levels(lower[:, names]), own.levels(upper))
        return means

    def _size_means(self, times: FloatArray) -> FloatArray:
        means, x = np.zeros((len(times), self.dim)), times[:, None]
        means[:, 0] = product(self.dim, self._own[0]._cumulative_hazard(times))
        for factor in self._factors:
            one = factor.take(np.zeros(1, dtype=np.intp))
            means += one.over_events(x, partial(_by_sizes, self.dim), self.dim)
            means[:, :1] += self.dim * one.initial(x)[0]
        return means

    def _block_densities(self, x: FloatArray, names: IndexArray) -> FloatArray:
        total = np.sum([_factor_densities(factor, x, names) for factor in self._factors], axis=0)
        total[:, singletons(len(names))] += self._own.hazards(x)[:, names]
        return total

    def _can_tie(self, names: IndexArray) -> bool:
        return any(
            ((factor.at_once if factor.end == np.inf else factor.depths)[:, names] > 0).sum(1).max()
            > 1
            for factor in self._factors
            if factor.intensity._cumulative_hazard(np.array(np.inf)) > 0
        )

    def _require_no_ties(self) -> None:
        if self._can_tie(np.arange(self.dim)):
            raise NoExactMethodError(
                "names fail together with positive probability, so the law has no density"
            )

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
