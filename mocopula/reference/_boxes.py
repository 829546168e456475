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
    """Return the probability of a box, from the model's textbook formula in multiple precision.

    Parameters
    ----------
    model : DependenceModel
        A shock, frailty or Markov model whose parts have closed forms, an Archimedean or Dirichlet
        copula, an extendible semilinear copula with a fixed ``q``, or a Gaussian or t copula of two
        names. A `mocopula.FactorShock` needs constant intensities and one response rate.
    lower, upper : float or array_like of shape (dim,)
        The corners of one box, on the model's own scale. One number serves for all names, and
        `upper` may be infinite.

    Returns
    -------
    float
        The probability that ``lower < X <= upper`` holds for every name. It is 0 for an empty box.

    Raises
    ------
    ValueError
        If the box has more than 4,096 different corners, or if the digits do not settle.
    TypeError
        If no formula is known for the model, or for one of its parts.

    See Also
    --------
    mocopula.DependenceModel.probability : The fast method that this one checks.
    count_pmf

    Notes
    -----
    The survival function, or a copula's distribution function, is summed over the corners of the
    box with alternating signs (inclusion–exclusion). The precision is doubled until two results
    round to the same double. For an exchangeable model, corners that differ only in the order of
    the names count as one. Gaussian and t pairs are integrated numerically instead.

    Examples
    --------
    >>> import mocopula as mc
    >>> from mocopula import reference
    >>> print(f"{reference.probability(mc.FrankCopula(80.0), 0, 0.5):.12f}")
    0.491335660243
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
