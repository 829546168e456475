"""Boxes and counts of an exchangeable Marshall–Olkin law, from its death-counting chain.

The chain runs from one bound to the next. At a name's bound its state is read off and the name is
dropped, which leaves a chain of the same kind. Every step is a positive sum.

``moves[m, j]`` is the rate from m to j names alive, and ``exits[m]`` the total rate out of m.
"""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from mocopula._default_sets._recursions import death_moves
from mocopula._numerics.arrays import (
    BoolArray,
    FloatArray,
    IndexArray,
    batches,
    equal_rows,
    time_between,
)
from mocopula._numerics.uniformisation import evolve
from mocopula._numerics.work import SECOND, cost
from mocopula.core._checks import SIMULATE_INSTEAD, NoExactMethodError
from mocopula.core._margins.derived import gained
from mocopula.shock._death_chain._kernel import Stretches

# In products of the chain's matrix with a vector, summed over the bounds: about half a minute.
_MOST_OPERATIONS = 1e9
_MOST_STATES = 2048
#: The generator has dim² entries, which is 800 MB here.
MOST_IN_CHAIN = 10_000
# Binomial coefficients overflow soon after.
_MOST_GUARDED = 1020
_BATCH_VALUES = 1 << 20

#: Maps the starts and stops of intervals to `moves`, `exits`, and how long each row runs them.
ChainBetween = Callable[[FloatArray, FloatArray], tuple[FloatArray, FloatArray, FloatArray]]

#: Maps the starts and stops of intervals to the laws of the number alive, if all are at the start.
TopRows = Callable[[FloatArray, FloatArray], FloatArray]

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


def constant_chain(moves: FloatArray, exits: FloatArray) -> ChainBetween:
    """Return the chain of a law whose rates do not change with time."""
    return lambda starts, stops: (moves, exits, time_between(starts, stops))


