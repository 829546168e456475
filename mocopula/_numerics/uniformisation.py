"""Transient laws of Markov chains that only move to lower states, by uniformisation.

With L the largest exit rate, exp(tQ) is the Poisson(Lt) mixture of the powers of I + Q / L. Every
term is non-negative, so small probabilities keep their relative accuracy. Time advances in
stretches. After each, the top states whose mass has vanished are dropped and L falls with them,
so the work grows with the logarithm of the horizon.

``moves[i, j]`` is the rate from state i to j < i. ``exits[i]`` may exceed the sum of row i; the
excess leaves the chain. `moves` may be sparse.
"""

import math
import threading
from copy import copy
from typing import Any

import numpy as np
from scipy.sparse import diags_array, eye_array, issparse
from scipy.special import gammaln

from mocopula._numerics.arrays import FloatArray, batches
from mocopula._numerics.interrupt import checkpoint
from mocopula._numerics.work import spend

_NEGLIGIBLE = 1e-295
# Expected steps in one stretch: exp(-600) is still a normal double.
_STRETCH = 600.0
# Both factors of each product are lifted by this, which keeps clear of slow subnormal numbers.
_LIFT = 2.0**490
_COUNTS = np.arange(1.0, 2000.0)
_LOG_FACTORIALS = gammaln(_COUNTS + 1)


def _term_count(mean: float) -> int:
    """Count the Poisson terms up to the last that is not negligible."""
    if mean == 0:
        return 1
    log_terms = _COUNTS * math.log(mean) - mean - _LOG_FACTORIALS
    return 1 + int(np.argmax((mean < _COUNTS) & (log_terms < math.log(_NEGLIGIBLE))))


def _step_matrix(moves: FloatArray, exits: FloatArray, states: int) -> tuple[FloatArray, float]:
    """Return the lifted one-step matrix of the lowest states, and its steps per unit of time."""
    top_rate = float(exits[:states].max())
    if top_rate == 0:
        return _LIFT * eye_array(states), 0.0
    if issparse(moves):
        stay = diags_array((top_rate - exits[:states]) / top_rate)
        return (moves[:states, :states] / top_rate + stay) * _LIFT, top_rate
    step = moves[:states, :states] / top_rate
    np.fill_diagonal(step, (top_rate - exits[:states]) / top_rate)
    return np.where(step > _NEGLIGIBLE, step * _LIFT, 0.0), top_rate


def _count_steps(steps: int, law: FloatArray, step: FloatArray) -> None:
    spend(calls=1.5 * steps, products=steps * law.size * (8 + step.size / step.shape[0] / 4))


def _take_step(law: FloatArray, step: FloatArray) -> FloatArray:
    law = (law * _LIFT) @ step
    law[law < _NEGLIGIBLE * _LIFT * _LIFT] = 0
    return law / (_LIFT * _LIFT)


def _occupied(laws: FloatArray) -> int:
    """Count the states up to the highest that holds mass."""
    held = np.flatnonzero((np.atleast_2d(laws) > _NEGLIGIBLE).any(axis=0))
    return int(held[-1]) + 1 if len(held) else 1


class _Stretch:
    """The powers of the step matrix applied to one law, computed as far as they are asked for."""

    def __init__(self, law: FloatArray, moves: FloatArray, exits: FloatArray) -> None:
        self.states = _occupied(law)
        self._step, self._top_rate = _step_matrix(moves, exits, self.states)
        self._powers = law[None, : self.states]
        self.length = _STRETCH / self._top_rate if self._top_rate else math.inf

    def at(self, times: FloatArray, weights: FloatArray) -> FloatArray:
        means = times * self._top_rate if self._top_rate else np.zeros(len(times))
        terms = _term_count(means.max())
        if terms > len(self._powers):
            powers = list(self._powers)
            _count_steps(terms - len(powers), powers[-1], self._step)
            while len(powers) < terms:
                powers.append(_take_step(powers[-1], self._step))
            self._powers = np.array(powers)
        poisson = np.column_stack([np.exp(-means), means[:, None] / _COUNTS[: terms - 1]])
        mixture = np.cumprod(poisson, axis=1) * weights[:, None]
        return mixture @ (self._powers[:terms] * _LIFT) / _LIFT


class _Locked:
    """Base of the classes that fill a cache under a lock, which cannot be pickled."""

    _lock: threading.Lock

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            return {name: copy(value) for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())


