"""The independent pieces of a frailty model."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray, product
from mocopula.bernstein import AdditiveProcess, Sato
from mocopula.bernstein._additive import Clocked
from mocopula.core import Margin


@dataclass(frozen=True, eq=False)
class FactorComponent:
    """One summand of a factor, with the names that it acts on, by ascending positive weight.

    Each component may have barriers of its own: the earliest passage then has the model's law,
    since survival probabilities given the paths multiply.
    """

    factor: int
    process: Clocked
    names: IndexArray
    weights: FloatArray

    @property
    def clock(self) -> Margin:
        return self.process._clock

    @cached_property
    def drift(self) -> float:
        """The rate of a component that is all drift, and 0 for one that jumps."""
        return self.process.psi._parts().drift

    @property
    def is_shared(self) -> bool:
        """Whether it can kill names together."""
        return not self.drift and len(self.names) > 1

    @property
    def is_sato(self) -> bool:
        return isinstance(self.process, Sato)

    @property
    def kind(self) -> Hashable:
        """Something that only components with one law share."""
        return repr(self.process.psi), self.is_sato, self.clock._key

    @property
    def is_even(self) -> bool:
        """Whether all its names have one weight."""
        return bool(self.weights[0] == self.weights[-1])

    @cached_property
    def _known_rates(self) -> dict[int, FloatArray]:
        return {}

    def size_hazards(self, names: int, time: float) -> FloatArray:
        """Return the cumulative hazards of shocks of each size, if the weights are even."""
        reading, psi = float(self.clock.cumulative_hazard(time)), self.process.psi
        if reading == 0:
            return np.zeros(names)
        if self.is_sato:
            scale = np.clip(reading * self.weights[0], 1e-250, 1e250)
            return psi.rescaled(scale).shock_size_rates(names)
        return product(reading, self.size_rates(names))

    def size_rates(self, names: int) -> FloatArray:
        """Return the shock-size rates on the clock, if the weights are even."""
        if names not in self._known_rates:
            psi = self.process.psi.rescaled(self.weights[0])
            self._known_rates[names] = psi.shock_size_rates(names)
        return self._known_rates[names]

    @cached_property
    def _shock(self) -> Callable[[tuple[float, ...], float], Margin]:
        """Maps the weights that a jump kills, and the total that it spares, to its hazard."""

        @lru_cache(4096)
        def shock(killed: tuple[float, ...], spared: float) -> Margin:
            own = np.append(killed, [spared] * bool(spared))
            return self.process._shocks(own, np.arange(len(own))[None] < len(killed))[0]

        return shock

    def shock_rates(self, hit: BoolArray, spared: FloatArray, times: FloatArray) -> FloatArray:
        """Return the rates of the jumps that kill each row's names, and spare a total weight."""
        rates, sizes, weights = np.zeros(len(hit)), hit.sum(axis=1), hit @ self.weights
        if self.drift:
            return product(self.drift * weights * (sizes == 1), self.clock._hazard(times))
        is_open = np.ones(len(hit), dtype=bool)
        if not self.is_sato:
            # One name's rate is a difference of ψ, as far as that keeps its digits.
            whole, rest = self.process.psi._values(np.stack([weights + spared, spared]))
            is_open = (sizes > 1) | (whole - rest < 1e-4 * whole)
            rates = product(whole - rest, self.clock._hazard(times))
        kinds: dict[tuple[tuple[float, ...], float], list[int]] = {}
        for row in np.flatnonzero(is_open).tolist():
            kinds.setdefault((tuple(self.weights[hit[row]].tolist()), spared[row]), []).append(row)
        for kind, rows in kinds.items():
            rates[rows] = self._shock(*kind)._hazard(times[rows])
        return rates


def components_of(
    factor: int, process: AdditiveProcess, names: IndexArray, weights: FloatArray
) -> list[FactorComponent]:
    """Split a factor that acts on the given names with positive weights."""
    order = np.argsort(weights, kind="stable")
    names, weights = names[order].astype(np.intp), weights[order]
    parts = process._split() if len(names) else []
    return [FactorComponent(factor, part, names, weights) for part in parts]
