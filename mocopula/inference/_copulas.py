"""Fitting copulas to ranks."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from mocopula._engines.parametric import Family, Range
from mocopula._numerics.arrays import FloatArray
from mocopula._tables.labels import first_labels
from mocopula.core import _checks
from mocopula.families import check_family, from_kendall_tau, tau_family
from mocopula.inference._conditionals import CONDITIONALS
from mocopula.inference._data import check_ranks
from mocopula.inference._dependence import NEARLY_ONE, check_df, own_parameters
from mocopula.inference._kendall import (
    error_under,
    matched_tau,
    mean_kendall_tau,
    repeats_bias_tau,
    tau_of_pair,
)
from mocopula.inference._prediction import Predictor
from mocopula.inference._pseudo_likelihood import IntervalLikelihood, PointLikelihood, are_points
from mocopula.inference._ranks import Ranks
from mocopula.inference._result import Fit, make_fit, warn_unless_converged
from mocopula.inference._search import Maximum, maximise
from mocopula.inference._structures import fit_structure

Likelihood = PointLikelihood | IntervalLikelihood

_ONE_SIDED = "The data are too coarse to tell how strong the dependence is"
#: A bound on the chance that pairs with one tau are said to differ.
_FALSE_ALARMS = 0.01


def _rough_correlations(ranks: Ranks) -> FloatArray:
    """Return Spearman's rho, scaled up to first order for what repeated values hide."""
    centred = ranks.uniforms - 0.5
    variances = np.mean(centred**2, axis=0)
    return centred.T @ centred / np.outer(variances, variances) / (12 * ranks.n)


