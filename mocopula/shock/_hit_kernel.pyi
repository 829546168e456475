import numpy as np

from mocopula._numerics.arrays import FloatArray, IndexArray

def excite(
    excitation: FloatArray,
    rates: FloatArray,
    stops: FloatArray,
    horizon: float,
    out: FloatArray,
    rng: np.random.Generator,
) -> None: ...
def deal_events(
    rows: IndexArray,
    times: FloatArray,
    previous: FloatArray,
    positions: FloatArray,
    widths: FloatArray,
    depths: FloatArray,
    rates: FloatArray,
    stops: FloatArray,
    period: int,
    horizon: float,
    out: FloatArray,
    rng: np.random.Generator,
) -> FloatArray: ...
def gamma_factors(
    scales: FloatArray,
    own: FloatArray,
    powers: FloatArray,
    offsets: IndexArray,
    members: IndexArray,
    comonotone: int,
    out: FloatArray,
    rng: np.random.Generator,
) -> None: ...
def union_law(means: FloatArray) -> FloatArray: ...
def partition_sums(weights: FloatArray) -> FloatArray: ...
def reactions(
    rates: FloatArray,
    stops: FloatArray,
    depths: FloatArray,
    periods: IndexArray,
    names: IndexArray,
    times: FloatArray,
    thresholds: FloatArray,
) -> FloatArray: ...
