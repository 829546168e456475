"""Free rates, whose log-likelihood sum(log(causes @ rates)) − exposures @ rates is concave."""

from typing import Any

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.sparse import csr_array, diags_array
from scipy.special import gammaln

from mocopula._numerics.arrays import FloatArray
from mocopula.core._paths import Paths
from mocopula.inference._search import Maximum, standard_errors

_MOST_STEPS = 200


def best_rates(causes: csr_array, counts: FloatArray, exposures: FloatArray) -> Maximum:
    """Take steps of expectation–maximisation, then Newton's with exact zeros by least squares."""
    from scipy.optimize import nnls

    used = np.flatnonzero((causes.sum(axis=0) > 0) & (exposures > 0))
    # The unknowns are each shock's expected number of events.
    design = csr_array(causes[:, used] @ diags_array(1 / exposures[used]))
    means, converged = np.full(len(used), counts.sum() / len(used)), False

    def height(means: FloatArray) -> float:
        with np.errstate(divide="ignore"):
            return float(counts @ np.log(design @ means) - means.sum())

    def information() -> FloatArray:
        scaled = diags_array(np.sqrt(counts) / (design @ means)) @ design
        return (scaled.T @ scaled).toarray()

    for _ in range(50):
        means = means * (design.T @ (counts / (design @ means)))
    for _ in range(_MOST_STEPS):
        gradient = design.T @ (counts / (design @ means)) - 1
        if converged := bool(np.where(means > 0, np.abs(gradient), gradient).max() < 1e-9):
            break
        curvature = information()
        root = cholesky(curvature + np.diag(1e-9 * np.diag(curvature) + 1e-12 / counts.sum()))
        target = root @ means + solve_triangular(root, gradient, trans="T")
        proposal, level, share = nnls(root, target, maxiter=50 * len(used))[0], height(means), 1.0
        while not height((1 - share) * means + share * proposal) >= level - 1e-13 * abs(level):
            share /= 2
        means = (1 - share) * means + share * proposal
    rates, errors = np.zeros(len(exposures)), np.full(len(exposures), np.nan)
    inside = means > 1e-8
    rates[used[inside]] = (means / exposures[used])[inside]
    errors[used[inside]] = (
        standard_errors(information()[np.ix_(inside, inside)]) / exposures[used][inside]
    )
    return Maximum(rates, errors, rates == 0, converged)


def _log_binomial(n: Any, k: Any) -> FloatArray:
    inside = (k >= 0) & (k <= n)
    return np.where(inside, gammaln(n + 1) - gammaln(abs(k) + 1) - gammaln(abs(n - k) + 1), -np.inf)


def best_size_rates(paths: Paths) -> Maximum:
    """A shock of a given size hits a hypergeometric number of the names at risk."""
    dim, sizes = paths.dim, np.arange(1, paths.dim + 1)

    def chances(at_risk: Any, hit: Any) -> FloatArray:
        ways = _log_binomial(at_risk, hit) + _log_binomial(dim - at_risk, sizes - hit)
        return np.exp(ways - _log_binomial(dim, sizes))

    kinds, counts = np.unique(
        paths.events.at_risk * (dim + 1) + paths.events.sizes, return_counts=True
    )
    causes = chances(*np.divmod(kinds[:, None], dim + 1))
    exposures = paths.stays.sum(axis=0) @ (1 - chances(sizes[::-1, None], 0))
    return best_rates(
        csr_array(causes / causes.max(axis=1, keepdims=True)), counts.astype(float), exposures
    )
