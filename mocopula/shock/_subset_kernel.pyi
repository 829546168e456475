import numpy as np
from numpy.typing import NDArray

from mocopula._numerics.arrays import FloatArray, IndexArray

def strike_random_subsets(
    table: NDArray[np.uint64], mean: float, alive: NDArray[np.uint8], rng: np.random.Generator
) -> None: ...
def hit_random_subsets(
    rows: IndexArray,
    times: FloatArray,
    sizes: IndexArray,
    out: FloatArray,
    rng: np.random.Generator,
) -> None: ...
def strike_listed(
    offsets: IndexArray,
    members: NDArray[np.int32],
    ends: FloatArray,
    alive: NDArray[np.uint8],
    rng: np.random.Generator,
) -> None: ...
def hit_listed(
    offsets: IndexArray, members: NDArray[np.int32], times: FloatArray, out: FloatArray
) -> None: ...
def failed_sets(
    offsets: IndexArray, members: NDArray[np.int32], cum_hazards: FloatArray, dim: int
) -> FloatArray: ...
