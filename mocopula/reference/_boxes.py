"""Boxes by inclusion–exclusion."""

import math
from itertools import product
from typing import Any

import numpy as np
from mpmath import mp
from numpy.typing import ArrayLike

from mocopula.classical import GaussianCopula, StudentTCopula
from mocopula.core import Copula, DependenceModel
from mocopula.core._checks import check_array
from mocopula.core._model import check_model
from mocopula.reference._elliptical import pair_box
from mocopula.reference._orthants import distribution, survival

_MOST_KINDS = 4096


def _box(model: DependenceModel, near: list[float], far: list[float], is_copula: bool) -> Any:
    """Sum over the corners. Names that are known to be alike need only be counted."""
    groups: dict[Any, list[int]] = {}
    for name, ends in enumerate(zip(near, far, strict=True)):
        if ends[1] != (0 if is_copula else math.inf):
            groups.setdefault(ends if model._is_exchangeable else name, []).append(name)
    if math.prod(len(names) + 1 for names in groups.values()) > _MOST_KINDS:
        raise ValueError(f"this box has more than {_MOST_KINDS} different corners")
    total = mp.zero
    for counts in product(*(range(len(names) + 1) for names in groups.values())):
        corner, weight = list(map(mp.mpf, near)), (-1) ** sum(counts)
        for names, count in zip(groups.values(), counts, strict=True):
            weight *= math.comb(len(names), count)
            for name in names[:count]:
                corner[name] = mp.mpf(far[name])
        total += weight * (distribution if is_copula else survival)(model, corner)
    return total


def probability(model: DependenceModel, lower: ArrayLike, upper: ArrayLike) -> float:
    """Return P(lower < X ≤ upper) for one box, from the model's textbook formula.

    It serves shock, frailty and Markov models whose parts have closed forms, Archimedean copulas,
    extendible semilinear ones with a fixed q, and elliptical pairs. A `FactorShock` needs constant
    intensities and one response rate.

    Examples
    --------
    >>> import mocopula as mc
    >>> mc.reference.probability(mc.FrankCopula(80.0), 0, 0.5)
    0.4913356602430007
    """
    is_copula = isinstance(check_model(model), Copula)
    low, high = (
        np.broadcast_to(check_array(name, ends), model.dim)
        .clip(0, 1 if is_copula else math.inf)
        .tolist()
        for name, ends in (("lower", lower), ("upper", upper))
    )
    if any(start >= stop for start, stop in zip(low, high, strict=True)):
        return 0.0
    if isinstance(model, GaussianCopula | StudentTCopula):
        return pair_box(model, low, high)
    previous = None
    for doubling in range(9):
        with mp.workprec(bits := (150 + 2 * model.dim) << doubling):
            mass = _box(model, *((high, low) if is_copula else (low, high)), is_copula)
            # Rounding can make the same 0 twice, until it lies below every double.
            is_resolved = abs(mass) > mp.ldexp(1, model.dim + 70 - bits) or bits > 1200 + model.dim
            if is_resolved and mp.isfinite(mass) and float(mass) == previous:
                return abs(float(mass))
            previous = float(mass)
    raise ValueError("the digits do not settle")
