from mocopula._numerics.arrays import FloatArray

def pair_cdf(
    panels: FloatArray, parts: int, df: float, top: float, given: FloatArray, may_widen: bool = True
) -> FloatArray: ...