def describe_pairs(family: str, ranks: Ranks, drift: float, labels: list[Any]) -> list[str]:
    """Return a line on the weakest and the strongest pair, if they differ beyond their errors."""
    pairs = np.transpose(np.triu_indices(ranks.dim, 1))
    rough = _rough_correlations(ranks)[tuple(pairs.T)]
    extremes = pairs[[rough.argmin(), rough.argmax()]].tolist()
    (low, low_error, weakest), (high, high_error, strongest) = sorted(
        (*tau_of_pair(family, ranks.take(pair), drift), pair) for pair in extremes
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
    found = maximise(
        replace(family, ranges={"tau": Range(low, high, start)}),
        lambda values: float(np.maximum(likelihood.rows(values[0]), floor).sum()),
        n,
        profiles=False,
    )
    (tau,), converged = found.values, found.converged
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


def _with_one_tau(name: str, ranks: Ranks, method: str, drift: float) -> Fit:
    drift = _checks.check_number("drift, which ranks cannot fit,", drift, 0, 1, "[)")
    is_smooth = has_density(check_family(name))
    family = tau_family(name, ranks.dim, drift, signed=True, cap=NEARLY_ONE if is_smooth else 1)
    if not is_smooth and method == "pseudo-likelihood":
        raise ValueError(f'the family {name!r} has no density; use method="kendall"')
    method = ("pseudo-likelihood" if is_smooth else "kendall") if method == "auto" else method
    if not family.ranges:
        return Fit(name, method, family.model(np.zeros(0)).copula(), {}, {}, (), 0.0)._with(
            size=ranks.n, predictor=_predictor(name, 0.0, ranks.dim, drift)
        )

    (low, high, _), (tau_b, error) = family.ranges["tau"], mean_kendall_tau(ranks)
    on_points, tau, converged = are_points(ranks, tau_b), tau_b, True
    notes, log_likelihood, penalty, is_unbounded = [], None, 1.0, False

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
    derived = own_parameters(name, low < 0)

    def shown(value: float) -> FloatArray:
        return np.array([value, *(each(np.array([value])) for each, *_ in derived.values())])

    step = 1e-5 * min(tau - low, high - tau)
    slopes = (
        (shown(tau + step) - shown(tau - step)) / (2 * step)
        if step > 1e-15
        else shown(tau) * np.nan
    )
    # From an end, the interval is that of Kendall's tau itself.
    scores = np.linspace(0.1, 4, 40)
    reach = np.clip(tau + np.sign(low + high - 2 * tau) * scores * error, low, high)
    profiles = {} if is_inside or is_unbounded else {0: (scores, np.array(list(map(shown, reach))))}
    spread = np.outer(slopes, slopes) * error**2
    found = Maximum(
        np.array([tau]), shown(tau), spread, np.array([not is_inside]), converged, profiles
    )
    limits, predictor = {"tau": (low, high)}, _predictor(name, tau, ranks.dim, drift)
    result = make_fit(name, method, predictor, limits, derived, found, log_likelihood)
    return result._with(*notes, penalty=penalty, size=ranks.n)


def _predictor(name: str, tau: float, dim: int, drift: float) -> Predictor:
    of_size = partial(from_kendall_tau, name, tau, drift=drift)
    return Predictor("copula", of_size(dim).copula(), of_size)


def fit_ranks(
    name: str,
    ranks: Ranks,
    method: str = "auto",
    drift: float = 0.0,
    structure: str = "exchangeable",
    df: float | str = 4.0,
    factors: int = 1,
    labels: list[Any] | None = None,
) -> Fit:
    """Fit a named family to checked ranks."""
    _checks.check_choice("method", method, ("auto", "kendall", "pseudo-likelihood"))
    _checks.check_choice("structure", structure, ("exchangeable", "factor", "full"))
    df, factors = check_df(check_family(name), df), _checks.check_integer("factors", factors, 1)
    if factors > 1 and structure != "factor":
        raise ValueError(f'factors goes with structure="factor", not with {structure!r}')
    if structure == "exchangeable" and df == 4:
        return _with_one_tau(name, ranks, method, drift)
    if name.removeprefix("survival-") not in ("gaussian", "t"):
        raise ValueError(f'structure={structure!r} goes with "gaussian" or "t", not with {name!r}')
    return fit_structure(
        name, ranks, method, structure, df, factors, labels or list(range(ranks.dim))
    )


def fit_copula(
    family: str,
    data: Any,
    *,
    method: str = "auto",
    drift: float = 0.0,
    structure: str = "exchangeable",
    df: float | str = 4.0,
    factors: int = 1,
) -> Fit:
    r"""Fit a copula family to the ranks of uncensored data, whatever their margins.

    **By default there is one Kendall's tau for all pairs of columns.** If the pairs clearly differ,
    the printed result gives the weakest and the strongest.

    Parameters
    ----------
    family : str
        Any name that `mocopula.from_kendall_tau` knows, such as ``"gaussian"`` or ``"clayton"``.
    data : array_like or data frame of shape (n, dim)
        The observations, with a column for each variable and no censoring. Only their ranks within
        each column are used.
    method : {"auto", "kendall", "pseudo-likelihood"}, default "auto"
        ``"kendall"`` matches the mean of Kendall's tau over all pairs of columns.
        ``"pseudo-likelihood"`` maximises the likelihood of the ranks, and needs a family with a
        density. ``"auto"`` takes the pseudo-likelihood if there is a density.
    drift : float, default 0.0
        For the Lévy frailties only: the share of each name's hazard rate that comes from the
        subordinator's drift, from 0 to below 1. It cannot be fitted.
    structure : {"exchangeable", "factor", "full"}, default "exchangeable"
        What is fitted: one tau for all pairs, a loading of each column on each factor, or a
        correlation for each pair. The last two are for ``"gaussian"`` and ``"t"`` only. The fitted
        correlation matrix is always positive definite.
    df : float or "fit", default 4.0
        For ``"t"`` only: the degrees of freedom. ``"fit"`` estimates them, up to 1,000.
    factors : int, default 1
        For ``structure="factor"`` only: the number of factors.

    Returns
    -------
    Fit
        The estimates, whose standard errors include the noise of the ranks. The fit's ``model`` is
        a copula of ``dim`` names.

    Raises
    ------
    ValueError
        If the family does not have the chosen `structure`, or has no density for
        ``"pseudo-likelihood"``.

    Warns
    -----
    RuntimeWarning
        If the search did not converge, or if the data are so coarse that they bound tau from one
        side only.

    See Also
    --------
    fit : Fit the margins too, with censoring.
    compare, goodness_of_fit

    Notes
    -----
    With :math:`R_{ki}` the rank of row :math:`k` in column :math:`i`, and :math:`c` the copula's
    density, the pseudo-log-likelihood [1]_ is

    .. math:: \sum_k \log c\Bigl(\frac{R_{k1}}{n + 1}, \dots, \frac{R_{kd}}{n + 1}\Bigr).

    A value that repeats in a column, from rounding or as a flag, stands for the interval of ranks
    that it covers. The density is then replaced by its mean over each row's rectangle, and for more
    than two columns the log-likelihoods of pairs are added.

    The noise of the ranks biases the pseudo-likelihood for a negative Clayton copula, and for a tau
    next to ±1. There Kendall's tau is matched instead, even if the pseudo-likelihood was asked for,
    and the result's ``method`` says so. See :doc:`/inference`.

    References
    ----------
    .. [1] A. J. McNeil, R. Frey and P. Embrechts, *Quantitative Risk Management: Concepts,
           Techniques and Tools*, Princeton University Press, 2005.

    Examples
    --------
    >>> import mocopula as mc
    >>> sample = mc.ClaytonCopula(2.0, 3).sample(500, rng=1)
    >>> fit = mc.inference.fit_copula("clayton", sample)
    >>> print(f"{fit.parameters['tau']:.1f} ± {fit.standard_errors['tau']:.2f}")
    0.5 ± 0.02
    """
    ranks = check_ranks(data)
    labels = list(getattr(data, "columns", range(ranks.dim)))
    found = fit_ranks(family, ranks, method, drift, structure, df, factors, labels)
    for note in found._notes:
        if note.startswith(_ONE_SIDED):
            _checks.warn(note)
    if structure != "exchangeable":
        vars(found.model)["_pandas_index"] = first_labels(getattr(data, "T", None))
    if ranks.dim > 2 and "tau" in found.parameters:
        found = found._with(*describe_pairs(family, ranks, drift, labels))
    return warn_unless_converged(found)
