"""Exchangeable Marshall–Olkin laws by the textbook's alternating sums.

The sums run in integers, as multiples of 2^-bits, so that only the values that enter are rounded.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from mpmath import mp
from numpy.typing import ArrayLike

from mocopula.core._checks import check_array, check_dim, check_integer
from mocopula.frailty import LevyFrailty
from mocopula.reference._bernstein import evaluate
from mocopula.shock import ExchangeableMarshallOlkin

Doubles = np.ndarray[Any, np.dtype[np.float64]]
Model = LevyFrailty | ExchangeableMarshallOlkin


def _settle(compute: Callable[[int], Doubles], dim: int) -> Doubles:
    """Raise the precision until two results round to the same doubles."""
    # The sums magnify an error by up to 3^dim, and doubles reach down to 2^-1074.
    bits, previous = math.ceil(1.585 * dim) + 1150, None
    for _ in range(8):
        with mp.workprec(bits):
            result = compute(bits)
        if previous is not None and np.allclose(result, previous, rtol=3e-16, atol=1e-322):
            return result + 0.0
        bits, previous = bits + (64 if previous is None else bits // 2), result
    raise ValueError("the digits do not settle; psi must be accurate to mpmath's precision")


def _fixed(values: Iterable[Any], bits: int) -> Any:
    return np.array([int(mp.ldexp(value, bits)) for value in values], dtype=object)


def _rounded(multiple: int, bits: int) -> float:
    return multiple / (1 << bits) if abs(multiple) >> bits < 1 << 1023 else math.inf


def _differences(values: Any) -> Iterator[Any]:
    """Yield (-1)^k Δ^k of the values, for k = 0, 1, ..."""
    while len(values):
        yield values
        values = values[:-1] - values[1:]


def _binomials(n: int) -> Iterator[int]:
    coefficient = 1
    for k in range(n + 1):
        yield coefficient
        coefficient = coefficient * (n - k) // (k + 1)


def _psi_values(psi: Any, dim: int) -> list[Any]:
    if not callable(psi):
        raise TypeError(f"psi must be a Bernstein function or a callable, got {psi!r:.80}")
    return [evaluate(psi, mp.mpf(names)) for names in range(dim + 1)]


def first_failure_rates(model: Model, psi: Any) -> list[Any]:
    """Return the total rate of the shocks that hit any of m names, for m = 0, ..., dim."""
    if psi is not None or isinstance(model, LevyFrailty):
        return _psi_values(psi or model.psi, model.dim)  # type: ignore[union-attr]
    bits = mp.prec + model.dim
    by_size = zip([0.0, *model.shock_size_rates.tolist()], _binomials(model.dim), strict=True)
    sums = _fixed((mp.mpf(rate) / subsets for rate, subsets in by_size), bits)
    # Pascal's rule gives the total rate of the shocks that lie within n names.
    within = []
    while len(sums):
        within.append(sums[0])
        sums = sums[:-1] + sums[1:]
    return [mp.ldexp(within[-1] - missed, -bits) for missed in reversed(within)]


def _dim_of(model: Any) -> int:
    if not isinstance(model, LevyFrailty | ExchangeableMarshallOlkin):
        raise TypeError(
            f"model must be a LevyFrailty or an ExchangeableMarshallOlkin, got {model!r:.80}"
        )
    return model.dim


def shock_size_rates(psi: Any, dim: int, *, sizes: Iterable[int] | None = None) -> Doubles:
    r"""Return :math:`\binom{d}{k} (-1)^{k-1} \Delta^k \psi(d - k)` for each shock size k.

    Parameters
    ----------
    psi : BernsteinFunction or callable
        A callable gets an mpmath number, and must return one.
    dim : int
        The number of names :math:`d`. The cost of all sizes grows with its cube.
    sizes : iterable of int, optional
        The sizes wanted. By default, 1 to `dim`.
    """
    dim = check_dim(dim)
    wanted = None if sizes is None else [check_integer("sizes", size, 1, dim) for size in sizes]

    def compute(bits: int) -> Doubles:
        values = _fixed(_psi_values(psi, dim), bits)
        if wanted is None:
            last = dict(enumerate(row[-1] for row in _differences(values)))
        else:
            last = {
                k: sum(
                    (-1) ** j * ways * values[dim - k + j] for j, ways in enumerate(_binomials(k))
                )
                for k in wanted
            }
        chosen = range(1, dim + 1) if wanted is None else wanted
        return np.array([_rounded(-math.comb(dim, k) * last[k], bits) for k in chosen])

    return _settle(compute, dim)


def generator(model: Model, *, psi: Any = None) -> Doubles:
    r"""Return the generator :math:`q_{ij} = \binom{d-i}{j-i} (-1)^{j-i-1} \Delta^{j-i} \psi(d-j)`.

    Parameters
    ----------
    model : LevyFrailty or ExchangeableMarshallOlkin
        The model whose parameters are read.
    psi : callable, optional
        The model's Bernstein function in mpmath, needed if it comes from a density or a SciPy law.
    """
    dim = _dim_of(model)

    def compute(bits: int) -> Doubles:
        matrix = np.zeros((dim + 1, dim + 1))
        ways = np.ones(dim + 1, dtype=object)
        for size, row in enumerate(_differences(_fixed(first_failure_rates(model, psi), bits))):
            # Entry m of `row` and of `ways` belongs to a shock of this size that leaves m alive.
            failed = dim - np.arange(len(row))
            matrix[failed - size, failed] = [_rounded(-rate, bits) for rate in row * ways]
            ways = np.cumsum(ways[:-1])
        return matrix

    return _settle(compute, dim)


def count_pmf(model: Model, t: ArrayLike, *, psi: Any = None) -> Doubles:
    r"""Return :math:`\binom{d}{k} \sum_j (-1)^j \binom{k}{j} e^{-t \psi(d - k + j)}` for each k.

    The shapes are those of the model's own ``count_pmf``, and `psi` is as in `generator`.
    """
    dim, times = _dim_of(model), check_array("t", t, 0, finite=True)

    def compute(bits: int) -> Doubles:
        rates = first_failure_rates(model, psi)
        laws = []
        for time in times.ravel().tolist():
            survival = _fixed((mp.exp(-time * rate) for rate in rates), bits)
            rows = zip(_binomials(dim), _differences(survival), strict=True)
            laws.append([_rounded(ways * row[-1], bits) for ways, row in rows])
        return np.reshape(laws, (*times.shape, dim + 1))

    return _settle(compute, dim)
