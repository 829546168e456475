"""SciPy distributions, frozen or new-style, as margins."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from mocopula._numerics.arrays import FloatArray
from mocopula.core._frozen import describe
from mocopula.core._margins.base import Margin, StandardForm
from mocopula.core._margins.scipy_laws import MOST_ATOMS, Discrete, Law, as_law, own_copy


@lru_cache(256)
def _standard_law(name: str, *shapes: float) -> "ScipyMargin":
    from scipy import stats

    return ScipyMargin(getattr(stats, name)(*shapes))


@dataclass(frozen=True, eq=False, repr=False)
class ScipyMargin(Margin):
    """The margin that a SciPy distribution stands for."""

    distribution: Any

    def __post_init__(self) -> None:
        self._store(distribution=own_copy(self.distribution))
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
    def _key(self) -> Hashable:
        law = self.distribution
        # Only SciPy's own frozen laws are settled by their arguments, and of those no histogram.
        family = getattr(law, "dist", None)
        if not type(family).__module__.endswith("_distns") or hasattr(family, "_hbins"):
            return id(law)
        values = [tuple(np.ravel(value).tolist()) for value in (*law.args, *law.kwds.values())]
        return repr(type(family)), tuple(law.kwds), tuple(values)

    @cached_property
    def _standard_form(self) -> StandardForm:
        from scipy import stats

        law = self.distribution
        family: Any = getattr(law, "dist", None)
        named: Any = getattr(stats, getattr(family, "name", ""), False)
        if named.__class__ is not family.__class__ or self._is_discrete:
            return StandardForm(self)
        names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
        given = {"loc": 0, "scale": 1} | dict(zip(names, law.args, strict=False)) | law.kwds
        *shapes, shift, scale = (float(given[name]) for name in names)
        return StandardForm(_standard_law(family.name, *shapes), 1.0, scale, shift)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ScipyMargin) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @cached_property
    def _law(self) -> Law | Discrete:
        return as_law(self.distribution)

    def density(self, x: FloatArray, name: str = "pdf") -> FloatArray:
        """Return the density, or with ``"logpdf"`` its logarithm."""
        if isinstance(self._law, Discrete):
            raise ValueError(f"the margin {self!r} is discrete, so it has no density or hazard")
        density = np.array(self._law.call(name, x))
        # Some of SciPy's formulas meet inf * 0 far out in a tail.
        if (lost := np.isnan(density)).any():
            cum_hazards = self._law.cum_hazards(np.asarray(x)[lost])
            if ((cum_hazards > 1e-16) & (cum_hazards < 36)).any():
                raise ValueError(f"SciPy's {self!r} has no valid density at {x[lost].flat[0]:g}")
            density[lost] = 0.0 if name == "pdf" else -np.inf
        return density

    def draw(self, n: int, rng: np.random.Generator) -> FloatArray:
        """Return independent draws."""
        return self._law.draw(n, rng)

    def positive_atoms(self, enough: float, negligible: float) -> tuple[FloatArray, FloatArray]:
        """Return a discrete law's positive values and their probabilities.

        The values beyond `enough`, or a tail with a negligible mass, share one entry.
        """
        assert isinstance(self._law, Discrete)
        if (atoms := self._law.atoms(enough, negligible)) is None:
            raise ValueError(
                f"{self!r} has over {MOST_ATOMS:,} values that matter; use a continuous law for so "
                "fine a lattice"
            )
        return atoms[0][atoms[0] > 0], atoms[1][atoms[0] > 0]

    @cached_property
    def _atoms(self) -> tuple[FloatArray, FloatArray] | None:
        return self._law.atoms(np.inf, 1e-32) if isinstance(self._law, Discrete) else None

    @property
    def _knots(self) -> FloatArray:
        return self._law.knots

    @property
    def _is_discrete(self) -> bool:
        return self._law.is_discrete

    @property
    def has_atom(self) -> bool:
        return self._is_discrete

    def _logpdf(self, x: FloatArray) -> FloatArray:
        return np.where(np.isfinite(x), self.density(x, "logpdf"), -np.inf)

    def _hazard(self, x: FloatArray) -> FloatArray:
        cum_hazard = self._cumulative_hazard(x)
        with np.errstate(invalid="ignore", over="ignore"):
            return np.where(cum_hazard == np.inf, np.inf, np.exp(self._logpdf(x) + cum_hazard))

    def _cumulative_hazard(self, x: FloatArray) -> FloatArray:
        return self._law.cum_hazards(x)

    def _inverse_cumulative_hazard(self, cum_hazard: FloatArray) -> FloatArray:
        return self._law.times(cum_hazard)
