"""Mending a matrix that is not quite a correlation matrix."""

import numpy as np
from numpy.typing import ArrayLike

from mocopula._numerics.arrays import FloatArray
from mocopula._tables.labels import square
from mocopula.core._checks import check_array, check_number, warn

_MOST_STEPS, _REMEMBERED = 500, 6
_SCALE = "divide covariances by their standard deviations, and percentages by 100"


def _seems_unscaled(matrix: FloatArray) -> bool:
    """Tell whether these may be covariances or percentages."""
    diagonal = np.diag(matrix)
    if diagonal.min() <= 0 or np.abs(diagonal - 1).max() < 0.1:
        return False
    is_bounded = (matrix**2 <= 1.01 * np.outer(diagonal, diagonal)).all()
    return bool(is_bounded and (np.ptp(diagonal) > 0 or diagonal[0] == 100))


def _floored(matrix: FloatArray, floor: float) -> FloatArray:
    values, vectors = np.linalg.eigh(matrix)
    low = values < floor
    return matrix + (vectors[:, low] * (floor - values[low])) @ vectors[:, low].T


def _projected(matrix: FloatArray, floor: float) -> FloatArray:
    """Alternate between the two projections, with Anderson's acceleration.

    With Dykstra's correction only the diagonal changes from step to step, so that is the iterate.
    """
    shifts = np.zeros(len(matrix))
    history: list[tuple[FloatArray, FloatArray]] = []
    for _ in range(_MOST_STEPS):
        nearest = _floored(matrix + np.diag(shifts), floor)
        gaps = 1 - np.diag(nearest)
        if (size := np.linalg.norm(gaps)) <= 1e-14 * np.linalg.norm(nearest):
            return nearest
        if history and size > np.linalg.norm(history[-1][1]) and len(history) > 1:
            # A plain step never makes it worse.
            shifts, history = history[-1][0], history[-1:]
            continue
        history = [*history[-_REMEMBERED:], (shifts + gaps, gaps)]
        steps, bends = np.diff(history, axis=0).transpose(1, 2, 0)
        shifts = shifts + gaps - steps @ np.linalg.lstsq(bends, gaps)[0]
    warn(f"the result is a correlation matrix, but may be {size:.1g} away from the nearest one")
    return nearest


def nearest_correlation(matrix: ArrayLike, *, min_eigenvalue: float = 1e-8) -> FloatArray:
    """Return the correlation matrix that is nearest to a symmetric matrix.

    Correlations that were rounded, stressed, or estimated pair by pair often form a matrix with a
    negative eigenvalue. `GaussianCopula` and `StudentTCopula` refuse such a matrix, and this
    function repairs it.

    Parameters
    ----------
    matrix : array_like of shape (dim, dim)
        The correlations. Entries ``(i, j)`` and ``(j, i)`` may differ by up to 0.01, and are
        averaged. The diagonal is ignored, so convert a covariance matrix to correlations first.
    min_eigenvalue : float, default 1e-8
        A lower bound for the eigenvalues of the result, at least 0 and below 1. With 0, a repaired
        matrix is as a rule singular, and its copulas have no density.

    Returns
    -------
    ndarray of shape (dim, dim)
        Among the matrices with ones on the diagonal and no eigenvalue below the bound, the one with
        the least sum of squared differences from ``matrix``. A matrix that meets these conditions
        already is returned with the same values.

    Raises
    ------
    ValueError
        If the matrix is not square or not symmetric, or has an entry that is not finite or exceeds
        1e6 in size.

    Warns
    -----
    RuntimeWarning
        If the diagonal suggests covariances or percentages, or if the iteration has not converged
        after 500 steps. The result is still a valid correlation matrix.

    See Also
    --------
    GaussianCopula : The copula of a normal law with a given correlation matrix.
    StudentTCopula : The copula of a t law with a given correlation matrix.

    Notes
    -----
    The method projects in turn onto the matrices whose eigenvalues reach the bound, and onto those
    with a unit diagonal, with Dykstra's correction [1]_. Each step takes one eigendecomposition.

    References
    ----------
    .. [1] N. J. Higham, "Computing the nearest correlation matrix – a problem from finance", *IMA
       Journal of Numerical Analysis* 22 (2002), 329–343.

    Examples
    --------
    >>> import mocopula as mc
    >>> mc.nearest_correlation([[1, 1, 0], [1, 1, 1], [0, 1, 1]]).round(4)
    array([[1.    , 0.7607, 0.1573],
           [0.7607, 1.    , 0.7607],
           [0.1573, 0.7607, 1.    ]])
    """
    array = check_array("matrix", square("matrix", matrix), finite=True)
    floor = check_number("min_eigenvalue", min_eigenvalue, 0, 1, "[)")
    if array.ndim != 2 or not 0 < len(array) == array.shape[1]:
        raise ValueError(f"matrix must be square, got shape {array.shape}")
    if np.abs(array).max() > 1e6:
        raise ValueError(f"matrix must hold correlations, got {np.abs(array).max():g}; {_SCALE}")
    if (gaps := np.abs(array - array.T)).max() > 0.01:
        i, j = np.unravel_index(gaps.argmax(), gaps.shape)
        raise ValueError(
            f"matrix must be symmetric, but has {array[i, j]:g} at ({i}, {j}) and {array[j, i]:g} "
            f"at ({j}, {i})"
        )
    if _seems_unscaled(array):
        warn(f"the diagonal of matrix is not 1, and is replaced without scaling the rest; {_SCALE}")
    array = np.where(np.eye(len(array)), 1.0, (array + array.T) / 2)
    if np.linalg.eigvalsh(array)[0] >= floor - 1e-15 * len(array):
        return array
    # Scaling what exceeds the floor to the right diagonal keeps the floor.
    excess = _projected(array, floor) - floor * np.eye(len(array))
    scales = np.sqrt((1 - floor) / np.maximum(np.diag(excess), 1e-300))
    result = (excess + excess.T) / 2 * np.outer(scales, scales)
    return np.where(np.eye(len(array)), 1.0, result.clip(-1, 1))