class TransientLaw(_Locked):
    """The law at any time of a chain that starts in its top state."""

    def __init__(self, moves: FloatArray, exits: FloatArray) -> None:
        self._moves, self._exits = moves, exits
        start = np.zeros(len(exits))
        start[-1] = 1
        self._stretches = [_Stretch(start, moves, exits)]
        self._lock = threading.Lock()

    def _stretch(self, index: int) -> _Stretch:
        if index == len(self._stretches):
            last = self._stretches[-1]
            law = last.at(np.array([last.length]), np.ones(1))[0]
            self._stretches.append(_Stretch(law, self._moves, self._exits))
        return self._stretches[index]

    def at(self, times: FloatArray, weights: FloatArray | None = None) -> FloatArray:
        """Return one law for each non-negative time, multiplied by its weight."""
        weights = np.ones(len(times)) if weights is None else weights
        laws = np.zeros((len(times), len(self._exits)))
        rows = np.flatnonzero(weights)
        index, start = 0, 0.0
        with self._lock:
            while len(rows):
                stretch = self._stretch(index)
                inside = times[rows] - start <= stretch.length
                due = rows[inside]
                for batch in batches(len(due), 1024):
                    part = due[batch]
                    elapsed = np.maximum(times[part] - start, 0)
                    laws[part, : stretch.states] = stretch.at(elapsed, weights[part])
                rows, index, start = rows[~inside], index + 1, start + stretch.length
        return laws


def evolve(laws: FloatArray, moves: FloatArray, exits: FloatArray, times: FloatArray) -> FloatArray:
    """Advance each row of `laws` by its own non-negative time."""
    laws, remaining = laws.copy(), times.copy()
    while len(rows := np.flatnonzero(remaining > 0)):
        states = _occupied(laws[rows])
        step, top_rate = _step_matrix(moves, exits, states)
        laws[rows, states:] = 0
        if top_rate == 0:
            break
        elapsed = np.minimum(remaining[rows], _STRETCH / top_rate)
        laws[rows, :states] = _mix_powers(laws[rows, :states], step, elapsed * top_rate)
        # A row whose mass has all left the chain has nothing more to do.
        remaining[rows] = np.where(laws[rows].any(axis=1), remaining[rows] - elapsed, 0)
    return laws


def _mix_powers(power: FloatArray, step: FloatArray, means: FloatArray) -> FloatArray:
    largest = means.max()
    mass, reached = power.sum(axis=1), 0
    weights = np.exp(-means)
    total = power * weights[:, None]
    _count_steps(terms := _term_count(largest), power, step)
    for count in range(1, terms):
        power = _take_step(power, step)
        weights = weights * means / count
        total += power * weights[:, None]
        if count % 4 == 0:
            checkpoint()
            # Past twice the mean, all later weights sum to less than the last one.
            # A state that the last steps did not reach will never be reached.
            before, reached = reached, int(np.count_nonzero(total))
            if count > 2 * largest and reached in (before, total.size):
                smallest = total.min(axis=1, where=total > 0, initial=1.0)
                if (weights * mass <= 1e-17 * smallest).all():
                    break
    return total


class Squaring(_Locked):
    """Advances laws of a small chain by repeated squares, whose cost ignores how stiff it is."""

    def __init__(self, moves: FloatArray, exits: FloatArray) -> None:
        self._moves, self._exits = moves, exits
        # A power of two, so that times split exactly.
        self._unit = 2.0 ** -math.ceil(math.log2(exits.max() or 1.0))
        slowest = exits.min(where=exits > 0, initial=np.inf)
        self._settled = (1000 + 2 * len(exits)) / slowest
        self._lock = threading.Lock()
        self._squares: list[FloatArray] = []

    def _square(self, index: int) -> FloatArray:
        with self._lock:
            while len(self._squares) <= index:
                time = self._unit * 2.0 ** len(self._squares)
                if self._squares:
                    _count_steps(1, self._squares[-1], self._squares[-1])
                    square = _take_step(self._squares[-1], self._squares[-1] * _LIFT)
                else:
                    times = np.full(len(self._exits), time)
                    square = evolve(np.eye(len(times)), self._moves, self._exits, times)
                # Squaring would double the diagonal's error each time.
                np.fill_diagonal(square, np.exp(-time * self._exits))
                self._squares.append(square)
        return self._squares[index]

    def evolve(self, laws: FloatArray, times: FloatArray) -> FloatArray:
        """Advance each row of `laws` by its own non-negative time."""
        units, rest = np.divmod(np.minimum(times, self._settled), self._unit)
        laws, index = evolve(laws, self._moves, self._exits, rest), 0
        while units.any():
            units, odd = np.divmod(units, 2)
            _count_steps(1, laws[odd > 0], self._moves)
            laws[odd > 0] = _take_step(laws[odd > 0], self._square(index) * _LIFT)
            index += 1
        return laws
