"""Fitting copulas to ranks."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from mocopula._numerics.arrays import FloatArray
from mocopula.core import NoExactMethodError, _checks
from mocopula.core._parametric import Family, Range
from mocopula.families import check_family, tau_family
from mocopula.inference._data import check_ranks
from mocopula.inference._kernel import concordances
from mocopula.inference._result import Fit
from mocopula.inference._search import maximise

_STEP = 1e-4


def mean_kendall_tau(uniforms: FloatArray) -> tuple[float, float]:
    """Return the mean of tau-b over the pairs of columns, and its standard error."""
    from scipy.stats import rankdata

    (n, dim), columns = uniforms.shape, np.ascontiguousarray(uniforms.T)
    ranks = np.ascontiguousarray(rankdata(columns, "min", axis=1) - 1, dtype=np.intp)
    scales = 1 / np.sqrt(2 * ranks.mean(axis=1))
    by_row = concordances(ranks, np.argsort(ranks, axis=1), scales) / math.comb(dim, 2)
    return float(by_row.mean()), float(2 * by_row.std(ddof=1) / math.sqrt(n))


def has_density(family: Family) -> bool:
    model = family.model(family.table[2]).copula()
    try:
        model.logpdf(np.full(model.dim, 0.5))
    except NoExactMethodError:
        return False
    return True


def _rank_error(
    log_densities: Callable[[float, FloatArray], FloatArray],
    tau: float,
    room: float,
    uniforms: FloatArray,
) -> float:
    """Return the standard error of the estimate, with the noise that the ranks add."""
    step, n = min(_STEP, room / 2), len(uniforms)
    down, middle, up = (log_densities(tau + shift, uniforms) for shift in (-step, 0, step))
    scores = (up - down) / (2 * step)
    influence = scores.copy()
    for name, column in enumerate(uniforms.T):
        shift = np.outer(_STEP * column * (1 - column), np.arange(uniforms.shape[1]) == name)
        slopes = (log_densities(tau, uniforms + shift) - middle) / shift[:, name]
        order = np.argsort(-column)
        influence[order] -= np.cumsum((scores * slopes)[order]) / n
    curvature = np.mean(2 * middle - up - down) / step**2
    return float(influence.std() / math.sqrt(n) / curvature) if curvature > 0 else math.inf


def _lowest_possible(is_possible: Callable[[float], bool], low: float) -> float:
    """Return the least tau whose copula has a density at all rows. A negative Clayton may not."""
    if low >= 0 or is_possible(low):
        return low
    high = 0.0
    for _ in range(30):
        middle = (low + high) / 2
        low, high = (low, middle) if is_possible(middle) else (middle, high)
    return high


def fit_ranks(name: str, uniforms: FloatArray, method: str = "auto", drift: float = 0.0) -> Fit:
    """Fit a named family to checked ranks."""
    _checks.check_choice("method", method, ("auto", "kendall", "pseudo-likelihood"))
    drift = _checks.check_number("drift, which ranks cannot fit,", drift, 0, 1, "[)")
    family = tau_family(check_family(name), uniforms.shape[1], drift, signed=True)
    if not (is_smooth := has_density(family)) and method == "pseudo-likelihood":
        raise ValueError(f'the family {name!r} has no density; use method="kendall", or fit')
    method = ("pseudo-likelihood" if is_smooth else "kendall") if method == "auto" else method
    if not family.ranges:
        return Fit(name, method, family.model(np.zeros(0)).copula(), {}, {}, (), 0.0)

    def log_densities(tau: float, points: FloatArray) -> FloatArray:
        return family.build(tau).logpdf(points)

    (low, high, _), (tau, error), converged = family.ranges["tau"], mean_kendall_tau(uniforms), True
    if method == "pseudo-likelihood":
        low = _lowest_possible(lambda tau: log_densities(tau, uniforms).min() > -np.inf, low)
        start = float(np.clip(tau, low + 0.01, high - 0.01))
        (tau,), _, _, converged = maximise(
            replace(family, ranges={"tau": Range(low, high, start)}),
            lambda values: float(np.maximum(log_densities(values[0], uniforms), -1e3).sum()),
            len(uniforms),
        )
        if low < tau < high:
            error = _rank_error(log_densities, tau, min(tau - low, high - tau), uniforms)
    tau, is_inside = float(np.clip(tau, low, high)), low < tau < high
    return Fit(
        name,
        method,
        family.model(np.array([tau])).copula(),
        {"tau": tau},
        {"tau": error if is_inside else math.nan},
        () if is_inside else ("tau",),
        float(log_densities(tau, uniforms).sum()) if is_smooth else None,
        converged,
    )


def fit_copula(family: str, data: Any, *, method: str = "auto", drift: float = 0.0) -> Fit:
    """Fit a named family to the ranks of complete data, whatever their margins.

    Parameters
    ----------
    family : str
        Any name that `mocopula.from_kendall_tau` knows. Its parameter is tau.
    data : array_like or data frame
        Shape ``(n, dim)``, with no censoring.
    method : {"auto", "kendall", "pseudo-likelihood"}
        ``"kendall"`` matches the mean of Kendall's tau over all pairs. ``"auto"`` maximises the
        pseudo-likelihood if the family has a density.
    drift : float
        For the Lévy frailties: the share of ψ(1) that is drift.

    Examples
    --------
    >>> import mocopula as mc
    >>> fit = mc.inference.fit_copula("clayton", mc.ClaytonCopula(2.0, 3).sample(500, rng=1))
    >>> print(f"{fit.parameters['tau']:.1f} ± {fit.standard_errors['tau']:.2f}")
    0.5 ± 0.02
    """
    return fit_ranks(family, check_ranks(data), method, drift)
