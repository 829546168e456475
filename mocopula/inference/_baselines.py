"""Families of margins, in coordinates that do not depend on the unit of time.

Each is set up on its own data, so that the values 0 are a sound start and 1 is a large change.
"""

import math
import warnings
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from scipy.special import exprel, log_ndtr

from mocopula._engines.parametric import Range
from mocopula._numerics.arrays import BoolArray, FloatArray, log1p_exp
from mocopula.core import ConstantHazard, GompertzHazard, Margin, WeibullHazard
from mocopula.core._margins.derived import LomaxMargin
from mocopula.core._margins.scipy_margin import ScipyMargin

FREE = Range(-math.inf, math.inf, 0.0)
POSITIVE, REAL = (0.0, math.inf), (-math.inf, math.inf)


def _spread(values: FloatArray, otherwise: float) -> float:
    return float(values.std()) if np.ptp(values) > 1e-9 * np.abs(values).max() else otherwise


class Baseline(ABC):
    """`values` are the coordinates of the search, and `parameters` what users see."""

    #: Each parameter's range.
    limits: dict[str, tuple[float, float]]
    #: Whether a multiple of the hazard stays in the family.
    is_proportional: ClassVar[bool] = True
    #: Whether a failure at time 0 has a finite density.
    allows_zero: ClassVar[bool] = True

    def __init__(self, times: FloatArray, observed: BoolArray, entry: FloatArray) -> None:
        self._failures = times[observed]
        self._unit = float((times - entry).sum() / observed.sum())

    @property
    def ranges(self) -> list[Range]:
        return [FREE] * len(self.limits)

    @abstractmethod
    def cum_hazards(self, values: FloatArray, x: FloatArray) -> FloatArray: ...

    @abstractmethod
    def log_hazards(self, values: FloatArray, x: FloatArray) -> FloatArray: ...

    @abstractmethod
    def parameters(self, values: FloatArray, log_multiple: float) -> list[float]:
        """Return those of the margin whose hazard is a multiple of this one's."""

    @abstractmethod
    def margin(self, *parameters: float) -> Margin: ...


class Exponential(Baseline):
    limits = {"rate": POSITIVE}  # noqa: RUF012

    def cum_hazards(self, values: FloatArray, x: FloatArray) -> FloatArray:
        return x * (np.exp(values[0]) / self._unit)

    def log_hazards(self, values: FloatArray, x: FloatArray) -> FloatArray:
        return np.full(len(x), values[0] - math.log(self._unit))

    def parameters(self, values: FloatArray, log_multiple: float) -> list[float]:
        return [np.exp(values[0] + log_multiple) / self._unit]

    def margin(self, *parameters: float) -> Margin:
        return ConstantHazard(*parameters)


class _OfLogs(Baseline):
    """A family of location and scale in the logarithm of time."""

    allows_zero = False

    def __init__(self, times: FloatArray, observed: BoolArray, entry: FloatArray) -> None:
        super().__init__(times, observed, entry)
        logs = np.log(self._failures)
        self._centre, self._width = float(logs.mean()), _spread(logs, 1.0)

    def _slope(self, values: FloatArray) -> float:
        return float(np.exp(values[1]) / self._width)

    def _scores(self, values: FloatArray, x: FloatArray) -> FloatArray:
        with np.errstate(divide="ignore"):
            return values[0] + self._slope(values) * (np.log(x) - self._centre)

    def _location(self, values: FloatArray) -> float:
        return float(self._centre - values[0] / self._slope(values))


class Weibull(_OfLogs):
    limits = {"rate": POSITIVE, "shape": POSITIVE}  # noqa: RUF012

    def cum_hazards(self, values: FloatArray, x: FloatArray) -> FloatArray:
        return np.exp(self._scores(values, x))

    def log_hazards(self, values: FloatArray, x: FloatArray) -> FloatArray:
        return self._scores(values, x) + np.log(self._slope(values) / x)

    def parameters(self, values: FloatArray, log_multiple: float) -> list[float]:
        shape = self._slope(values)
        return [np.exp(log_multiple + values[0] - shape * self._centre), shape]

    def margin(self, *parameters: float) -> Margin:
        return WeibullHazard(*parameters)


