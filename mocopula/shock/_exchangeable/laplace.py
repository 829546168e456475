"""The hazards of the shocks of each size under a family of Laplace exponents, as one table.

Each time costs a call of the user's function and a quadrature. So all sizes are interpolated
together, by Chebyshev series on panels in the logarithm of time.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from mocopula._numerics.arrays import FloatArray, IndexArray, product
from mocopula._numerics.interrupt import checkpoint
from mocopula._pickles import stored
from mocopula.bernstein._base import BernsteinFunction, check_bernstein
from mocopula.core._checks import check_memory
from mocopula.core._margins.derived import ImplicitMargin

_NODES = chebyshev.chebpts2(17)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
#: Times are read from exp(-230), about 1e-100, up to its reciprocal.
_REACH = 230
#: Beyond this cumulative hazard, survival is less likely than the smallest double.
_DEEPEST = 750.0
_TOLERANCE, _MOST_PANELS = 1e-12, 5000


@stored
@dataclass(frozen=True, eq=False)
class HazardTable:
    """Columns of cumulative hazards: a power of time before the edges, and a logarithm beyond."""

    edges: FloatArray
    #: By degree, panel and column.
    series: FloatArray
    #: The power of time before the first edge.
    onset: float

    def mixed(self, weights: FloatArray) -> "HazardTable":
        """Return the table of the sums of columns that the columns of `weights` give."""
        return HazardTable(self.edges, self.series @ weights, self.onset)

    @cached_property
    def _slopes(self) -> FloatArray:
        return chebyshev.chebder(self.series) * (2 / np.diff(self.edges))[:, None]

    @cached_property
    def _final_slopes(self) -> FloatArray:
        slopes = self._slopes[:, -1].sum(axis=0)
        return np.where(slopes > 1e-9 * self.series[:, -1].sum(axis=0), slopes, 0)

    @cached_property
    def knots(self) -> FloatArray:
        """The times on which the panels have closed in."""
        widths = np.diff(self.edges)
        close = np.flatnonzero(widths < 1e-6)
        runs = np.split(close, np.flatnonzero(np.diff(close) > 1) + 1) if len(close) else []
        return np.exp([self.edges[run[widths[run].argmin()]] for run in runs])

    def _at(self, series: FloatArray, logs: FloatArray, columns: IndexArray | int) -> FloatArray:
        inside = np.clip(logs, self.edges[0], self.edges[-1])
        panels = np.searchsorted(self.edges[1:-1], inside)
        local = 2 * (inside - self.edges[panels]) / np.diff(self.edges)[panels] - 1
        places = panels * series.shape[2] + columns
        # Clenshaw's recurrence, gathering one degree at a time.
        ahead, further = np.zeros(places.shape), np.zeros(places.shape)
        for terms in series[:0:-1]:
            ahead, further = terms.take(places) + 2 * local * ahead - further, ahead
        return np.maximum(series[0].take(places) + local * ahead - further, 0)

    def cum_hazards(self, times: FloatArray, columns: IndexArray | int) -> FloatArray:
        with np.errstate(divide="ignore"):
            logs = np.log(np.maximum(times, 0))
        early = np.exp(self.onset * np.minimum(logs - self.edges[0], 0))
        late = product(self._final_slopes[columns], np.maximum(logs - self.edges[-1], 0))
        return np.asarray(self._at(self.series, logs, columns) * early + late)

    def hazards(self, times: FloatArray, columns: IndexArray | int) -> FloatArray:
        positive = np.maximum(times, 1e-200)
        logs = np.log(positive)
        slopes = np.select(
            [logs < self.edges[0], logs > self.edges[-1]],
            [self.onset * self.cum_hazards(positive, columns), self._final_slopes[columns]],
            self._at(self._slopes, logs, columns),
        )
        return np.where(times >= 0, slopes / positive, 0.0)

    def times(self, levels: FloatArray, columns: IndexArray, window: FloatArray) -> FloatArray:
        """Return when each column reaches its cumulative hazard, within a window of time."""
        from scipy.optimize.elementwise import find_root

        def gap(logs: FloatArray, levels: FloatArray, columns: Any) -> FloatArray:
            return self.cum_hazards(np.exp(logs), columns.astype(np.intp)) - levels

        low, high = np.log(window.clip(1e-300, 1e300))
        found = find_root(gap, (low, high), args=(levels, columns), tolerances={"xatol": 1e-14})
        return np.where(found.status == -1, window[1], np.exp(found.x))


@dataclass(frozen=True, eq=False, repr=False)
class TabulatedHazard(ImplicitMargin):
    """One column of a table."""

    table: HazardTable
    column: int = 0

    def __repr__(self) -> str:
        return "<hazard from Laplace exponents>"

    def __reduce_ex__(self, protocol: Any) -> Any:
        edges, series, onset = self.table.edges, self.table.series, self.table.onset
        return type(self), (HazardTable(edges, series[..., [self.column]], onset),)

    @property
    def _knots(self) -> FloatArray:
        return self.table.knots

    def _cumulative_hazard(self, x: FloatArray) -> FloatArray:
        return self.table.cum_hazards(x, self.column)

    def _hazard(self, x: FloatArray) -> FloatArray:
        return self.table.hazards(x, self.column)


def _exponent(psi_at: Callable[[float], Any], log_time: float) -> BernsteinFunction:
    time = math.exp(log_time)
    try:
        psi = psi_at(time)
    except (ArithmeticError, ValueError) as error:
        raise ValueError(f"psi_at({time:.6g}) failed: {error}") from error
    return check_bernstein(f"psi_at({time:.6g})", psi)


def _first_edges(psi_at: Callable[[float], Any]) -> list[float]:
    """Return the logarithms of times that cover a name's life."""

    def level(log_time: float) -> float:
        return _exponent(psi_at, log_time)._unit_value

    edges = [-20.0]
    while level(edges[0]) > 1e-18 and edges[0] > -_REACH:
        edges.insert(0, edges[0] - 3)
    if (first := level(edges[0])) > 1e-6:
        raise ValueError(
            f"psi_at(t) must tend to 0 with t, but psi_at({math.exp(edges[0]):.0e})(1) is {first:g}"
        )
    while len(edges) < 2 or (level(edges[-1]) < _DEEPEST and edges[-1] < _REACH):
        edges.append(edges[-1] + (1 if edges[-1] < 20 else 5))
    if not level(edges[-1]):
        raise ValueError("psi_at(t) is zero at all times, so no name would ever fail")
    return edges


