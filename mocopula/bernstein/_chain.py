"""Death-counting chains, and their laws at fixed and at exponential times.

Run a chain on the clock of a subordinator, and a jump of size u removes the names that would have
failed within u. So the new chain's shock-size rates are the old chain's laws, mixed over the Lévy
measure. Independent unit exponentials give the rates of a Bernstein function itself, a faster
clock rescales it, and any other chain composes it with that chain's function.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from mocopula._default_sets import _recursions
from mocopula._numerics.arrays import FloatArray
from mocopula._numerics.uniformisation import TransientLaw
from mocopula.core._checks import check_memory

_BLOCK = 32


class DeathChain(ABC):
    """Laws are rows with entry k - 1 for k failures, each multiplied by a weight."""

    #: The chain's own shock-size rates.
    rates: FloatArray
    #: The rates at which it leaves the states of one name and of all names alive.
    slowest: float
    fastest: float

    @property
    def dim(self) -> int:
        """The number of names."""
        return len(self.rates)

    @property
    def everyone(self) -> FloatArray:
        """The law after an infinite time."""
        return (np.arange(self.dim, 0, -1) == 1).astype(float)

    def with_rates(self, rates: FloatArray) -> "DeathChain":
        """Return the chain on the same states with other shocks."""
        return GeneralChain(rates)

    @abstractmethod
    def after(self, times: FloatArray, weights: FloatArray) -> FloatArray:
        """Return the laws at the given times."""

    @abstractmethod
    def after_exponential(self, rates: FloatArray, weights: FloatArray) -> FloatArray:
        """Return the laws at exponential times with the given rates."""

    @abstractmethod
    def faster(self, factor: float) -> "DeathChain":
        """Return the chain with every rate multiplied by `factor`."""


class IndependentChain(DeathChain):
    """Names that fail independently at one rate."""

    def __init__(self, dim: int, rate: float = 1.0) -> None:
        self.slowest, self.fastest = rate, dim * rate
        self.rates = np.zeros(dim)
        self.rates[0] = self.fastest

    def after(self, times: FloatArray, weights: FloatArray) -> FloatArray:
        with np.errstate(over="ignore"):
            return _recursions.binomial_rows(times * self.slowest, weights, self.dim)

    def after_exponential(self, rates: FloatArray, weights: FloatArray) -> FloatArray:
        return _recursions.beta_binomial_rows(rates / self.slowest, weights, self.dim)

    def faster(self, factor: float) -> DeathChain:
        return IndependentChain(self.dim, self.slowest * factor)


class GeneralChain(DeathChain):
    """The chain with any shocks. `moves_of` builds its rates between states from theirs."""

    def __init__(
        self,
        rates: FloatArray,
        moves_of: Callable[[FloatArray], FloatArray] = _recursions.death_moves,
    ) -> None:
        check_memory(f"a composition at dim={len(rates)}", 4 * len(rates) ** 2, "use fewer names")
        self.rates = rates
        self._moves_of, self._moves = moves_of, moves_of(rates)
        self._exits = self._moves.sum(axis=1)
        self.slowest, self.fastest = self._exits[1:].min(), self._exits[-1]

    @cached_property
    def _law(self) -> TransientLaw:
        return TransientLaw(self._moves, self._exits)

    def after(self, times: FloatArray, weights: FloatArray) -> FloatArray:
        return self._law.at(times, weights)[:, -2::-1]

    def after_exponential(self, rates: FloatArray, weights: FloatArray) -> FloatArray:
        # The expected time in each state, by back substitution in positive terms.
        stays = np.empty((self.dim + 1, len(rates)))
        inflows = self._moves.T
        stays[-1] = weights / (rates + self._exits[-1])
        for top in range(self.dim, 1, -_BLOCK):
            bottom = max(top - _BLOCK, 1)
            # One matrix product brings in all the states above the block.
            stays[bottom:top] = inflows[bottom:top, top:] @ stays[top:]
            for alive in range(top - 1, bottom - 1, -1):
                stays[alive] += inflows[alive, alive + 1 : top] @ stays[alive + 1 : top]
                stays[alive] /= rates + self._exits[alive]
        absorbed = inflows[0, 1:] @ stays[1:]
        return np.column_stack([(stays[-2:0:-1] * rates).T, absorbed])

    def faster(self, factor: float) -> DeathChain:
        return self.with_rates(self.rates * factor)

    def with_rates(self, rates: FloatArray) -> DeathChain:
        return GeneralChain(rates, self._moves_of)
