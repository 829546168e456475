import numpy as np
from numpy.typing import NDArray

from mocopula._numerics.arrays import FloatArray

def total_losses(times: FloatArray, thresholds: FloatArray, amounts: FloatArray) -> FloatArray: ...
def tally(
    losses: FloatArray, first: int, shift: int, coarse: int, bins: NDArray[np.int64]
) -> None: ...
def listed_losses(
    rows: NDArray[np.int32],
    names: NDArray[np.int32],
    times: FloatArray,
    n: int,
    thresholds: FloatArray,
    amounts: FloatArray,
) -> FloatArray: ...
