"""Observed failure times with right censoring, as paths of the set of failed names."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.special import gammaln

from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray, first_equal

Shocks = tuple[tuple[int, ...], ...]
_T = TypeVar("_T")


class Events(NamedTuple):
    """The groups of names that were seen to fail at one time."""

    rows: IndexArray
    times: FloatArray
    sizes: IndexArray
    #: A name that is censored at this very time was at risk, and survived.
    at_risk: IndexArray
    #: For each entry of the data, the index of its event, or -1.
    of_entries: IndexArray


@dataclass(frozen=True, eq=False)
class Paths:
    """With a `step`, each time is the end of a step of a grid, whose first step may be shorter."""

    times: FloatArray
    observed: BoolArray
    step: float | None = None
    #: Where each entry's step begins, once another clock has made the steps unequal.
    starts: FloatArray | None = None
    #: Whether a censored name lies below its time, as it does in the source of a flipped model.
    is_reversed: bool = False
    #: Whether equal times count once.
    may_tie: bool = True
    #: False if a likelihood that is lost in rounding may count as 0, as beside a far larger one.
    needs_digits: bool = True

    @property
    def dim(self) -> int:
        return self.times.shape[1]

    def take(self, rows: Any) -> "Paths":
        """Return some rows of exact times."""
        return replace(self, times=self.times[rows], observed=self.observed[rows])

    @cached_property
    def leaders(self) -> IndexArray:
        """For each failure, the first name of its tie. A censored name has -1."""
        names = np.arange(self.dim)
        if self.may_tie:
            events, firsts = self.events.of_entries, np.full(len(self.events.rows) + 1, self.dim)
            np.minimum.at(firsts, events.ravel(), np.tile(names, len(events)))
            names = firsts[events]
        return np.where(self.observed, names, -1)

    @property
    def are_first(self) -> BoolArray:
        """Marks one failure for each time by which the likelihood is a density."""
        return self.leaders == np.arange(self.dim)

    def on_lines(self, scales: FloatArray) -> "Paths":
        """Return the times over each name's scale, equal where only rounding tells them apart."""
        if not (self.may_tie and np.ptp(scales)):
            return self
        times = self.times / scales
        return replace(self, times=np.take_along_axis(times, first_equal(times, 1e-12), axis=1))

    def untied(self) -> "Paths":
        """Return the paths with equal failures moved apart by a few last bits."""
        if self.events.sizes.max(initial=0) < 2:
            return self
        shifts = (
            2.0**-52 * np.arange(self.dim, 0, -1) * (self.events.sizes > 1)[self.events.of_entries]
        )
        return replace(self, times=self.times - np.abs(self.times) * shifts * self.observed)

    def divided(self, factor: float) -> "Paths":
        """Return the paths in another unit of time."""
        other = replace(self, times=self.times / factor, step=self.step and self.step / factor)
        vars(other)["events"] = self.events._replace(times=self.events.times / factor)
        return other

    def on_clock(self, clock: Callable[[FloatArray], FloatArray]) -> "Paths":
        """Return the paths after one increasing map of all times."""
        starts = None if self.step is None else clock(self._starts)
        return Paths(clock(self.times), self.observed, self.step, starts)

    @property
    def _starts(self) -> FloatArray:
        return np.maximum(self.times - (self.step or 0), 0) if self.starts is None else self.starts

    @cached_property
    def events(self) -> Events:
        order = np.argsort(self.times, axis=1)
        times, seen = (np.take_along_axis(a, order, axis=1) for a in (self.times, self.observed))
        opens = np.diff(times, axis=1, prepend=-np.inf) > 0
        firsts = np.flatnonzero(opens)
        sizes = np.add.reduceat(seen.ravel(), firsts, dtype=np.intp)
        indices = (np.cumsum(sizes > 0) - 1)[np.cumsum(opens) - 1].reshape(times.shape)
        of_entries = np.empty_like(indices)
        np.put_along_axis(of_entries, order, np.where(seen, indices, -1), axis=1)
        rows, places = np.divmod(firsts[sizes > 0], self.dim)
        return Events(
            rows, times[rows, places].astype(float), sizes[sizes > 0], self.dim - places, of_entries
        )

    def sum_of_logs(self, rates: FloatArray) -> FloatArray:
        """Sum by row the logarithm of a value for each event."""
        with np.errstate(divide="ignore"):
            return np.bincount(self.events.rows, np.log(rates), len(self.times)).astype(float)

    @cached_property
    def log_choices(self) -> FloatArray:
        """By row, the log of the number of ways to pick who fails among those at risk."""
        rows, _, sizes, at_risk, _ = self.events
        ways = gammaln(at_risk + 1) - gammaln(sizes + 1) - gammaln(at_risk - sizes + 1)
        return np.bincount(rows, ways, len(self.times)).astype(float)

    @cached_property
    def stays(self) -> FloatArray:
        """How long each row has dim, ..., 1 names at risk."""
        return np.diff(np.sort(self.times, axis=1), axis=1, prepend=0)

    @cached_property
    def spans(self) -> FloatArray:
        """The length of the step in which each event falls."""
        if self.starts is None:
            return np.minimum(self.events.times, self.step or 0)
        # Where the clock stood still, steps have merged. A failure in an empty one is impossible.
        spans, lengths = np.full(len(self.events.rows), np.inf), self.times - self.starts
        np.minimum.at(spans, self.events.of_entries[self.observed], lengths[self.observed])
        return spans

    @cached_property
    def kinds_of_steps(self) -> tuple[IndexArray, FloatArray, IndexArray]:
        """The distinct pairs of a number at risk and a span, and the pair of each event."""
        spans, of_events = np.unique(self.spans, return_inverse=True)
        keys, places = np.unique(self.events.at_risk * len(spans) + of_events, return_inverse=True)
        return keys // len(spans), spans[keys % len(spans)], places

    @cached_property
    def quiet_stays(self) -> FloatArray:
        """The stays without the steps that hold an event."""
        stays = self.stays.copy()
        stays[self.events.rows, self.dim - self.events.at_risk] -= self.spans
        return stays

    @cached_property
    def hides_states(self) -> BoolArray:
        """Whether a row goes on after it has lost sight of a name."""
        return (~self.observed & (self.times < self.times.max(axis=1, keepdims=True))).any(axis=1)

    @property
    def tied_share(self) -> float:
        """Among the pairs of names whose first failure was seen, the share that failed together."""
        _, _, sizes, at_risk, _ = self.events
        tied, apart = sizes @ (sizes - 1) / 2, sizes @ (at_risk - sizes)
        return float(tied / (tied + apart + 1))

    @cached_property
    def boxes(self) -> tuple[FloatArray, FloatArray, IndexArray]:
        """The bounds of the distinct boxes that rows on a grid stand for, and each row's box."""
        lower = np.where(self.observed, self._starts, self.times)
        bounds = np.hstack([lower, np.where(self.observed, self.times, np.inf)])
        distinct, places = np.unique(bounds, axis=0, return_inverse=True)
        return distinct[:, : self.dim], distinct[:, self.dim :], places.ravel()

    @cached_property
    def _latest(self) -> dict[Any, tuple[Shocks, Any]]:
        return {}

    def remembered(self, build: Callable[["Paths", Shocks], _T], shocks: Shocks) -> _T:
        """Return ``build(self, shocks)``, which is kept until other shocks are asked for."""
        known = self._latest.get(build)
        if known is None or known[0] != shocks:
            known = self._latest[build] = shocks, build(self, shocks)
        return known[1]

    def against(self, shocks: Shocks) -> tuple[csr_array, FloatArray]:
        """Return which shocks can have caused each event, and for how long each stayed away.

        A shock would show up to the last time of its names. It explains an event at that time if
        those of its names that are left are just the ones that fail. On a grid they need only be
        among them, and the shock is then not known to have stayed away in that step.
        """
        return self.remembered(Paths._against, shocks)

    def _against(self, shocks: Shocks) -> tuple[csr_array, FloatArray]:
        exposures, causes = np.empty((len(self.times), len(shocks))), []
        for column, names in enumerate(map(list, shocks)):
            exposures[:, column] = self.times[:, names].max(axis=1)
            left = self.times[:, names] == exposures[:, [column]]
            events = np.where(left, self.events.of_entries[:, names], len(self.events.rows)).min(1)
            explains = events >= 0
            if self.step is None:
                explains &= np.append(self.events.sizes, 0)[events] == left.sum(axis=1)
            else:
                exposures[explains, column] -= self.spans[events[explains]]
            causes.append(events[explains])
        columns = np.repeat(np.arange(len(shocks)), list(map(len, causes)))
        entries = np.ones(len(columns)), (np.concatenate(causes), columns)
        return coo_array(entries, (len(self.events.rows), len(shocks))).tocsr(), exposures
