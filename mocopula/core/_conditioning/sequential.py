"""One name after the other, each given those before it, from ratios of likelihoods.

Times here are *oriented*: they are the source's own, negated if a flip has reversed their order.
So a name that is censored always lies above its time.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray, batches, first_equal
from mocopula._numerics.interrupt import checkpoint
from mocopula._numerics.work import spend
from mocopula.core._change_of_margins import source_likelihood
from mocopula.core._hooks import Hooks
from mocopula.core._margins.mapping import SAME
from mocopula.core._paths import Paths

FAR = 1e300
_LADDER = np.append([0, 0.9], 2 * 1.4 ** np.arange(18))


@dataclass(frozen=True, eq=False)
class Likelihood:
    """A source's likelihood of rows of oriented times, without the names that no row bounds."""

    source: Hooks
    is_reversed: bool

    @property
    def sign(self) -> float:
        return -1.0 if self.is_reversed else 1.0

    @cached_property
    def _starts(self) -> FloatArray:
        return np.maximum(self.source._working_margins.earliest, -FAR)

    @cached_property
    def earliest(self) -> FloatArray:
        """The times that say nothing of a name."""
        return np.full(self.source.dim, -FAR) if self.is_reversed else self._starts

    @cached_property
    def latest(self) -> FloatArray:
        return -self._starts if self.is_reversed else np.full(self.source.dim, FAR)

    @cached_property
    def scales(self) -> FloatArray:
        """A typical size of each name's time."""
        margins, dim = self.source._working_margins, self.source.dim
        sizes = np.abs(margins.times(np.tile([[0.01], [0.7]], dim)))
        sizes = sizes.max(axis=0, where=sizes < np.inf, initial=0)
        return np.where(sizes > 0, sizes, 1)

    @cached_property
    def _parts(self) -> dict[bytes, Hooks]:
        return {np.arange(self.source.dim).tobytes(): self.source}

    def tied(self, times: FloatArray, names: IndexArray | slice = slice(None)) -> FloatArray:
        """Return rows in which times that only rounding tells apart are equal."""
        if not self.source._may_tie:
            return times
        scales = self.source._tie_scales[names]
        leaders = first_equal(times / scales, SAME)
        return np.take_along_axis(times, leaders, axis=1) * (scales / scales[leaders])

    def __call__(
        self, times: FloatArray, observed: BoolArray, *, needs_digits: bool = False
    ) -> FloatArray:
        names = np.flatnonzero((observed | (times > self.earliest)).any(axis=0))
        if not len(names):
            return np.zeros(len(times))
        checkpoint()
        spend(calls=50, values=20 * len(times) * len(names))
        if names.tobytes() not in self._parts:
            self._parts[names.tobytes()] = self.source._marginal(names)
        x = self.tied((self.sign * times[:, names]).clip(self._starts[names], FAR), names)
        ties = self.source._may_tie
        paths = Paths(x, observed[:, names], None, None, self.is_reversed, ties, needs_digits)
        return source_likelihood(self._parts[names.tobytes()], paths, parts_ties=True)


def reaching(
    cum_hazards: Callable[[IndexArray, FloatArray], FloatArray],
    targets: FloatArray,
    brackets: FloatArray,
    scales: FloatArray,
) -> FloatArray:
    """Return the times between two rows of `brackets` at which cumulative hazards reach targets.

    The function takes the indices of the targets and a time for each. It is not asked at the ends.
    """
    from scipy.optimize.elementwise import find_root

    with np.errstate(over="ignore"):
        ends = np.arcsinh((brackets / scales).clip(-FAR, FAR))
    (low, high), gaps_at_ends = ends.copy(), np.tile([[-1.0], [1.0]], len(targets))

    def gaps(points: FloatArray, rows: IndexArray) -> FloatArray:
        result = np.where(points <= low[rows], *gaps_at_ends[:, rows])
        if len(inner := np.flatnonzero((points > low[rows]) & (points < high[rows]))):
            own = rows[inner]
            reached = cum_hazards(own, scales[own] * np.sinh(points[inner])).clip(0, FAR)
            result[inner] = (reached - targets[own]) / (reached + targets[own])
        return result

    # From the middle outwards, as a likelihood may have no digits far from its mass.
    for point in np.append(_LADDER, -_LADDER[1:]):
        if len(rows := np.flatnonzero((low < point) & (point < high))):
            found = gaps(np.full(len(rows), point), rows)
            gaps_at_ends[1 * (found >= 0), rows] = found
            low[rows[found < 0]] = high[rows[found >= 0]] = point
    result, rows = low.copy(), np.flatnonzero(low < high)
    if len(rows):
        limits = {"xrtol": 1e-15, "fatol": 2e-15}
        result[rows] = find_root(gaps, (low[rows], high[rows]), args=(rows,), tolerances=limits).x
    return (scales * np.sinh(result)).clip(*brackets)