def _intervals(times: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the starts and stops of the intervals from 0 to each of the ascending times."""
    stops = np.maximum(times, 0)
    return np.column_stack([np.zeros(len(stops)), stops[:, :-1]]), stops


def _events(lower: FloatArray, upper: FloatArray) -> tuple[IndexArray, FloatArray]:
    """Return each row's events in order of time, and their times.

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
    return codes, np.take_along_axis(times, order, axis=1)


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


def _check_size(codes: IndexArray, timed: BoolArray, sizes: dict[int, int], guarded: int) -> None:
    work = 0.0
    for code, time in zip(codes, timed, strict=True):
        states = np.prod([size + 1.0 for size in sizes.values() if size])
        if guarded or sum(map(bool, sizes.values())) > 1:
            if guarded + sum(sizes.values()) > _MOST_GUARDED:
                raise _too_large(f"lower bounds among over {_MOST_GUARDED} names are too many")
            if states > _MOST_STATES:
                raise _too_large("too many intervals with different lower bounds overlap")
        work += states**2 * time
        group, kind = divmod(code, 3)
        guarded -= kind != _CLOSE
        if kind != _RELEASE:
            sizes[group] = sizes.get(group, 0) + (1 if kind == _OPEN else -1)
    if work > _MOST_OPERATIONS:
        raise _too_large("there are too many different bounds")


def _drop_failed(laws: FloatArray) -> FloatArray:
    """Condition on a given name having failed, and drop it. The last axis counts those alive."""
    size = laws.shape[-1] - 1
    return laws[..., :-1] * (np.arange(size, 0, -1) / size)


def _follow(chain: ChainBetween, codes: IndexArray, times: FloatArray) -> FloatArray:
    """Return the probabilities of boxes whose events come in the same order."""
    guarded = int((codes % 3 != _CLOSE).sum())
    at_start = int((codes == _CLOSE).sum())
    starts, stops = _intervals(times)
    _check_size(codes, np.asarray((stops > starts).any(axis=0)), {0: at_start}, guarded)
    groups = [0]
    laws = np.zeros((len(times), at_start + 1))
    laws[:, -1] = 1
    for code, start, stop in zip(codes, starts.T, stops.T, strict=True):
        if (stop > start).any():
            moves, exits, gap = chain(start, stop)
            grouped = _grouped_chain(moves, exits, laws.shape[1:], guarded)
            laws = evolve(laws.reshape(len(laws), -1), *grouped, gap).reshape(laws.shape)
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


def box_probability(chain: ChainBetween, lower: FloatArray, upper: FloatArray) -> FloatArray:
    """Return P(lower < X ≤ upper) for each row."""
    codes, times = _events(lower, upper)
    result = np.empty(len(lower))
    most_states = min(_MOST_STATES, 2 ** min(lower.shape[1], 20))
    for rows in equal_rows(codes):
        pattern = codes[rows[0]]
        real = pattern != _NO_EVENT
        for part in batches(len(rows), _BATCH_VALUES, most_states):
            result[rows[part]] = _follow(chain, pattern[real], times[rows[part]][:, real])
    return result


def top_rows(chain: ChainBetween, dim: int) -> TopRows:
    """Return the laws of a chain that serves one interval at a time."""

    def laws(starts: FloatArray, stops: FloatArray) -> FloatArray:
        everyone, result = 1.0 * (np.arange(dim + 1)[None] == dim), np.empty((len(starts), dim + 1))
        for row, ends in enumerate(zip(starts[:, None], stops[:, None], strict=True)):
            result[row] = evolve(everyone, *chain(*ends))[0]
        return result

    return laws


def stretches_of(tops: TopRows, x: FloatArray) -> Iterator[Stretches]:
    """Yield the stretches between the bounds of each row."""
    for part in batches(len(x), _BATCH_VALUES // 4, x.shape[1] ** 2):
        starts, stops = _intervals(np.sort(x[part], axis=1))
        timed = stops > starts
        laws = np.ascontiguousarray(tops(starts[timed], stops[timed]))
        for places in np.where(timed, timed.cumsum().reshape(timed.shape) - 1, -1):
            yield Stretches(laws, places)


def count_work(dim: int, stretches: int) -> float:
    """Return the cost of the count law at one row with so many different bounds."""
    return cost(calls=20 + stretches / 5, products=dim**3 / 4 + stretches * dim**2 * (2 + dim / 80))


def count_pmf(tops: TopRows, x: FloatArray) -> FloatArray:
    """Return the law of the number of names with X ≤ x, for each row."""
    dim, ordered = x.shape[1], np.sort(x, axis=1)
    stretches = 1 + int((ordered[:, 1:] > ordered[:, :-1]).sum(axis=1).max())
    if stretches == 1:
        return tops(np.zeros(len(x)), np.maximum(x[:, 0], 0))[:, ::-1]
    if count_work(dim, stretches) > 30 * SECOND:
        raise _too_large(f"{dim} names with so many different margins are too many")
    return np.array([each.counts() for each in stretches_of(tops, x)])


def most_bounded(lower: FloatArray, upper: FloatArray) -> int:
    """Return the largest number of names that one box bounds. The chain needs only those."""
    return int(((lower > -np.inf) | (upper < np.inf)).sum(axis=1).max())


def check_chain_size(names: int) -> None:
    """Refuse a generator that is too large."""
    if names > MOST_IN_CHAIN:
        raise _too_large(f"{names:,} names, beyond the limit of {MOST_IN_CHAIN:,}, are too many")


def chain_of_hazards(hazards: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the chain that, in unit time, deals shocks of each size with these mean numbers."""
    check_chain_size(len(hazards))
    if hazards.max() > 1e3 * len(hazards):
        # So many shocks leave nobody, and neither does this one shock to all.
        hazards = 1e4 * (np.arange(len(hazards), 0, -1) == 1)
    moves = death_moves(hazards)
    return moves, moves.sum(axis=1)


def varying_chain(hazards_by: Callable[[float], FloatArray]) -> ChainBetween:
    """Return the chain for one row, from the cumulative hazards of the shocks of each size.

    The generators at different times commute, so an interval needs only their integral.
    """

    def between(starts: FloatArray, stops: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        if stops.item() == np.inf:
            # A bound of infinity includes the names that never fail.
            hazards = np.full_like(hazards_by(0.0), np.inf)
        else:
            hazards = gained(hazards_by(starts.item()), hazards_by(stops.item()))
        return *chain_of_hazards(hazards), np.ones(1)

    return between
