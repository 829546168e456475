"""Fitting the correlations of a Gaussian or a t copula to ranks."""

import math
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from mocopula._numerics.arrays import FloatArray
from mocopula.classical import GaussianCopula, StudentTCopula, nearest_correlation
from mocopula.core import _checks
from mocopula.inference import _correlations
from mocopula.inference._correlations import LEAST_RESIDUAL, Directions, Scores, inverse, matrix_of
from mocopula.inference._dependence import DF_RANGE, own_parameters
from mocopula.inference._kendall import mean_kendall_tau, tau_of_pair
from mocopula.inference._prediction import Predictor
from mocopula.inference._pseudo_likelihood import are_points
from mocopula.inference._ranks import Ranks
from mocopula.inference._result import Fit, make_fit
from mocopula.inference._search import Maximum, covariance_of

#: With more parameters, each gets the error of a pair's own estimate, and they get no covariance.
_MOST_JOINT = 2000


class _Structure:
    """A correlation matrix by its parameters. `fit` sets it."""

    matrix: FloatArray
    converged = True

    def __init__(self, start: FloatArray) -> None:
        self.matrix, self.dim = start, len(start)

    def fit(self, loss: _correlations.Loss) -> None:
        raise NotImplementedError

    def match(self) -> None:
        """Take the parameters from the starting matrix alone."""
        start = self.matrix
        self.fit(lambda precision: (float((precision * start).sum()) / 2, start))

    def parameters(self, labels: list[Any]) -> dict[str, float]:
        raise NotImplementedError

    def directions(self) -> tuple[Directions, FloatArray | None]:
        raise NotImplementedError

    @property
    def on_boundary(self) -> Any:
        return False

    def model(self, family: Any, *shape: float) -> Any:
        return family(self.matrix, *shape)


class _Exchangeable(_Structure):
    def _at(self, correlation: float) -> FloatArray:
        return np.where(np.eye(self.dim), 1, correlation)

    @property
    def _ends(self) -> tuple[float, float]:
        return (LEAST_RESIDUAL - 1) / (self.dim - 1), 1 - LEAST_RESIDUAL

    def fit(self, loss: _correlations.Loss) -> None:
        from scipy.optimize import minimize_scalar

        def objective(correlation: float) -> float:
            precision, log_determinant = inverse(self._at(correlation))
            return loss(precision)[0] + log_determinant / 2

        self.matrix = self._at(
            minimize_scalar(objective, bounds=self._ends, options={"xatol": 1e-10}).x
        )

    def match(self) -> None:
        mean = np.arcsin(self.matrix[np.triu_indices(self.dim, 1)]).mean()
        self.matrix = self._at(float(np.clip(math.sin(mean), *self._ends)))

    def parameters(self, labels: list[Any]) -> dict[str, float]:
        return {"tau": 2 / math.pi * math.asin(self.matrix[0, 1])}

    def directions(self) -> tuple[Directions, FloatArray]:
        slope = math.pi / 2 * math.sqrt(1 - self.matrix[0, 1] ** 2)
        return Directions(np.arange(self.dim), 1 - np.eye(self.dim)), np.full(
            (self.dim, 1), slope / 2
        )

    @property
    def on_boundary(self) -> Any:
        return np.abs(self.matrix[0, 1] - np.array(self._ends)).min() < LEAST_RESIDUAL

    def model(self, family: Any, *shape: float) -> Any:
        return family(float(self.matrix[0, 1]), *shape, self.dim)


class _Full(_Structure):
    def fit(self, loss: _correlations.Loss) -> None:
        self.matrix, self.converged = _correlations.best_matrix(loss, self.matrix)

    def match(self) -> None:
        pass

    def parameters(self, labels: list[Any]) -> dict[str, float]:
        pairs = combinations(range(self.dim), 2)
        return {
            f"correlation[{labels[i]}, {labels[j]}]": float(self.matrix[i, j]) for i, j in pairs
        }

    def directions(self) -> tuple[Directions, None]:
        first, second = np.triu_indices(self.dim, 1)
        return Directions(first, np.eye(self.dim)[:, second]), None


