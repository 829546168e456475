"""Taking a block of draws to their margins in place, for about what drawing them costs.

Piecewise constant hazards need only straight lines. Any other law gets a `LookupTable`, which the
laws that differ only by factors share. Whether a table serves depends on the block's shape alone,
and so not on the number of workers.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from mocopula._numerics import _elementwise
from mocopula._numerics.arrays import FloatArray, Function, first_equal
from mocopula._numerics.lookup import LookupTable
from mocopula.core._margins.base import Margin, PiecewiseHazard, UniformMargin, is_curve, mirrored
from mocopula.core._margins.curves import Curves, Lines
from mocopula.core._margins.sequence import Margins, Rescaled

#: Changes a C-contiguous array of shape ``(m, dim)`` in place.
InPlace = Callable[[FloatArray], None]

#: Tables span these cumulative hazards, which leave out about one draw in ten million.
_REACH = np.array([1e-7, 17.0])
#: Fewer values in a block, or in the columns of one table, do not pay for the set-up.
_FEWEST_IN_BLOCK, _FEWEST_FOR_TABLE = 1 << 12, 1 << 9
_INSIDE = 5e-324, 1 - 2**-53


class Scale(NamedTuple):
    """The law of some draws, by a monotone map to cumulative hazards and its inverse."""

    cum_hazards: Function
    values_at: Function


def _cum_hazards_of_uniforms(u: FloatArray) -> FloatArray:
    # A draw that rounds to 1 still has a finite cumulative hazard.
    return -_elementwise.log1p(-np.minimum(u, _INSIDE[1]))


UNIFORM = Scale(_cum_hazards_of_uniforms, UniformMargin()._inverse_cumulative_hazard)


def _quantiles(margin: Margin, cum_hazards: FloatArray) -> FloatArray:
    times = margin._inverse_cumulative_hazard(cum_hazards)
    return times.clip(*_INSIDE) if isinstance(margin, UniformMargin) else times


def _flip_uniforms(values: FloatArray) -> None:
    # The floor keeps a tiny draw from becoming exactly 1.
    np.subtract(1, np.maximum(values, 2**-53, out=values), out=values)


def multiply(factors: Any, values: FloatArray) -> None:
    with np.errstate(over="ignore"):
        values *= factors


def _add(terms: Any, values: FloatArray) -> None:
    values += terms


class _OnColumns:
    """Applies one function to some columns. `reach` gives the range of its table, if it has one."""

    def __init__(
        self, function: Function, columns: Any, reach: Callable[[], tuple[float, ...]] | None
    ) -> None:
        self._function, self._columns, self._reach = function, columns, reach

    @cached_property
    def _table(self) -> LookupTable:
        assert self._reach is not None
        return LookupTable(self._function, *self._reach())

    def __call__(self, values: FloatArray) -> None:
        is_whole = isinstance(self._columns, slice)
        own = values if is_whole else values.take(self._columns, axis=1)
        if self._reach and values.size >= _FEWEST_IN_BLOCK and own.size >= _FEWEST_FOR_TABLE:
            self._table.apply(own)
        else:
            own[:] = self._function(own)
        if not is_whole:
            values[:, self._columns] = own


def _reach_of(scale: Scale) -> tuple[float, ...]:
    """Return the range of a table on a scale, and the shift that it needs for both signs."""
    *ends, left, right = scale.values_at(np.array([*_REACH, -math.log(0.6), -math.log(0.4)]))
    if min(ends) >= 0:
        return min(ends), max(ends)
    width = float(np.clip(abs(right - left), 1e-30, 1e30))
    return min(ends), max(ends), 2.0 ** math.ceil(math.log2(7 * width))


def _scale_of(margin: Margin) -> Scale:
    if isinstance(margin, UniformMargin):
        return UNIFORM
    return Scale(margin._cumulative_hazard, margin._inverse_cumulative_hazard)


def _exponential(rate: float) -> Scale:
    return Scale(partial(np.multiply, rate), partial(np.multiply, 1 / rate))


def _distinct(margins: Margins) -> list[tuple[Margin, Any]]:
    """Return each kind of margin with its columns."""
    if margins.are_alike:
        return [(margins[0], slice(None))]
    order = np.argsort(margins.kinds, kind="stable")
    groups = np.split(order, 1 + np.flatnonzero(np.diff(margins.kinds[order])))
    return [(margins[int(columns[0])], columns) for columns in groups]


def _through(scale: Scale, is_reversed: bool, margin: Margin | None, x: FloatArray) -> FloatArray:
    cum_hazards = mirrored(scale.cum_hazards(x)) if is_reversed else scale.cum_hazards(x)
    return cum_hazards if margin is None else _quantiles(margin, cum_hazards)


def _is_piecewise(margin: Margin) -> bool:
    return isinstance(margin, Curves) or (isinstance(margin, PiecewiseHazard) and is_curve(margin))


def _has_lines(margins: Margins) -> bool:
    if margins.rates is not None:
        return bool(margins.rates.max() < np.inf)
    return len(margins.families) == 1 and _is_piecewise(margins.families[0][0])


def _from_exponentials(rates: FloatArray, target: Margins, tolerance: float) -> list[InPlace]:
    """Return the steps from exponential draws, with a rate for each column."""
    names, own = np.arange(len(target)), target.rates
    if own is not None and _has_lines(target):
        if own.min() < 1e-100:
            return [Lines(Curves.constant(own), names, rates, tolerance)]
        factors = rates / own
        return [partial(multiply, factors[first_equal(factors[None], tolerance)[0]])]
    (before, after), shifts = np.ones((2, len(names))), np.zeros(len(names))
    steps: list[InPlace] = []
    for margin, columns in target.families:
        if _is_piecewise(margin):
            curves = margin if isinstance(margin, Curves) else Curves.of(target)
            steps.append(Lines(curves, names[columns], rates[columns], tolerance))
            continue
        multiples = 1.0
        if isinstance(margin, Rescaled):
            after[columns], shifts[columns] = margin.scale, margin.shift
            multiples, margin = margin.multiple, margin.base
        before[columns] = rates[columns] / multiples
        reach = partial(tuple, _REACH / [np.max(multiples), np.min(multiples)])
        is_smooth = own is None and not margin._is_discrete
        steps.append(_OnColumns(partial(_quantiles, margin), columns, reach if is_smooth else None))
    return [
        *[partial(multiply, before)] * bool((before != 1).any()),
        *steps,
        *[partial(multiply, after)] * bool((after != 1).any()),
        *[partial(_add, shifts)] * bool(shifts.any()),
    ]


class DrawMap:
    """Takes draws from a source's margins, or from one scale for all, to target margins."""

    def __init__(
        self, source: Margins | Scale, target: Margins, is_reversed: bool, tolerance: float
    ) -> None:
        rates = None if isinstance(source, Scale) else source.rates
        if rates is not None and not 1e-100 < rates.min() <= rates.max() < 1e100:
            rates = None
        #: Whether a draw is sure to be finite.
        self.is_bounded = rates is not None or isinstance(source, Scale)
        #: Whether names whose maps agree within the tolerance, for some time, stay tied in it.
        self.keeps_ties = _has_lines(target) and (rates is not None or isinstance(source, Scale))
        self._steps: list[InPlace] = []
        if isinstance(source, Scale):
            scales = [(source, slice(None))]
        elif rates is None:
            scales = [(_scale_of(margin), columns) for margin, columns in _distinct(source)]
        elif not is_reversed and (np.ptp(rates) or not target.are_alike or _has_lines(target)):
            self._steps = _from_exponentials(rates, target, tolerance)
            return
        else:
            is_even = not np.ptp(rates)
            self._steps += [partial(multiply, rates)] * (not is_even)
            scales = [(_exponential(rates[0] if is_even else 1.0), slice(None))]
        self._steps += self._from_scales(scales, target, is_reversed, tolerance)

    @staticmethod
    def _from_scales(
        scales: list[tuple[Scale, Any]], target: Margins, is_reversed: bool, tolerance: float
    ) -> list[InPlace]:
        is_uniform = len(scales) == 1 and scales[0][0] is UNIFORM
        if is_uniform and target.are_all(UniformMargin):
            return [_flip_uniforms] * is_reversed
        # One table goes all the way if it can. None resolves the upper end of the unit interval.
        is_smooth = not (target[0]._is_discrete or _is_piecewise(target[0]))
        margin = target[0] if target.are_alike and is_smooth and not is_uniform else None
        steps: list[InPlace] = [
            _OnColumns(
                partial(_through, scale, is_reversed, margin),
                columns,
                None if scale is UNIFORM else partial(_reach_of, scale),
            )
            for scale, columns in scales
        ]
        return (
            steps
            if margin is not None
            else steps + _from_exponentials(np.ones(len(target)), target, tolerance)
        )

    def __call__(self, values: FloatArray) -> None:
        for step in self._steps:
            step(values)
