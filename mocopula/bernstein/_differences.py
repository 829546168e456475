"""Iterated differences of a Bernstein function, as the rates of a chain.

The k-th difference at x is the rate of the jumps that kill k given names of weight 1, and spare a
guard of weight x.
"""

import numpy as np

from mocopula._default_sets import _recursions
from mocopula._numerics.arrays import FloatArray, product
from mocopula.bernstein._chain import DeathChain, GeneralChain


def _moves(rates: FloatArray) -> FloatArray:
    moves = np.pad(_recursions.death_moves(rates[:-1]), ((1, 0), (1, 0)))
    moves[1:, 0] = rates[-1]
    return moves


class GuardedChain(DeathChain):
    """Counts independent failures while a guard lives. The guard's failure is the last state."""

    def __init__(self, names: int, guard: float, rate: float = 1.0) -> None:
        self._names, self._guard, self._rate = names, guard, rate
        self.slowest, self.fastest = rate * min(guard, 1), rate * (names + guard)
        self.rates = np.zeros(names + 1)
        self.rates[[0, -1]] = rate * names, rate * guard

    def after(self, times: FloatArray, weights: FloatArray) -> FloatArray:
        times = product(times, self._rate)
        logs = -product(times, self._guard)
        counts = _recursions.binomial_rows(times, weights * np.exp(logs), self._names)
        return np.column_stack([counts, weights * -np.expm1(logs)])

    def after_exponential(self, rates: FloatArray, weights: FloatArray) -> FloatArray:
        own = rates / self._rate
        ends = own + self._guard
        counts = _recursions.beta_binomial_rows(ends, weights * (own / ends), self._names)
        return np.column_stack([counts, weights * (self._guard / ends)])

    def with_rates(self, rates: FloatArray) -> DeathChain:
        return GeneralChain(rates, _moves)

    def faster(self, factor: float) -> DeathChain:
        return GuardedChain(self._names, self._guard, self._rate * factor)
