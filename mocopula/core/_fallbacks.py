"""Probabilities from a survival function alone, for models that offer nothing better.

Inclusion–exclusion is the only way there, and it is accurate in absolute terms only. The limits
on size keep that error near 1e-10 at worst.
"""

import numpy as np

from mocopula._numerics.arrays import BoolArray, FloatArray, Function, batches, bits_of, equal_rows
from mocopula.core._checks import SIMULATE_INSTEAD, NoExactMethodError

_MOST_BOUNDS = 16
MOST_COUNTED = 12
_BATCH_VALUES = 1 << 21


def _survival_at_corners(
    logsf: Function, lower: FloatArray, upper: FloatArray, bounded: BoolArray
) -> FloatArray:
    """Return the survival function, by row and by the subset of `bounded` at its upper bound."""
    subsets = bits_of(int(bounded.sum()))
    values = np.empty(len(lower) * len(subsets))
    for part in batches(len(values), _BATCH_VALUES, len(bounded)):
        row, subset = np.divmod(np.arange(part.start, part.stop), len(subsets))
        points = lower[row]
        points[:, bounded] = np.where(subsets[subset], upper[:, bounded][row], points[:, bounded])
        values[part] = np.exp(logsf(points))
    return values.reshape(len(lower), -1)


def box_probability(
    logsf: Function, lower: FloatArray, upper: FloatArray, *, strict: bool = False
) -> FloatArray:
    """Return P(lower < X ≤ upper) for each row. `strict` refuses a sum that lost six digits."""
    result = np.empty(len(lower))
    if (most := (upper < np.inf).sum(axis=1).max()) > _MOST_BOUNDS:
        raise NoExactMethodError(
            f"{most} finite upper bounds need 2^{most} values of the survival function, and the "
            f"limit is {_MOST_BOUNDS} bounds; {SIMULATE_INSTEAD}"
        )
    for rows in equal_rows(upper < np.inf):
        bounded = upper[rows[0]] < np.inf
        signs = (-1.0) ** bits_of(int(bounded.sum())).sum(axis=1)
        for batch in batches(len(rows), _BATCH_VALUES, len(signs)):
            part = rows[batch]
            corners = _survival_at_corners(logsf, lower[part], upper[part], bounded)
            result[part] = (corners * signs).sum(axis=1)
            if strict and (result[part] < 1e-6 * corners.sum(axis=1)).any():
                raise NoExactMethodError(
                    f"this box bounds too many names to keep its digits; {SIMULATE_INSTEAD}"
                )
    return result


def require_countable(dim: int) -> None:
    if dim > MOST_COUNTED:
        raise NoExactMethodError(
            f"the count law of {dim} names needs 2^{dim} values of the survival function, and the "
            f"limit is {MOST_COUNTED} names; {SIMULATE_INSTEAD}"
        )


def failed_sets(logsf: Function, x: FloatArray) -> FloatArray:
    """Return, for each row, the chance that just the names in the bits of k have X ≤ x."""
    require_countable(dim := x.shape[1])
    exactly = _survival_at_corners(logsf, np.full(x.shape, -np.inf), x, np.ones(dim, dtype=bool))
    for name in range(dim):
        # From "these survive" to "these survive and this name does not".
        halves = exactly.reshape(len(x), -1, 2, 1 << name)
        halves[:, :, 0] -= halves[:, :, 1]
    return exactly[:, ::-1]


def count_pmf(logsf: Function, x: FloatArray) -> FloatArray:
    """Return the law of the number of names with X ≤ x, for each row."""
    sets, dim = failed_sets(logsf, x), x.shape[1]
    return sets @ (bits_of(dim).sum(axis=1)[:, None] == np.arange(dim + 1))
