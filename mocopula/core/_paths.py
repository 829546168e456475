"""Observed failure times with right censoring, as paths of the set of failed names."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.special import gammaln

from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray

Shocks = tuple[tuple[int, ...], ...]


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

    @property
    def dim(self) -> int:
        return self.times.shape[1]

    def divided(self, factor: float) -> "Paths":
        """Return the paths in another unit of time."""
        other = replace(self, times=self.times / factor, step=self.step and self.step / factor)
        vars(other)["events"] = self.events._replace(times=self.events.times / factor)
        return other

    def require_exact_times(self) -> None:
        if self.step is not None:
            raise ValueError("resolution serves only exchangeable models with exponential margins")

    @cached_property
    def events(self) -> Events:
        order = np.argsort(self.times, axis=1)
        times, seen = (np.take_along_axis(a, order, axis=1) for a in (self.times, self.observed))
        opens = np.diff(times, axis=1, prepend=-1) > 0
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
        return np.minimum(self.events.times, self.step or 0)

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

    @cached_property
    def _last_shocks(self) -> dict[Shocks, tuple[csr_array, FloatArray]]:
        return {}

    def against(self, shocks: Shocks) -> tuple[csr_array, FloatArray]:
        """Return which shocks can have caused each event, and for how long a row would see each.

        A shock would show up to the last time of its names. It explains an event at that time if
        those of its names that are left are just the ones that fail.
        """
        self.require_exact_times()
        if (known := self._last_shocks.get(shocks)) is None:
            exposures, causes = np.empty((len(self.times), len(shocks))), []
            for column, names in enumerate(map(list, shocks)):
                exposures[:, column] = self.times[:, names].max(axis=1)
                left = self.times[:, names] == exposures[:, [column]]
                events = np.where(
                    left, self.events.of_entries[:, names], len(self.events.rows)
                ).min(1)
                causes.append(
                    events[(events >= 0) & (self.events.sizes[events] == left.sum(axis=1))]
                )
            columns = np.repeat(np.arange(len(shocks)), list(map(len, causes)))
            entries = np.ones(len(columns)), (np.concatenate(causes), columns)
            known = coo_array(entries, (len(self.events.rows), len(shocks))).tocsr(), exposures
            self._last_shocks.clear()
            self._last_shocks[shocks] = known
        return known
