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
    r"""Return the rate of the shocks of each size for a Bernstein function, in multiple precision.

    Parameters
    ----------
    psi : mocopula.bernstein.BernsteinFunction or callable
        The Bernstein function. A plain callable gets an mpmath number, and must return one.
    dim : int
        The number of names. The cost of all sizes grows with its cube.
    sizes : iterable of int, optional
        The shock sizes wanted, each from 1 to `dim`. By default all of them, ascending.

    Returns
    -------
    numpy.ndarray of shape (dim,) or (len(sizes),)
        For each size, the total rate of the shocks that hit exactly that many names, rounded to a
        double.

    Raises
    ------
    ValueError
        If the digits do not settle, as happens when `psi` is not accurate to mpmath's precision.

    See Also
    --------
    mocopula.bernstein.BernsteinFunction.shock_size_rates : The fast method that this one checks.
    generator

    Notes
    -----
    With the forward difference :math:`\Delta`, the shocks of size :math:`k` among :math:`d` names
    have the rate [1]_

    .. math:: \eta_k = \binom{d}{k} (-1)^{k-1} \Delta^k \psi(d - k).

    This alternating sum magnifies rounding errors by up to :math:`3^d`, so the precision is raised
    until two results agree as doubles.

    References
    ----------
    .. [1] H. Sloot, "Implementing Markovian models for extendible Marshall–Olkin distributions",
           *Dependence Modeling* 10 (2022), 308–343.

    Examples
    --------
    >>> import mpmath
    >>> from mocopula import reference
    >>> reference.shock_size_rates(mpmath.sqrt, 2).round(6)
    array([0.828427, 0.585786])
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
    r"""Return the generator of the Markov chain that counts the failures, in multiple precision.

    Parameters
    ----------
    model : mocopula.LevyFrailty or mocopula.ExchangeableMarshallOlkin
        The model whose parameters are read.
    psi : callable, optional
        The model's Bernstein function, as a function from an mpmath number to an mpmath number. It
        is needed if the model's own comes from a density or a SciPy distribution, because those are
        known in double precision only.

    Returns
    -------
    numpy.ndarray of shape (dim + 1, dim + 1)
        An upper triangular matrix, rounded to doubles, whose rows add up to 0. The entry ``[i, j]``
        is the rate of a jump from ``i`` failed names to ``j``.

    Raises
    ------
    ValueError
        If the digits do not settle, as happens when `psi` is not accurate to mpmath's precision.

    See Also
    --------
    mocopula.ExchangeableMarshallOlkin.generator : The fast method that this one checks.
    check_stability, shock_size_rates

    Notes
    -----
    Let :math:`\psi(m)` be the rate of the first failure among :math:`m` of the :math:`d` names, and
    :math:`\Delta` the forward difference. For :math:`i \le j`, the entries are [1]_

    .. math:: q_{ij} = \binom{d-i}{j-i} (-1)^{j-i-1} \Delta^{j-i} \psi(d-j).

    The precision is raised until two results agree as doubles.

    References
    ----------
    .. [1] H. Sloot, "Implementing Markovian models for extendible Marshall–Olkin distributions",
           *Dependence Modeling* 10 (2022), 308–343.

    Examples
    --------
    >>> import mocopula as mc
    >>> from mocopula import reference
    >>> reference.generator(mc.LevyFrailty(mc.bernstein.Stable(0.5), 2))[0].round(6)
    array([-1.414214,  0.828427,  0.585786])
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
    r"""Return the distribution of the number of failures by a time, in multiple precision.

    Parameters
    ----------
    model : mocopula.LevyFrailty or mocopula.ExchangeableMarshallOlkin
        The model whose parameters are read.
    t : float or array_like
        The times, finite and not negative, on the model's own scale.
    psi : callable, optional
        The model's Bernstein function, as a function from an mpmath number to an mpmath number. It
        is needed if the model's own comes from a density or a SciPy distribution, because those are
        known in double precision only.

    Returns
    -------
    numpy.ndarray
        The probabilities of 0 to ``dim`` failures, rounded to doubles, with shape
        ``np.shape(t) + (dim + 1,)``.

    Raises
    ------
    ValueError
        If the digits do not settle, as happens when `psi` is not accurate to mpmath's precision.

    See Also
    --------
    mocopula.DependenceModel.count_pmf : The fast method that this one checks.
    generator, probability

    Notes
    -----
    Let :math:`\psi(m)` be the rate of the first failure among :math:`m` of the :math:`d` names. By
    inclusion–exclusion, exactly :math:`k` names have failed by :math:`t` with the probability

    .. math:: \binom{d}{k} \sum_{j=0}^k (-1)^j \binom{k}{j} e^{-t \psi(d - k + j)}.

    The precision is raised until two results agree as doubles.

    Examples
    --------
    >>> import mocopula as mc
    >>> from mocopula import reference
    >>> reference.count_pmf(mc.LevyFrailty(mc.bernstein.Stable(0.5), 2), 1.0).round(4)
    array([0.2431, 0.2495, 0.5074])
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
