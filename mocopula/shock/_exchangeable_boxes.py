"""Boxes and counts of an exchangeable Marshall–Olkin law, from its death-counting chain.

The chain runs from one bound to the next. At a name's bound its state is read off and the name is
dropped, which leaves a chain of the same kind. Every step is a positive sum.

``moves[m, j]`` is the rate from m to j names alive, and ``exits[m]`` the total rate out of m.
"""

from functools import cache

import numpy as np

from mocopula._numerics.arrays import FloatArray, IndexArray, equal_rows
from mocopula._numerics.uniformisation import evolve
from mocopula.core._checks import SIMULATE_INSTEAD, NoExactMethodError

# In products of the chain's matrix with a vector, summed over the bounds: about half a minute.
_MOST_WORK = 1e9
_MOST_STATES = 2048
# Binomial coefficients overflow soon after.
_MOST_GUARDED = 1020
_BATCH_VALUES = 1 << 20

# An event is the code 3 * group + kind.
_RELEASE, _OPEN, _CLOSE = range(3)
_NO_EVENT = -1


@cache
def _pascal() -> FloatArray:
    triangle = np.zeros((_MOST_GUARDED + 1, _MOST_GUARDED + 1))
    triangle[:, 0] = 1
    for row in range(1, len(triangle)):
        triangle[row, 1:] = triangle[row - 1, 1:] + triangle[row - 1, :-1]
    return triangle


def _too_large(what: str) -> NoExactMethodError:
    return NoExactMethodError(f"{what} for the exact chain; {SIMULATE_INSTEAD}")


def _gaps(times: FloatArray) -> FloatArray:
    """Return the steps between ascending times from 0, which may end in infinities."""
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(np.diff(np.maximum(times, 0), prepend=0), nan=0.0, posinf=np.inf)


def _events(lower: FloatArray, upper: FloatArray) -> tuple[IndexArray, FloatArray]:
    """Return each row's events in order of time, and the time before each.

    A name is guarded, and must not fail, up to its lower bound. Then it is released, or it opens
    and must fail before it closes at its upper bound. Names that open together stay exchangeable
    and form a group. Group 0 is open from the start.
    """
    by_lower = np.argsort(lower, axis=1)
    lower, upper = (np.take_along_axis(bound, by_lower, axis=1) for bound in (lower, upper))
    previous = np.column_stack([np.full(len(lower), -np.inf), lower[:, :-1]])
    group = np.cumsum(lower > previous, axis=1)
    codes = np.hstack([np.where(upper < np.inf, 3 * group + _OPEN, _RELEASE), 3 * group + _CLOSE])
    times = np.hstack([np.where(lower > -np.inf, lower, np.inf), upper])
    order = np.argsort(times, axis=1, kind="stable")
    codes = np.take_along_axis(np.where(times < np.inf, codes, _NO_EVENT), order, axis=1)
    return codes, _gaps(np.take_along_axis(times, order, axis=1))


def _grouped_chain(
    moves: FloatArray, exits: FloatArray, shape: tuple[int, ...], guarded: int
) -> tuple[FloatArray, FloatArray]:
    """Return the chain of the numbers alive in each group, stopped if a guarded name fails."""
    if len(shape) == 1 and not guarded:
        return moves[: shape[0], : shape[0]], exits[: shape[0]]
    states = np.indices(shape).reshape(len(shape), -1) if shape else np.zeros((0, 1), dtype=int)
    alive = states.sum(axis=0) + guarded
    ways = np.ones((len(alive), len(alive)))
    for counts in states:
        ways *= _pascal()[np.ix_(counts, counts)]
    pairs = np.ix_(alive, alive)
    return moves[pairs] * (ways / np.maximum(_pascal()[pairs], 1)), exits[alive]


