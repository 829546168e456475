from collections.abc import Callable

import numpy as np

from mocopula._numerics.arrays import FloatArray

def lethal_jumps(
    powers: FloatArray, atoms: FloatArray, drift: float, array: FloatArray, rng: np.random.Generator
) -> None: ...
def first_passages(
    draw_jumps: Callable[[int, np.random.Generator], FloatArray],
    intensity: float,
    drift: float,
    killing: float,
    array: FloatArray,
    rng: np.random.Generator,
) -> None: ...
