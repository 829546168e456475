import numpy as np

from mocopula._numerics.arrays import FloatArray, IndexArray

def from_table(
    ends: FloatArray,
    cells: FloatArray,
    kinds: IndexArray,
    count_ends: FloatArray,
    out: FloatArray,
    rng: np.random.Generator,
) -> None: ...
def one_above(
    low: FloatArray, high: FloatArray, out: FloatArray, rng: np.random.Generator
) -> None: ...
def pick_from_pairs(
    pairs: FloatArray, chances: FloatArray, out: FloatArray, rng: np.random.Generator
) -> None: ...
def polya_urn(concentration: float, out: FloatArray, rng: np.random.Generator) -> None: ...
