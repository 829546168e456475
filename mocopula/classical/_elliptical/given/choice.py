"""The best conditional law that a copula's structure allows."""

from typing import Any

import numpy as np

from mocopula.classical._elliptical.given.failures import GivenFailures, Rest
from mocopula.classical._elliptical.given.in_orthant import InOrthant
from mocopula.classical._elliptical.given.on_factors import OnFactors
from mocopula.classical._elliptical.given.on_sectors import OnSectors, two_levels
from mocopula.core._conditioning.law import ConditionalLaw, History

#: In conditional chances: about a second for a law.
_MOST_ON_GRID = 3e7


def conditional_law(whole: Any, history: History) -> ConditionalLaw:
    """Return the law under an elliptical copula, whose order no flip reverses."""
    names = np.append(history.names, np.setdiff1d(history.survivors, history.names))
    rest = Rest.of(whole, history, names)
    bounds, copula = rest.gaps(history.times[names], slice(None)), rest.copula
    factors = copula._factors
    size = factors.count + copula._scale_scores
    is_quick = not factors.needs_panels and factors.is_smooth and copula._fits(_MOST_ON_GRID)
    is_on_factors = size == 1 or (size <= 3 and is_quick)
    if not is_on_factors and (tree := two_levels(whole._loadings)) is not None:
        on_sectors = OnSectors(history, rest, bounds, *tree)
        if on_sectors.is_affordable:
            return on_sectors
    if len(names) == len(history.names) and (bounds == -np.inf).all():
        return GivenFailures(history, rest)
    return (OnFactors if is_on_factors else InOrthant)(history, rest, bounds)
