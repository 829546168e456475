from mocopula._numerics.arrays import FloatArray

def normal_sides(
    bounds: FloatArray,
    scales: FloatArray,
    loadings: FloatArray,
    nudges: FloatArray,
    nodes: FloatArray,
    may_widen: bool = True,
) -> FloatArray: ...
def frailty_sides(
    log_frailties: FloatArray, log_rates: FloatArray, own: FloatArray, may_widen: bool = True
) -> FloatArray: ...
def poisson_binomial(
    failed: FloatArray,
    survived: FloatArray,
    floors: FloatArray | float = ...,
    may_widen: bool = True,
) -> FloatArray: ...
def state_sides(states: FloatArray, is_normal: bool) -> FloatArray: ...
