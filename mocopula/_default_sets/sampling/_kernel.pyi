from typing import Any

import numpy as np

from mocopula._numerics.arrays import FloatArray, IndexArray

def cell_edges() -> FloatArray: ...
def skip_through_buckets(
    values: FloatArray,
    offsets: IndexArray,
    paths: IndexArray,
    extremes: FloatArray,
    terms: FloatArray,
    names: Any,
    chances: FloatArray,
    hazards: FloatArray,
    is_normal: bool,
    rng: np.random.Generator,
    ends: IndexArray,
    out: Any,
    row: int,
) -> int: ...
def hit_by_jumps(
    firsts: IndexArray,
    reaches: IndexArray,
    jumps: FloatArray,
    line: FloatArray,
    spacings: FloatArray,
    names: Any,
    last_rows: IndexArray,
    hits: Any,
    rng: np.random.Generator,
    ends: IndexArray,
    out: Any,
    row: int,
) -> int: ...
def sums_by_row(ends: IndexArray, names: Any, amounts: FloatArray) -> FloatArray: ...
def tilted_failures(
    failed: FloatArray,
    survived: FloatArray,
    values: FloatArray,
    needed: IndexArray,
    uniforms: FloatArray,
) -> tuple[FloatArray, FloatArray]: ...
