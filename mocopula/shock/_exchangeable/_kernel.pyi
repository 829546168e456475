import numpy as np
from numpy.typing import NDArray

from mocopula._numerics.arrays import FloatArray, IndexArray

def death_counts(
    entries: NDArray[np.uint64],
    lookup: NDArray[np.void],
    mean_waits: FloatArray,
    own_rate: float,
    array: FloatArray,
    rng: np.random.Generator,
) -> None: ...
def pairs(
    first_wait: float,
    second_wait: float,
    tie_chance: float,
    out: FloatArray,
    rng: np.random.Generator,
) -> None: ...
def early_failures(
    entries: NDArray[np.uint64],
    lookup: NDArray[np.void],
    mean_waits: FloatArray,
    own_rate: float,
    bounds: FloatArray,
    n: int,
    rng: np.random.Generator,
) -> tuple[IndexArray, IndexArray, FloatArray]: ...
