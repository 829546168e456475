import numpy as np
from numpy.typing import NDArray

from mocopula._numerics.arrays import FloatArray, IndexArray

def total_losses(times: FloatArray, thresholds: FloatArray, amounts: FloatArray) -> FloatArray: ...
def tally(
    losses: FloatArray, first: int, shift: int, coarse: int, bins: NDArray[np.int64]
) -> None: ...
def add_by_group(
    ends: IndexArray,
    groups: IndexArray,
    losses: FloatArray,
    terms: FloatArray,
    powers: IndexArray,
    sums: FloatArray,
) -> None: ...
