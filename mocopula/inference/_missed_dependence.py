"""Warning of dependence that a family can express only through ties."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from mocopula._numerics.arrays import FloatArray
from mocopula.core._checks import warn
from mocopula.core._paths import Paths
from mocopula.inference._ranks import Ranks
from mocopula.inference._result import Fit
from mocopula.inference._sample import Sample

#: For each of the two tests, the chance that it takes independent names for dependent ones.
_FALSE_ALARMS = 1e-4
_MOST_TESTED_BY_PAIRS = 300


def _scores(paths: Paths) -> FloatArray:
    """Return Peto and Prentice's rank scores, whose mean is 0 under any independent censoring."""
    ranks, scores = Ranks.of(paths.times), np.empty(paths.times.shape)
    for name, (below, seen) in enumerate(zip(ranks.below, paths.observed.T, strict=True)):
        hazards = np.bincount(below, seen, ranks.n) / np.arange(ranks.n, 0, -1)
        after = np.cumprod(1 - hazards)
        scores[:, name] = after[below] - 1 + seen * np.append(1, after)[below]
    return scores


def _shows_dependence(paths: Paths, tied_share: float) -> bool:
    """Tell whether the ranks correlate significantly, and far more than the ties account for."""
    scores = _scores(paths)
    squares = scores**2
    products = scores.sum(axis=1) ** 2 - squares.sum(axis=1)
    # In a Marshall–Olkin law the correlation is at most about twice the share of ties.
    excess = abs(products.sum()) - 10 * tied_share * (paths.dim - 1) * squares.sum()
    # The first variance allows for censoring by rows. The second resists the products' skew.
    totals = squares.sum(axis=0)
    variance = max(products @ products, 2 * (totals.sum() ** 2 - totals @ totals) / len(scores))
    if excess > -ndtri(_FALSE_ALARMS / 2) * math.sqrt(variance):
        return True
    if tied_share or not 2 < paths.dim <= _MOST_TESTED_BY_PAIRS:
        return False
    # One dependent pair, or pairs of both signs, would be lost in the sum.
    threshold = -ndtri(_FALSE_ALARMS / (paths.dim * (paths.dim - 1)))
    variances = np.maximum(squares.T @ squares, np.outer(totals, totals) / len(scores))
    return bool(np.triu(abs(scores.T @ scores) > threshold * np.sqrt(variances), 1).any())


def _is_dependent(fit: Fit, paths: Paths) -> bool:
    """Tell whether a fitted model has dependence beyond its ties, as a user's own may."""
    try:
        times = fit.model.sample(min(len(paths.times), 10**6 // paths.dim + 100), rng=0)
    except (NotImplementedError, ValueError):
        # A fit needs no draws, so a model that has none must not fail here.
        return False
    drawn = Paths(times, np.isfinite(times))
    return _shows_dependence(drawn, drawn.tied_share)


def warn_of_missed_dependence(fits: Sequence[Fit], sample: Sample) -> None:
    """Warn if those of the fitted families whose dependence shows as ties cannot see it."""
    # Covariates and late entry make the ranks of independent names correlate.
    is_plain = sample.covariates is None and sample.entry is None
    if not (is_plain and sample.dim > 1 and any(fit._needs_ties for fit in fits)):
        return
    paths = max((own for own in sample.paths if own.dim > 1), key=lambda own: own.times.size)
    share = paths.tied_share
    if share >= 0.1 or not _shows_dependence(paths, share):
        return
    families = [fit.family for fit in fits if fit._needs_ties and not _is_dependent(fit, paths)]
    if not families:
        return
    if paths.observed.all() and sample.titles is not None:
        advice = 'fit a copula with a density, such as fit_copula("gaussian", times)'
    else:
        advice = 'fit a copula such as "clayton", or "shared-gamma", whose dependence needs no ties'
    warn(
        f"the times are dependent but have {'hardly any' if share else 'no'} ties, and the "
        f"dependence of {' and '.join(families)} shows as ties, so the fit misses it; {advice}"
    )
