"""Importance sampling for looping defaults: draws in which many names fail by a horizon.

From each state, the failures to come are taken for a birth process whose rate grows by the mean
contagion with each one. Its count is negative binomial, so the next time can be drawn given that
enough failures follow. Names that pass on more contagion are favoured. The weights are the exact
likelihood ratios.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csc_array
from scipy.special import betainc, betaincinv

from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray
from mocopula._numerics.interrupt import checkpoint
from mocopula._numerics.uniforms import Uniforms, pick

#: With n failures to go, this share over n of the choices ignores the birth process.
_PLAIN_SHARE = 0.3


def _enough(
    rates: FloatArray, growth: FloatArray, needed: IndexArray, spans: FloatArray
) -> FloatArray:
    """Return the chance of so many births within a span of time."""
    chances = betainc(np.maximum(needed, 1), rates / growth, -np.expm1(-growth * spans))
    return np.where(needed > 0, chances, 1)


def _next_times(
    rates: FloatArray, growth: FloatArray, needed: IndexArray, spans: FloatArray, points: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the waits for the next failure, and their likelihood ratios."""
    chances, any_at_all = _enough(rates, growth, needed, spans), -np.expm1(-rates * spans)
    share = np.where(chances > 1e-250, _PLAIN_SHARE / needed, 1)
    # Given the last of the births, the others are independent, with a density that grows.
    last = betaincinv(needed, rates / growth, chances * points[:, 0])
    last = np.fmin(-np.log1p(-np.minimum(last, 1 - 2.0**-53)) / growth, spans)
    earliest = -np.expm1(np.log(points[:, 1]) / np.maximum(needed - 1, 1))
    waits = np.log1p(np.where(needed > 1, earliest, 1) * np.expm1(growth * last)) / growth
    plain = -np.log1p(-any_at_all * points[:, 0]) / rates
    waits = np.minimum(np.where(points[:, 2] < share, plain, waits), spans)
    later = _enough(rates + growth, growth, needed - 1, spans - waits)
    return waits, 1 / (share / any_at_all + (1 - share) * later / np.maximum(chances, 1e-250))


class AimedContagion:
    """A weighted sampler. `run` continues rows without any aim, as `LoopingDefault._run` does."""

    def __init__(
        self,
        base: FloatArray,
        contagion: csc_array,
        run: Callable[[BoolArray, float, FloatArray, np.random.Generator], None],
        horizon: float,
        rank: int,
    ) -> None:
        self._base, self._run, self._horizon, self._rank = base, run, horizon, rank
        self._passed, self._received = contagion.T.tocsr(), contagion.tocsr()

    def __call__(self, uniforms: Uniforms) -> tuple[FloatArray, FloatArray]:
        n, dim = uniforms.n, len(self._base)
        times, weights, now = np.full((n, dim), np.inf), np.ones(n), np.zeros(n)
        rows, own = np.arange(n), np.tile(self._base, (n, 1))
        #: What each name's failure would add to the total rate of the others.
        boosts = np.tile(self._passed.sum(axis=1), (n, 1))
        for step in range(self._rank):
            checkpoint()
            rates = np.where(own > 1e-14 * self._base, own, 0)
            totals, spans = rates.sum(axis=1), self._horizon - now[rows]
            if not (goes_on := totals * spans > 1e-250).all():
                weights[rows[~goes_on]] = 0
                rows, own, boosts, rates, totals, spans = (
                    each[goes_on] for each in (rows, own, boosts, rates, totals, spans)
                )
            needed, places = np.full(len(rows), self._rank - step), np.arange(len(rows))
            changes, points = boosts - rates, uniforms.columns(4, rows)
            growth = np.clip(
                (rates * changes).sum(axis=1) / totals,
                1e-3 * np.minimum(totals, 1 / spans),
                20 / spans,
            )
            waits, ratios = _next_times(totals, growth, needed, spans, points[:, 1:])
            spans = np.maximum(spans - waits, 1e-100 * spans)
            # The chance of the rest is taken for a power of the total rate, up to certainty.
            rest, more = (
                _enough(f * (totals + growth), growth, needed - 1, spans) + 1e-290 for f in (1, 2)
            )
            ahead = np.maximum(totals[:, None] + changes, 0) / (totals + growth)[:, None]
            logs = np.log2(more / rest)[:, None] * np.log(ahead + 1e-30)
            wanted = rates * np.exp(np.clip(logs, -30, -np.log(rest)[:, None]))
            share = (_PLAIN_SHARE / needed)[:, None]
            chances = (1 - share) * wanted / wanted.sum(1, keepdims=True) + share * rates / totals[
                :, None
            ]
            names, _ = pick(chances, points[:, 0], places)
            weights[rows] *= ratios * rates[places, names] / totals / chances[places, names]
            now[rows] += waits
            times[rows, names] = now[rows]
            own += self._passed[names].toarray()
            boosts -= self._received[names].toarray()
            own[places, names] = -np.inf
        self._run(times == np.inf, self._horizon, later := np.empty(times.shape), uniforms.rng)
        return np.minimum(times, later + now[:, None]), weights
