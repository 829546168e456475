"""Means of draws, with standard errors that hold also where few draws decide them."""

from typing import NamedTuple

import numpy as np

from mocopula._numerics.arrays import FloatArray
from mocopula.core._checks import warn
from mocopula.core._estimate import Estimate

#: From so many deciding draws on, a plain standard error holds.
_ENOUGH = 30.0
#: A variance that fewer decide, among a hundred times as many that count, may not exist.
_FEW = 10.0


def widening(events: FloatArray) -> FloatArray:
    """Return the factor on a standard error that rests on so few events.

    Four standard errors above k events, Poisson's score interval ends at k + 4 (2 + √(k + 4)).
    """

    def reach(events: FloatArray | float) -> FloatArray:
        return (2 + np.sqrt(events + 4)) / np.sqrt(events)

    return reach(np.clip(np.nan_to_num(events, nan=_ENOUGH), 1, _ENOUGH)) / reach(_ENOUGH)


class Moments(NamedTuple):
    """A summary of some draws of a statistic."""

    draws: int
    mean: FloatArray
    #: The sums of the second to fourth powers about the mean, so that a large one costs no digits.
    powers: FloatArray
    #: How many draws are not 0.
    hits: FloatArray

    @classmethod
    def of(cls, values: FloatArray) -> "Moments":
        with np.errstate(all="ignore"):
            mean = values.mean(axis=0)
            gaps = values - mean
            squares = gaps * gaps
            pairs = (gaps, gaps), (squares, gaps), (squares, squares)
            powers = np.array([np.einsum("i...,i...->...", *pair) for pair in pairs])
        return cls(len(values), mean, powers, np.count_nonzero(values, axis=0))

    def _about(self, centre: FloatArray) -> FloatArray:
        gap, (second, third, fourth) = self.mean - centre, self.powers
        own = self.draws * gap * gap
        return np.array(
            [
                second + own,
                third + gap * (3 * second + own),
                fourth + gap * (4 * third + gap * (6 * second + own)),
            ]
        )

    def merged(self, other: "Moments") -> "Moments":
        if self.mean.shape != other.mean.shape:
            raise ValueError("statistic must return the same number of columns for every chunk")
        draws = self.draws + other.draws
        with np.errstate(all="ignore"):
            mean = self.mean + (other.mean - self.mean) * (other.draws / draws)
            powers = self._about(mean) + other._about(mean)
        return Moments(draws, mean, powers, self.hits + other.hits)

    @property
    def _deciding(self) -> FloatArray:
        """About how many draws make up the variance. For a rare event, those that had it."""
        with np.errstate(all="ignore"):
            return self.powers[0] * (self.powers[0] / self.powers[2])

    @property
    def error(self) -> FloatArray:
        """The standard error of the mean."""
        variance = np.nan_to_num(self.powers[0], nan=np.inf, posinf=np.inf) / (self.draws - 1)
        return np.sqrt(variance / self.draws) * widening(self._deciding)

    def warn_if_heavy(self, subject: str) -> None:
        """Warn if a few extreme draws make up the variance, as they do where there is none."""
        if ((self._deciding < _FEW) & (self.hits > 100 * _FEW)).any():
            warn(
                f"fewer than {_FEW:.0f} of the {self.draws:,} draws of {subject} make up its "
                "variance, which may be infinite, so its standard error may be far too small"
            )


class RunningMoments:
    """Merges summaries as they arrive."""

    def __init__(self) -> None:
        self._total: Moments | None = None

    def add(self, moments: Moments) -> None:
        self._total = moments if self._total is None else self._total.merged(moments)

    @property
    def total(self) -> Moments:
        assert self._total is not None
        return self._total


def bounded_mean(values: FloatArray, width: float) -> Estimate:
    """Return the mean of draws from a range. Its error is at least what one more could change."""
    moments = Moments.of(values)
    return Estimate(float(moments.mean), max(float(moments.error), width / len(values)), True)


def warn_of_no_hit(draws: int, event: str, advice: str = "") -> None:
    """Say that an error is not a standard error, but the effect of one draw."""
    warn(
        f"none of the {draws:,} scenarios {event}, so the error is what a single one could add; "
        f"use more{advice}"
    )
