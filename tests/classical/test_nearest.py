import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

import mocopula as mc


def invalid(dim, seed):
    entries = np.triu(np.random.default_rng(seed).uniform(-1, 1, (dim, dim)), 1)
    return entries + entries.T + np.eye(dim)


@pytest.mark.parametrize("floor", [0, 1e-8, 0.2])
def test_a_general_optimiser_finds_the_same_matrix(floor):
    matrix = invalid(5, 1)

    def valid(entries):
        rows = entries.reshape(5, 5)
        rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
        return floor * np.eye(5) + (1 - floor) * rows @ rows.T

    best = optimize.least_squares(
        lambda entries: (valid(entries) - matrix).ravel(), np.eye(5).ravel(), ftol=1e-14
    )
    assert_allclose(mc.nearest_correlation(matrix, min_eigenvalue=floor), valid(best.x), atol=1e-5)


@pytest.mark.parametrize("dim", [3, 30, 200])
@pytest.mark.parametrize("floor", [0, 1e-8, 0.01, 0.9])
def test_the_result_is_valid_and_meets_the_conditions_of_a_minimum(dim, floor):
    matrix = invalid(dim, 3)
    found = mc.nearest_correlation(matrix, min_eigenvalue=floor)
    assert_array_equal(found, found.T)
    assert_array_equal(np.diag(found), 1)
    assert np.linalg.eigvalsh(found)[0] > floor - 1e-14 * dim
    assert mc.GaussianCopula(found).dim == dim
    # But for its diagonal, the correction is positive semi-definite and acts only at the floor.
    excess, correction = found - floor * np.eye(dim), found - matrix
    correction -= np.diag(np.diag(correction @ excess) / (1 - floor))
    assert np.abs(correction @ excess).max() < 1e-8
    assert np.linalg.eigvalsh(correction)[0] > -1e-8


@pytest.mark.parametrize("matrix", [[[100, 50], [50, 100]], [[0.04, 0.01], [0.01, 0.09]]])
def test_percentages_and_covariances_get_a_warning(matrix):
    with pytest.warns(RuntimeWarning, match="percentages by 100"):
        mc.nearest_correlation(matrix)


def test_a_valid_matrix_is_kept():
    matrix = np.corrcoef(np.random.default_rng(0).normal(size=(4, 50)))
    assert_allclose(mc.nearest_correlation(matrix), matrix, atol=1e-15)
    frame = pd.DataFrame(matrix, list("abcd"), list("abcd"))
    assert_allclose(mc.nearest_correlation(frame[list("dbca")]), matrix, atol=1e-15)
    assert mc.nearest_correlation([[1]]).tolist() == [[1]]


@pytest.mark.parametrize("rows", [4, 50])
def test_single_precision_is_accepted(rows):
    matrix = np.corrcoef(np.random.default_rng(0).normal(size=(8, rows)), dtype=np.float32)
    assert_allclose(mc.GaussianCopula(matrix).correlation, matrix, atol=1e-6)


def test_the_refusal_of_a_rounded_singular_matrix_names_the_remedy():
    matrix = np.corrcoef(np.random.default_rng(0).normal(size=(8, 4))).round(3)
    with pytest.raises(ValueError, match="nearest_correlation"):
        mc.GaussianCopula(matrix)
    copula = mc.GaussianCopula(mc.nearest_correlation(matrix))
    assert_allclose(copula.correlation, matrix, atol=1e-3)
    assert np.isfinite(copula.logpdf([0.5] * 8))


@pytest.mark.parametrize(
    ("matrix", "floor", "cause"),
    [
        ([1, 0], 0, "square"),
        ([[1, 0.5], [0.1, 1]], 0, "symmetric"),
        ([[1, 1e300], [1e300, 1]], 0, "correlations"),
        ([[1, np.nan], [np.nan, 1]], 0, "matrix"),
        (np.eye(2), 1, "min_eigenvalue"),
    ],
)
def test_refusals(matrix, floor, cause):
    with pytest.raises(ValueError, match=cause):
        mc.nearest_correlation(matrix, min_eigenvalue=floor)
