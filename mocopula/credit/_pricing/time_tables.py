"""Tables of expected payoffs by time, from which exact prices and sensitivities are summed.

A column is, for example, a tranche's expected loss on the premium dates, or the distribution
function of the k-th default time at the nodes of a quadrature. A leg is a weighted sum of entries.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import coo_array

from mocopula._engines.derivatives import Derivatives
from mocopula._engines.failed_sets import FailedSets, MeanPayoffs
from mocopula._numerics.arrays import FloatArray, product
from mocopula._numerics.mesh import Functional, Mesh, Panel
from mocopula.core._checks import SIMULATE_INSTEAD, NoExactMethodError

# Small, as a high rank changes fast, and yet far above the rounding of the derivatives.
_DIRECTIONAL_STEP = 3e-6
# A derivative by time is read from a panel over this last share of the time.
_LOOK_BACK = 0.02


class TimeTable:
    """Expected payoffs at m times in k columns. Arrays stack values and errors on axis 0."""

    times: FloatArray
    values: FloatArray
    mesh: Mesh | None = None

    def __init__(self, means: MeanPayoffs) -> None:
        self.means, self.sets, self.derivatives = means, means.sets, Derivatives(means)

    def at(self, times: FloatArray) -> FloatArray:
        return self.means.at(self.sets.bounds(times))

    def under(self, sets: FailedSets) -> Self:
        """Return the table of another model, with nothing evaluated."""
        return type(self)(MeanPayoffs(sets, self.means.grid, self.means.payoff))

    def _for_each_name(self, times: FloatArray) -> FloatArray:
        return np.repeat(times[:, None], self.sets.model.dim, axis=1)

    def cum_hazards(self, times: FloatArray) -> FloatArray:
        return self.sets.model._margins.cum_hazards(self._for_each_name(times))

    def with_errors(self, derivatives: FloatArray, errors: FloatArray | float = 0.0) -> FloatArray:
        """Stack derivatives ``(m, ..., k)`` and errors, plus ten times the values' relative one."""
        values, own = self.values
        relative = np.minimum(10 * own / np.maximum(np.abs(values), 1e-300), 1) * (values != 0)
        relative = np.expand_dims(relative, tuple(range(1, derivatives.ndim - 1)))
        return np.stack([derivatives, errors + np.abs(derivatives) * relative])

    @cached_property
    def by_cum_hazards(self) -> FloatArray:
        """The derivatives by each name's cumulative hazard, ``(2, m, dim, k)``."""
        # A panel that starts at a knot needs the derivatives of the piece after it.
        is_start = np.isin(np.nextafter(self.times, 0), self.sets.source._working_margins.knots)
        times = self.times * (1 + 1e-10 * is_start)
        return self.with_errors(*self.derivatives.at(self.cum_hazards(times)))

    @property
    def by_hazards(self) -> FloatArray | None:
        """The derivatives by each name's hazard rate at the time itself, if it enters."""
        return None

    def by_parameter(self, derivatives: Callable[..., FloatArray]) -> FloatArray:
        bounds = self.sets.bounds(self.times)
        return self.with_errors(self.means.by_parameter(bounds, derivatives))

    def by_time(self, times: FloatArray) -> FloatArray:
        """Return the derivatives by time, from below."""
        knots = self.sets.model._margins.knots
        starts = [knots[knots < t * (1 - 1e-9)].max(initial=t * (1 - _LOOK_BACK)) for t in times]
        panels = [Panel(start, stop, 8) for start, stop in zip(starts, times, strict=True)]
        points = np.concatenate([panel.points for panel in panels])
        rows = []
        for panel, part in zip(panels, np.split(self.at(points)[0], len(panels)), strict=True):
            weights = panel.end_derivative()
            noise = panel.tail(part) + 1e-15 * np.abs(part[-1])
            rows.append([weights @ (part - part[-1]), np.abs(weights).sum() * noise])
        return np.swapaxes(rows, 0, 1)


