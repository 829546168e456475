import numpy as np
from numpy.typing import NDArray

from mocopula._numerics.arrays import FloatArray, IndexArray

def walk(
    offsets: IndexArray,
    targets: NDArray[np.int32],
    ends: FloatArray,
    victim_offsets: IndexArray,
    victims: NDArray[np.int32],
    starts: IndexArray,
    horizon: float,
    out: FloatArray,
    rng: np.random.Generator,
) -> None: ...
def loop(
    base: FloatArray,
    offsets: IndexArray,
    infected: NDArray[np.int32],
    contagion: FloatArray,
    boosts: FloatArray,
    alive: NDArray[np.uint8],
    horizon: float,
    out: FloatArray,
    rng: np.random.Generator,
) -> None: ...
def percolate(
    own_means: FloatArray,
    offsets: IndexArray,
    infected: NDArray[np.int32],
    mean_delays: FloatArray,
    out: FloatArray,
    rng: np.random.Generator,
) -> None: ...
