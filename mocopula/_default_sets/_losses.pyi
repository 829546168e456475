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
    payoff: FloatArray,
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
