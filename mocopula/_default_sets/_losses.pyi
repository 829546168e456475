from mocopula._numerics.arrays import FloatArray, IndexArray

def sum_laws(
    failed: FloatArray,
    survived: FloatArray,
    sizes: IndexArray,
    shares: FloatArray,
    length: int,
    floors: FloatArray,
) -> FloatArray: ...
def given_each_name(
    failed: FloatArray,
    survived: FloatArray,
    sizes: IndexArray,
    shares: FloatArray,
    payoffs: FloatArray,
    floors: FloatArray,
) -> FloatArray: ...
def leave_one_out(
    failed: FloatArray,
    survived: FloatArray,
    pmf: FloatArray,
    weights: FloatArray,
    floors: FloatArray,
    first: int,
    last: int,
) -> FloatArray: ...
def convolutions(short_rows: FloatArray, long_rows: FloatArray) -> FloatArray: ...
def correlations(payoffs: FloatArray, laws: FloatArray) -> FloatArray: ...
def multiply_waves(
    values: FloatArray, failed: FloatArray, survived: FloatArray, waves: FloatArray
) -> None: ...
def weigh_waves(
    values: FloatArray,
    failed: FloatArray,
    survived: FloatArray,
    waves: FloatArray,
    weighted: FloatArray,
) -> FloatArray: ...
