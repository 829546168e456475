"""Rejection sampling of many draws at once."""

from collections.abc import Callable

import numpy as np

from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray


def until_accepted(
    propose: Callable[[IndexArray], tuple[FloatArray, BoolArray]], count: int
) -> FloatArray:
    """Call `propose` with the indices of the draws that are still open, until none is."""
    draws = np.empty(count)
    pending = np.arange(count)
    while len(pending):
        draws[pending], accepted = propose(pending)
        pending = pending[~accepted]
    return draws


def truncated_exponential(
    rate: FloatArray, end: FloatArray, rng: np.random.Generator
) -> FloatArray:
    """Draw exponentials given that they lie below `end`. At a rate of 0 they are uniform."""
    share = rng.random(np.broadcast_shapes(rate.shape, end.shape))
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        exact = -np.log1p(share * np.expm1(-rate * end)) / rate
        return np.where(rate * end < 1e-17, share * end, exact)