def _check_size(codes: IndexArray, timed: FloatArray, sizes: dict[int, int], guarded: int) -> None:
    work = 0.0
    for code, time in zip(codes, timed, strict=True):
        states = np.prod([size + 1.0 for size in sizes.values() if size])
        if guarded or sum(map(bool, sizes.values())) > 1:
            if guarded + sum(sizes.values()) > _MOST_GUARDED:
                raise _too_large(f"lower bounds among over {_MOST_GUARDED} names are too many")
            if states > _MOST_STATES:
                raise _too_large("too many intervals with different lower bounds overlap")
        work += states**2 * (time > 0)
        group, kind = divmod(code, 3)
        guarded -= kind != _CLOSE
        if kind != _RELEASE:
            sizes[group] = sizes.get(group, 0) + (1 if kind == _OPEN else -1)
    if work > _MOST_WORK:
        raise _too_large("there are too many different bounds")


def _drop_failed(laws: FloatArray) -> FloatArray:
    """Condition on a given name having failed, and drop it. The last axis counts those alive."""
    size = laws.shape[-1] - 1
    return laws[..., :-1] * (np.arange(size, 0, -1) / size)


def _follow(
    moves: FloatArray, exits: FloatArray, codes: IndexArray, gaps: FloatArray
) -> FloatArray:
    """Return the probabilities of boxes whose events come in the same order."""
    guarded = int((codes % 3 != _CLOSE).sum())
    at_start = int((codes == _CLOSE).sum())
    _check_size(codes, gaps.max(axis=0), {0: at_start}, guarded)
    groups = [0]
    laws = np.zeros((len(gaps), at_start + 1))
    laws[:, -1] = 1
    for code, gap in zip(codes, gaps.T, strict=True):
        if gap.any():
            chain = _grouped_chain(moves, exits, laws.shape[1:], guarded)
            laws = evolve(laws.reshape(len(laws), -1), *chain, gap).reshape(laws.shape)
        group, kind = divmod(code, 3)
        guarded -= kind != _CLOSE
        if kind == _RELEASE:
            continue
        if group not in groups:
            groups.append(group)
            laws = laws[..., None]
        axis = 1 + groups.index(group)
        if kind == _OPEN:
            laws = np.insert(laws, 0, 0.0, axis=axis)
        else:
            laws = _drop_failed(laws.swapaxes(axis, -1)).swapaxes(axis, -1)
            if laws.shape[axis] == 1:
                groups.remove(group)
                laws = laws.squeeze(axis)
    return laws.reshape(len(laws))


def box_probability(
    moves: FloatArray, exits: FloatArray, lower: FloatArray, upper: FloatArray
) -> FloatArray:
    """Return P(lower < X ≤ upper) for each row."""
    codes, gaps = _events(lower, upper)
    result = np.empty(len(lower))
    batch = max(1, _BATCH_VALUES // min(_MOST_STATES, 2 ** min(lower.shape[1], 20)))
    for rows in equal_rows(codes):
        pattern = codes[rows[0]]
        real = pattern != _NO_EVENT
        for part in np.split(rows, range(batch, len(rows), batch)):
            result[part] = _follow(moves, exits, pattern[real], gaps[part][:, real])
    return result


def count_pmf(moves: FloatArray, exits: FloatArray, x: FloatArray) -> FloatArray:
    """Return the law of the number of names with X ≤ x, where the bounds differ by name."""
    dim = x.shape[1]
    gaps = _gaps(np.sort(x, axis=1))
    counted = np.arange(1.0, dim + 1)
    if (counted * counted[::-1] ** 2) @ gaps.any(axis=0) + dim**3 / 100 > _MOST_WORK:
        raise _too_large(f"{dim} names with so many different margins are too many")
    batch = max(1, _BATCH_VALUES // dim**2)
    if len(x) > batch:
        parts = np.split(x, range(batch, len(x), batch))
        return np.concatenate([count_pmf(moves, exits, part) for part in parts])
    # By row, by failures among the names already read, and by survivors among the others.
    laws = np.zeros((len(x), 1, dim + 1))
    laws[..., -1] = 1
    for gap, left in zip(gaps.T, range(dim, 0, -1), strict=True):
        flat = laws.reshape(-1, left + 1)
        laws = evolve(flat, moves, exits, np.repeat(gap, laws.shape[1])).reshape(laws.shape)
        following = np.zeros((len(x), laws.shape[1] + 1, left))
        following[:, :-1] = laws[..., 1:] * (np.arange(1, left + 1) / left)
        following[:, 1:] += _drop_failed(laws)
        laws = following
    return laws[..., 0]
