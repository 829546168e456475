"""Conditional laws of names that are independent given factors, whose law the history changes."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr

from mocopula._default_sets.factor_means import (
    COUNT_FLOOR,
    Conditional,
    FactorLaw,
    Mean,
    frailty_cum_hazards,
    frailty_landmarks,
)
from mocopula._default_sets.frailty_laws import certain
from mocopula._default_sets.mixture import Mixture
from mocopula._default_sets.posterior import OneFactorPosterior, Posterior
from mocopula._numerics._elementwise import exp, expm1, log, log1p
from mocopula._numerics.arrays import (
    FloatArray,
    Function,
    IndexArray,
    batches,
    log_complement,
    log_failure,
    product,
    time_between,
)
from mocopula._numerics.work import Effort, cost
from mocopula.core._conditioning.law import ByPlace, ConditionalLaw, History
from mocopula.core._hooks import FactorForm, Sampler
from mocopula.core._margins.draws import Scale
from mocopula.core._margins.sequence import Margins


@dataclass(eq=False)
class Sides:
    """The chances of some names to fail within a span and to outlive it, given their start."""

    #: From nodes to the shape ``(2, m, names)``.
    at: Function
    #: Values of a single factor near which they change quickly.
    marks: FloatArray
    #: From nodes to the density at the span's end, on a scale of the law's own, if there is one.
    densities: Function | None = None


@dataclass(eq=False)
class _Mixture(Mixture):
    posterior: Posterior
    own: Sides
    dim: int
    #: Returns the derivatives of the densities' scale by the caller's bounds.
    slopes: Callable[[], FloatArray] | None

    def __post_init__(self) -> None:
        self.nodes = self.posterior.nodes
        self.has_derivatives = self.slopes is not None and self.own.densities is not None

    def _by_bounds(self, nodes: FloatArray) -> FloatArray:
        assert self.slopes is not None
        assert self.own.densities is not None
        return product(self.own.densities(nodes), self.slopes())

    def _sides(self, nodes: FloatArray) -> FloatArray:
        return self.own.at(nodes)

    def _average(self, conditional: Conditional, size: int) -> Mean:
        return self.posterior.mean(conditional, size, size, self.own.marks, COUNT_FLOOR)


def cum_hazards_of(failed: FloatArray, survived: FloatArray) -> FloatArray:
    """Return cumulative hazards from whichever chance has the digits."""
    with np.errstate(divide="ignore"):
        return -np.where(failed < 0.5, np.log1p(-failed.clip(0, 1)), np.log(survived))


class GivenFactors(ConditionalLaw, ABC):
    """A subclass sets the `posterior`, and gives each name's law under the factors."""

    posterior: Posterior

    @abstractmethod
    def _between(self, starts: FloatArray, stops: FloatArray, places: IndexArray) -> Sides: ...

    @abstractmethod
    def _times_given(self, nodes: FloatArray, cum_hazards: FloatArray) -> FloatArray:
        """Return the oriented times at which names gain cumulative hazards beyond their bounds."""

    @abstractmethod
    def _slopes(self, x: FloatArray) -> FloatArray:
        """Return the derivatives of the scale of `Sides.densities`, at a time for each name."""

    @property
    def is_possible(self) -> bool:
        return self.posterior.is_possible

    @property
    def noise(self) -> float:
        return 0.0

    def _sides(self, x: FloatArray, places: IndexArray) -> Sides:
        return self._between(self.bounds[places], np.maximum(x, self.bounds[places]), places)

    def box(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        lower = np.maximum(lower, self.bounds)
        parts = batches(len(lower), 256, self.dim)
        return np.concatenate(
            [self._boxes(lower[p], np.maximum(upper[p], lower[p])) for p in parts]
        )

    def _boxes(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        places = np.tile(np.arange(self.dim), len(lower))
        before = self._sides(lower.ravel(), places)
        within = self._between(lower.ravel(), upper.ravel(), places)
        is_open = upper.ravel() == np.inf

        def conditional(nodes: FloatArray, weights: FloatArray) -> FloatArray:
            chances = before.at(nodes)[1]
            if not is_open.all():
                chances = chances * np.where(is_open, 1, within.at(nodes)[0])
            return chances.reshape(len(nodes), *lower.shape).prod(axis=2)

        marks = np.union1d(before.marks, within.marks)
        return self.posterior.mean(conditional, len(lower), lower.size, marks, 0.0).value

    def logsf(self, x: FloatArray) -> FloatArray:
        with np.errstate(divide="ignore"):
            return np.log(self.box(x, np.full_like(x, np.inf)))

    def set_law(self, x: FloatArray, slopes: Callable[[], FloatArray] | None = None) -> Mixture:
        x = np.maximum(x, self.bounds)
        both = slopes and cache(lambda: product(slopes(), self._slopes(x)))
        return _Mixture(self.posterior, self._sides(x, np.arange(self.dim)), self.dim, both)

    def count_pmf(self, x: FloatArray) -> FloatArray:
        return np.array([self.set_law(row).counts().value for row in x])

    def sf_effort(self) -> Effort:
        return Effort(cost(values=4 * self.posterior.nodes * self.dim))

    def count_effort(self, x: FloatArray) -> Effort:
        return Effort(self.set_law(x).work(self.dim + 1))

    @property
    def factor_form(self) -> FactorForm | None:
        if not isinstance(posterior := self.posterior, OneFactorPosterior):
            return None
        return FactorForm(
            1,
            lambda scores: posterior.at(ndtr(scores[:, 0])),
            lambda nodes, own: self._times_given(nodes, -log_ndtr(-own)),
            self.set_law,
        )

    def _cum_hazards(self, x: FloatArray, places: IndexArray) -> FloatArray:
        def of_part(part: slice) -> FloatArray:
            sides, size = self._sides(x[part], places[part]), 2 * len(x[part])
            mean = self.posterior.mean(
                lambda nodes, _: np.hstack(list(sides.at(nodes))), size, size, sides.marks, 0.0
            )
            return cum_hazards_of(*mean.value.reshape(2, -1))

        return np.concatenate([of_part(part) for part in batches(len(x), 128)])


@dataclass(frozen=True)
class Frailty:
    """A name fails when an exponential of its own, over the frailty, equals a rate t(x)."""

    #: Of the logarithm of the frailty, without its `drift`.
    law: FactorLaw
    #: From the source's times and names to log t, and back.
    log_rates: ByPlace
    times: ByPlace
    #: To the log of the size of t's derivative.
    log_slopes: ByPlace
    #: Whether t rises with the source's time.
    is_rising: bool
    drift: float = 0.0
    #: Of log t, if all names share it.
    scale: Scale | None = None


def _log_gap(high: FloatArray, low: FloatArray) -> FloatArray:
    """Return the logarithm of the difference of two exponentials."""
    return np.where(high > low, high, 0) + log_complement(-time_between(low, high))


class GivenFrailty(GivenFactors):
    """The law under one frailty. A survivor's exponential lies above its rate, or else below."""

    def __init__(self, history: History, frailty: Frailty) -> None:
        super().__init__(history)
        self._frailty, self._is_above = frailty, frailty.is_rising != history.is_reversed
        failed, survivors = np.flatnonzero(history.observed), history.survivors
        own, others = (self._log_rates(history.times[each], each) for each in (failed, survivors))
        total = logsumexp(np.concatenate([[-np.inf], own, others if self._is_above else []]))
        others, counts = np.unique(others[: len(others) * (not self._is_above)], return_counts=True)

        def log_weight(nodes: FloatArray) -> FloatArray:
            logs = self._log_frailties(nodes)
            result = len(failed) * logs - frailty_cum_hazards(logs, np.array(total))
            for part in batches(len(others), 1 << 16, len(nodes) + 1):
                result += log_failure(logs[:, None] + others[part]) @ counts[part]
            return np.where(result > -1e250, result, -np.inf)

        self.posterior = OneFactorPosterior(frailty.law, log_weight)
        self._at_bounds = self._log_rates(self.bounds, history.names)

    def _log_rates(self, x: FloatArray, names: IndexArray) -> FloatArray:
        likelihood, rising = self.history.likelihood, 1 if self._is_above else -1
        result = np.where(x <= likelihood.earliest[names], -rising, rising) * np.inf
        inside = (x > likelihood.earliest[names]) & (x < np.inf)
        with np.errstate(divide="ignore"):
            result[inside] = self._frailty.log_rates(likelihood.sign * x[inside], names[inside])
        return result

    def _log_frailties(self, nodes: FloatArray) -> FloatArray:
        if drift := self._frailty.drift:
            nodes = np.logaddexp(nodes, np.log(drift))
        return nodes.clip(-1e280, 1e280)

    def _between(self, starts: FloatArray, stops: FloatArray, places: IndexArray) -> Sides:
        first, last = (self._log_rates(x, self.history.names[places]) for x in (starts, stops))
        gaps = _log_gap(last, first) if self._is_above else _log_gap(first, last)

        def at(nodes: FloatArray) -> FloatArray:
            logs = self._log_frailties(nodes)
            if self._is_above:
                gains = frailty_cum_hazards(logs, gaps)
                return np.stack([-np.expm1(-gains), np.exp(-gains)])
            before = np.maximum(log_failure(logs[:, None] + first), -1e290)
            failed = log_failure(logs[:, None] + gaps) - frailty_cum_hazards(logs, last)
            return np.exp(np.stack([failed, log_failure(logs[:, None] + last)]) - before)

        def densities(nodes: FloatArray) -> FloatArray:
            # By t, over its value at the stop where that is finite and not 0.
            logs = self._log_frailties(nodes)
            gains = logs[:, None] + np.where(np.isfinite(last), last, 0)
            gains -= frailty_cum_hazards(logs, gaps if self._is_above else last)
            if not self._is_above:
                gains -= np.maximum(log_failure(logs[:, None] + first), -1e290)
            return np.exp(gains.clip(max=600))

        return Sides(at, frailty_landmarks(np.concatenate([gaps, last])), densities)

    def _slopes(self, x: FloatArray) -> FloatArray:
        names, own = self.history.names, self.history.likelihood.sign * x
        rates = self._log_rates(x, names)
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            logs = self._frailty.log_slopes(own, names) - np.where(np.isfinite(rates), rates, 0)
            return np.nan_to_num(np.exp(logs), posinf=0)

    def _log_rates_given(self, nodes: FloatArray, cum_hazards: FloatArray) -> FloatArray:
        logs = self._log_frailties(nodes)[:, None]
        sizes = np.append(np.abs(self._at_bounds[np.isfinite(self._at_bounds)]), np.abs(logs))
        if sizes.max() < 250:
            # Without logarithms, at a fifth of the cost.
            frailties, rates = np.exp(logs), np.exp(self._at_bounds)
            if self._is_above:
                return log(rates + cum_hazards / frailties)
            return log(
                log1p(exp(-cum_hazards) * expm1(-(frailties * rates).clip(max=700))) / -frailties
            )
        with np.errstate(divide="ignore"):
            if self._is_above:
                return np.logaddexp(self._at_bounds, np.log(cum_hazards) - logs)
            chances = log_failure(logs + self._at_bounds) - cum_hazards
            return np.where(chances < -35, chances, np.log(-log_complement(chances))) - logs

    def _times_given(self, nodes: FloatArray, cum_hazards: FloatArray) -> FloatArray:
        with np.errstate(over="ignore"):
            times = self._frailty.times(
                self._log_rates_given(nodes, cum_hazards), self.history.names
            )
        return self.history.likelihood.sign * times

    def sampler(self) -> tuple[Sampler, Scale | None]:
        def draw(out: FloatArray, rng: np.random.Generator) -> None:
            given = self.posterior.draw(len(out), rng), rng.standard_exponential(out.shape)
            if self._frailty.scale is None:
                out[:] = self.history.likelihood.sign * self._times_given(*given)
            else:
                out[:] = self._log_rates_given(*given)

        return draw, self._frailty.scale


def proportional(law: FactorLaw, hazards: Margins, drift: float = 0.0) -> Frailty:
    """Return a frailty that multiplies each name's hazard."""
    return Frailty(
        law,
        lambda x, names: np.log(hazards.cum_hazards_of_names(x, names)),
        lambda logs, names: hazards.take(names).times(np.exp(logs)),
        lambda x, names: np.log(hazards.take(names).hazards(x)),
        True,
        drift,
    )


def given_independent(history: History) -> GivenFrailty:
    """Return the law of names that learn nothing from each other."""
    margins = history.likelihood.source._working_margins
    return GivenFrailty(history, proportional(certain(0.0), margins))
