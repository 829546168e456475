"""The likelihood of observed paths under a chain on the set of failed names."""

from collections.abc import Callable

import numpy as np

from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray, equal_rows
from mocopula._numerics.uniformisation import Squaring, evolve
from mocopula.core._checks import NoExactMethodError
from mocopula.core._paths import Paths
from mocopula.markov._chain import Chain

StepRates = Callable[[BoolArray, BoolArray], tuple[FloatArray, FloatArray]]

_MOST_DENSE = 64
MOST_STATES_ON_GRID = 64
_PIECES = 16


def of_seen_states(step_rates: StepRates, paths: Paths) -> FloatArray:
    """Return the log-likelihood of each row, as if its censored names were alive to its end."""
    failures = np.where(paths.observed, paths.times, np.inf)
    total, before = np.zeros(len(failures)), np.zeros(failures.shape, dtype=bool)
    for stops, stays in zip(np.sort(paths.times, axis=1).T, paths.stays.T, strict=True):
        after = failures <= stops[:, None]
        rates, exits = step_rates(before, after)
        with np.errstate(divide="ignore"):
            total += np.log(np.where((after != before).any(axis=1), rates, 1)) - exits * stays
        before = after
    return total


def _filter(chain: Chain, failed: BoolArray, times: FloatArray, observed: BoolArray) -> FloatArray:
    """Follow the law of the state for rows whose entries come in the same order."""
    laws, total, now = chain.start(len(times)), np.zeros(len(times)), np.zeros(len(times))
    is_small = chain.size <= _MOST_DENSE
    all_moves = chain.moves.toarray() if is_small else chain.moves
    for time in np.unique(times[0]):
        at_risk, ending = times[0] >= time, times[0] == time
        # A failure of a name at risk would have been seen, so it leaves the chain.
        quiet = np.flatnonzero(~failed[:, at_risk].any(axis=1))
        moves, exits = all_moves[quiet][:, quiet], chain.exits[quiet]
        stops, part = times[:, ending.argmax()], laws[:, quiet]
        # The slowest decay is taken out, so that a long wait does not underflow.
        slowest = max((exits - moves.sum(axis=1)).min(), 0)
        if is_small and (exits.max() - slowest) * (stops - now).max() > 100:
            part = Squaring(moves, exits - slowest).evolve(part, stops - now)
        else:
            part = evolve(part, moves, exits - slowest, stops - now)
        laws[:] = 0
        laws[:, quiet] = part
        if (seen := ending & observed[0]).any():
            laws = (laws @ all_moves) * (failed[:, at_risk] == seen[at_risk]).all(axis=1)
        masses = laws.sum(axis=1)
        with np.errstate(divide="ignore"):
            total += np.log(masses) - slowest * (stops - now)
        laws, now = laws / np.maximum(masses, 1e-300)[:, None], stops
    return total


def of_hidden_states(
    chain: Chain, failed: BoolArray, times: FloatArray, observed: BoolArray
) -> FloatArray:
    """Return the log-likelihood of rows in which a censored name may go on to infect others."""
    ranks = (times[:, :, None] > times[:, None]).sum(axis=2)
    result = np.empty(len(times))
    for rows in equal_rows(2 * ranks + observed):
        result[rows] = _filter(chain, failed, times[rows], observed[rows])
    return result


def _stepper(
    chain: Chain, unit: float | None, longest: float
) -> Callable[[FloatArray, FloatArray], FloatArray]:
    """Return `chain.evolve`, or a faster one where all times are multiples of a unit."""
    if unit is None:
        return chain.evolve
    powers = [chain.evolve(np.eye(chain.size), np.full(chain.size, unit))]
    while round(longest / unit) >> len(powers):
        powers.append(powers[-1] @ powers[-1])

    def advance(laws: FloatArray, times: FloatArray) -> FloatArray:
        counts = np.rint(times / unit).astype(np.int64)
        for bit, power in enumerate(powers):
            rows = np.flatnonzero(counts >> bit & 1)
            laws[rows] = laws[rows] @ power
        return laws

    return advance


def on_grid(states: Callable[[], tuple[Chain, BoolArray]], paths: Paths) -> FloatArray:
    """Return the log of each row's box. The chain runs from bound to bound."""
    try:
        chain, failed = states()
        is_small = chain.size <= MOST_STATES_ON_GRID
    except NoExactMethodError:
        is_small = False
    if not is_small:
        raise ValueError(
            f"resolution= serves Markov chains of up to {MOST_STATES_ON_GRID} states, which 6 "
            "names can have, and this one has more; fit fewer columns at a time"
        )
    lower, upper, places = paths.boxes
    # A censored name's lower bound is simply read twice.
    bounds = np.hstack([lower, np.where(upper < np.inf, upper, lower)])
    has_failed = np.hstack([np.zeros(lower.shape, dtype=bool), upper < np.inf])
    unit = paths.step / 2 if paths.step and paths.starts is None else None
    order, advance = np.argsort(bounds, axis=1), _stepper(chain, unit, paths.times.max())
    stops = np.take_along_axis(bounds, order, axis=1)
    laws, total = chain.start(len(bounds)), np.zeros(len(bounds))

    def keep(rows: IndexArray, states: BoolArray) -> None:
        masses = (kept := laws[rows] * states).sum(axis=1)
        with np.errstate(divide="ignore"):
            total[rows] += np.log(masses)
        laws[rows] = kept / np.where(masses > 0, masses, 1)[:, None]

    everyone = np.arange(len(bounds))
    for columns, ends, gaps in zip(order.T, stops.T, np.diff(stops, prepend=0).T, strict=True):
        allowed = ~((lower >= ends[:, None]) @ failed.T)
        later = advance(laws.copy(), gaps)
        # A wait whose chance underflows is taken in pieces.
        rows = np.flatnonzero(((later * allowed).sum(axis=1) < 1e-250) & (total > -np.inf))
        if len(rows):
            marks = np.outer(np.linspace(0, 1, _PIECES + 1), gaps[rows])
            for piece in np.diff(np.rint(marks / unit) * unit if unit else marks, axis=0):
                laws[rows] = advance(laws[rows], piece)
                keep(rows, allowed[rows])
            later[rows] = laws[rows]
        laws[:] = later
        keep(everyone, failed.T[columns % paths.dim] == has_failed[everyone, columns, None])
    return total[places]
