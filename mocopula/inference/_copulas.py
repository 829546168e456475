"""Fitting copulas to ranks."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from mocopula._engines.parametric import Family, Range
from mocopula._numerics.arrays import FloatArray
from mocopula.core import _checks
from mocopula.families import check_family, tau_family
from mocopula.inference._conditionals import CONDITIONALS
from mocopula.inference._data import check_ranks
from mocopula.inference._kendall import error_under, matched_tau, mean_kendall_tau, repeats_bias_tau
from mocopula.inference._pseudo_likelihood import IntervalLikelihood, PointLikelihood, are_points
from mocopula.inference._ranks import Ranks
from mocopula.inference._result import Fit
from mocopula.inference._search import maximise

Likelihood = PointLikelihood | IntervalLikelihood

#: At the very ends of its range, a family has no density.
_NEARLY_ONE = 0.999999
_ONE_SIDED = "The data are too coarse to tell how strong the dependence is"
#: A bound on the chance that pairs with one tau are said to differ.
_FALSE_ALARMS = 0.01


def _rough_correlations(ranks: Ranks) -> FloatArray:
    """Return Spearman's rho, scaled up to first order for what repeated values hide."""
    centred = ranks.uniforms - 0.5
    variances = np.mean(centred**2, axis=0)
    return centred.T @ centred / np.outer(variances, variances) / (12 * ranks.n)


def _tau_of_pair(family: str, pair: Ranks, drift: float) -> tuple[float, float]:
    tau, error = mean_kendall_tau(pair)
    if repeats_bias_tau(pair, error):
        # A single pair may lie beyond the family's range, but not beyond the Gaussian one.
        for name in (family, "gaussian"):
            low, high, _ = tau_family(name, 2, drift, signed=True, cap=_NEARLY_ONE).ranges["tau"]
            tau, own_error = matched_tau(name, pair, low, high, drift)
            if low < tau < high:
                return tau, own_error
        # An empty cell says little about a rare value, but much about a frequent one.
        rarest = min(pair.n - np.diff(cuts).max() for cuts in pair.cuts)
        return tau, math.sqrt(pair.n) / rarest
    return tau, error


def describe_pairs(family: str, ranks: Ranks, drift: float, labels: list[Any]) -> list[str]:
    """Return a line on the weakest and the strongest pair, if they differ beyond their errors."""
    pairs = np.transpose(np.triu_indices(ranks.dim, 1))
    rough = _rough_correlations(ranks)[tuple(pairs.T)]
    extremes = pairs[[rough.argmin(), rough.argmax()]].tolist()
    (low, low_error, weakest), (high, high_error, strongest) = sorted(
        (*_tau_of_pair(family, ranks.take(pair), drift), pair) for pair in extremes
    )
    threshold = -ndtri(_FALSE_ALARMS / (len(pairs) * (len(pairs) - 1)))
    # A pair that is strong by chance has too small an error, so the larger one serves for both.
    if not high - low > threshold * math.sqrt(2) * max(low_error, high_error):
        return []
    ends = (
        f"{tau:.3g} (columns {labels[i]!r} and {labels[j]!r})"
        for tau, (i, j) in ((low, weakest), (high, strongest))
    )
    return [f"The pairs differ: their own taus run from about {' to '.join(ends)}."]


def has_density(name: str) -> bool:
    return name.removeprefix("survival-") in ("independent", *CONDITIONALS)


def _lowest_possible(likelihood: Likelihood, low: float) -> float:
    """Return the least tau whose copula has a density at all rows. A negative Clayton may not."""

    def is_possible(tau: float) -> bool:
        return bool(likelihood.rows(tau).min() > -np.inf)

    if low >= 0 or is_possible(low):
        return low
    high = 0.0
    for _ in range(30):
        middle = (low + high) / 2
        low, high = (low, middle) if is_possible(middle) else (middle, high)
    return high


def _maximum(family: Family, likelihood: Likelihood, n: int, start: float) -> tuple[float, bool]:
    low, high, _ = family.ranges["tau"]
    if isinstance(likelihood, PointLikelihood):
        low, floor = _lowest_possible(likelihood, low), -1e3
    else:
        n, floor = n * len(likelihood.pairs), -np.inf
    start = float(np.clip(start, low + 0.01, high - 0.01))
    (tau,), _, _, converged = maximise(
        replace(family, ranges={"tau": Range(low, high, start)}),
        lambda values: float(np.maximum(likelihood.rows(values[0]), floor).sum()),
        n,
    )
    end = high if tau > 0 else low
    # With an empty corner cell the likelihood is flat up to ±1, but for the error of quadrature.
    if isinstance(likelihood, IntervalLikelihood) and abs(end) > 0.99:
        fall = likelihood.rows(tau).sum() - likelihood.rows(end).sum()
        if fall < min(1e-5 * n, 0.1):
            return end, True
    return float(tau), converged


def _weakest_plausible(likelihood: Likelihood, end: float) -> float:
    """Return the tau nearest to 0 whose likelihood is within a 95 % interval of that at an end."""
    from scipy.optimize import brentq

    least = likelihood.rows(end).sum() - 1.92
    if likelihood.rows(0.0).sum() >= least:
        return 0.0
    return brentq(lambda tau: max(likelihood.rows(tau).sum() - least, -1e6), 0, end, xtol=1e-3)


def _why_irregular(name: str, tau: float, n: int) -> str | None:
    """Return the reason, if there is one, why the pseudo-likelihood is biased at this tau."""
    if name.endswith("clayton") and tau < 0:
        return "the noise of the ranks carries rows beyond the support of a negative Clayton copula"
    if 1 - abs(tau) < min(0.02, 2 / math.sqrt(n)):
        return "the noise of the ranks blurs so strong a dependence"
    return None


