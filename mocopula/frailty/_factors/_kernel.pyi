from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mocopula._numerics.arrays import FloatArray, IndexArray

class Kind(IntEnum):
    ATOM = 0
    POWER = 1
    SATO = 2
    PATH = 4
    DRAWN = 3

class Run:
    def __init__(
        self, terms: tuple[Any, ...], rng: np.random.Generator, may_widen: bool = True
    ) -> None: ...
    def lower_to_failures(self, out: FloatArray) -> None: ...
    def strike(self, alive: NDArray[np.uint8], start: float, stop: float) -> None: ...

def lower_columns(out: FloatArray, columns: IndexArray, times: FloatArray) -> None: ...