def _require_growth(logs: FloatArray, values: FloatArray) -> None:
    slack = 1e-10 * values.sum(axis=1, keepdims=True) + 1e-15 * values.shape[1]
    if (falls := values + slack < np.maximum.accumulate(values)).any():
        point, size = np.argwhere(falls)[0]
        raise ValueError(
            "the increments of psi_at are no Bernstein functions: the shocks of size "
            f"{size + 1} would have a negative hazard rate near time {math.exp(logs[point]):.4g}"
        )


def tabulate(psi_at: Callable[[float], Any], dim: int) -> HazardTable:
    """Return the cumulative hazards of the shocks of each size, checked not to decrease."""
    pending, edges, panels = list(pairwise(_first_edges(psi_at)))[::-1], [], []
    check_memory(f"dim={dim}", 3 * len(pending) * len(_NODES) * dim, "use fewer names")
    end = pending[0][1]
    while pending:
        checkpoint()
        start, stop = pending.pop()
        logs = start + (stop - start) * (_NODES + 1) / 2
        values = np.array([_exponent(psi_at, log).shock_size_rates(dim) for log in logs])
        _require_growth(logs, values)
        roughness, total = np.abs(_TO_SERIES[-2:] @ values).sum(), values[-1].sum()
        is_narrow = stop - start < 1e-13 * max(abs(start), 1)
        if roughness <= (1e-7 if is_narrow else _TOLERANCE) * total + 4e-16 * dim:
            edges.append(start)
            panels.append(_TO_SERIES @ values)
        elif is_narrow or len(panels) > _MOST_PANELS:
            raise ValueError(
                f"psi_at must be continuous, and smooth between a few dozen times, but is not near "
                f"time {math.exp(start):.6g}"
            )
        else:
            pending += [((start + stop) / 2, stop), (start, (start + stop) / 2)]
    first, second = (_exponent(psi_at, edges[0] + step)._unit_value for step in (0, 1))
    onset = math.log(second / first) if second > first > 0 else 1.0
    return HazardTable(np.append(edges, end), np.stack(panels, axis=1), onset)