class _Factors(_Structure):
    """A rotation of the factors changes nothing, so name i has no loading beyond the i-th."""

    def __init__(self, start: FloatArray, count: int) -> None:
        super().__init__(start)
        values, vectors = np.linalg.eigh(start)
        sizes = np.sqrt(np.maximum(values[-count:] - values[:-count].mean(), 0.01))
        self._loadings, self._mask = 0.95 * vectors[:, -count:] * sizes, np.tri(self.dim, count) > 0

    def fit(self, loss: _correlations.Loss) -> None:
        loadings, self.converged = _correlations.best_loadings(loss, self._loadings)
        loadings = np.asarray(np.linalg.qr(loadings.T, mode="r")).T
        signs = loadings.sum(axis=0) if loadings.shape[1] == 1 else np.diag(loadings)
        self._loadings = loadings * np.where(signs < 0, -1.0, 1.0) + 0.0
        self.matrix = matrix_of(self._loadings)

    def parameters(self, labels: list[Any]) -> dict[str, float]:
        is_single = self._mask.shape[1] == 1
        return {
            f"loading[{labels[i]}{'' if is_single else f', {k}'}]": float(self._loadings[i, k])
            for i, k in np.argwhere(self._mask)
        }

    def directions(self) -> tuple[Directions, None]:
        names, factors = np.nonzero(self._mask)
        return Directions(
            names, self._loadings[:, factors] * (np.arange(self.dim)[:, None] != names)
        ), None

    @property
    def on_boundary(self) -> Any:
        return (1 - self._loadings**2 < 100 * LEAST_RESIDUAL)[self._mask]

    def model(self, family: Any, *shape: float) -> Any:
        is_single = self._mask.shape[1] == 1
        return family.from_loadings(self._loadings[:, 0] if is_single else self._loadings, *shape)


def _by_kendall(ranks: Ranks) -> tuple[FloatArray, FloatArray]:
    """Return the nearest matrix to sin(π tau / 2), and the errors of the pairs' correlations."""
    pairs = np.triu_indices(ranks.dim, 1)
    taus, errors = np.transpose(
        [tau_of_pair("gaussian", ranks.take([i, j]), 0.0) for i, j in np.transpose(pairs)]
    )
    matrix = np.eye(ranks.dim)
    matrix[pairs] = matrix[pairs[::-1]] = np.sin(math.pi / 2 * taus)
    nearest = nearest_correlation(matrix, min_eigenvalue=LEAST_RESIDUAL)
    return nearest, errors * math.pi / 2 * np.cos(math.pi / 2 * taus)


def _why_kendall(ranks: Ranks, structure: str, start: FloatArray) -> str | None:
    if not are_points(ranks, mean_kendall_tau(ranks.take([0, 1]))[0]):
        return "many values repeat"
    if structure == "full" and (ranks.n <= 2 * ranks.dim or np.linalg.eigvalsh(start)[0] < 1e-4):
        return "the rows are too few, or the columns too close, to bound a full matrix's likelihood"
    return None


def _best_df(ranks: Ranks, own: _Structure, refits: bool) -> float:
    from scipy.optimize import minimize_scalar

    def objective(inverse_root: float) -> float:
        scores = Scores(ranks, inverse_root**-2)
        if refits:
            own.fit(scores.loss)
        return -float(scores.rows(*inverse(own.matrix)).sum())

    ends = DF_RANGE.high**-0.5, DF_RANGE.low**-0.5
    found = minimize_scalar(objective, bounds=ends, options={"xatol": 1e-6})
    df = float(found.x**-2)
    return next((end for end in DF_RANGE[:2] if abs(df / end - 1) < 1e-3), df)


def _errors(scores: Scores, own: _Structure, is_free: Any, fits_df: bool) -> FloatArray:
    """Return the sandwich covariance of the parameters that are not on the boundary."""
    information, spread = _correlations.covariance(scores, own.matrix, *own.directions(), fits_df)
    free, result = np.ix_(is_free, is_free), np.full(information.shape, np.nan)
    bread = covariance_of(information[free])
    is_open = np.diag(bread) == np.inf
    bread = np.where(np.isfinite(bread), bread, 0)
    inner = np.where(
        is_open | is_open[:, None], np.nan, bread @ spread[free] @ bread / scores.ranks.n
    )
    inner[is_open, is_open] = np.inf
    result[free] = inner
    return result


