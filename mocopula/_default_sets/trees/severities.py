"""What each name loses if it fails: its scale times a share, which may be random."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import logit

from mocopula._numerics.arrays import FloatArray, IndexArray
from mocopula._pickles import stored

#: The order of the Taylor series that serve small amounts.
ORDER = 12
FEW_ATOMS, _OVERSAMPLING = 16, 128
LOG_ODDS = np.linspace(-18, 18, 2049)


@stored
@dataclass(frozen=True, eq=False)
class ShareLaw:
    """Atoms in the unit interval. Many of them lie on an even grid from 0 to 1."""

    points: FloatArray
    masses: FloatArray
    #: If the atoms only stand for a density: its quantiles at the `LOG_ODDS`.
    quantiles: FloatArray | None = None

    @property
    def is_continuous(self) -> bool:
        return self.quantiles is not None

    def mirrored(self) -> "ShareLaw":
        """Return the law of 1 less the share."""
        # A density has no atom at 0, however many of its values round to it.
        others = None if self.quantiles is None else (1 - self.quantiles[::-1]).clip(1e-17)
        return ShareLaw(1 - self.points[::-1], self.masses[::-1], others)

    def __reduce__(self) -> tuple[Any, ...]:
        return ShareLaw, (self.points, self.masses, self.quantiles)

    @cached_property
    def mean(self) -> float:
        return float(self.points @ self.masses)

    @property
    def chance_of_zero(self) -> float:
        return 0.0 if self.is_continuous else float(self.masses[self.points == 0].sum())

    @cached_property
    def series(self) -> FloatArray:
        """Entry (j, m) goes with p^(j + 1) t^(m + 1) in log(1 + p (E[exp(t share)] - 1))."""
        orders = np.arange(1, ORDER + 1)
        excess = np.append(
            0, self.masses @ self.points[:, None] ** orders / np.cumprod(1.0 * orders)
        )
        rows, power = [], np.ones(1)
        for order in orders:
            power = np.convolve(power, excess)[: ORDER + 1]
            rows.append(power[1:] * (-1) ** (order + 1) / order)
        return np.array(rows)

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import CubicHermiteSpline

        cells = len(self.points) - 1
        weights = self.masses, 1j * self.points * self.masses
        values, slopes = (
            np.fft.fft(np.conj(each), _OVERSAMPLING * cells).conj() for each in weights
        )
        t = np.arange(len(values) + 1) * (2 * math.pi / _OVERSAMPLING)
        closed = (np.append(each, each[0]) for each in (values, slopes))
        return CubicHermiteSpline(t, *closed, extrapolate="periodic")

    def waves(self, scales: FloatArray, step: float, first: int, count: int, power: int = 0) -> Any:
        """Return E[X^power exp(iωX)], by scale and by multiple of a step, for X = scale × share."""
        if len(self.points) > FEW_ATOMS:
            t = np.outer(scales, step * np.arange(first, first + count))
            return self._spline(t, power) * (-1j * scales[:, None]) ** power
        total: Any = 0
        for point, mass in zip(self.points, self.masses, strict=True):
            # As an outer product, which spares most of the sines.
            angles = 1j * step * point * scales[:, None]
            coarse = np.exp(angles * np.arange(first, first + count, 16))
            coarse *= mass * (point * scales[:, None]) ** power
            total = total + coarse[:, :, None] * np.exp(angles * np.arange(16))[:, None]
        return total.reshape(len(scales), -1)[:, :count]


WHOLE = ShareLaw(np.ones(1), np.ones(1))


@stored
@dataclass(frozen=True, eq=False)
class Severities:
    """Name i loses ``scales[i]`` times a share with the law ``laws[kinds[i]]``."""

    scales: FloatArray
    kinds: IndexArray
    laws: tuple[ShareLaw, ...]

    @classmethod
    def fixed(cls, amounts: FloatArray) -> "Severities":
        return cls(amounts, np.zeros(len(amounts), dtype=np.intp), (WHOLE,))

    def __reduce__(self) -> tuple[Any, ...]:
        return Severities, (self.scales, self.kinds, self.laws)

    def take(self, names: Any) -> "Severities":
        return Severities(self.scales[names], self.kinds[names], self.laws)

    @cached_property
    def _atoms(self) -> tuple[FloatArray, FloatArray]:
        """The distribution functions, each raised by its kind, and their points."""
        sums = (np.cumsum(law.masses) for law in self.laws)
        raised = [kind + own / own[-1] for kind, own in enumerate(sums)]
        return np.concatenate(raised)[:-1], np.concatenate([law.points for law in self.laws])

    @cached_property
    def _quantiles(self) -> FloatArray:
        """By kind, with NaN for a law of atoms."""
        none = np.full(len(LOG_ODDS), np.nan)
        return np.array([none if law.quantiles is None else law.quantiles for law in self.laws])

    def draw(self, names: Any, uniforms: FloatArray) -> FloatArray:
        """Return the losses of some names, by inversion."""
        kinds, (raised, points) = self.kinds[names], self._atoms
        steps = (logit(uniforms).clip(-17.99, 17.99) - LOG_ODDS[0]) / (LOG_ODDS[1] - LOG_ODDS[0])
        low, high = (self._quantiles[kinds, steps.astype(np.intp) + k] for k in (0, 1))
        shares = low + (high - low) * (steps % 1)
        own = np.flatnonzero(np.isnan(shares))
        shares[own] = points[
            np.searchsorted(raised, kinds[own] + uniforms[own] * (1 - 1e-11), "right")
        ]
        return self.scales[names] * shares

    @cached_property
    def means(self) -> FloatArray:
        return self.scales * np.array([law.mean for law in self.laws])[self.kinds]

    @cached_property
    def variances(self) -> FloatArray:
        own = np.array([(law.points - law.mean) ** 2 @ law.masses for law in self.laws])
        return self.scales**2 * own[self.kinds]

    @cached_property
    def cells(self) -> FloatArray:
        """The step of the grid on which each name's loss lies, or 0 if its atoms are its own."""
        sizes = np.array([len(law.points) for law in self.laws])
        return self.scales * ((sizes > FEW_ATOMS) / sizes)[self.kinds]

    @cached_property
    def is_fixed(self) -> Any:
        """Whether each name's loss is certain."""
        return np.array([len(law.points) == 1 for law in self.laws])[self.kinds]

    def lumps(self, chances: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the losses that are atoms, and how many of each are expected."""
        parts = [
            (np.outer(self.scales[own], law.points), np.outer(chances[own], law.masses))
            for kind, law in enumerate(self.laws)
            if not law.is_continuous and len(own := np.flatnonzero(self.kinds == kind))
        ]
        values, counts = (np.concatenate([[], *(p[i].ravel() for p in parts)]) for i in (0, 1))
        return values, counts
