"""The individuals' hazards: a baseline for each group of them, times their covariates' effect."""

from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from mocopula._engines.parametric import Family, Range
from mocopula._numerics.arrays import FloatArray
from mocopula.core import Margin
from mocopula.inference._baselines import BASELINES, FREE, REAL, Baseline, baseline_of
from mocopula.inference._sample import Sample
from mocopula.inference._search import climb

#: A covariate that multiplies the hazard by more than exp of this across its range has run off.
_RUN_OFF = 7.0


class Reached(NamedTuple):
    """By individual: the cumulative hazards at its time, at the start of its step and at entry."""

    times: FloatArray
    starts: FloatArray
    entry: FloatArray
    #: The log hazard rate at a failure, and 0 for the censored.
    log_rates: FloatArray


class Hazards:
    """Those of one group. The values are the baseline's, and then standardised coefficients."""

    def __init__(self, kind: Any, sample: Sample, members: slice, title: Any) -> None:
        self.members, self._step = members, sample.step
        self._times, self._observed = sample.times[members].copy(), sample.observed[members].copy()
        self._starts = sample.starts[members]
        self._entry = None if sample.entry is None else sample.entry[members].copy()
        self._suffix, self._covariates = (
            "" if title is None else f"[{title}]",
            sample.encoding.names,
        )
        if not self._observed.any():
            raise ValueError(f"times, column {title!r}: it has no failure, so it has no rate")
        entry = np.zeros(len(self._times)) if self._entry is None else self._entry
        if not (self._times > entry).any():
            raise ValueError(f"times, column {title!r}: nobody is ever at risk, so it has no rate")
        is_instant = self._observed & (self._times == 0)
        if is_instant.any() and kind in BASELINES and not BASELINES[kind].allows_zero:
            place = sample.name_of_individual(
                int(np.arange(len(sample.times))[members][is_instant][0])
            )
            raise ValueError(
                f"times, {place}: a failure at time 0 has no density under a {kind} margin; if it "
                'was rounded, pass resolution= and rounding="down"'
            )
        self.baseline: Baseline = baseline_of(kind, self._times, self._observed, entry)
        matrix = (
            np.zeros((len(entry), 0)) if sample.covariates is None else sample.covariates[members]
        )
        self._scales = matrix.std(axis=0)
        self._means = matrix.mean(axis=0) * self.baseline.is_proportional
        self._design, self._count = (matrix - self._means) / self._scales, len(self.baseline.limits)
        self._remembered = lru_cache(4)(self._reached)

    @property
    def limits(self) -> dict[str, tuple[float, float]]:
        """The parameters' names and ranges."""
        taken = {*self.baseline.limits, "tau", "scale", "df", "drift", "theta", "variance"}
        names = (f"coefficient of {name}" if name in taken else name for name in self._covariates)
        both = self.baseline.limits | dict.fromkeys(names, REAL)
        return {name + self._suffix: limits for name, limits in both.items()}

    @property
    def coefficients(self) -> list[str]:
        return list(self.limits)[self._count :]

    def _reached(self, key: bytes) -> Reached:
        values, baseline = np.frombuffer(key), self.baseline
        own, effects = values[: self._count], self._design @ values[self._count :]
        log_rates = np.zeros(len(effects))
        with np.errstate(all="ignore"):
            multiples = np.exp(effects)
            times, starts, entry = (
                np.zeros(0) if x is None else baseline.cum_hazards(own, x) * multiples
                for x in (self._times, self._starts if self._step else None, self._entry)
            )
            if self._step is None:
                failed = self._observed
                log_rates[failed] = baseline.log_hazards(own, self._times[failed]) + effects[failed]
        return Reached(times, starts, entry, log_rates)

    def __call__(self, values: FloatArray) -> Reached:
        # A numerical gradient moves one group at a time.
        return self._remembered(values.tobytes())

    def _alone(self, values: FloatArray) -> float:
        """Return the log-likelihood under independence."""
        times, starts, entry, log_rates = self(values)
        with np.errstate(all="ignore"):
            if self._step is not None:
                log_rates = np.log(np.expm1((times - starts)[self._observed]))
            total = log_rates.sum() - times.sum() + entry.sum()
        return float(total) if total > -1e200 and total < np.inf else -1e200

    @cached_property
    def ranges(self) -> list[Range]:
        """They start at the fit under independence."""
        ranges = self.baseline.ranges + [FREE] * len(self._covariates)
        values = climb(
            Family("", dict(enumerate(ranges)), Family), self._alone, int(self._observed.sum())
        )
        # Off any end, from which a search could not come back.
        floors = [
            own.low + (own.start - own.low) / 100 if own.low > -np.inf else own.low
            for own in ranges
        ]
        starts = np.maximum(values, floors).tolist()
        return [own._replace(start=start) for own, start in zip(ranges, starts, strict=True)]

    def parameters(self, values: FloatArray) -> FloatArray:
        coefficients = values[self._count :] / self._scales
        with np.errstate(over="ignore"):
            own = self.baseline.parameters(
                values[: self._count], -float(coefficients @ self._means)
            )
        return np.append(own, coefficients)

    def fitted(self, parameters: FloatArray) -> tuple[Margin, FloatArray]:
        """Return the baseline at covariates 0, and the coefficients."""
        own, limits = parameters[: self._count], np.array(list(self.baseline.limits.values()))
        if not (np.abs(np.log(own[limits[:, 0] == 0].clip(1e-320))) < 600).all():
            raise ValueError(
                "the hazard at time 0 and at covariates 0 is beyond the range of a double; count "
                "times from a later origin, and centre covariates such as calendar years"
            )
        return self.baseline.margin(*own.tolist()), parameters[self._count :]

    def run_off(self, values: FloatArray, errors: FloatArray) -> list[str]:
        """Return the coefficients whose likelihood keeps rising towards an infinite value."""
        effects = np.abs(values[self._count :]) * np.ptp(self._design, axis=0)
        is_vague = ~(errors[self._count :] * self._scales < np.abs(values[self._count :]))
        return [
            self.coefficients[index] for index in np.flatnonzero((effects > _RUN_OFF) & is_vague)
        ]
