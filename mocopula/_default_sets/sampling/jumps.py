"""Failed sets under subordinators that each name reads at its own time, jump by jump.

A subordinator's names lie on a line, the latest reader first, and each is as long as its weight.
The jumps whose first hit lies between a and b come at the rate ψ(b) - ψ(a). Each then hits the
later names that have not yet read the subordinator. So only jumps that matter are drawn.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mocopula._default_sets.sampling._kernel import hit_by_jumps
from mocopula._default_sets.sampling.base import PLAIN_SHARE, AdaptiveSampler, FailedLists
from mocopula._numerics.arrays import FloatArray, IndexArray


class FixedJumps(NamedTuple):
    """Jumps of one size. Infinite ones are killing, and those of size 0 stand for a drift."""

    rate: float
    size: float

    def masses(self, starts: Any, lengths: Any) -> Any:
        """Return ψ(start + length) - ψ(start)."""
        if not self.size:
            return self.rate * lengths
        size = min(self.size, 1e150)
        return self.rate * np.exp(-size * starts) * -np.expm1(-size * lengths)

    def draw(self, starts: FloatArray, lengths: Any, rng: np.random.Generator) -> FloatArray:
        """Draw jumps whose first hit lies in each interval."""
        return np.full(len(starts), self.size)


class PowerJumps(NamedTuple):
    """Jumps whose ψ has the derivative slope * (x + rate)^(alpha - 1)."""

    slope: float
    alpha: float
    rate: float

    def _logs(self, starts: Any, lengths: Any) -> Any:
        with np.errstate(divide="ignore", over="ignore"):
            return -np.log1p(np.divide(lengths, starts + self.rate))

    def masses(self, starts: Any, lengths: Any) -> Any:
        logs, ends = self._logs(starts, lengths), starts + lengths + self.rate
        if not self.alpha:
            return -self.slope * logs
        return -self.slope * ends**self.alpha * np.expm1(self.alpha * logs) / self.alpha

    def draw(self, starts: FloatArray, lengths: Any, rng: np.random.Generator) -> FloatArray:
        # Given the place of its first hit, a jump has a gamma law.
        logs, shares = self._logs(starts, lengths), rng.random(len(starts))
        back = np.log1p(shares * np.expm1(self.alpha * logs)) / self.alpha if self.alpha else None
        places = (starts + lengths + self.rate) * np.exp(shares * logs if back is None else back)
        return rng.standard_gamma(1 - self.alpha, len(starts)) / np.maximum(places, 1e-290)


@dataclass(eq=False)
class Subordinator:
    """A subordinator with its names, their weights, and the times at which they read it."""

    law: FixedJumps | PowerJumps
    names: IndexArray
    weights: FloatArray
    times: FloatArray

    def __post_init__(self) -> None:
        # By then a name has failed, to rounding.
        times = np.minimum(self.times, 40 / self.law.masses(0.0, self.weights))
        order = np.argsort(-times, kind="stable")[: np.count_nonzero(times)]
        self.names, self.weights, self.times = self.names[order], self.weights[order], times[order]
        self.line, self.earlier = np.append(0, np.cumsum(self.weights)), -self.times
        self.counts = np.cumsum(self.times * self.law.masses(self.line[:-1], self.weights))
        #: Entry j is how long just the first j + 1 names are at risk.
        self.spans = np.diff(self.earlier, append=0)
        self.is_drift = self.law == (self.law[0], 0)

    def events(self, n: int, rng: np.random.Generator) -> tuple[Any, ...]:
        """Return the rows, the starts and the stops of the reaches, and the sizes of jumps."""
        rows, shares = np.divmod(np.sort(rng.random(rng.poisson(n * self.counts[-1]))) * n, 1)
        firsts = np.searchsorted(self.counts[:-1], shares * self.counts[-1], "right")
        if self.is_drift:
            return rows, firsts + 1, firsts + 1, np.zeros(len(rows))
        stops = np.searchsorted(self.earlier, self.earlier[firsts] * rng.random(len(rows)), "right")
        return rows, firsts + 1, stops, self.law.draw(self.line[firsts], self.weights[firsts], rng)


class Certain(Subordinator):
    """Names that fail in every row, which a drift would hit dozens of times."""

    def __init__(self, names: IndexArray) -> None:
        super().__init__(FixedJumps(1.0, 0), names, np.ones(len(names)), np.ones(len(names)))

    def events(self, n: int, rng: np.random.Generator) -> tuple[Any, ...]:
        rows, firsts = np.divmod(np.arange(n * len(self.names)), len(self.names))
        return rows, firsts + 1, firsts + 1, np.zeros(len(rows))


class JumpSampler(AdaptiveSampler):
    """Importance sampling adds one large jump while many names are at risk.

    The aim has a density for each entry's span. By Mecke's formula, the likelihood ratio is the sum
    of that density over a row's jumps, plus the chance that the added jump hits nobody.
    """

    def __init__(self, subordinators: Sequence[Subordinator], dim: int) -> None:
        self.dim, self._parts = dim, [each for each in subordinators if len(each.names)]
        self.expected = sum(p.times @ p.law.masses(0.0, p.weights) for p in self._parts)
        self._offsets = np.cumsum([0, *(len(each.names) + 1 for each in self._parts)])
        self._names = self._joined([each.names for each in self._parts]).astype(np.int32)
        self._line = np.concatenate([[], *(each.line for each in self._parts)])
        self._spacings = self._joined([p.weights * (not np.ptp(p.weights)) for p in self._parts])
        self._spans = self._joined([each.spans for each in self._parts])
        self._owners = np.repeat(np.arange(len(self._parts)), np.diff(self._offsets))
        #: An added jump is one that would hit a name of this weight.
        self._probes = np.array([np.median(each.weights) for each in self._parts])
        pairs = list(zip(self._parts, self._probes, strict=True))
        self._rates = self._joined([p.spans * p.law.masses(0.0, c) for p, c in pairs])
        self._misses = self._joined([p.spans * p.law.masses(p.line[1:], c) for p, c in pairs])

    @staticmethod
    def _joined(arrays: list[Any]) -> FloatArray:
        """Join values of the entries, with a 0 for the end of each line."""
        return np.concatenate([[], *(np.append(each, 0) for each in arrays)])

    def _added(self, n: int, rng: np.random.Generator, aim: FloatArray) -> list[tuple[Any, ...]]:
        rows = np.flatnonzero(rng.random(n) > PLAIN_SHARE)
        chances = np.cumsum(aim * self._rates)
        lasts = np.searchsorted(chances, rng.random(len(rows)) * chances[-1], "right")
        events, owners = [], self._owners[lasts]
        for owner in np.unique(owners).tolist():
            own, law = np.flatnonzero(owners == owner), self._parts[owner].law
            jumps = law.draw(np.zeros(len(own)), self._probes[owner], rng)
            events.append(
                (rows[own], np.full(len(own), self._offsets[owner]), lasts[own] + 1, jumps)
            )
        return events

    def draw(self, n: int, rng: np.random.Generator, aim: FloatArray | None = None) -> FailedLists:
        events: list[tuple[Any, ...]] = [(np.zeros(0), *np.zeros((2, 0), np.intp), np.zeros(0))]
        for part, offset in zip(self._parts, self._offsets, strict=False):
            rows, starts, stops, jumps = part.events(n, rng)
            events.append((rows, starts + offset, stops + offset, jumps))
        natural = sum(len(each[0]) for each in events)
        if is_aimed := aim is not None and aim.any():
            assert aim is not None
            events += self._added(n, rng, aim)
        rows, starts, stops, jumps = map(np.concatenate, zip(*events, strict=True))
        order = np.argsort(rows, kind="stable")
        rows, stops, jumps = rows[order].astype(np.intp), stops[order], jumps[order]
        hits, reaches = (order < natural).view(np.uint8), np.column_stack([starts[order], stops])
        fill = partial(
            hit_by_jumps, np.searchsorted(rows, np.arange(n + 1)), reaches, jumps, self._line,
            self._spacings, self._names, np.full(self.dim, -1, np.intp), hits, rng,
        )  # fmt: skip
        lists = FailedLists.filled(fill, n, self.dim + 1.5 * n * min(self.expected, self.dim))
        if aim is None or not is_aimed:
            return lists._replace(weights=None if aim is None else np.ones(n))
        own = np.flatnonzero(hits * jumps.clip(max=1))
        lasts = stops[own] - 1
        densities = aim[lasts] * -np.expm1(-self._probes[self._owners[lasts]] * jumps[own])
        ratios = np.bincount(rows[own], densities, n) + aim @ self._misses
        return lists._replace(weights=1 / (PLAIN_SHARE + (1 - PLAIN_SHARE) * ratios))

    def _first_aim(self, amounts: FloatArray, level: float) -> FloatArray:
        return self._next_aim(amounts, amounts, amounts.sum() / 8, amounts, amounts)

    def _next_aim(
        self,
        aim: FloatArray,
        amounts: FloatArray,
        threshold: float,
        gains: FloatArray,
        scores: FloatArray,
    ) -> FloatArray:
        # A jump matters while the names at risk could lose well over the threshold.
        at_risk = self._joined(
            [np.cumsum(amounts[p.names]) * (not p.is_drift) for p in self._parts]
        )
        wanted = np.minimum(at_risk / (2 * threshold + 1e-300), 1) ** 6
        # Each subordinator keeps a share, in case it drives a part of the tail that was not seen.
        totals = np.bincount(self._owners, wanted * self._rates)
        wanted *= (
            1 + (totals.mean() / 4 / np.maximum(totals, 1e-100))[self._owners] if len(totals) else 1
        )
        total = float(wanted @ self._rates)
        return wanted / total if 1e-200 < total < math.inf else 0 * wanted