class Triggers(TimeTable):
    """The density of a rank's default time, times the mean amount of the name that causes it.

    Without ties that is the sum of amount × hazard rate × the derivative of the rank's law by that
    name's cumulative hazard. This is a directional derivative, so its sensitivities are central
    differences of the law's sensitivities in the same direction.
    """

    def __init__(self, means: MeanPayoffs, amounts: FloatArray) -> None:
        super().__init__(means)
        self._amounts = amounts

    def under(self, sets: FailedSets) -> Self:
        return type(self)(MeanPayoffs(sets, self.means.grid, self.means.payoff), self._amounts)

    def _direction(self, times: FloatArray) -> FloatArray:
        margins = self.sets.model._margins
        # A panel that ends at a knot needs the rates of the piece before it.
        before = np.where(np.isin(times, margins.knots), np.nextafter(times, 0), times)
        hazards = margins.hazards(self._for_each_name(before))
        return product(self._amounts, np.where(self.cum_hazards(times) < np.inf, hazards, 0))

    def at(self, times: FloatArray) -> FloatArray:
        derivatives = self.derivatives.at(self.cum_hazards(times))
        return np.einsum("smik,mi->smk", derivatives, self._direction(times))

    def _along(self, derivatives: Callable[[FloatArray], FloatArray]) -> FloatArray:
        cum_hazards, direction = self.cum_hazards(self.times), self._direction(self.times)
        with np.errstate(over="ignore"):
            speeds = (direction / np.clip(cum_hazards, 1e-300, 1)).max(axis=1, keepdims=True)
        # Where a name has only just begun to default, no step is small enough; nor has it weight.
        steps = _DIRECTIONAL_STEP / np.maximum(speeds, 1e-100)
        moved = (np.maximum(cum_hazards + sign * steps * direction, 0) for sign in (1, -1))
        up, down = map(derivatives, moved)
        steps = np.where(steps > 1e-13 * self.times[:, None] ** 2, steps, np.inf)
        steps = steps.reshape(-1, *[1] * (up.ndim - 1))
        with np.errstate(over="ignore"):
            parts = np.array([(up - down) / (2 * steps), 1e-14 * np.abs(up) / steps])
        if not np.isfinite(parts).all():
            raise NoExactMethodError(
                f"this derivative exceeds the largest double; {SIMULATE_INSTEAD}"
            )
        return self.with_errors(*parts)

    @cached_property
    def by_cum_hazards(self) -> FloatArray:
        return self._along(lambda cum_hazards: self.derivatives.at(cum_hazards)[0])

    @cached_property
    def by_hazards(self) -> FloatArray:
        return self.derivatives.at(self.cum_hazards(self.times)) * self._amounts[:, None]

    def by_parameter(self, derivatives: Callable[..., FloatArray]) -> FloatArray:
        to_bounds = self.sets.map.source_times
        return self._along(lambda point: self.means.by_parameter(to_bounds(point), derivatives))

    def by_time(self, times: FloatArray) -> FloatArray:
        return self.at(times)


class ChainTriggers(Triggers):
    """`Triggers` from a Markov chain's transitions, where one change of time serves all names.

    A transition that takes several names past a rank pays the mean of their amounts.
    """

    @cached_property
    def _paid(self) -> list[FloatArray]:
        """For each hazard, the amount that each state's moves pay on each rank."""
        chain = self.sets.source._transitions
        assert chain is not None
        counts, sums = chain.failed.sum(axis=1), chain.failed @ self._amounts
        reached, paid = self.means.payoff(self.means.grid.support), []
        for _, matrix in chain.moves:
            moves = matrix.tocoo()
            before, after = moves.row, moves.col
            # In a sub-vector, a move may fail none of the names.
            sizes = np.maximum(counts[after] - counts[before], 1)
            amounts = moves.data * (sums[after] - sums[before]) / sizes
            by_count = coo_array((amounts, (before, counts[after])), (len(counts), len(reached)))
            paid.append(by_count @ reached * (1 - reached[counts]))
        return paid

    def at(self, times: FloatArray) -> FloatArray:
        sets = self.sets
        chain, bounds = sets.source._transitions, sets.bounds(times)
        assert chain is not None
        x, laws = bounds[:, 0], chain.laws(bounds[:, 0])
        rates = sum(
            product(hazard._hazard(x)[:, None], laws @ paid)
            for (hazard, _), paid in zip(chain.moves, self._paid, strict=True)
        )
        if sets.map.factor is not None:
            values = rates / sets.map.factor
        else:
            own = sets.model._margins[0]._hazard(times)
            source = sets.source._working_margins[0]._hazard(x)
            values = rates * np.divide(own, source, out=np.zeros(len(x)), where=source > 0)[:, None]
        # A hazard rate that comes from differences has seven digits.
        return np.stack([values, values * (1e-6 if sets.source._working_margins.noise else 1e-12)])


class Term(NamedTuple):
    """A part of a leg: a linear function of one column of a table."""

    table: TimeTable
    column: int
    functional: Functional
    factor: float = 1.0

    def of(self, array: FloatArray) -> FloatArray:
        """Apply it to an array ``(2, m, ..., k)`` like the table's. The result is ``(2, ...)``."""
        (weights, sensitivities), own = self.functional, array[..., self.column]
        values, errors = own.reshape(2, len(weights), -1)
        error = np.abs(weights) @ errors
        if self.table.mesh is not None:
            error += sensitivities @ self.table.mesh.tails(values)
        result = np.array([self.factor * weights @ values, abs(self.factor) * error])
        return result.reshape(2, *own.shape[2:])


class Sum(NamedTuple):
    """A leg, or a combination of legs."""

    constant: float
    terms: list[Term]

    def total(self) -> FloatArray:
        """Return the value and its error."""
        start = np.array([self.constant, 1e-15 * abs(self.constant)])
        return sum((term.of(term.table.values) for term in self.terms), start)


def combined(legs: list[Sum], factors: FloatArray) -> Sum:
    """Return a weighted sum of legs."""
    pairs = [(leg, factor) for leg, factor in zip(legs, factors, strict=True) if factor]
    terms = [term._replace(factor=term.factor * f) for leg, f in pairs for term in leg.terms]
    return Sum(sum(factor * leg.constant for leg, factor in pairs), terms)
