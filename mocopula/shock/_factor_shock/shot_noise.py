"""The density of many defaults, where each factor has one response rate for all names.

A name's intensity is then its own hazard plus a multiple of each factor's shot noise, the sum over
past events of exp(-rate × lag). The density is the survival function times the mean product of the
intensities at the default times, under events that are thinned by their chance to spare everyone.
That product is a polynomial in the shot noises, so their joint moments are carried from one
default to the next. Every term is positive.
"""

from functools import partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy.special import comb

from mocopula._numerics.arrays import FloatArray, IndexArray
from mocopula._numerics.interrupt import checkpoint
from mocopula.shock._factor_shock.delayed_factor import DelayedFactor

#: The moments of a shot noise grow like the Bell numbers.
MOST_DEFAULTS, _MOST_FACTORS = 125, 2


def has_shot_noise(factors: list[DelayedFactor]) -> bool:
    """Tell whether the factors with a delay are few, and each has one response rate throughout."""
    delayed = [factor for factor in factors if factor.delayed.any()]
    return len(delayed) <= _MOST_FACTORS and all(
        len(f.stops) == 1 and not f.at_once.any() and not np.ptp(f.rates[f.delayed > 0])
        for f in delayed
    )


def _powers(orders: int, cum_hazards: FloatArray, hazards: FloatArray, _: IndexArray) -> FloatArray:
    # The last column is no name. Its response is the shot noise itself.
    spared = np.exp(-cum_hazards[..., :-1].sum(axis=-1, keepdims=True))
    return spared * hazards[..., -1:] ** np.arange(1, orders + 1)


class _Noise(NamedTuple):
    """One factor's shot noise, at some ascending times."""

    #: Its share in the intensity of the name at each time.
    slopes: FloatArray
    #: What is left of it since the time before, and the moments of what has been added.
    decays: FloatArray
    moments: FloatArray

    @classmethod
    def of(cls, factor: DelayedFactor, x: FloatArray, names: IndexArray) -> "_Noise":
        rate, times, orders = factor.rates[factor.delayed > 0][0], x[names], len(names)
        probed = DelayedFactor(
            factor.intensity, factor.stops, np.append(factor.depths, [[1 / rate]], axis=1),
            np.append(factor.rates, [[rate]], axis=1), np.zeros(len(x) + 1),
        )  # fmt: skip
        windows = np.column_stack([np.append(0, times[:-1]), times])
        bounds = np.column_stack([np.tile(x, (orders, 1)), times])
        cumulants = probed.over_events(bounds, partial(_powers, orders), orders, windows=windows)
        decays = np.exp(-rate * np.diff(windows)[:, 0])
        # In units of about its greatest mean, the high moments of a large noise stay finite.
        unit = 1 + max(
            accumulate(
                zip(decays, cumulants[:, 0], strict=True),
                lambda mean, step: mean * step[0] + step[1],
                initial=0.0,
            )
        )
        cumulants *= unit ** -np.arange(1.0, orders + 1)
        moments = np.ones((orders, orders + 1))
        for order in range(1, orders + 1):
            ways = comb(order - 1, np.arange(order))
            moments[:, order] = (cumulants[:, :order] * moments[:, order - 1 :: -1]) @ ways
        return cls(unit * rate * factor.depths[0, names], decays, moments)

    def transition(self, step: int, ways: FloatArray) -> FloatArray:
        """Return the matrix from its moments at the time before to those at this one."""
        orders = np.arange(len(ways))
        added = self.moments[step][np.abs(orders[:, None] - orders)]
        return ways * added * self.decays[step] ** orders


class Intensities(NamedTuple):
    """Of some names in the order of their bounds, given that those before have failed at theirs."""

    #: What each would be if nobody had failed.
    alone: FloatArray
    #: What the failures add to each.
    added: FloatArray
    #: What all but the latest of them add to the last.
    added_by_earlier: float


def intensities(
    factors: list[DelayedFactor], own: FloatArray, x: FloatArray, names: IndexArray
) -> Intensities:
    """Return the intensities at one row of bounds. `own` is each one's part that has no delay."""
    count = len(names)
    noises = [_Noise.of(factor, x, names) for factor in factors if factor.delayed.any()]
    silent = _Noise(np.zeros(count), np.zeros(count), np.eye(1, count + 1).repeat(count, axis=0))
    noises += [silent] * (_MOST_FACTORS - len(noises))
    ways = comb(np.arange(count + 1)[:, None], np.arange(count + 1))
    # The joint moments if nobody has failed, and what the failures add to them, with and without
    # the latest. Keeping these apart keeps the digits of an effect that has faded.
    moments = np.zeros((3, count + 1, count + 1))
    moments[0, 0, 0] = 1
    means = np.zeros((count, 3))
    for step in range(count):
        checkpoint()
        size = moments.shape[1]
        first, second = (noise.transition(step, ways[:size, :size]) for noise in noises)
        is_needed = np.add.outer(np.arange(size), np.arange(size)) < size
        with np.errstate(over="ignore", invalid="ignore"):
            moments = np.where(is_needed, first @ moments @ second.T, 0)
        raised = (
            noises[0].slopes[step] * moments[:, 1:, :-1]
            + noises[1].slopes[step] * moments[:, :-1, 1:]
        )
        means[step], moments = raised[:, 0, 0], moments[:, :-1, :-1]
        means[step, 0] += own[step]
        if not (intensity := means[step, :2].sum()) > 0:
            break
        posterior = (own[step] * moments[:2].sum(axis=0) + raised[:2].sum(axis=0)) / intensity
        moments[2], moments[1] = moments[1], np.maximum(posterior - moments[0], 0)
        moments[1, 0, 0] = 0
    return Intensities(means[:, 0], means[:, 1], means[-1, 2])
