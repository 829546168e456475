"""Scenarios of a portfolio's loss."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mocopula._default_sets.sampling.base import FailedLists, SetSampler
from mocopula._default_sets.trees.severities import Severities
from mocopula._engines.failed_sets import FailedSets
from mocopula._engines.ranked_sets import RankedSets
from mocopula._numerics.arrays import FloatArray, IndexArray
from mocopula._pickles import stored
from mocopula.core import DependenceModel
from mocopula.core._chunks import Chunk
from mocopula.core._frozen import Frozen
from mocopula.credit._losses._kernel import total_losses
from mocopula.credit._losses.histogram import Bins

#: Skipping pays from so many names on, and up to this mean chance. Its chunks are so much longer.
_FEWEST, _LIKELIEST, _LONGER = 32, 0.3, 32


class Rows(NamedTuple):
    """Some scenarios: their losses and weights, and each default's name and loss."""

    losses: FloatArray
    weights: FloatArray | None
    ends: IndexArray
    names: Any
    amounts: FloatArray


@stored
@dataclass(frozen=True, eq=False)
class Exposure(Frozen):
    """A name loses its amount if its draw is at most its threshold."""

    model: DependenceModel
    thresholds: FloatArray
    amounts: FloatArray
    #: If recoveries are random. The amounts are then their means.
    severities: Severities | None = None
    #: For importance sampling.
    aim: FloatArray | None = None

    @property
    def largest(self) -> FloatArray:
        """The most that each name can lose."""
        return self.amounts if self.severities is None else self.severities.scales

    @property
    def bins(self) -> Bins:
        if self.severities is None:
            return Bins.covering(self.amounts)
        return Bins.covering(np.append(self.largest, self.largest * 2.0**-20))

    @cached_property
    def _any_sampler(self) -> SetSampler | None:
        return FailedSets(self.model).sampler(self.thresholds)

    @cached_property
    def _aimed_sampler(self) -> SetSampler | None:
        return self._any_sampler or FailedSets(self.model).ranked_sampler(self.thresholds)

    @cached_property
    def _sampler(self) -> SetSampler | None:
        """The sampler of the failed sets, where that is the fastest way or is needed."""
        model = self.model
        if self.aim is not None:
            return self._aimed_sampler
        if model.dim < _FEWEST or model._on_margins.failure_lister(self.thresholds):
            return None
        sampler = self._any_sampler
        return sampler if sampler and sampler.expected < _LIKELIEST * model.dim else None

    def aimed(self, level: float) -> "Exposure":
        """Return the exposure whose scenarios are an importance sample for a quantile."""
        if (sampler := self._aimed_sampler) is None:
            raise ValueError(
                f'method="importance" cannot aim the losses of {self.model!r:.80}; it serves '
                "models with shocks, or with a few factors on each name and some risk of its own "
                'beside them; use method="monte-carlo"'
            )
        aimed = replace(self, aim=sampler.aim(self.amounts, level))
        vars(aimed)["_aimed_sampler"] = sampler
        return aimed

    def prepare(self) -> int:
        """Do the set-up before threads share it, and return how many values a scenario counts."""
        if self._sampler is None or isinstance(self._sampler, RankedSets):
            self.model._on_margins.sampler()
            return self.model.dim
        return max(self.model.dim // _LONGER, min(self.model.dim, _LONGER))

    def _draw(self, chunk: Chunk) -> FailedLists | FloatArray:
        """Return the defaults, or all draws. A draw that brings no default may be at inf."""
        n = chunk.stop - chunk.start
        if self._sampler is not None:
            return self._sampler.draw(n, chunk.rng(), self.aim)
        if (lister := self.model._on_margins.failure_lister(self.thresholds)) is None:
            return self.model._on_margins.draw(chunk, max(self.thresholds.max(), 0))
        rows, names, _ = lister(n, chunk.rng())
        names = np.asarray(names, np.int32)[np.argsort(rows, kind="stable")]
        return FailedLists(np.append(0, np.bincount(rows, None, n).cumsum()), names)

    def _rows(self, chunk: Chunk, is_kept: Callable[[FloatArray], Any] | None) -> Rows:
        """Return the losses of all scenarios, or the defaults too of those that are kept."""
        lists, amounts = self._draw(chunk), np.zeros(0)
        if not isinstance(lists, FailedLists) and self.severities is None:
            losses = total_losses(lists, self.thresholds, self.amounts)
            kept = np.zeros(0, np.intp) if is_kept is None else is_kept(losses)
            ends, names, *_ = FailedLists.of_marks(lists[kept] <= self.thresholds)
            losses = losses if is_kept is None else losses[kept]
            return Rows(losses, None, ends, names, self.amounts[names])
        if not isinstance(lists, FailedLists):
            lists = FailedLists.of_marks(lists <= self.thresholds)
        ends, names, weights, _ = lists
        if self.severities is None:
            losses = lists.sums(self.amounts)
        else:
            amounts = self.severities.draw(names, chunk.other_rng().random(len(names)))
            losses = FailedLists(ends, np.arange(len(names), dtype=np.int32)).sums(amounts)
        if is_kept is None:
            return Rows(losses, weights, ends, names, amounts)
        kept, sizes = is_kept(losses), np.diff(ends)
        names = names[listed := np.repeat(kept, sizes)]
        amounts = self.amounts.take(names) if self.severities is None else amounts[listed]
        weights = None if weights is None else weights[kept]
        return Rows(losses[kept], weights, np.append(0, sizes[kept].cumsum()), names, amounts)

    def losses(self, chunk: Chunk) -> FloatArray:
        return self._rows(chunk, None).losses

    def weighted_losses(self, chunk: Chunk) -> tuple[Any, ...]:
        return self._rows(chunk, None)[:2]

    def tail(self, least: float, chunk: Chunk) -> Rows:
        """Return the scenarios with at least some loss."""
        return self._rows(chunk, lambda losses: losses >= least)