def fit_structure(
    name: str, ranks: Ranks, method: str, structure: str, df: Any, factors: int, labels: list[Any]
) -> Fit:
    """Fit checked options to checked ranks."""
    dim, is_t, fits_df = ranks.dim, name.endswith("t"), df == "fit"
    most = int((2 * dim + 1 - math.sqrt(8 * dim + 1)) / 2)
    if structure == "factor" and factors > most:
        raise ValueError(
            f'{dim} columns identify at most {most} factors, got {factors}; use structure="full"'
        )
    _checks.check_memory(f"the correlations of {dim} columns", 30 * dim**2, "use fewer")
    scores, notes = Scores(ranks, math.inf), []
    start = np.asarray(np.corrcoef(scores.x.T))
    if reason := _why_kendall(ranks, structure, start):
        method = "kendall"
        notes.append(f"Kendall's tau is matched pair by pair, because {reason}.")
    start, pair_errors = _by_kendall(ranks) if method == "kendall" else (start, np.zeros(0))
    own = (
        _Factors(start, factors)
        if structure == "factor"
        else {"full": _Full}.get(structure, _Exchangeable)(start)
    )
    if method == "kendall":
        own.match()
    if is_t:
        scores = Scores(ranks, _best_df(ranks, own, method != "kendall") if fits_df else df)
    if method != "kendall":
        own.fit(scores.loss)
    parameters = own.parameters(labels) | ({"df": scores.df} if fits_df else {})
    count = len(parameters) - fits_df
    is_end = (
        np.append(np.broadcast_to(own.on_boundary, count), [scores.df in DF_RANGE[:2]] * fits_df)
        > 0
    )
    limits = dict.fromkeys(parameters, (-1.0, 1.0)) | ({"df": (0.0, math.inf)} if fits_df else {})
    plain = (1 - own.matrix[np.triu_indices(dim, 1)] ** 2) / math.sqrt(ranks.n)
    family: Any = StudentTCopula if is_t else GaussianCopula
    shape = [scores.df] * is_t
    log_likelihood = float(scores.rows(*inverse(own.matrix)).sum())
    kind, values = (
        "kendall" if method == "kendall" else "pseudo-likelihood",
        np.array(list(parameters.values())),
    )
    profiles = {count: _profile_of_df(scores, own.matrix)} if fits_df and is_end[-1] else {}
    if structure == "full" and (count > _MOST_JOINT or reason):
        errors = np.append(pair_errors if len(pair_errors) else plain, [np.inf] * fits_df)
        errors[-1] = _error_of_df(scores, own.matrix) if fits_df else errors[-1]
        by_name = dict(zip(parameters, np.where(is_end, np.nan, errors).tolist(), strict=True))
        ends = ("df",) * bool(is_end.any())
        found = Fit(
            name,
            kind,
            own.model(family, *shape),
            parameters,
            by_name,
            ends,
            log_likelihood,
            own.converged,
        )
        of_df = {"df": profiles[count]} if profiles else {}
        return found._with(*notes, limits=limits, size=ranks.n, profiles=of_df)
    # The matrix stays regular where a loading is ±1, so the likelihood has a curvature there.
    are_loadings = (np.arange(len(values)) < count) & (structure == "factor")
    covariance = _errors(scores, own, ~is_end | are_loadings, fits_df)
    if len(pair_errors):
        # Kendall's tau is less efficient. Where a parameter is no pair's, a typical ratio serves.
        ratios = np.ones(len(values))
        ratios[:count] = max(
            1, np.median(pair_errors / plain) / math.sqrt(1 + 2 / (scores.df + dim))
        )
        if structure == "full":
            ratios[:count] = pair_errors / np.sqrt(np.diag(covariance)[:count])
        covariance *= np.outer(ratios, ratios)
    for index in np.flatnonzero(is_end & are_loadings).tolist():
        if 0 < (variance := covariance[index, index]) < np.inf:
            profiles[index] = np.array([2 / math.sqrt(variance)]), -values[[index]]
    derived = own_parameters(name) if structure == "exchangeable" else {}
    if derived:
        slopes = np.vstack(
            [
                np.eye(len(values)),
                np.eye(1, len(values)) * math.pi / 2 * math.cos(math.pi / 2 * values[0]),
            ]
        )
        values, covariance = (
            np.append(values, own.matrix[0, 1]),
            slopes @ np.nan_to_num(covariance, posinf=1e300) @ slopes.T,
        )
    of_size = partial(family, float(own.matrix[0, 1]), *shape) if derived else None
    predictor = Predictor("copula", own.model(family, *shape), of_size)
    estimate = Maximum(values, values, covariance, is_end, own.converged, profiles)
    return make_fit(name, kind, predictor, limits, derived, estimate, log_likelihood)._with(
        *notes, size=ranks.n
    )


def _profile_of_df(scores: Scores, matrix: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the roots of the likelihood ratios away from an end, with the matrix held."""
    parts, other = inverse(matrix), DF_RANGE.low + DF_RANGE.high - scores.df
    best, values = scores.rows(*parts).sum(), np.geomspace(scores.df, other, 25)[1:]
    falls: list[float] = []
    for df in values:
        falls.append(max(best - Scores(scores.ranks, df).rows(*parts).sum(), 0, *falls))
        if falls[-1] > 18:
            break
    return np.sqrt(2 * np.array(falls)), values[: len(falls)]


def _error_of_df(scores: Scores, matrix: FloatArray) -> float:
    """Return it from the curvature alone, with the matrix held."""
    parts = inverse(matrix)
    low, middle, high = (
        Scores(scores.ranks, scores.df * f).rows(*parts).sum() for f in (0.99, 1, 1.01)
    )
    curvature = 2 * middle - low - high
    return 0.01 * scores.df / math.sqrt(curvature) if curvature > 0 else math.inf
