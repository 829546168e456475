"""Argument checks. Each error names the argument, its value and what is allowed."""

import math
import numbers
import operator
import os
from collections.abc import Collection
from decimal import Decimal
from typing import Any

import numpy as np
from scipy.sparse import csc_array, issparse

from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray, Seed
from mocopula._tables.labels import aligned_tables
from mocopula._tables.text import warn as warn


class NoExactMethodError(NotImplementedError, ValueError):
    """The error raised when a quantity has no feasible exact method for a model.

    Either no formula is known, the quantity does not exist, or the computation would be too
    large. The message gives the reason and, where there is one, another way to get the result.
    It is a subclass of both `NotImplementedError` and `ValueError`.

    See Also
    --------
    monte_carlo : Estimate a probability or a mean by simulation.

    Examples
    --------
    >>> import mocopula as mc
    >>> model = mc.MarshallOlkin({(0,): 0.1, (1,): 0.2, (0, 1): 0.3})
    >>> try:
    ...     model.pdf([1, 2])
    ... except mc.NoExactMethodError as error:
    ...     print(error)
    names fail together with positive probability, so the law has no density
    """


SIMULATE_INSTEAD = "estimate it with mocopula.monte_carlo(model, statistic, n)"
#: A thousand processors would take days for these, even with one name.
MOST_DRAWS = 10**15


# NumPy counts a duration as an integer, whatever its unit.
_NO_NUMBERS = bool, np.timedelta64


def check_number(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, ends: str = "()"
) -> float:
    """Return `value` as a float in the interval from `low` to `high` with the given brackets."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = check_array(name, value).item() if np.ma.isMA(value) else value[()]
    if isinstance(value, _NO_NUMBERS) or not isinstance(value, (float, numbers.Real)):
        raise TypeError(f"{name} must be a real number, got {value!r}")
    try:
        number = float(value)
    except OverflowError:
        number = -math.inf if value < 0 else math.inf
    above = number >= low if ends[0] == "[" else number > low
    below = number <= high if ends[1] == "]" else number < high
    if not (above and below):
        raise ValueError(f"{name} must be in {ends[0]}{low:g}, {high:g}{ends[1]}, got {number!r}")
    # A rate of -0.0, as -log(1) is, would have the reciprocal -inf.
    return number + 0.0


def check_positive(name: str, value: Any) -> float:
    """Return `value` as a finite float above zero."""
    return check_number(name, value, 0)


def check_non_negative(name: str, value: Any) -> float:
    """Return `value` as a finite float that is zero or more."""
    return check_number(name, value, 0, ends="[)")


def check_integer(name: str, value: Any, low: int = 0, high: int | None = None) -> int:
    """Return `value` as an integer from `low` to `high`, both included."""
    if isinstance(value, _NO_NUMBERS) or not isinstance(value, (int, numbers.Integral)):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    number = operator.index(value)
    if number < low or (high is not None and number > high):
        allowed = f"at least {low}" if high is None else f"from {low} to {high}"
        raise ValueError(f"{name} must be {allowed}, got {number}")
    return number


def check_draws(n: Any, low: int = 2, high: int = MOST_DRAWS) -> int:
    """Return a number of draws that a simulation could finish."""
    if check_integer("n", n, low) > high:
        raise ValueError(f"n must be at most {high:,} scenarios, got {Decimal(int(n)):.3g}")
    return int(n)


def check_dim(dim: Any) -> int:
    """Return a number of components. The kernels index a row with 32 bits."""
    return check_integer("dim", dim, 1, 2**31 - 1)


def check_pair(i: Any, j: Any, dim: int) -> tuple[int, int]:
    """Return the indices of two names."""
    return check_integer("i", i, 0, dim - 1), check_integer("j", j, 0, dim - 1)


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    """Return `value`, which is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")
    return value


def check_array(
    name: str, values: Any, low: float = -math.inf, high: float = math.inf, *, finite: bool = False
) -> FloatArray:
    """Return `values` as a float array with entries from `low` to `high`, and no NaN."""
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries; fill or drop them")
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "biufO" or values is None:
            raise TypeError
        if array.dtype.kind == "O" and {np.timedelta64, np.datetime64} & {*map(type, array.flat)}:
            raise TypeError
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise TypeError(f"{name} must be an array of real numbers, got {values!r:.80}") from None
    good = (array >= low) & (array <= high)
    if finite:
        good &= np.isfinite(array)
    if not good.all():
        where = np.unravel_index(np.argmin(good), array.shape)
        place = f"{name}[{', '.join(map(str, where))}]" if where else name
        kind = "a finite number" if finite else "a number"
        raise ValueError(f"{place} must be {kind} in [{low:g}, {high:g}], got {array[where]}")
    return np.asarray(array + 0.0) if low == 0 and np.signbit(array).any() else array


def check_vector(name: str, values: Any, low: float = 0.0, high: float = math.inf) -> FloatArray:
    """Return a non-empty sequence of finite numbers from `low` to `high` as an array."""
    array = check_array(name, values, low, high, finite=True)
    if array.ndim != 1 or not array.size:
        raise ValueError(f"{name} must be a non-empty sequence of numbers, got shape {array.shape}")
    return array


