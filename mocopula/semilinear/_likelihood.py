"""The likelihood of censored rows under an upper semilinear copula.

On the unit interval, let s(u) be a kind's splits. The minimum and the maximum of that kind then
have the joint density s'(minimum), and its count law says how many names are at the maximum. The
rest of a margin's mass is on the diagonal. All terms are positive, and only s' is a difference.
"""

import numpy as np

from mocopula._numerics.arrays import (
    BoolArray,
    FloatArray,
    Function,
    IndexArray,
    batches,
    equal_rows,
)
from mocopula.core._paths import Paths


def _slopes(splits: Function, noise: float, x: FloatArray) -> FloatArray:
    """Return each kind's derivative by the cumulative hazard. The steps shrink near a kink."""
    x, pending = x.clip(1e-300, 700), np.arange(len(x))
    result = np.empty((len(x), splits(x[:1]).shape[-1]))
    for share in 1e-3, 1e-5, 1e-7:
        steps = share * np.minimum(x[pending], 1)
        values = splits(x[pending] + np.outer([-2, -1, 1, 2], steps))
        far, near = (values[3] - values[0]) / 4, (values[2] - values[1]) / 2
        result[pending] = (4 * near - far) / (3 * steps[:, None])
        rounding = 4 * noise * (np.abs(values[3]) + np.expm1(np.minimum(x[pending], 28))[:, None])
        is_smooth = np.abs(near - far) <= 1e-5 * np.abs(near) + rounding
        # A flat stretch has no mass, whatever its rounding says.
        result[pending] *= near > rounding
        if not len(pending := pending[~is_smooth.all(axis=1)]):
            break
    return np.maximum(result, 0)


def _placements(laws: FloatArray, low: IndexArray, high: IndexArray) -> FloatArray:
    """Return each kind's chance that so many given names are at the minimum and at the maximum."""
    dim, result = laws.shape[1] + 1, np.empty((low.size, len(laws)))
    counts, sizes = np.column_stack([low.ravel(), high.ravel()]), np.arange(1, dim)
    for rows in equal_rows(counts):
        below, above = (np.arange(count)[:, None] for count in counts[rows[0]])
        shares = np.vstack([dim - sizes - below, sizes - above]).clip(0)
        result[rows] = laws @ (shares / (dim - np.arange(len(shares))[:, None]).clip(1)).prod(
            axis=0
        )
    return result.reshape(*low.shape, len(laws))


def _of_rows(
    splits: Function, laws: FloatArray, noise: float, x: FloatArray, observed: BoolArray
) -> FloatArray:
    """Return the densities on the unit interval, for rows with a failure."""
    first, last = (
        x.min(axis=1, where=observed, initial=np.inf),
        x.max(axis=1, where=observed, initial=0),
    )
    is_first, is_last = (observed & (x == end[:, None]) for end in (first, last))
    bounds = np.where(observed, 0, x)
    top, one, none = bounds.max(axis=1), np.ones(1, dtype=np.intp), np.zeros(1, dtype=np.intp)
    # A name that is censored at the very time of a failure has outlived it.
    forced = (~observed & (x >= first[:, None])).sum(axis=1)
    slopes, counts, is_apart = _slopes(splits, noise, first), is_first.sum(axis=1), first < last
    high = forced + is_last.sum(axis=1) * is_apart
    at_minimum = (slopes * _placements(laws, counts, high)).sum(axis=1)
    result = at_minimum * np.exp(
        np.where(is_apart, first, first - np.maximum(first, top)).clip(max=700)
    )
    result[is_apart & (top >= last)] = 0
    result[(observed != (is_first | is_last)).any(axis=1)] = 0
    # The one value that was seen may also be the maximum, or that of all names.
    rows = np.flatnonzero(~is_apart & (forced == 0))
    if len(rows):
        width = int((bounds[rows] > 0).sum(axis=1).max())
        cuts = np.sort(bounds[rows], axis=1)[:, x.shape[1] - width :]
        reached = splits(np.column_stack([np.zeros(len(rows)), cuts, first[rows]]))
        high = counts[rows, None] + np.arange(width, -1, -1)
        gains = np.maximum(np.diff(reached, axis=1), 0)
        result[rows] += (gains * _placements(laws, 0 * high, high)).sum(axis=(1, 2))
        apart = (
            slopes[rows] @ _placements(laws, one, none)[0]
            + reached[:, -1] @ _placements(laws, none, one)[0]
        )
        result[rows] += np.where(1 - apart > 1e-9, 1 - apart, 0)
    return result


def log_likelihood(splits: Function, laws: FloatArray, noise: float, paths: Paths) -> FloatArray:
    """Return it for rows that have a failure. `splits` is a function of the cumulative hazard."""
    result = np.empty(len(paths.times))
    for rows in batches(len(result), 1 << 18, paths.dim * len(laws)):
        part = paths.take(rows)
        with np.errstate(divide="ignore"):
            logs = np.log(_of_rows(splits, laws, noise, part.times, part.observed))
        result[rows] = logs - part.times.sum(axis=1, where=part.are_first)
    return result
