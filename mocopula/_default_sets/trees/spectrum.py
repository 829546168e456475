"""The characteristic function of a sum, at the multiples of one frequency.

A name whose amount is small beside the wavelength enters by the Taylor series of its logarithm, so
its cost does not grow with the number of frequencies. The others are multiplied in one by one. A
few dominant names stay outside: each set of them has its own row of frequencies.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from mocopula._default_sets._losses import multiply_waves, weigh_waves
from mocopula._default_sets.trees.severities import ORDER, Severities
from mocopula._default_sets.trees.tree import Transform
from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray
from mocopula._numerics.work import spend

#: The largest product of an amount and a frequency in a series. Its terms fall like this over π.
_REACH = 0.8
#: Once a row has fallen below this, its higher frequencies are taken as 0.
_DEAD = 1e-14
_ORDERS = np.arange(1, ORDER + 1)


class _Band(NamedTuple):
    """Some frequencies. Places are among the names of one branch."""

    columns: slice
    #: The names that are small here but not in the next band, by kind, with their powers.
    small: list[tuple[IndexArray, FloatArray, FloatArray]]
    large: IndexArray


def _planes(waves: Any) -> FloatArray:
    return np.stack([waves.real, waves.imag], axis=1)


@dataclass(frozen=True, eq=False)
class Spectrum(Transform):
    """A row holds `count` frequencies from 0 on, and then the chance that the sum is 0."""

    severities: Severities
    step: float
    #: A power of two, from 64 on.
    count: int
    is_dominant: BoolArray

    @cached_property
    def _edges(self) -> list[int]:
        return sorted({0, *(max(16, self.count >> shift) for shift in (4, 2, 1, 0))})

    @cached_property
    def _known(self) -> dict[Any, Any]:
        return {}

    @cached_property
    def _monomials(self) -> Any:
        """The powers of iω, in units of the highest frequency, by order."""
        return (1j * np.arange(self.count) / self.count) ** _ORDERS[:, None]

    def _levels(self, names: IndexArray) -> IndexArray:
        """Return the number of bands in which each name is small, or -1 if it is left out."""
        scales = self.severities.scales[names]
        levels = np.searchsorted(self.step * np.array(self._edges[1:]), _REACH / (scales + 1e-300))
        return np.where(self.is_dominant[names] | (scales == 0), -1, levels)

    def _bands(self, names: IndexArray) -> list[_Band]:
        if (key := int(names[0])) not in self._known:
            levels, kinds, bands = self._levels(names), self.severities.kinds[names], []
            for level, (start, stop) in enumerate(pairwise(self._edges), 1):
                small = []
                for kind in np.unique(kinds[levels == level]).tolist():
                    own = np.flatnonzero((levels == level) & (kinds == kind))
                    scaled = self.severities.scales[names[own]] * (self.step * self.count)
                    small.append(
                        (own, scaled[:, None] ** _ORDERS, self.severities.laws[kind].series)
                    )
                bands.append(
                    _Band(
                        slice(start, stop), small, np.flatnonzero((levels >= 0) & (levels < level))
                    )
                )
            self._known[key] = bands
        return self._known[key]

    def _waves(self, names: IndexArray, band: _Band, power: int = 0) -> FloatArray:
        """Return those of the large names, as real above imaginary parts."""
        if (key := (int(names[0]), band.columns.start, power)) not in self._known:
            large, first = names[band.large], band.columns.start
            count, kinds = band.columns.stop - first, self.severities.kinds[large]
            planes = np.empty((len(large), 2, count))
            for kind in np.unique(kinds).tolist():
                scales, law = (
                    self.severities.scales[large[kinds == kind]],
                    self.severities.laws[kind],
                )
                planes[kinds == kind] = _planes(law.waves(scales, self.step, first, count, power))
            self._known[key] = planes
        return self._known[key]

    def width(self, names: IndexArray) -> int:
        return (self.count + 1) << int(np.count_nonzero(self.is_dominant[names]))

    def _of_body(self, names: IndexArray, sides: FloatArray) -> Any:
        bands, (failed, survived) = self._bands(names), sides
        cumulants = np.zeros((len(bands), len(failed), ORDER))
        for sums, band in zip(cumulants, bands, strict=True):
            for own, powers, series in band.small:
                power = chances = failed.take(own, axis=1)
                for order, coefficients in enumerate(series):
                    sums += power @ powers * coefficients
                    if order == ORDER - 1 or (power := power * chances).max() < 1e-30:
                        break
        result, rows = np.zeros((len(failed), self.count + 1), complex), np.arange(len(failed))
        for sums, band in zip(cumulants[::-1].cumsum(axis=0)[::-1], bands, strict=True):
            logs = (sums[rows] @ self._monomials[:, band.columns].copy().view(float)).view(complex)
            planes = _planes(np.exp(logs.real.clip(-300, 0) + 1j * logs.imag))
            if len(band.large):
                large = np.ix_(rows, band.large)
                multiply_waves(planes, failed[large], survived[large], self._waves(names, band))
            result[rows, band.columns] = planes[:, 0] + 1j * planes[:, 1]
            last = planes[:, :, -planes.shape[2] // 4 :]
            if not len(rows := rows[np.abs(last).max(axis=(1, 2)) > _DEAD]):
                break
        laws, kinds = self.severities.laws, self.severities.kinds[names]
        harmless = np.array([law.chance_of_zero for law in laws])[kinds]
        harmless[self._levels(names) < 0] = 1
        result[:, -1] = (survived + failed * harmless if harmless.any() else survived).prod(axis=1)
        return result

    def _sets(self, names: IndexArray, sides: FloatArray) -> FloatArray:
        """Return the chance of each set of the dominant names. The last is the lowest bit."""
        chances = np.ones((sides.shape[1], 1))
        for place in np.flatnonzero(self.is_dominant[names]):
            chances = (chances[:, :, None] * sides[::-1, :, place].T[:, None]).reshape(
                len(chances), -1
            )
        return chances

    def of_names(self, names: IndexArray, sides: FloatArray) -> Any:
        spend(products=sides.shape[1] * self.work(names))
        body = self._of_body(names, sides)
        if not self.is_dominant[names].any():
            return body
        return (self._sets(names, sides)[:, :, None] * body[:, None]).reshape(len(body), -1)

    def _by_sets(self, values: Any) -> Any:
        return values.reshape(*values.shape[:-1], -1, self.count + 1)

    def combine(self, first: Any, second: Any) -> Any:
        product = self._by_sets(first)[..., None, :] * self._by_sets(second)[..., None, :, :]
        return product.reshape(*product.shape[:-3], -1)

    def weigh_part(self, weights: Any, other: Any, is_first: bool) -> Any:
        rows, other = len(weights), self._by_sets(other)
        shape = (-1, other.shape[1]) if is_first else (other.shape[1], -1)
        both = weights.reshape(rows, *shape, self.count + 1)
        return np.einsum("rabf,rbf->raf" if is_first else "rabf,raf->rbf", both, other).reshape(
            rows, -1
        )

    def contributions(self, names: IndexArray, sides: FloatArray, weights: Any) -> FloatArray:
        """Return the real weighted sum of E[X_i exp(iω sum)], for each name's loss X_i."""
        spend(products=3 * sides.shape[1] * self.work(names))
        on_body = np.einsum("rs,rsf->rf", self._sets(names, sides), self._by_sets(weights))
        terms = (on_body * self._of_body(names, sides))[:, :-1]
        (failed, survived), result = sides, np.zeros(len(names))
        # The loss brings down a derivative by iω, which takes one power from each term of a series.
        lowered = np.vstack([np.ones(self.count), self._monomials[:-1]]) * _ORDERS[:, None]
        moments = np.zeros((len(terms), ORDER))
        for band in self._bands(names):
            part = terms[:, band.columns]
            moments += (part @ lowered[:, band.columns].T).real / (self.step * self.count)
            for own, powers, series in band.small:
                power = chances = failed.take(own, axis=1)
                for coefficients in series:
                    result[own] += np.einsum("nm,nm->n", power.T @ (moments * coefficients), powers)
                    if (power := power * chances).max() < 1e-30:
                        break
            rows = np.flatnonzero(np.abs(part).max(axis=1) > 1e-16)
            if len(band.large) and len(rows):
                large, waves = (
                    np.ix_(rows, band.large),
                    (self._waves(names, band, k) for k in (0, 1)),
                )
                result[band.large] += weigh_waves(
                    _planes(part[rows]), failed[large], survived[large], *waves
                )
        return result

    def table_size(self, names: IndexArray) -> int:
        """Return the number of pairs of a large name and a frequency."""
        levels = self._levels(names)
        return int((self.count - np.array(self._edges)[levels[levels >= 0]]).sum())

    def work(self, names: IndexArray) -> float:
        return 15 * len(names) + 0.4 * self.table_size(names) + 40 * self.count * bool(len(names))

    def combining_work(self, first: int, second: int) -> float:
        return 3 * min(first * second / self.count, 16 * self.count)
