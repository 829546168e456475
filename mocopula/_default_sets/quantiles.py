"""A factor as a rising function of one normal score, for Sobol points and importance sampling."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from mocopula._default_sets.factor_means import FactorLaw
from mocopula._numerics.arrays import FloatArray
from mocopula._numerics.quadrature import nested_rules

_PIECES, _REACH = 64, 9.0


def _spline(law: FactorLaw) -> Any:
    """Return the coordinate of a law's density by the score, to about eight digits."""
    from scipy.interpolate import CubicHermiteSpline

    assert law.log_density is not None
    places = np.arange(_PIECES * (len(law.edges) - 1) + 1) / _PIECES
    edges = np.interp(places, range(len(law.edges)), law.edges)
    points, rules = nested_rules(edges)
    masses = (rules[0] * np.exp(law.log_density(points))).reshape(len(edges) - 1, -1).sum(axis=1)
    below, above = np.append(0, masses.cumsum()), np.append(masses[::-1].cumsum()[::-1], 0)
    scores = np.where(below < above, 1, -1) * ndtri(np.minimum(below, above) / below[-1])
    held = np.abs(scores) < _REACH + 1
    densities = np.exp(law.log_density(edges[held]) + scores[held] ** 2 / 2) / below[-1]
    return CubicHermiteSpline(scores[held], edges[held], 1 / (np.sqrt(2 * np.pi) * densities))


@dataclass(frozen=True)
class Quantiles:
    """Those of a law that has only atoms, or a density between atoms at ±inf."""

    law: FactorLaw

    @cached_property
    def _spline(self) -> Any:
        return _spline(self.law)

    def __call__(self, scores: FloatArray) -> FloatArray:
        """Return the quantiles at scores of shape ``(n, 1)``."""
        law, below, above = self.law, ndtr(scores[:, 0]), ndtr(-scores[:, 0])
        if law.log_density is None:
            order = np.argsort(-law.atoms)
            return law.atoms[order][np.searchsorted(law.atom_masses[order].cumsum()[:-1], above)]
        none, endless = (law.atom_masses[law.atoms == end].sum() for end in (-np.inf, np.inf))
        tails = np.minimum(below - none, above - endless).clip(0) / (law.mass or 1)
        own = np.where(below - none < above - endless, 1, -1) * ndtri(tails)
        inside = law.offset + law.slope * self._spline(own.clip(*self._spline.x[[0, -1]]))
        return np.select([below < none, above < endless], [-np.inf, np.inf], inside)