def check_points(name: str, values: Any, dim: int) -> FloatArray:
    """Return an array of shape ``(..., dim)``."""
    array = check_array(name, values)
    if array.ndim == 0 or array.shape[-1] != dim:
        raise ValueError(f"{name} must have shape (..., {dim}), got shape {array.shape}")
    return array


def check_observations(
    times: Any, observed: Any, entry: Any, dim: int
) -> tuple[FloatArray, BoolArray, FloatArray | None]:
    """Return times, which of them are failures, and any times of entry, all of one shape."""
    x = check_points("times", times, dim)

    def beside(name: str, values: Any, low: float, high: float) -> FloatArray:
        array = check_array(name, aligned_tables(times=times, **{name: values})[1], low, high)
        try:
            return np.broadcast_to(array, x.shape)
        except ValueError:
            raise ValueError(
                f"{name} must broadcast to the shape of times, {x.shape}, got {array.shape}"
            ) from None

    seen = x < np.inf
    if observed is not None:
        if ((flags := beside("observed", observed, 0, 1)) * (1 - flags)).any():
            raise ValueError("observed must hold True or False, or else 1 or 0")
        seen &= flags == 1
    if entry is None:
        return x, seen, None
    if (late := (starts := beside("entry", entry, -np.inf, np.inf)) > x).any():
        raise ValueError(
            f"entry must not be after times, but {starts[late][0]:g} is after {x[late][0]:g}"
        )
    return x, seen, starts


def check_indices(name: str, indices: Any, dim: int) -> IndexArray:
    """Return a non-empty array of distinct component indices."""
    array = np.atleast_1d(sorted(indices) if isinstance(indices, set | frozenset) else indices)
    if array.ndim != 1 or not array.size:
        raise ValueError(f"{name} must be a non-empty sequence of indices, got {indices!r:.80}")
    if array.dtype.kind not in "iu":
        raise TypeError(f"{name} must hold integers, got {indices!r:.80}")
    if array.min() < 0 or array.max() >= dim:
        raise ValueError(f"{name} must be from 0 to {dim - 1}, got {indices!r:.80}")
    if len(np.unique(array)) != len(array):
        raise ValueError(f"{name} must be distinct, got {indices!r:.80}")
    return array.astype(np.intp)


def check_grid(times: Any) -> FloatArray:
    """Return a non-empty array of times that ascend from 0 or later."""
    grid = check_vector("times", times)
    if (grid[1:] <= grid[:-1]).any():
        raise ValueError(f"times must be strictly increasing, got {grid}")
    return grid


def check_subset(name: str, subset: Any, dim: int | None) -> tuple[int, ...]:
    """Return a set of names, which may be empty, as a sorted tuple."""
    try:
        names = sorted(map(operator.index, subset if hasattr(subset, "__iter__") else [subset]))
    except TypeError:
        raise TypeError(f"{name} must be tuples of integer indices, got {subset!r:.80}") from None
    last = 2**31 - 2 if dim is None else dim - 1
    if names and not (names[0] >= 0 and names[-1] <= last and len(set(names)) == len(names)):
        raise ValueError(f"{name} must hold distinct indices from 0 to {last}, got {subset!r:.80}")
    return tuple(names)


def check_matrix(name: str, values: Any, low: float) -> csc_array:
    """Return a copy of a dense or sparse matrix of finite numbers from `low` on, by columns."""
    if not issparse(values):
        values = check_array(name, values, low, finite=True)
    if values.ndim != 2 or 0 in values.shape:
        raise ValueError(f"{name} must be a non-empty matrix, got shape {values.shape}")
    matrix = csc_array(values, dtype=float, copy=True)
    matrix.sum_duplicates()
    check_array(f"{name}.data", matrix.data, low, finite=True)
    matrix.eliminate_zeros()
    return matrix


def evaluate(name: str, function: Any, points: FloatArray) -> FloatArray:
    """Call a user's vectorised function, which must give one number for each point."""
    if not callable(function):
        raise TypeError(f"{name} must be callable, got {function!r:.80}")
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(function(points), dtype=float)
    except NoExactMethodError:
        raise
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must take an array (see numpy.vectorize), but: {error}") from error
    if values.shape not in ((), points.shape[:1]):
        raise ValueError(
            f"{name} must map shape {points.shape} to ({len(points)},), got {values.shape}"
        )
    return np.broadcast_to(values, len(points))


def check_rng(rng: Seed) -> np.random.Generator:
    """Return the generator that ``numpy.random.default_rng`` makes of `rng`."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be None, a non-negative integer seed or a NumPy generator, got {rng!r:.80}"
        ) from None


def check_memory(what: str, values: int, alternative: str) -> None:
    """Refuse an array of doubles that exceeds the machine's memory, before it is touched."""
    if values < 1 << 20:
        return
    try:
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        # Windows does not overcommit, so there the allocation itself fails at once.
        memory = 2**47
    if 8 * values > memory:
        raise ValueError(
            f"{what} needs {8 * values / 2**30:,.0f} GiB, more than the memory of "
            f"{memory / 2**30:,.0f} GiB; {alternative}"
        )
