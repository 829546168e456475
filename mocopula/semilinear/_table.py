"""The law of the minimum of an upper semilinear copula, tabulated once for checks and sampling.

Column 0 is the mass on the diagonal. Each further column is one kind of split into two values.
On each cell the distribution functions are quadratic, and cells halve until that is accurate.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mocopula._numerics.arrays import FloatArray, IndexArray

_TOLERANCE = 2e-11
_MOST_CELLS = 200_000
_QUARTERS = np.linspace(0, 1, 5)
# Integrals from 0 to each quarter, of the polynomial through the values at the quarters.
_INTEGRALS = (np.vander(_QUARTERS, 6, increasing=True)[:, 1:] / np.arange(1, 6)) @ np.linalg.inv(
    np.vander(_QUARTERS, increasing=True)
)


class Section(NamedTuple):
    """The copula along its diagonal."""

    #: For each kind, the chance that u splits the names in that way, divided by 1 - u.
    splits: FloatArray
    below: FloatArray
    above: FloatArray


class Table(NamedTuple):
    """Cells in ascending order, with each column's mass in them and in their first halves."""

    starts: FloatArray
    widths: FloatArray
    masses: FloatArray
    first_halves: FloatArray

    def for_kernel(self) -> tuple[FloatArray, FloatArray, IndexArray]:
        """Return the accumulated masses, shapes and kinds of the cells that hold mass."""
        # Rounding leaves masses of both signs on flat stretches, which must not add up.
        totals = np.maximum.accumulate(np.maximum(np.cumsum(self.masses, axis=0), 0))
        masses = np.diff(totals, axis=0, prepend=0)
        cell, column = np.nonzero((masses > 0) & (self.masses > 0))
        tilts = np.clip(2 - 4 * self.first_halves[cell, column] / self.masses[cell, column], -1, 1)
        shapes = np.column_stack([self.starts[cell], self.widths[cell], tilts])
        return np.cumsum(masses[cell, column]), shapes, column - 1

    def first_fall(self, masses: FloatArray, noise: float) -> tuple[float, float] | None:
        """Return the first interval over which the running sum of the masses really falls."""
        totals = np.concatenate([[0.0], np.cumsum(masses)])
        fallen = np.maximum.accumulate(totals) - totals > 1e-10 + 10 * noise
        if not fallen.any():
            return None
        first = int(fallen.argmax())
        peak = first - int(totals[first::-1].argmax())
        last = first + int(np.append(masses[first:] >= 0, True).argmax())
        return float(self.starts[peak]), float(self.starts[last - 1] + self.widths[last - 1])


def tabulate(section_at: Callable[[FloatArray], Section], noise: float) -> Table:
    """Tabulate a copula, whose probabilities have the given absolute error."""
    starts, widths = np.arange(256) / 256, np.full(256, 1 / 256)
    done = []
    while len(starts):
        if len(starts) > _MOST_CELLS:
            raise ValueError("the functions are too rough to be inverted to 1e-10")
        u = starts[:, None] + widths[:, None] * _QUARTERS
        section = section_at(u.ravel())
        splits = section.splits.reshape(*u.shape, -1)
        passed = widths[:, None, None] * (_INTEGRALS @ splits)
        diagonal = section.below.reshape(u.shape) - passed.sum(axis=2)
        laws = np.concatenate([diagonal[..., None], (1 - u[..., None]) * splits + passed], axis=2)
        _, quarter, half, three_quarters, whole = np.moveaxis(laws - laws[:, :1], 1, 0)
        # The quadratic that the sampler will use, which may not fall.
        bulge = np.clip(half - whole / 2, -np.abs(whole) / 4, np.abs(whole) / 4)
        misses = [quarter - whole / 4 - 0.75 * bulge, half - whole / 2 - bulge]
        misses.append(three_quarters - 0.75 * (whole + bulge))
        rough = (np.abs(misses).sum(axis=2).max(axis=0) > _TOLERANCE + 2 * noise) & (widths > 1e-13)
        done.append((starts[~rough], widths[~rough], whole[~rough], half[~rough]))
        widths = np.repeat(widths[rough] / 2, 2)
        starts = np.repeat(starts[rough], 2)
        starts[1::2] += widths[1::2]
    columns = [np.concatenate(column) for column in zip(*done, strict=True)]
    order = np.argsort(columns[0])
    return Table(*(column[order] for column in columns))
