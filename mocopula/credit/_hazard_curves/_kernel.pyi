from mocopula._numerics.arrays import FloatArray

class LastRate:
    def __init__(
        self,
        times: FloatArray,
        rates: list[float],
        dates: FloatArray,
        curve_times: FloatArray,
        zero_rates: FloatArray,
    ) -> None: ...
    def legs(self, rate: float) -> tuple[float, float]: ...
