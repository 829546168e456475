"""Maximum likelihood for the rates of shocks, by subset or by size.

For exact times the log-likelihood is sum(log(causes @ rates)) − exposures @ rates.
"""

from typing import Any

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.sparse import csr_array, diags_array
from scipy.special import gammaln

from mocopula._numerics.arrays import FloatArray
from mocopula.core._paths import Paths, Shocks
from mocopula.inference._search import Maximum, covariance_of
from mocopula.shock._listed.grid_likelihood import grid_likelihood

_MOST_STEPS = 200


def _maximum(
    rates: FloatArray, information: FloatArray, slopes: FloatArray, converged: bool
) -> Maximum:
    """Return the result from the positive rates' information, and the slopes at the others."""
    inside, scores = rates > 0, np.linspace(0.1, 4, 40)
    covariance = np.zeros((len(rates), len(rates)))
    covariance[np.ix_(inside, inside)] = covariance_of(information)
    # The likelihood falls at least as fast as its tangent, with the other rates held.
    profiles = {
        index: (scores, scores**2 / (-2 * slopes[index]))
        for index in np.flatnonzero(~inside & (slopes < 0)).tolist()
    }
    return Maximum(rates, rates, covariance, ~inside, converged, profiles)


def best_rates(causes: csr_array, counts: FloatArray, exposures: FloatArray) -> Maximum:
    """Take EM steps, then Newton steps by non-negative least squares, which gives exact zeros."""
    from scipy.optimize import nnls

    used = np.flatnonzero((causes.sum(axis=0) > 0) & (exposures > 0))
    # The unknowns are each shock's expected number of events.
    design = csr_array(causes[:, used] @ diags_array(1 / exposures[used]))
    means, converged = np.full(len(used), counts.sum() / len(used)), False

    def objective(means: FloatArray) -> float:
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
        proposal, current, share = (
            nnls(root, target, maxiter=50 * len(used))[0],
            objective(means),
            1.0,
        )
        while not objective((1 - share) * means + share * proposal) >= current - 1e-13 * abs(
            current
        ):
            share /= 2
        means = (1 - share) * means + share * proposal
    rates, inside = np.zeros(len(exposures)), means > 1e-8
    rates[used[inside]], scales = (means / exposures[used])[inside], exposures[used][inside]
    slopes = causes.T @ (counts / (design @ means)) - exposures
    own = information()[np.ix_(inside, inside)] * np.outer(scales, scales)
    return _maximum(rates, own, slopes, converged)


def best_grid_rates(paths: Paths, shocks: Shocks) -> Maximum:
    """Take steps of expectation–maximisation, then quasi-Newton ones, and Newton's to finish."""
    from scipy.optimize import minimize

    likelihood = grid_likelihood(paths, shocks)
    exposures, events = likelihood.exposures, len(paths.events.rows)

    # The unknowns are each shock's expected number of events.
    def loss(means: FloatArray) -> tuple[float, FloatArray]:
        value, gradient = likelihood.with_gradient(means / exposures)
        return -value, -gradient / exposures

    means = np.full(len(shocks), events / len(shocks))
    for _ in range(20):
        means = means * np.clip(1 - loss(means)[1], 0, 10) ** 0.7
    # Counts have their roots as standard deviations.
    scales = np.sqrt(means + 1)

    def scaled(point: FloatArray) -> tuple[float, FloatArray]:
        value, gradient = loss(point * scales)
        return value, gradient * scales

    means = scales * minimize(
        scaled, means / scales, method="L-BFGS-B", jac=True, bounds=[(1e-12, None)] * len(shocks),
        options={"ftol": 1e-14, "gtol": 1e-6, "maxiter": 5 * _MOST_STEPS, "maxcor": 30},
    ).x  # fmt: skip
    inside = np.flatnonzero(means > 1e-8)
    rates, gradient = np.zeros(len(shocks)), loss(means)[1]
    slopes = -gradient * exposures
    is_least = bool(np.delete(gradient, inside).min(initial=0) > -1e-3)
    # Most of all subsets have no rate, and the others alone are far cheaper.
    likelihood = grid_likelihood(paths, tuple(shocks[shock] for shock in inside))
    means, exposures = means[inside], exposures[inside]
    gradient, steps = loss(means)[1], 1e-7 * (means + 1)
    information = np.array([loss(means + step)[1] - gradient for step in np.diag(steps)])
    information = (information / steps[:, None] + information.T / steps) / 2
    newton = np.linalg.lstsq(information, gradient, rcond=1e-10)[0]
    rates[inside] = (means - newton * (np.abs(newton) < 0.01 * means).all()) / exposures
    converged = is_least and bool(abs(gradient @ newton) < 1e-3)
    return _maximum(rates, information * np.outer(exposures, exposures), slopes, converged)


def _log_binomial(n: Any, k: Any) -> FloatArray:
    inside = (k >= 0) & (k <= n)
    return np.where(inside, gammaln(n + 1) - gammaln(abs(k) + 1) - gammaln(abs(n - k) + 1), -np.inf)


def best_size_rates(blocks: list[Paths], entries: list[FloatArray]) -> Maximum:
    """A shock of a given size hits a hypergeometric number of the names at risk."""
    dim = blocks[-1].dim
    sizes, stays = np.arange(1, dim + 1), np.zeros(dim)

    def chances(at_risk: Any, hit: Any) -> FloatArray:
        ways = _log_binomial(at_risk, hit) + _log_binomial(dim - at_risk, sizes - hit)
        return np.exp(ways - _log_binomial(dim, sizes))

    keys = [paths.events.at_risk * (dim + 1) + paths.events.sizes for paths in blocks]
    kinds, counts = np.unique(np.concatenate(keys), return_counts=True)
    causes = chances(*np.divmod(kinds[:, None], dim + 1))
    for paths in blocks:
        stays[dim - paths.dim :] += paths.stays.sum(axis=0)
    for entry in entries:
        stays[dim - entry.shape[1] :] -= np.diff(np.sort(entry).sum(axis=0), prepend=0)
    exposures = stays @ (1 - chances(sizes[::-1, None], 0))
    return best_rates(
        csr_array(causes / causes.max(axis=1, keepdims=True)), counts.astype(float), exposures
    )