class Lognormal(_OfLogs):
    limits = {"meanlog": REAL, "sdlog": POSITIVE}  # noqa: RUF012
    is_proportional = False

    def cum_hazards(self, values: FloatArray, x: FloatArray) -> FloatArray:
        return -log_ndtr(-self._scores(values, x))

    def log_hazards(self, values: FloatArray, x: FloatArray) -> FloatArray:
        scores, slope = self._scores(values, x), self._slope(values) / math.sqrt(2 * math.pi)
        return np.log(slope / x) - scores**2 / 2 - log_ndtr(-scores)

    def parameters(self, values: FloatArray, log_multiple: float) -> list[float]:
        return [self._location(values), 1 / self._slope(values)]

    def margin(self, *parameters: float) -> Margin:
        from scipy.stats import lognorm

        return ScipyMargin(lognorm(parameters[1], scale=math.exp(parameters[0])))


class Loglogistic(_OfLogs):
    limits = {"scale": POSITIVE, "shape": POSITIVE}  # noqa: RUF012
    is_proportional = False

    def cum_hazards(self, values: FloatArray, x: FloatArray) -> FloatArray:
        return log1p_exp(self._scores(values, x))

    def log_hazards(self, values: FloatArray, x: FloatArray) -> FloatArray:
        return np.log(self._slope(values) / x) - log1p_exp(-self._scores(values, x))

    def parameters(self, values: FloatArray, log_multiple: float) -> list[float]:
        return [np.exp(self._location(values)), self._slope(values)]

    def margin(self, *parameters: float) -> Margin:
        from scipy.stats import fisk

        return ScipyMargin(fisk(parameters[1], scale=parameters[0]))


class Gompertz(Baseline):
    """The first value is the log hazard at the mean failure, where the growth hardly moves it."""

    limits = {"initial": POSITIVE, "growth": REAL}  # noqa: RUF012

    def __init__(self, times: FloatArray, observed: BoolArray, entry: FloatArray) -> None:
        super().__init__(times, observed, entry)
        self._centre, self._width = self._failures.mean(), _spread(self._failures, self._unit)

    def cum_hazards(self, values: FloatArray, x: FloatArray) -> FloatArray:
        growth = values[1] / self._width
        highest = self.log_hazards(values, x if growth > 0 else np.zeros(1))
        return np.exp(highest) * x * exprel(-abs(growth) * x)

    def log_hazards(self, values: FloatArray, x: FloatArray) -> FloatArray:
        return values[0] - math.log(self._unit) + values[1] / self._width * (x - self._centre)

    def parameters(self, values: FloatArray, log_multiple: float) -> list[float]:
        initial = np.exp(self.log_hazards(values, np.zeros(1))[0] + log_multiple)
        return [initial, values[1] / self._width]

    def margin(self, *parameters: float) -> Margin:
        return GompertzHazard(*parameters)


class Lomax(Baseline):
    """The second value is 1 over the power, so that the exponential law is at its lower end."""

    limits = {"scale": POSITIVE, "power": POSITIVE}  # noqa: RUF012

    def __init__(self, times: FloatArray, observed: BoolArray, entry: FloatArray) -> None:
        super().__init__(times, observed, entry)
        # A heavy tail has no mean.
        self._unit = min(self._unit, float(np.median(times)) / observed.mean() or math.inf)

    @property
    def ranges(self) -> list[Range]:
        return [FREE, Range(1e-9, math.inf, 0.5)]

    def cum_hazards(self, values: FloatArray, x: FloatArray) -> FloatArray:
        return np.log1p(x * (values[1] * np.exp(values[0]) / self._unit)) / values[1]

    def log_hazards(self, values: FloatArray, x: FloatArray) -> FloatArray:
        return -np.log(self._unit * np.exp(-values[0]) + values[1] * x)

    def parameters(self, values: FloatArray, log_multiple: float) -> list[float]:
        return [self._unit * np.exp(-values[0]) / values[1], np.exp(log_multiple) / values[1]]

    def margin(self, *parameters: float) -> Margin:
        return LomaxMargin(*parameters)


