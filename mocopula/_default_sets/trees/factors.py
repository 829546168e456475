"""The factors of a tree. Each adds its value times a slope to the states of some names."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from mocopula._default_sets.factor_means import EvenGrid, FactorLaw, even_step, integers_over
from mocopula._numerics.arrays import FloatArray, IndexArray

#: Stands for an infinite value, whose product with a slope of 0 is then still 0.
KILLING = 1e200


class Fineness(NamedTuple):
    """How finely the rules must resolve the conditional laws."""

    #: Weights below this share are left out.
    floor: float
    #: Multiplies every step.
    scale: float = 1.0
    #: With amounts, only the law of their sum matters, and that only beyond the blur.
    amounts: FloatArray | None = None
    blur: float = 0.0

    def exposure(self, names: IndexArray, slopes: FloatArray) -> float:
        """Return what `even_step` takes, for names whose states move at these slopes."""
        if self.amounts is None:
            return float(slopes @ slopes)
        own = self.amounts[names]
        return float(0.4 * (own @ slopes) ** 2 / (own @ own + 4 * self.blur**2 + 1e-300))


@dataclass(frozen=True, eq=False)
class Factor(ABC):
    """Its names are ascending."""

    names: IndexArray
    slopes: FloatArray

    @property
    def can_draw(self) -> bool:
        """Whether `shifts` is a product, and `draw` or `at_scores` gives values."""
        return False

    @abstractmethod
    def rule(self, exposure: float, fineness: Fineness) -> EvenGrid | None:
        """Return values, and the weights of a fine rule above those of a coarse one.

        It is None if too many values are needed.
        """

    def at_scores(self, scores: FloatArray) -> FloatArray | None:
        """Return the quantiles at normal scores, if they are known."""
        return None

    def draw(self, n: int, rng: np.random.Generator) -> FloatArray:
        raise NotImplementedError

    def slopes_on(self, names: IndexArray) -> FloatArray:
        """Return the slopes of some ascending names, which include the factor's own."""
        slopes = np.zeros(len(names))
        slopes[np.searchsorted(names, self.names)] = self.slopes
        return slopes

    def shifts(self, values: FloatArray, slopes: FloatArray) -> FloatArray:
        return values[:, None] * slopes


class NormalFactor(Factor):
    """A standard normal variable."""

    def rule(self, exposure: float, fineness: Fineness) -> EvenGrid | None:
        grid = self.around(np.zeros(1), exposure, fineness)
        return grid and (grid[0], grid[1][:, 0])

    def around(self, means: FloatArray, exposure: float, fineness: Fineness) -> EvenGrid | None:
        """Return one set of values, with the two rules for each of several means."""
        step, reach = (
            fineness.scale * even_step(1, exposure),
            math.sqrt(-2 * math.log(fineness.floor)),
        )
        if (np.ptp(means) + 2 * reach) * len(means) > 1e6 * step:
            return None
        indices = integers_over(means.min() - reach, means.max() + reach, step)
        values = indices.astype(float) * step
        weights = np.exp(np.square(values - means[:, None]).clip(0, 600) / -2)
        rules = np.stack([weights, weights * (indices & 1 == 0)])
        return values, rules / rules.sum(axis=2, keepdims=True)

    @property
    def can_draw(self) -> bool:
        return True

    def at_scores(self, scores: FloatArray) -> FloatArray:
        return scores


@dataclass(frozen=True, eq=False)
class PositiveFactor(Factor):
    """A frailty or a scale, given by the law of its logarithm, by a sampler, or by both."""

    law: FactorLaw | None
    sampler: Callable[[int, np.random.Generator], FloatArray] | None = None

    def rule(self, exposure: float, fineness: Fineness) -> EvenGrid | None:
        if self.law is None:
            return None
        with np.errstate(divide="ignore"):
            log_rates = np.log(np.abs(self.slopes))
        logs, rules = self.law.rule(log_rates, exposure, fineness.scale, fineness.floor)
        return np.exp(logs.clip(max=math.log(KILLING))), rules

    def draw(self, n: int, rng: np.random.Generator) -> FloatArray:
        assert self.sampler is not None
        return np.minimum(self.sampler(n, rng), KILLING)

    @property
    def can_draw(self) -> bool:
        if self.sampler is not None:
            # A subordinator that is known by its density alone refuses.
            with suppress(NotImplementedError):
                return len(self.draw(1, np.random.default_rng(0))) == 1
        return self.law is not None

    @cached_property
    def _ladder(self) -> EvenGrid | None:
        """The ascending values of a rule that resolves every conditional law, and their tails."""
        if (grid := self.rule(len(self.names), Fineness(1e-16, 0.3))) is None:
            return None
        order = np.argsort(grid[0], kind="stable")
        return grid[0][order], np.cumsum(grid[1][0, order[::-1]])

    def at_scores(self, scores: FloatArray) -> FloatArray | None:
        if self._ladder is None:
            return None
        values, tails = self._ladder
        return values[::-1][np.searchsorted(tails[:-1], ndtr(-scores))]


class Shock(Factor):
    """Kills the names whose slope is at least a unit exponential: their cumulative hazard."""

    @classmethod
    def on(cls, names: IndexArray, cum_hazards: FloatArray) -> Factor:
        """Return the factor of a shock. At one cumulative hazard it is either 0 or infinite."""
        most = cum_hazards.max()
        if not ((cum_hazards == 0) | (cum_hazards == most)).all():
            return cls(names, cum_hazards)
        masses = np.array([np.exp(-most), -np.expm1(-most)])
        law = FactorLaw(atoms=np.array([-np.inf, np.inf]), atom_masses=masses)
        return PositiveFactor(names, np.sign(cum_hazards), law)

    def rule(self, exposure: float, fineness: Fineness) -> EvenGrid:
        # Between two of the slopes, its value does not matter.
        ends = np.unique(np.append(self.slopes, [0, np.inf]))
        masses = np.exp(-ends[:-1]) * -np.expm1(-np.diff(ends))
        return ends[1:], np.stack([masses, masses])

    def shifts(self, values: FloatArray, slopes: FloatArray) -> FloatArray:
        return np.where(values[:, None] <= slopes, KILLING, 0.0)
