"""The law of a sum of amounts on no grid, by inverting its characteristic function.

The frequencies end under a smooth filter, which blurs the law a little. The error compares the
result with that of half the frequencies and with that of the coarser rules, and allows for lumps
in the amounts that lie beyond the highest frequency.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mocopula._default_sets.trees.factors import Fineness
from mocopula._default_sets.trees.moments import TwoMoments
from mocopula._default_sets.trees.severities import Severities
from mocopula._default_sets.trees.spectrum import Spectrum
from mocopula._default_sets.trees.tree import FactorTree, Rules, work_of
from mocopula._numerics.arrays import BoolArray, FloatArray, Function, IndexArray, bits_of
from mocopula._numerics.work import SECOND

_FEWEST, _MOST = 256, 1 << 14
_OVERSAMPLING = 16
#: The filter's kernel has died out within so many radians of the highest frequency.
_MARGIN = 200
_FLOOR = 1e-13
#: The absolute error of a tail probability, from series and sums.
_NOISE = 2e-12
_MOST_DOMINANT = 4
#: What more frequencies may cost for 10,000 names, and how large their tables may be.
_MOST_WORK, _MOST_WAVES = 0.3 * SECOND, 1 << 23


def _filter(count: int, share: float = 1.0) -> FloatArray:
    return np.exp(-34 * np.minimum(np.arange(count) / (share * count), 1.5) ** 6)


def _largest_nearby(values: FloatArray, reach: int) -> FloatArray:
    from scipy.ndimage import maximum_filter1d

    return np.asarray(maximum_filter1d(values, 2 * reach + 1, mode="nearest"))


def _from_above(values: FloatArray, step: float) -> FloatArray:
    """Integrate rows from each point on, by the trapezoid rule."""
    return (np.cumsum(values[:, ::-1], axis=1)[:, ::-1] - values / 2) * step


class Tails(NamedTuple):
    """P(sum > x) and its error at ascending points from 0, between which both are linear."""

    points: FloatArray
    tails: FloatArray
    errors: FloatArray
    #: Of the mean excess over each point. A blur moves it far less than the errors add up to.
    excess_errors: FloatArray
    #: The mean of the sum.
    expected: float

    def mean(self, functions: Function) -> FloatArray:
        """Return the means of some monotone functions, which give columns, above their errors."""
        values, both = 1.0 * functions(self.points), np.stack([self.tails, self.errors])
        (tails, errors), widths = (both[:, 1:] + both[:, :-1]) / 2, np.diff(self.points)
        steps = np.diff(values, axis=0)
        # Only where a function bends between two points does the fall of the tail matter.
        middles = functions((self.points[1:] + self.points[:-1]) / 2)
        bends = -np.diff(self.tails) @ np.abs(middles + steps / 2 - values[1:])
        as_steps = np.stack([values[0] + tails @ steps, errors @ np.abs(steps) + bends])
        # As a sum of kinks, of which the one at 0 has a known mean.
        wide = np.flatnonzero(widths > 1e-9 * self.points[1:] + 1e-290)
        slopes = steps[wide] / widths[wide, None]
        kinks = self.excess_errors[wide[1:]] @ np.abs(np.diff(slopes, axis=0))
        gap, rest = (
            self.expected - tails @ widths,
            errors @ np.abs(steps) - errors[wide] @ np.abs(steps[wide]),
        )
        as_kinks = np.stack([as_steps[0] + slopes[0] * gap, kinks + bends + np.abs(rest)])
        return np.where(as_kinks[1] < as_steps[1], as_kinks, as_steps)


class _Pass(NamedTuple):
    spectrum: Spectrum
    fineness: Fineness
    rules: Rules | None

    @property
    def work(self) -> float:
        return work_of(self.rules, self.spectrum)

    def mean(self) -> Any:
        """Return the spectrum under both rules, with a row for each set of the dominant names."""
        assert self.rules is not None
        # On a copy, so that its tables are not kept.
        return self.rules.mean(replace(self.spectrum)).reshape(2, -1, self.spectrum.count + 1)

    @property
    def period(self) -> float:
        return 2 * math.pi / self.spectrum.step

    @property
    def origin(self) -> float:
        """A point below 0, beyond the reach of the filter."""
        return -_MARGIN / (self.spectrum.step * self.spectrum.count)

    @property
    def points(self) -> FloatArray:
        size = _OVERSAMPLING * self.spectrum.count
        return np.arange(int(size * (1 + self.origin / self.period)), dtype=float) * (
            self.period / size
        )

    def coefficients(self, x: float, origin: float) -> Any:
        """Return weights on the frequencies, whose real sum is the continuous mass above x."""
        omega = self.spectrum.step * np.arange(1, self.spectrum.count)
        waves = (np.exp(-1j * omega * x) - np.exp(-1j * omega * origin)) / (1j * omega)
        weights = np.append(self.period - (x - origin), 2 * waves) / self.period
        return weights * _filter(self.spectrum.count)

    def tails(self, values: Any, share: float = 1.0) -> FloatArray:
        """Return the same mass at all the points, from rows of the spectrum."""
        count, points = self.spectrum.count, self.points
        terms = (values[:, :-1] - values[:, -1:]) * _filter(count, share)
        masses, omega = terms[:, :1].real.copy(), self.spectrum.step * np.arange(count)
        terms[:, 0], terms[:, 1:] = 0, terms[:, 1:] / (1j * omega[1:])
        waves = np.fft.irfft(terms.conj(), _OVERSAMPLING * count, norm="forward")[:, : len(points)]
        waves -= 2 * (terms @ np.exp(-1j * omega * self.origin)).real[:, None]
        return masses * (1 - (points - self.origin) / self.period) + waves / self.period


@dataclass(frozen=True, eq=False)
class Inversion:
    """`chances` are the names' unconditional ones. `effort` is a share of the usual budget."""

    tree: FactorTree
    severities: Severities
    chances: FloatArray
    effort: float = 1.0

    @cached_property
    def _live(self) -> Severities:
        return replace(self.severities, scales=self.severities.scales * (self.chances > 0))

    @cached_property
    def _is_dominant(self) -> BoolArray:
        """Marks the few amounts that would blur all the others."""
        scales, marks = self._live.scales, np.zeros(self.tree.dim, dtype=bool)
        order = np.argsort(-scales)[:_MOST_DOMINANT]
        for count in range(len(order), 0, -1):
            rest = np.delete(np.arange(len(scales)), order[:count])
            typical = max(4 * scales[rest] @ self.chances[rest], 0.03 * scales[rest].sum())
            if scales[order[count - 1]] > typical > 0:
                marks[order[:count]] = True
                break
        return marks & self._live.is_fixed

    @cached_property
    def _dominant(self) -> IndexArray:
        """In the order of the bits that number their sets."""
        names = np.concatenate([path[-1].names[path[-1].own] for path in self.tree.root.paths()])
        return names[self._is_dominant[names]][::-1]

    @cached_property
    def _shifts(self) -> FloatArray:
        return bits_of(len(self._dominant)) @ self._live.means[self._dominant]

    def _pass(self, reach: float, count: int, scale: float) -> _Pass:
        step = 2 * math.pi / reach * (1 - _MARGIN / (math.pi * count))
        body = self._live.means * ~self._is_dominant
        fineness = Fineness(_FLOOR, scale, body, 2 / (step * count))
        spectrum = Spectrum(self._live, step, count, self._is_dominant)
        return _Pass(spectrum, fineness, self.tree.rules(fineness))

    @cached_property
    def _survey(self) -> _Pass:
        return self._pass(self._live.scales[~self._is_dominant].sum() or 1.0, _FEWEST, 1.7)

    @property
    def _budget(self) -> float:
        return self.effort * _MOST_WORK * max(1, self.tree.dim / 10_000)

    def work(self) -> float:
        """Return about the cost of `tails`."""
        return 8 * self._survey.work + self._budget

    def _rule_errors(self, final: _Pass, values: Any) -> tuple[FloatArray, FloatArray]:
        """Return the tails, and the errors that the rules leave in them."""
        fine, coarse = (final.tails(each) for each in values)
        gaps = _largest_nearby(np.abs(fine - coarse), 8 * _OVERSAMPLING)
        # The fine rules have twice the digits, at least.
        return fine, gaps * np.minimum(
            30 * gaps / (_largest_nearby(fine, 8 * _OVERSAMPLING) + 1e-9), 1
        )

    @cached_property
    def _final(self) -> tuple[_Pass, Any]:
        """A first pass shows how far the sum reaches. A second spends its frequencies there."""
        survey = self._survey
        tails = survey.tails(survey.mean()[0]).sum(axis=0)
        reach = survey.points[np.flatnonzero(tails > _NOISE).max(initial=_OVERSAMPLING)]
        reach = min(reach, self._live.scales[~self._is_dominant].sum() or 1.0)
        budget = max(self._budget, 1.5 * survey.work)
        final, everyone = self._pass(reach, _FEWEST, 1.7), np.arange(self.tree.dim)
        while final.spectrum.count < _MOST:
            finer = self._pass(reach, 2 * final.spectrum.count, 1.7)
            if finer.work > budget or finer.spectrum.table_size(everyone) > _MOST_WAVES:
                break
            final = finer
        while True:
            values = final.mean()
            tails, errors = self._rule_errors(final, values)
            if (errors <= 1e-5 * np.abs(tails) + 1e-11).all() or final.fineness.scale < 0.3:
                return final, values
            fineness = final.fineness._replace(scale=0.65 * final.fineness.scale)
            finer = _Pass(final.spectrum, fineness, self.tree.rules(fineness))
            if finer.work > 6 * budget:
                return final, values
            final = finer

    def _lumpiness(self, points: FloatArray, highest: float) -> FloatArray:
        """Return how far lumps in the amounts can move a sum near each point.

        Where amounts nearly share a step, the characteristic function rises again at its frequency.
        """
        chances = self.chances * ~self._is_dominant * (self._live.scales > 0)
        values, counts = self._live.lumps(chances)
        if not (total := chances.sum()) or counts.sum() < 1e-3 * total:
            return np.zeros(len(points))
        typical, size = chances @ self._live.means / total, 1 << 17
        cell = typical / 256
        lumps = np.bincount((np.rint(values / cell) % size).astype(np.intp), counts, size)
        # A failure multiplies the function by about exp(-loss).
        losses = 1 - np.fft.rfft(lumps).real / total
        omega = np.arange(len(losses)) * (2 * math.pi / (size * cell))
        failures = points[:, None] / typical

        def beyond(first: int) -> FloatArray:
            lows = np.minimum.accumulate(losses[first:])
            new = np.flatnonzero(np.diff(np.log(lows.clip(1e-4)) // 0.05, prepend=np.inf))
            lumpy = np.exp(-0.3 * failures * (0.95 * lows[new] - 1e-4).clip(0))
            least = cell / 2 * (counts.sum() > 0.99 * total)
            return (lumpy * (math.pi / omega[first + new])).max(axis=1, initial=least)

        # Comparing with half the frequencies covers the lower ones. But with many failures the
        # spectrum ends where it first dies out, and misses every later rise.
        valley = max(1, int(np.argmax(losses > 0.9 * losses.max().clip(max=1))))
        unseen = beyond(max(valley, int(omega.searchsorted(highest / 3))))
        return np.where(failures[:, 0] > 12, beyond(valley), unseen)

    @cached_property
    def _by_sets(self) -> tuple[FloatArray, ...]:
        """For each set of the dominant names: the others' tails, two errors, and no loss."""
        from scipy.optimize import isotonic_regression

        final, values = self._final
        (tails, of_rules), step = self._rule_errors(final, values), final.points[1]
        masses = (values[0, :, :1] - values[0, :, -1:]).real.clip(0)
        # This evens out the ripples beside an atom, and keeps their integral.
        kept = np.clip([isotonic_regression(row, increasing=False).x for row in tails], 0, masses)
        kept[:, :1], kept[:, -1] = masses, 0
        blurred, reach = final.tails(values[0], 0.5) - tails, 3 * _OVERSAMPLING
        densities = _largest_nearby(np.abs(np.diff(kept, append=0)), _OVERSAMPLING) / step
        lumps = 2 * self._lumpiness(final.points, final.spectrum.step * final.spectrum.count)
        bends = _largest_nearby(np.abs(np.diff(kept, 2, prepend=masses, append=0)), _OVERSAMPLING)
        # A law of recovery lies on a grid, which moves a sum as lumps do.
        lumps += self._live.cells.max()
        ends = final.points - lumps, final.points + lumps
        near = np.array([np.subtract(*np.interp(ends, final.points, row)) for row in kept])
        smooth = of_rules + 1e-7 * kept + _NOISE
        errors = smooth + 3 * _largest_nearby(np.abs(blurred), reach) + 0.7 * near
        errors += 2 * _largest_nearby(np.abs(kept - tails), 1) + bends / 8
        errors[:, 1:reach] += np.abs(kept[:, :1] - kept[:, 1:2])
        excess = _from_above(smooth, step) + np.abs(_from_above(kept - tails, step))
        excess += 3 * _largest_nearby(np.abs(_from_above(blurred, step)), reach)
        excess += near * lumps / 8 + densities * step**2 / 6
        return kept, np.minimum(errors, masses + _NOISE), excess, values[0, :, -1].real.clip(0)

    def _at(self, x: FloatArray) -> FloatArray:
        """Return P(set, sum > x), its error, and that of the mean excess, by set."""
        points, parts = self._final[0].points, []
        for shift, tails, errors, excess, zero in zip(self._shifts, *self._by_sets, strict=True):
            own, whole = x - shift, tails[0] + zero
            of_tail = np.interp(own, points, errors, right=_NOISE)
            parts.append([
                np.interp(own, points, tails, whole),
                np.where(own > 0, of_tail, 2e-7 * whole + _NOISE),
                np.interp(own, points, excess, right=0) - 1e-7 * whole * own.clip(max=0),
            ])  # fmt: skip
        return np.swapaxes(parts, 0, 1)

    def tails(self) -> Tails:
        """Return the law of the sum."""
        # An atom is a fall between two points that all but meet.
        around = np.append(self._shifts[1:] * (1 - 1e-14), self._shifts * (1 + 1e-14) + 1e-300)
        points = np.union1d(self._shifts[:, None] + self._final[0].points, around)
        tails, errors, excess = self._at(points).sum(axis=1)
        tails, expected = np.minimum.accumulate(tails.clip(0, 1)), self._live.means @ self.chances
        return Tails(points, tails, errors, excess, float(expected))

    def variance(self) -> tuple[float, float]:
        """Return the variance of the sum, and its error."""
        rules = self._survey.rules
        assert rules is not None
        fine, coarse = rules.mean(TwoMoments(self._live, self.chances))[:, 1]
        # A law of recovery on a grid has a little more variance than its own.
        spread = self._live.cells**2 @ self.chances / 4
        left_out = 100 * _FLOOR * self._live.scales.sum() ** 2
        return fine, abs(fine - coarse) + spread + min(left_out, 1e-3 * fine) + 1e-12 * fine

    def _of_others(self, threshold: float, count: int, scale: float) -> FloatArray:
        """Return each name's mean loss where the sum exceeds a threshold. Dominant ones get 0."""
        final = self._final[0]
        spectrum = replace(final.spectrum, count=count)
        fineness = final.fineness._replace(scale=scale, blur=2 / (spectrum.step * count))
        own, total = _Pass(spectrum, fineness, self.tree.rules(fineness)), np.zeros(self.tree.dim)
        weights = np.zeros((len(self._shifts), count + 1), complex)
        for row, x in zip(weights, threshold - self._shifts, strict=True):
            if x <= 0:
                row[0] = 1
            elif x < final.points[-1]:
                row[:-1] = own.coefficients(x, final.origin)

        def add(names: IndexArray, _: FloatArray, sides: FloatArray, on_names: Any) -> None:
            total[names] += spectrum.contributions(names, sides, on_names)

        assert own.rules is not None
        own.rules.visit(spectrum, weights.ravel(), add)
        return total.clip(0)

    def contributions(self, threshold: float, chance: float) -> FloatArray:
        """Return each name's mean loss above its error, over the worst outcomes of some chance."""
        final = self._final[0]
        count, scale = max(_FEWEST // 2, final.spectrum.count // 2), final.fineness.scale
        fine = self._of_others(threshold, count, scale)
        parts = np.stack(
            [fine, 2 * np.abs(fine - self._of_others(threshold, count // 2, 1.2 * scale))]
        )
        by_set = self._at(np.array([threshold]))[:2, :, 0]
        # What is missing from the chance lies in an atom at the threshold.
        nearest = np.abs(self._shifts - threshold).argmin()
        by_set[0, nearest] += max(chance - by_set[0].sum(), 0) * (self._shifts[nearest] > 0)
        members = bits_of(len(self._dominant))
        parts[:, self._dominant] = by_set @ members * self._live.means[self._dominant]
        return parts
