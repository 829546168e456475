import numpy as np
from numpy.typing import NDArray

from mocopula._numerics.arrays import FloatArray, IndexArray

def exogenous(
    offsets: IndexArray,
    members: NDArray[np.int32],
    means: FloatArray,
    own_means: FloatArray,
    out: FloatArray,
    rng: np.random.Generator,
) -> None: ...
def arnold(
    offsets: IndexArray,
    members: NDArray[np.int32],
    table: NDArray[np.uint64],
    total_rate: float,
    out: FloatArray,
    rng: np.random.Generator,
) -> None: ...
def death_sets(
    offsets: IndexArray,
    members: NDArray[np.int32],
    name_offsets: IndexArray,
    shocks_of_names: NDArray[np.int32],
    full_tree: FloatArray,
    out: FloatArray,
    rng: np.random.Generator,
) -> None: ...
