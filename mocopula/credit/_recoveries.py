"""Random recoveries: SciPy laws on the unit interval."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit

from mocopula._default_sets.trees.severities import FEW_ATOMS, LOG_ODDS, WHOLE, Severities, ShareLaw
from mocopula._numerics.arrays import FloatArray
from mocopula.core._checks import check_number
from mocopula.core._margins.scipy_laws import is_distribution
from mocopula.core._margins.scipy_margin import ScipyMargin

_CELLS = 1024


def is_law(candidate: Any) -> bool:
    return isinstance(candidate, ScipyMargin) or is_distribution(candidate)


def has_laws(recovery: Any) -> bool:
    """Tell whether an argument is a law, or a sequence with one in it."""
    is_mixed = isinstance(recovery, list | tuple) or getattr(recovery, "dtype", None) == object  # noqa: E721
    return is_law(recovery) or (is_mixed and any(map(is_law, np.ravel(np.array(recovery, object)))))


def _on_grid(law: ScipyMargin) -> ShareLaw:
    """Return a law's atoms if they are few, and else split its mass between even points."""
    if (atoms := law._atoms) is not None and len(atoms[0]) <= FEW_ATOMS:
        return ShareLaw(*atoms)
    nodes, weights = np.polynomial.legendre.leggauss(4)
    tails = law.sf((np.arange(_CELLS)[:, None] + (1 + nodes) / 2) / _CELLS) @ weights / 2
    masses = -np.diff(tails, prepend=1, append=0)
    quantiles = None if law._is_discrete else law.ppf(expit(LOG_ODDS))
    return ShareLaw(np.linspace(0, 1, _CELLS + 1), masses.clip(0), quantiles)


class Recoveries:
    """Each name's law, or None where its recovery is a number. `means` has an entry for all."""

    def __init__(self, recovery: Any) -> None:
        self.is_shared = is_law(recovery)
        known: dict[int, tuple[ScipyMargin, float]] = {}
        laws, means = [], []
        for each in [recovery] if self.is_shared else recovery:
            if is_law(each) and id(each) not in known:
                known[id(each)] = self._checked(each)
            law, mean = known.get(id(each)) or (None, check_number("recovery", each, 0, 1, "[]"))
            laws.append(law)
            means.append(mean)
        self.laws: Sequence[ScipyMargin | None] = tuple(laws)
        self.means = np.array(means[0] if self.is_shared else means)

    @staticmethod
    def _checked(given: Any) -> tuple[ScipyMargin, float]:
        law = given if isinstance(given, ScipyMargin) else ScipyMargin(given)
        low, high = law.distribution.support()
        if low < 0 or high > 1 + 1e-15:
            raise ValueError(f"recovery must lie in [0, 1], but {law!r} spans [{low:g}, {high:g}]")
        return law, min(float(law.distribution.mean()), 1)

    @property
    def argument(self) -> Any:
        """What builds these again."""
        if self.is_shared:
            return self.laws[0]
        return [law or mean for law, mean in zip(self.laws, self.means.tolist(), strict=True)]

    @cached_property
    def _kinds(self) -> tuple[list[int], list[ShareLaw]]:
        places: dict[Hashable, int] = {None: 0}
        kinds, shares = [], [WHOLE]
        for law in self.laws:
            kinds.append(places.setdefault(law, len(places)))
            if law is not None and kinds[-1] == len(shares):
                shares.append(_on_grid(law))
        return kinds, shares

    @cached_property
    def _lost(self) -> list[ShareLaw]:
        whole, *laws = self._kinds[1]
        return [whole, *(law.mirrored() for law in laws)]

    def severities(self, means: FloatArray, *, is_lost: bool) -> Severities:
        """Return random amounts with these means: in proportion to what is lost, or recovered."""
        kinds, (whole, *laws) = self._kinds[0], self._lost if is_lost else self._kinds[1]
        own = np.broadcast_to(np.array(kinds, np.intp), means.shape).copy()
        shares = np.array([1, *(law.mean or 1 for law in laws)])
        return Severities(means / shares[own], own, (whole, *laws))
