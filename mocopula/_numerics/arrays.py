"""Array types and the elementary functions that NumPy lacks."""

from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

FloatArray: TypeAlias = NDArray[np.float64]
IndexArray: TypeAlias = NDArray[np.intp]
BoolArray: TypeAlias = NDArray[np.bool_]
Function: TypeAlias = Callable[[FloatArray], FloatArray]
#: Whatever ``numpy.random.default_rng`` takes.
Seed: TypeAlias = Any


def log_complement(log_probability: FloatArray) -> FloatArray:
    """Return log(1 - p) from log(p), accurately at both ends."""
    with np.errstate(divide="ignore"):
        return np.where(
            log_probability > -np.log(2),
            np.log(-np.expm1(log_probability)),
            np.log1p(-np.exp(log_probability)),
        )


def log_failure(log_cum_hazard: FloatArray) -> FloatArray:
    """Return log(1 - exp(-H)) from log(H), also where H underflows."""
    chances = -np.expm1(-np.exp(np.clip(log_cum_hazard, -40, 40)))
    return np.where(log_cum_hazard < -40, log_cum_hazard, np.log(chances))


def log1p_exp(x: FloatArray) -> FloatArray:
    """Return log(1 + exp(x)). NumPy's logaddexp is not vectorised, and is five times slower."""
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


def mass_between(starts: FloatArray, stops: FloatArray) -> FloatArray:
    """Return the chance that a unit exponential lies in each interval, which may be empty."""
    return np.exp(-starts) * -np.expm1(-time_between(starts, stops))


def product(left: Any, right: Any) -> FloatArray:
    """Multiply non-negative arrays, taking zero times infinity as zero."""
    with np.errstate(invalid="ignore", over="ignore"):
        if type(left) is float and 0 < left < np.inf:
            return np.asarray(left * right)
        return np.where((left == 0) | (right == 0), 0.0, left * right)


def time_between(starts: FloatArray, stops: FloatArray) -> FloatArray:
    """Return the lengths of intervals. One from infinity to infinity is empty."""
    return np.subtract(stops, starts, out=np.zeros(stops.shape), where=stops > starts)


def batches(rows: int, most_values: int, width: int = 1) -> Iterator[slice]:
    """Cut rows of `width` values each into runs that hold at most so many values, or one row."""
    step = max(1, most_values // max(width, 1))
    return (slice(first, min(first + step, rows)) for first in range(0, rows, step))


def bits_of(size: int) -> BoolArray:
    """Return the matrix whose row k marks the bits that are set in k, for all k below 2^size."""
    return (np.arange(1 << size)[:, None] >> np.arange(size) & 1).astype(bool)


def equal_rows(array: NDArray[Any]) -> list[IndexArray]:
    """Return the indices of each set of equal rows."""
    # As bytes, since NumPy's unique along an axis takes seconds for wide rows.
    array = np.ascontiguousarray(array)
    keys = array.view(np.dtype((np.void, array.itemsize * array.shape[1]))).ravel()
    order = np.argsort(keys, kind="stable")
    return np.split(order, 1 + np.flatnonzero(keys[order[1:]] != keys[order[:-1]]))


def first_equal(values: FloatArray, tolerance: float) -> IndexArray:
    """Return, for each entry, the first column of its row that is equal within a tolerance."""
    order = np.argsort(values, axis=1, kind="stable")
    ordered = np.take_along_axis(values, order, axis=1)
    opens = np.ones(values.shape, dtype=bool)
    opens[:, 1:] = ~np.isclose(ordered[:, 1:], ordered[:, :-1], tolerance, 0)
    firsts = np.minimum.reduceat(order.ravel(), np.flatnonzero(opens))
    leaders = np.empty_like(order)
    np.put_along_axis(leaders, order, firsts[np.cumsum(opens) - 1].reshape(order.shape), axis=1)
    return leaders


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """Return a copy that cannot be written to."""
    copy = np.array(array, order="C")
    copy.flags.writeable = False
    return copy
