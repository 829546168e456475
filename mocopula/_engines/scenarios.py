"""Means over plain, Sobol or weighted draws, with the same random numbers for several models."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from mocopula._engines.aimed_shocks import warn_if_uneven
from mocopula._engines.failed_sets import FailedSets
from mocopula._engines.importance import CELLS, ConditionedFactors
from mocopula._numerics.arrays import FloatArray, Seed
from mocopula._numerics.interrupt import checkpoint
from mocopula._numerics.uniforms import Uniforms
from mocopula._pickles import stored
from mocopula.core._change_of_margins import ChangeOfMargins
from mocopula.core._checks import check_draws
from mocopula.core._chunks import CHUNK_VALUES, Chunk, run_chunks
from mocopula.core._conditioning.rosenblatt import score_map
from mocopula.core._frozen import Frozen
from mocopula.core._hooks import ScoreMap, WeightedSampler
from mocopula.core._model import DependenceModel
from mocopula.core._standard_errors import Moments, RunningMoments

#: Maps one model's sets, its source's draws and any uniforms to values ``(n, k)``.
Statistic = Callable[..., FloatArray]

#: Scramblings of the Sobol sequence, whose scatter gives the error.
REPLICATIONS = 32
_MOST_SOBOL_SCORES = 21201
#: A weighted sampler gets a coordinate for each name and so many more, and then random numbers.
_FURTHER_COORDINATES, _MOST_WEIGHTED_COORDINATES = 24, 256
SOBOL_METHODS = "sobol", "importance-sobol"
IMPORTANCE_METHODS = "importance", "importance-sobol"


@stored
class Simulation(NamedTuple):
    """The keywords that every simulation takes."""

    method: str
    n: int
    rng: Seed
    workers: int = 1
    executor: Executor | None = None
    progress: bool = False


@dataclass(frozen=True, eq=False)
class Scenarios(Frozen):
    """A weighted sum, over models, of the mean of a statistic."""

    models: tuple[DependenceModel, ...]
    factors: tuple[float, ...]
    statistic: Statistic
    #: For importance sampling: the statistic vanishes unless `rank` names fail by this time, or by
    #: these cumulative hazards.
    limits: FloatArray | float = 0.0
    rank: int = 1
    #: Whether the statistic also gets a uniform for each draw, independent of all the draws.
    has_uniforms: bool = False
    #: Whether `rank` names must outlive the limits instead.
    aims_late: bool = False

    @cached_property
    def _sets(self) -> list[FailedSets]:
        return [FailedSets(model) for model in self.models]

    @cached_property
    def _sources(self) -> list[ChangeOfMargins]:
        return [ChangeOfMargins(sets.source) for sets in self._sets]

    @cached_property
    def _score_maps(self) -> list[ScoreMap]:
        maps = [found for sets in self._sets if (found := score_map(sets.source))]
        if len(maps) < len(self._sets) or max(size for size, _ in maps) > _MOST_SOBOL_SCORES:
            raise ValueError(
                f'method="sobol" needs a continuous map of at most {_MOST_SOBOL_SCORES:,} '
                f'uniforms, which this {self._kind} does not offer; use method="monte-carlo"'
            )
        return maps

    @property
    def _kind(self) -> str:
        return type(self._sets[0].source).__name__

    def _importance_sampler(self, sets: FailedSets) -> WeightedSampler:
        if isinstance(self.limits, float):
            x = sets.bounds(np.array([self.limits]))[0]
        else:
            x = sets.map.source_times(self.limits)
        source, is_flipped = sets.source, sets.is_flipped != self.aims_late
        form = source._factor_form
        own = source._flipped_importance_sampler if is_flipped else source._importance_sampler
        sampler = own(x, self.rank)
        if sampler is None and form is not None and form.common_scores in CELLS:
            sampler = ConditionedFactors(form, x, self.rank, is_flipped)
        if sampler is None:
            raise ValueError(
                'method="importance" serves Gaussian copulas, factor copulas and most shock and '
                f"frailty models, but not this {'flipped ' * is_flipped}{self._kind}; use "
                'method="monte-carlo"'
            )
        return sampler

    @cached_property
    def _importance_samplers(self) -> list[WeightedSampler]:
        return [self._importance_sampler(sets) for sets in self._sets]

    def _values(self, draw: Callable[[int], tuple[FloatArray, Any]], rng: Any) -> FloatArray:
        """The generator is that of any uniforms, which all models share."""
        total: Any = 0.0
        uniforms: list[FloatArray] = []
        for index, (sets, factor) in enumerate(zip(self._sets, self.factors, strict=True)):
            draws, weights = draw(index)
            uniforms = uniforms or ([rng.random(draws.shape)] if rng else [])
            values = self.statistic(sets, draws, *uniforms)
            total = total + values * np.reshape(factor * weights, (-1, 1))
        return total

    def _other_rng(self, chunk: Chunk) -> np.random.Generator | None:
        return chunk.other_rng() if self.has_uniforms else None

    def _plain(self, chunk: Chunk) -> Moments:
        rng = self._other_rng(chunk)
        return Moments.of(self._values(lambda i: (self._sources[i].draw(chunk), 1.0), rng))

    def _weighted(self, chunk: Chunk) -> Moments:
        rows, samplers = chunk.stop - chunk.start, self._importance_samplers
        rng = self._other_rng(chunk)
        return Moments.of(self._values(lambda i: samplers[i](Uniforms(rows, chunk.rng())), rng))

    def _from_scores(self, points: FloatArray, seed: Any, index: int) -> tuple[FloatArray, float]:
        size, draws = self._score_maps[index]
        return draws(ndtri(points[:, :size])), 1.0

    def _from_uniforms(
        self, points: FloatArray, seed: Any, index: int
    ) -> tuple[FloatArray, FloatArray]:
        uniforms = Uniforms(len(points), np.random.default_rng(seed), points)
        return self._importance_samplers[index](uniforms)

    def _replication(
        self, draw: Callable[..., Any], size: int, points: int, chunk: Chunk
    ) -> Moments:
        from scipy.stats.qmc import Sobol

        own, rng = chunk.rng(), self._other_rng(chunk)
        engine, width = Sobol(size, bits=32, seed=own), max(size, self.models[0].dim)
        block = min(points, 1 << max(0, (CHUNK_VALUES // width).bit_length() - 1))
        total: Any = 0.0
        for _ in range(points // block):
            checkpoint()
            # The middle of each cell of the lattice, so that no score is infinite.
            given = partial(draw, engine.random(block) + 2.0**-33, own.integers(1 << 32, size=4))
            total += self._values(given, rng).sum(axis=0)
        return Moments.of(total[None] / points)

    def offers_importance(self) -> bool:
        """Tell whether importance sampling serves these models."""
        try:
            return bool(self._importance_samplers)
        except ValueError:
            return False

    def typical_weight(self) -> float:
        """Return about the mean weight of an importance sample."""
        return float(self._importance_samplers[0](Uniforms(64, np.random.default_rng(0)))[1].mean())

    def moments(self, how: Simulation) -> Moments:
        """Run the simulation."""
        n, width = check_draws(how.n), self.models[0].dim
        task: Callable[[Chunk], Moments] = self._plain
        # Each set-up runs here, once, and not in every thread.
        if how.method in IMPORTANCE_METHODS:
            warn_if_uneven(self._importance_samplers[0])
        if how.method in SOBOL_METHODS:
            draw: Callable[..., Any] = self._from_scores
            if how.method == "sobol":
                size = max(size for size, _ in self._score_maps)
            else:
                draw = self._from_uniforms
                size = min(width + _FURTHER_COORDINATES, _MOST_WEIGHTED_COORDINATES)
            points = 1 << (check_draws(n, high=1 << 36) - 1 >> 5).bit_length()
            task = partial(self._replication, draw, size, points)
            n, width = REPLICATIONS, CHUNK_VALUES
        elif how.method == "importance":
            task = self._weighted
        else:
            _ = [source.sampler() for source in self._sources]
        running = RunningMoments()
        run_chunks(
            task, running.add, n, width,
            rng=how.rng, workers=how.workers, executor=how.executor, progress=how.progress,
        )  # fmt: skip
        return running.total
