"""Telling whether the pairs of columns differ in their dependence."""

import math
from typing import Any

import numpy as np
from scipy.special import ndtri

from mocopula._numerics.arrays import FloatArray
from mocopula.families import tau_family
from mocopula.inference._kendall import matched_tau, mean_kendall_tau, repeats_bias_tau
from mocopula.inference._ranks import Ranks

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
            low, high, _ = tau_family(name, 2, drift, signed=True, cap=0.999999).ranges["tau"]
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
