from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mocopula._numerics.arrays import FloatArray

BOUNDS_CHECKED: bool

def raw_words(state: Sequence[int], count: int) -> NDArray[np.uint64]: ...
def bounded_integers(rng: np.random.Generator, bound: int, count: int) -> NDArray[np.int64]: ...
def fill_exponential(
    rate: float, out: FloatArray, rng: np.random.Generator, may_widen: bool = True
) -> None: ...
def add_normal(
    deviations: FloatArray, scales: FloatArray, out: FloatArray, rng: np.random.Generator
) -> None: ...
def add_normal_above(
    deviations: FloatArray,
    bounds: FloatArray,
    scales: FloatArray,
    shifts: FloatArray,
    out: FloatArray,
    rng: np.random.Generator,
) -> None: ...
def alias_table(weights: FloatArray) -> NDArray[np.uint64]: ...
