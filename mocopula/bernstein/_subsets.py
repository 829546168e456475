"""The rates at which a subordinator kills given subsets of names with unequal weights.

A jump u kills just the subset I with probability Π_{i in I} (1 - exp(-w_i u)) Π_{j not in I}
exp(-w_j u). Its integral over the Lévy measure is the textbook's iterated difference.
"""

import math
from fractions import Fraction

import numpy as np

from mocopula._numerics.arrays import BoolArray, FloatArray, batches, log_complement, product
from mocopula._numerics.sparse import union_moves
from mocopula.bernstein._base import BernsteinFunction, Parts
from mocopula.bernstein._chain import DeathChain, GeneralChain
from mocopula.core._checks import SIMULATE_INSTEAD, NoExactMethodError

_MOST_IN_WHOLE_CHAIN = 10


class _NeedsWholeChainError(Exception):
    """A Stieltjes measure or a composition reads every state of the chain."""


class SubsetChain(DeathChain):
    """Independent names at unequal rates, watched for the subsets that the rows of `hit` mark."""

    def __init__(self, weights: FloatArray, hit: BoolArray) -> None:
        self._weights, self._hit = weights, hit
        self.slowest, self.fastest = weights.min(), weights.sum()
        self.rates = np.where(hit.sum(axis=1) == 1, hit @ weights, 0)
        self._spared = ~hit @ weights
        self._distinct, kinds = np.unique(weights[hit.any(axis=0)], return_inverse=True)
        self._counts = np.zeros((len(self._distinct), len(hit)))
        np.add.at(self._counts, kinds, hit[:, hit.any(axis=0)].T)

    @property
    def everyone(self) -> FloatArray:
        return self._hit.all(axis=1).astype(float)

    def after(self, times: FloatArray, weights: FloatArray) -> FloatArray:
        with np.errstate(over="ignore", divide="ignore"):
            logs = np.log(weights)[:, None] - product(times[:, None], self._spared)
            for part in batches(len(self._distinct), 64):
                cum_hazards = np.maximum(np.outer(times, self._distinct[part]), 5e-324)
                logs += log_complement(-cum_hazards) @ self._counts[part]
        return np.exp(logs)

    def after_exponential(self, rates: FloatArray, weights: FloatArray) -> FloatArray:
        raise _NeedsWholeChainError

    def with_rates(self, rates: FloatArray) -> DeathChain:
        raise _NeedsWholeChainError

    def faster(self, factor: float) -> DeathChain:
        return SubsetChain(self._weights * factor, self._hit)


def _from_whole_chain(psi: BernsteinFunction, weights: FloatArray, hit: BoolArray) -> FloatArray:
    dim = len(weights)
    if weights.min() == weights.max():
        by_size, sizes = psi.rescaled(weights[0]).shock_size_rates(dim), hit.sum(axis=1).tolist()
        return np.array([float(Fraction(by_size[k - 1]) / math.comb(dim, k)) for k in sizes])
    if dim > _MOST_IN_WHOLE_CHAIN:
        raise NoExactMethodError(
            f"the shocks of a composition or a Stieltjes density are known for up to "
            f"{_MOST_IN_WHOLE_CHAIN} heterogeneous names, got {dim}; {SIMULATE_INSTEAD}"
        )
    masks, bits = np.arange(1, 1 << dim), 1 << np.arange(dim)
    rates = np.zeros(len(masks))
    rates[bits - 1] = weights
    chain = GeneralChain(
        rates, lambda each: union_moves(masks, each, dim).toarray()[::-1, ::-1].copy()
    )
    return psi._parts().rates(chain)[hit @ bits - 1]


def subset_rates(psi: BernsteinFunction, weights: FloatArray, hit: BoolArray) -> FloatArray:
    """Return the rate of the shock to each non-empty subset, for positive weights."""
    parts, chain = psi._parts(), SubsetChain(weights, hit)
    rates = parts._replace(terms=()).rates(chain)
    for term in parts.terms:
        alone = Parts(terms=(term,))
        try:
            power = term.tempered_power()
            rates += power.levy_measure().rates(chain) if power else alone.rates(chain)
        except _NeedsWholeChainError:
            rates += _from_whole_chain(alone.function(), weights, hit)
    return rates
