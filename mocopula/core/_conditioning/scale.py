"""The map between a model's times and the oriented times of its source."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mocopula._numerics.arrays import FloatArray, IndexArray
from mocopula.core._change_of_margins import ChangeOfMargins
from mocopula.core._conditioning.sequential import FAR
from mocopula.core._margins.mapping import MarginMap
from mocopula.core._margins.sequence import Margins


@dataclass(frozen=True, eq=False)
class TimeScale:
    """Serves some names of a model, whose times are counted from an origin."""

    change: ChangeOfMargins
    names: IndexArray
    #: The time that each name has outlived, on the model's own scale.
    survived: FloatArray
    origin: float = 0.0

    def take(self, places: IndexArray) -> "TimeScale":
        if np.array_equal(places, np.arange(len(self.names))):
            return self
        return TimeScale(self.change, self.names[places], self.survived[places], self.origin)

    @property
    def sign(self) -> float:
        return -1.0 if self.change.is_reversed else 1.0

    @cached_property
    def target(self) -> Margins:
        return self.change.margins.take(self.names)

    @cached_property
    def map(self) -> MarginMap:
        change, own = self.change, self.change.source._working_margins.take(self.names)
        target = own if change.is_identity else self.target
        return MarginMap(own, target, change.is_reversed, lambda: change.compares_bounds)

    @cached_property
    def starts(self) -> FloatArray:
        """The least times that the names can have."""
        return np.maximum(self.target.times(np.zeros(len(self.names))), self.survived) - self.origin

    @cached_property
    def ends(self) -> FloatArray:
        """The oriented times beyond which names never fail, or inf."""
        if self.target.first_with_atom is None:
            return np.full(len(self.names), np.inf)
        may_last = self.target.cum_hazards(np.full(len(self.names), np.inf)) < np.inf
        return np.where(may_last, np.minimum(self.inwards(FAR + 0 * may_last), FAR), np.inf)

    def inwards(self, x: FloatArray) -> FloatArray:
        """Return the oriented times. Those that say nothing new of a name are -inf."""
        times = x + self.origin
        oriented = np.where(times == np.inf, np.inf, self.sign * self.map.backward(times))
        return np.where(times <= self.survived, -np.inf, oriented)

    def outwards(self, oriented: FloatArray) -> FloatArray:
        times = self.map.forward(self.sign * oriented)
        if self.change.is_identity and (oriented == np.inf).any():
            times = np.where(oriented == np.inf, self.target.times(np.inf + 0 * self.starts), times)
        return np.maximum(times - self.origin, self.starts)

    def slopes(self, x: FloatArray) -> FloatArray:
        """Return the derivatives of `inwards`."""
        if (factors := self.map.factors) is not None:
            return np.ones(x.shape) / factors
        times = x + self.origin
        own = self.map.source.log_densities(self.map.backward(times).clip(-FAR, FAR))
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(np.exp(self.target.log_densities(times) - own), posinf=np.inf)
