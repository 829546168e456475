"""SciPy distributions, frozen or new-style, as margins."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mocopula._numerics.arrays import FloatArray
from mocopula.core._frozen import describe
from mocopula.core._margin import Margin

_MOST_ATOMS = 1 << 20
_NEW_NAMES = {"sf": "ccdf", "logsf": "logccdf", "ppf": "icdf", "isf": "iccdf"}


def is_distribution(candidate: Any) -> bool:
    """Tell whether this is a SciPy distribution of either style."""
    return hasattr(candidate, "support") and hasattr(candidate, "cdf")


@dataclass(frozen=True, eq=False, repr=False)
class ScipyMargin(Margin):
    """One interface to both styles. Each tail is read from the function that is small there."""

    distribution: Any

    def __post_init__(self) -> None:
        try:
            support = np.asarray(self.distribution.support(), dtype=float)
        except TypeError:
            raise TypeError(
                f"the distribution {self.distribution!r} needs its parameters, as in gamma(2.0)"
            ) from None
        if support.shape != (2,):
            raise ValueError(f"the distribution {self!r} must have scalar parameters")
        if np.isnan(support).any():
            raise ValueError(f"the distribution {self!r} has invalid parameters")

    def __repr__(self) -> str:
        return describe(self.distribution)

    @cached_property
    def _is_new_style(self) -> bool:
        return hasattr(self.distribution, "iccdf")

    def call(self, name: str, values: FloatArray) -> FloatArray:
        """Call a method by its old-style name."""
        method = _NEW_NAMES.get(name, name) if self._is_new_style else name
        with np.errstate(all="ignore"):
            return np.asarray(getattr(self.distribution, method)(values), dtype=float)

    def draw(self, n: int, rng: np.random.Generator) -> FloatArray:
        """Return independent draws."""
        if self._is_new_style:
            return np.asarray(self.distribution.sample(n, rng=rng), dtype=float)
        # SciPy's discrete samplers round to integers: listed values, and shifted lattices too.
        if hasattr(getattr(self.distribution, "dist", self.distribution), "xk"):
            return self.ppf(rng.random(n))
        draws = np.asarray(self.distribution.rvs(size=n, random_state=rng), dtype=float)
        return np.floor(draws) + self.distribution.support()[0] % 1 if self.has_atom else draws

    def atoms(self, enough: float, negligible: float) -> tuple[FloatArray, FloatArray]:
        """Return a discrete law's positive values and their probabilities.

        The values beyond `enough`, or a tail with a negligible mass, share one entry.
        """
        start, end = map(float, self.distribution.support())
        listed = getattr(self.distribution, "dist", self.distribution)
        if hasattr(listed, "xk"):
            points, masses = listed.xk + (start - listed.xk[0]), listed.pk
        else:
            count = 64
            while (rest := self.call("sf", np.array(start + count))) > negligible:
                if start + count >= min(end, enough):
                    break
                count *= 2
                if count > _MOST_ATOMS:
                    raise ValueError(
                        f"{self!r} has over {_MOST_ATOMS:,} values that matter; use a continuous "
                        "law for so fine a lattice"
                    )
            points = start + np.arange(count + 2.0)
            masses = np.append(self.call("pmf", points[:-1]), rest)
        kept = (points > 0) & (masses > 0)
        return points[kept].astype(float), masses[kept].astype(float)

    @property
    def _knots(self) -> FloatArray:
        return np.array(self.distribution.support(), dtype=float)

    @cached_property
    def has_atom(self) -> bool:
        if self._is_new_style:
            # Their base class is private, and continuous ones have a pmf too.
            bases = type(self.distribution).__mro__
            return any(base.__name__ == "DiscreteDistribution" for base in bases)
        return hasattr(self.distribution, "pmf")

    def _logpdf(self, x: FloatArray) -> FloatArray:
        if self.has_atom:
            raise ValueError(f"the margin {self!r} is discrete, so it has no density or hazard")
        return np.where(np.isfinite(x), self.call("logpdf", x), -np.inf)

    def _hazard(self, x: FloatArray) -> FloatArray:
        level = self._cumulative_hazard(x)
        with np.errstate(invalid="ignore", over="ignore"):
            return np.where(level == np.inf, np.inf, np.exp(self._logpdf(x) + level))

    def _cumulative_hazard(self, x: FloatArray) -> FloatArray:
        if self.has_atom and self._is_new_style:
            # These interpolate their distribution function between the integers.
            x = np.floor(x)
        below = self.call("cdf", x)
        level = np.array(-np.log1p(-np.minimum(below, 0.5)))
        late = below > 0.5
        if late.any():
            level[late] = -self.call("logsf", np.asarray(x)[late])
        return level

    def _inverse_cumulative_hazard(self, level: FloatArray) -> FloatArray:
        x = np.empty(np.shape(level))
        early = level <= np.log(2)
        if early.any():
            x[early] = self.call("ppf", -np.expm1(-level[early]))
        if not early.all():
            late = level[~early]
            x[~early] = (
                self.call("ilogccdf", -late)
                if self._is_new_style and late.max() > 700
                else self.call("isf", np.exp(-late))
            )
        # SciPy puts the 0-quantile of a discrete law one below its support.
        return np.asarray(np.maximum(x, self.distribution.support()[0]))
