from mocopula._numerics.arrays import FloatArray, IndexArray

def apply_polynomials(
    rows: FloatArray,
    shift: float,
    dropped_bits: int,
    first: int,
    values: FloatArray,
    may_widen: bool = True,
) -> IndexArray: ...
def find_pieces(offsets: IndexArray, knots: FloatArray, x: FloatArray) -> IndexArray: ...
def apply_lines(
    columns: IndexArray,
    offsets: IndexArray,
    knots: FloatArray,
    lines: FloatArray,
    values: FloatArray,
    may_widen: bool = True,
) -> None: ...