class _Next:
    """The law of one name in each row, given the rest of that row."""

    def __init__(
        self, likelihood: Likelihood, rows: tuple[FloatArray, BoolArray], name: int, end: float
    ) -> None:
        self._likelihood, (self._times, self._observed), self._name = likelihood, rows, name
        self._start, self._end = self._times[0, name], min(end, likelihood.latest[name])
        self._totals = likelihood(*rows)
        if not (self._totals > -np.inf).all():
            raise ValueError(
                f"a row's values before name {name} cannot happen under this model, so that name "
                "has no law given them"
            )
        margin = likelihood.source._working_margins[name]
        self._may_last = end < FAR or margin.has_atom
        #: The least value, if it is an atom.
        self._first = float(margin.ppf(0)) if margin.has_atom else -np.inf
        self._first = self._first if self._first > self._start else -np.inf

    def _log_ratio(self, rows: IndexArray, x: FloatArray, fails: bool) -> FloatArray:
        times, observed = self._times[rows], self._observed[rows]
        times[:, self._name], observed[:, self._name] = x, fails
        return self._likelihood(times, observed) - self._totals[rows]

    def _cum_hazards(self, rows: IndexArray, x: FloatArray) -> FloatArray:
        return np.maximum(-self._log_ratio(rows, x, False), 0)

    @cached_property
    def _events(self) -> FloatArray:
        """In ascending order, the times at which the name would tie. The rest are inf."""
        source = self._likelihood.source
        columns = np.flatnonzero(self._observed.any(axis=0) & source._may_tie)
        scales = source._tie_scales
        times = self._times[:, columns] * (scales[self._name] / scales[columns])
        is_open = self._observed[:, columns] & (times > self._start) & (times < self._end)
        return np.sort(np.where(is_open, times, np.inf), axis=1)

    def spread_cum_hazards(self, x: FloatArray, shares: FloatArray) -> FloatArray:
        """Return -log of the chance beyond x, with the given shares of an atom at x."""
        reached = self._cum_hazards(np.arange(len(x)), x.clip(self._start, self._end))
        gaps = np.abs(self._events - x.clip(-FAR, FAR)[:, None])
        tied = np.flatnonzero((gaps <= SAME * np.abs(x.clip(-FAR, FAR))[:, None]).any(axis=1))
        masses = np.zeros(len(x))
        masses[tied] = np.exp(self._log_ratio(tied, x[tied], True))
        masses = np.where(x <= self._first, -np.expm1(-reached), masses)
        with np.errstate(divide="ignore"):
            at_atoms = -np.log(np.minimum(np.exp(-reached) + masses * shares, 1))
            return np.select(
                [x >= self._end, masses > 0], [reached - np.log(shares), at_atoms], reached
            )

    def quantiles(self, targets: FloatArray) -> FloatArray:
        """Return the first times at which cumulative hazards are reached."""
        everyone, events = np.arange(len(targets)), self._events
        result = np.full(len(targets), np.nan)
        if self._may_last:
            result[self._cum_hazards(everyone, self._end + 0 * targets) < targets] = np.inf
        if self._first > -np.inf:
            result[self._cum_hazards(everyone, self._first + 0 * targets) >= targets] = self._first
        # Bisect for the first tie by which the target is reached.
        counts = (events < np.inf).sum(axis=1) * np.isnan(result)
        low, high, reached = np.zeros_like(counts), counts.copy(), np.zeros(len(targets))
        while len(rows := np.flatnonzero(low < high)):
            middle = (low[rows] + high[rows]) // 2
            found = self._cum_hazards(rows, events[rows, middle])
            is_after = found >= targets[rows]
            high[rows[is_after]], reached[rows[is_after]] = middle[is_after], found[is_after]
            low[rows[~is_after]] = middle[~is_after] + 1
        edges = np.pad(events, ((0, 0), (1, 1)), constant_values=(self._start, np.inf))
        brackets = np.minimum([edges[everyone, low], edges[everyone, low + 1]], self._end)
        rows = np.flatnonzero(low < counts)
        masses = np.exp(self._log_ratio(rows, brackets[1, rows], True))
        is_tied = masses * (1 + 1e-11) > np.exp(-targets[rows]) - np.exp(-reached[rows])
        result[rows[is_tied]] = brackets[1, rows[is_tied]]
        rest = np.flatnonzero(np.isnan(result))
        result[rest] = reaching(
            lambda rows, x: self._cum_hazards(rest[rows], x),
            targets[rest],
            brackets[:, rest],
            np.full(len(rest), self._likelihood.scales[self._name]),
        )
        return result


@dataclass(frozen=True, eq=False)
class Sequential:
    """Rosenblatt's transform of some names, beside what is already known of all."""

    likelihood: Likelihood
    times: FloatArray
    observed: BoolArray
    names: IndexArray
    #: From these times on, each of the names counts as never failing.
    ends: FloatArray

    def _walk(
        self, values: FloatArray, step: Callable[[_Next, tuple[slice, int]], FloatArray]
    ) -> None:
        """Call `step` for each name in turn. It returns that name's times."""
        for part in batches(len(values), 1 << 18, len(self.times)):
            shape = part.stop - part.start, 1
            times, observed = np.tile(self.times, shape), np.tile(self.observed, shape)
            for place, (name, end) in enumerate(zip(self.names.tolist(), self.ends, strict=True)):
                x = step(_Next(self.likelihood, (times, observed), name, end), (part, place))
                times[:, name], observed[:, name] = np.minimum(x, end), x < end

    def cum_hazards(self, x: FloatArray, shares: FloatArray) -> FloatArray:
        """Return each name's at its time, given those before. `shares` spread any atom there."""
        result = np.empty(x.shape)

        def step(law: _Next, at: tuple[slice, int]) -> FloatArray:
            result[at] = law.spread_cum_hazards(x[at], shares[at])
            return x[at]

        self._walk(x, step)
        return result

    def quantiles(self, cum_hazards: FloatArray) -> FloatArray:
        """Return the times at which each name reaches a cumulative hazard, given those before."""
        result = np.empty(cum_hazards.shape)

        def step(law: _Next, at: tuple[slice, int]) -> FloatArray:
            # Beyond these, a ratio of likelihoods has no digits, or its search no end.
            result[at] = law.quantiles(cum_hazards[at].clip(1e-15, 100))
            return result[at]

        self._walk(result, step)
        return result