def fit_ranks(name: str, ranks: Ranks, method: str = "auto", drift: float = 0.0) -> Fit:
    """Fit a named family to checked ranks."""
    _checks.check_choice("method", method, ("auto", "kendall", "pseudo-likelihood"))
    drift = _checks.check_number("drift, which ranks cannot fit,", drift, 0, 1, "[)")
    is_smooth = has_density(check_family(name))
    family = tau_family(name, ranks.dim, drift, signed=True, cap=_NEARLY_ONE if is_smooth else 1)
    if not is_smooth and method == "pseudo-likelihood":
        raise ValueError(f'the family {name!r} has no density; use method="kendall"')
    method = ("pseudo-likelihood" if is_smooth else "kendall") if method == "auto" else method
    if not family.ranges:
        return Fit(name, method, family.model(np.zeros(0)).copula(), {}, {}, (), 0.0)

    (low, high, _), (tau_b, error) = family.ranges["tau"], mean_kendall_tau(ranks)
    on_points, tau, converged = are_points(ranks, tau_b), tau_b, True
    notes, log_likelihood, penalty = [], None, 1.0

    def likelihood_near(tau: float) -> Likelihood:
        return PointLikelihood(family, ranks) if on_points else IntervalLikelihood(name, ranks, tau)

    if method == "pseudo-likelihood":
        likelihood = likelihood_near(tau_b)
        best, converged = _maximum(family, likelihood, ranks.n, tau_b)
        if not on_points and 1 - abs(best) < (1 - abs(tau_b)) / 2:
            likelihood = likelihood_near(best)
            best, converged = _maximum(family, likelihood, ranks.n, best)
        log_likelihood = float(likelihood.rows(best).sum())
        is_unbounded = not on_points and best in (low, high) and abs(best) > 0.99
        if is_unbounded and abs(weakest := _weakest_plausible(likelihood, best)) < 0.95:
            tau = best
            notes.append(f"{_ONE_SIDED}: any tau from {weakest:.2f} to {best:.0f} fits them.")
        elif reason := _why_irregular(name, best, ranks.n):
            method, converged = "kendall", True
            notes.append(f"Kendall's tau is matched, because {reason}.")
            notes.append("The log-likelihood is the largest that the family reaches.")
        else:
            tau = best
            if low < tau < high:
                error, curvature = likelihood.error(tau, min(tau - low, high - tau))
                if likelihood.is_pairwise and curvature > 0:
                    # Varin and Vidoni's effective number of parameters.
                    penalty = ranks.n * curvature * error**2
            method = f"pairwise {method}" if likelihood.is_pairwise else method
    if method == "kendall" and repeats_bias_tau(ranks, error):
        tau, error = matched_tau(name, ranks, low, high, drift)
    tau, is_inside = float(np.clip(tau, low, high)), low < tau < high
    if notes and is_inside and name.endswith("clayton") and tau < 0:
        # Next to -1 a few rare rows hold all the variance, and a sample may lack them.
        error = max(error, error_under(family.build(tau), ranks.n))
    if is_smooth and log_likelihood is None:
        log_likelihood = float(likelihood_near(tau).rows(tau).sum())
    if ranks.dim > 2:
        notes.append(f"tau is one for all {math.comb(ranks.dim, 2):,} pairs of columns.")
    return Fit(
        name,
        method,
        family.model(np.array([tau])).copula(),
        {"tau": tau},
        {"tau": error if is_inside else math.nan},
        () if is_inside else ("tau",),
        log_likelihood,
        converged,
    )._with(*notes, penalty=penalty)


def fit_copula(family: str, data: Any, *, method: str = "auto", drift: float = 0.0) -> Fit:
    """Fit a named family to the ranks of complete data, whatever their margins.

    **There is one tau for all pairs of columns.** Where the pairs clearly differ, the printed
    result gives their range. A value that repeats in a column, from rounding or as a flag, stands
    for the interval of ranks that it covers. See :doc:`/inference`.

    Parameters
    ----------
    family : str
        Any name that `mocopula.from_kendall_tau` knows. Its parameter is tau.
    data : array_like or data frame
        Shape ``(n, dim)``, with no censoring.
    method : {"auto", "kendall", "pseudo-likelihood"}
        ``"kendall"`` matches the mean of Kendall's tau over all pairs. ``"auto"`` maximises the
        pseudo-likelihood if the family has a density. The noise of the ranks biases that for a
        negative Clayton copula and for a tau next to ±1, so there Kendall's tau is matched
        instead, and the result says so.
    drift : float
        For the Lévy frailties: the share of ψ(1) that is drift.

    Returns
    -------
    Fit
        Its model is a copula. Its standard error includes the noise of the ranks.

    Examples
    --------
    >>> import mocopula as mc
    >>> fit = mc.inference.fit_copula("clayton", mc.ClaytonCopula(2.0, 3).sample(500, rng=1))
    >>> print(f"{fit.parameters['tau']:.1f} ± {fit.standard_errors['tau']:.2f}")
    0.5 ± 0.02
    """
    found = fit_ranks(family, ranks := check_ranks(data), method, drift)
    for note in found._notes:
        if note.startswith(_ONE_SIDED):
            _checks.warn(note)
    if ranks.dim == 2 or not found.parameters:
        return found
    labels = list(getattr(data, "columns", range(ranks.dim)))
    return found._with(*describe_pairs(family, ranks, drift, labels))
