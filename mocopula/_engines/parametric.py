"""Families of models by named, bounded parameters, for calibration and fitting."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mocopula._numerics.arrays import FloatArray
from mocopula.core._checks import check_array, check_number
from mocopula.core._model import DependenceModel


class Range(NamedTuple):
    """Where a parameter may lie, and a typical value."""

    low: float
    high: float
    start: float


@dataclass(frozen=True)
class Family:
    """`build` takes the parameters' values in the order of their ranges."""

    name: str
    ranges: dict[Any, Range]
    build: Callable[..., Any]
    #: Maps the values to the parameters that users see, where others are easier to search.
    shown: Callable[[FloatArray], FloatArray] = np.copy

    @property
    def table(self) -> FloatArray:
        """The lows, the highs and the starts."""
        return np.array(list(self.ranges.values()), dtype=float).reshape(-1, 3).T

    def named(self, values: FloatArray) -> dict[Any, float]:
        return dict(zip(self.ranges, map(float, self.shown(values)), strict=True))

    def model(self, values: FloatArray) -> DependenceModel:
        model = self.build(*map(float, values))
        if not isinstance(model, DependenceModel):
            raise TypeError(f"family must return a DependenceModel, got {model!r:.80}")
        return model


def _inside(low: float, high: float) -> float:
    if math.isfinite(high - low):
        # Bounds that are orders of magnitude apart speak of a scale.
        return math.sqrt(low * high) if low > 0 and high > 100 * low else (low + high) / 2
    if math.isfinite(low) or math.isfinite(high):
        return low + max(1, abs(low)) if math.isfinite(low) else high - max(1, abs(high))
    return 0.0


def _by_keywords(function: Callable[..., Any], names: list[str], *values: float) -> Any:
    return function(**dict(zip(names, values, strict=True)))


def _argument_names(function: Callable[..., Any], count: int) -> list[str]:
    try:
        arguments = inspect.signature(function).bind(*range(count)).arguments
    except ValueError:
        arguments = {}
    except TypeError as error:
        raise TypeError(
            f"family must take one argument for each of the {count} bounds, but: {error}"
        ) from None
    if list(arguments.values()) == list(range(count)):
        return list(arguments)
    return [f"parameter_{index}" for index in range(count)]


def user_family(function: Callable[..., Any], bounds: Any, start: Any) -> Family:
    """Return the family of a function whose arguments have bounds, by name or in order."""
    if not isinstance(bounds, Mapping | Sequence | np.ndarray) or not len(bounds):
        raise TypeError(
            "a function as the family needs bounds: a pair (low, high) for each argument, in a "
            f"list or by name, got {bounds!r:.80}"
        )
    title = getattr(function, "__name__", type(function).__name__)
    if isinstance(bounds, Mapping):
        names, pairs = list(bounds), list(bounds.values())
        function = partial(_by_keywords, function, names)
    else:
        names, pairs = _argument_names(function, len(bounds)), list(bounds)
    starts = {} if start is None else start
    if not isinstance(starts, Mapping):
        values = check_array("start", start).ravel()
        if len(values) != len(names):
            raise ValueError(f"start must have {len(names)} values, got {len(values)}")
        starts = dict(zip(names, values, strict=True))
    if unknown := set(starts) - set(names):
        raise ValueError(f"start names {unknown.pop()!r}, but the parameters are {names}")
    ranges = {}
    for name, pair in zip(names, pairs, strict=True):
        if np.shape(pair) != (2,):
            raise ValueError(f"the bounds of {name} must be a pair (low, high), got {pair!r:.80}")
        ends = [
            side * math.inf if end is None else end for side, end in zip((-1, 1), pair, strict=True)
        ]
        low = check_number(f"the lower bound of {name}", ends[0], ends="[)")
        high = check_number(f"the upper bound of {name}", ends[1], low, ends="(]")
        first = starts.get(name, _inside(low, high))
        ranges[name] = Range(
            low, high, check_number(f"the start of {name}", first, low, high, "[]")
        )
    return Family(title, ranges, function)


def check_no_bounds(family: Any, bounds: Any, start: Any) -> None:
    """Refuse what only a user's function takes."""
    if bounds is not None or start is not None:
        raise ValueError(f"bounds and start go with a function as the family, not with {family!r}")