class OfScipy(Baseline):
    """A continuous family with its shapes and scale. A law of lifetimes keeps its start at 0."""

    is_proportional = False

    def __init__(
        self, family: Any, times: FloatArray, observed: BoolArray, entry: FloatArray
    ) -> None:
        super().__init__(times, observed, entry)
        self._family, shapes = family, (family.shapes or "").replace(",", " ").split()
        self._unit = float(np.median(self._failures)) or self._unit
        some = np.quantile(self._failures, (np.arange(200) + 0.5) / 200) / self._unit
        self._has_location = (
            family.a == -np.inf and not family.support(*[1.0] * len(shapes))[0] >= 0
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                *self._first, self._shift, self._scale = family.fit(
                    some, **({} if self._has_location else {"floc": 0})
                )
            except (ValueError, RuntimeError) as error:
                raise ValueError(
                    f"SciPy's {family.name} does not fit these times: {error}"
                ) from None
        self.limits = {name: self._limits_of(place) for place, name in enumerate(shapes)}
        self.limits |= {"loc": REAL} if self._has_location else {}
        self.limits |= {"scale": POSITIVE}

    def _limits_of(self, place: int) -> tuple[float, float]:
        """Return the range of a shape, by whether SciPy takes a negative one."""
        shapes = np.where(np.arange(len(self._first)) == place, -0.5, self._first)
        return POSITIVE if np.isnan(self._family.support(*shapes)[0]) else REAL

    @property
    def ranges(self) -> list[Range]:
        shapes = zip(self.limits.values(), self._first, strict=False)
        return [Range(*limits, first) for limits, first in shapes] + [FREE] * (
            1 + self._has_location
        )

    def cum_hazards(self, values: FloatArray, x: FloatArray) -> FloatArray:
        *shapes, scale = self.parameters(values, 0)
        below = self._family.cdf(x, *shapes, scale=scale)
        result, late = -np.log1p(-np.minimum(below, 0.5)), below > 0.5
        result[late] = -self._family.logsf(x[late], *shapes, scale=scale)
        return result

    def log_hazards(self, values: FloatArray, x: FloatArray) -> FloatArray:
        *shapes, scale = self.parameters(values, 0)
        return np.asarray(
            self._family.logpdf(x, *shapes, scale=scale) + self.cum_hazards(values, x)
        )

    def parameters(self, values: FloatArray, log_multiple: float) -> list[float]:
        location = (
            [self._unit * (self._shift + self._scale * values[-2])] if self._has_location else []
        )
        return [
            *values[: len(self._first)],
            *location,
            self._unit * self._scale * np.exp(values[-1]),
        ]

    def margin(self, *parameters: float) -> Margin:
        return ScipyMargin(self._family(*parameters[:-1], scale=parameters[-1]))


BASELINES: dict[str, type[Baseline]] = {
    "exponential": Exponential,
    "weibull": Weibull,
    "gompertz": Gompertz,
    "lomax": Lomax,
    "lognormal": Lognormal,
    "loglogistic": Loglogistic,
}
#: These have a first parameter that only multiplies the hazard.
CLOCKS = "exponential", "weibull", "gompertz"


def check_margin_family(given: Any) -> Any:
    """Return one of the names, or a continuous family of SciPy."""
    if isinstance(given, str) and given in BASELINES:
        return given
    if all(hasattr(given, name) for name in ("shapes", "fit", "logpdf")):
        return given
    raise ValueError(
        f"margins must be one of {', '.join(BASELINES)}, or a continuous SciPy family without its "
        f"parameters, such as scipy.stats.gamma; got {given!r:.80}"
    )


def baseline_of(kind: Any, times: FloatArray, observed: BoolArray, entry: FloatArray) -> Baseline:
    if isinstance(kind, str):
        return BASELINES[kind](times, observed, entry)
    return OfScipy(kind, times, observed, entry)
