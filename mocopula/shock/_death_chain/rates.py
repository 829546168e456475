"""The other parametrisations of an exchangeable Marshall–Olkin law, and its sub-vectors."""

import sys
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from mocopula._default_sets._recursions import sub_vector_rates
from mocopula._numerics.arrays import FloatArray, IndexArray
from mocopula.core._checks import SIMULATE_INSTEAD, NoExactMethodError

# The share of the total rate that the rounding of a monotone sequence may leave uncertain.
_TOLERANCE = 1e-8
_MOST_RECURSED = 200_000


def _subset_counts(dim: int) -> Iterator[int]:
    count = 1
    for size in range(1, dim + 1):
        count = count * (dim - size + 1) // size
        yield count


def _beyond_doubles(reason: str) -> ValueError:
    return ValueError(
        f"double precision cannot carry this conversion: {reason}. Work with the shock-size "
        "rates, or with a Bernstein function"
    )


def check_recursion(dim: int) -> None:
    """Refuse a recursion over all numbers of names that would take more than some seconds."""
    if dim > _MOST_RECURSED:
        raise NoExactMethodError(
            f"this takes dim² steps for bare shock-size rates, and the limit is {_MOST_RECURSED:,} "
            f"names, got {dim:,}; use a LevyFrailty, or {SIMULATE_INSTEAD}"
        )


def hit_shares(sizes: IndexArray, dim: int, names: int) -> FloatArray:
    """Return the chances that a shock of each size hits 1, ..., `names` of so many given names."""
    shares = np.ones((1, len(sizes)))
    for seen in range(names):
        remaining, left = sizes - np.arange(seen + 1)[:, None], dim - seen
        hit, missed = shares * remaining / left, shares * (left - remaining) / left
        shares = np.pad(hit, ((1, 0), (0, 0))) + np.pad(missed, ((0, 1), (0, 0)))
    return shares[1:]


def first_hit_shares(sizes: IndexArray, dim: int) -> FloatArray:
    """Return, by name in order, the chance that it is the first that a shock of each size hits."""
    passed = np.arange(dim - 1)[:, None]
    ratios = np.maximum(dim - sizes - passed, 0) / (dim - 1 - passed)
    return np.vstack([sizes / dim, ratios]).cumprod(axis=0)


def rates_of_fewer(rates: FloatArray, names: int) -> FloatArray:
    """Return the shock-size rates of a sub-vector, by the shorter of two recursions."""
    sizes = np.flatnonzero(rates) + 1
    if 20 * names**2 * (len(sizes) + 1000) < len(rates) ** 2 - names**2:
        return hit_shares(sizes, len(rates), names) @ rates[sizes - 1]
    if names < len(rates):
        check_recursion(len(rates))
    return sub_vector_rates(rates, names)


def to_subset_rates(rates: FloatArray) -> FloatArray:
    """Divide by the binomial coefficients, which may themselves overflow."""
    result = np.zeros(len(rates))
    for index, count in enumerate(_subset_counts(len(rates))):
        result[index] = Fraction(rates[index]) / count
        # A rate next to underflow has already lost its digits, and may vanish.
        if result[index] < sys.float_info.min and rates[index] > 1e-280:
            raise _beyond_doubles(f"the rate of a subset of size {index + 1} underflows")
    return result


def from_subset_rates(rates: FloatArray) -> FloatArray:
    """Multiply by the binomial coefficients."""
    result = np.zeros(len(rates))
    for index, count in enumerate(_subset_counts(len(rates))):
        total = Fraction(rates[index]) * count
        if total > 1e290:
            raise _beyond_doubles(f"the total rate of the shocks of size {index + 1} overflows")
        result[index] = total
    return result


def from_monotone_sequence(sequence: FloatArray) -> FloatArray:
    """Take the differences, with a running bound on what the sequence's rounding does to them."""
    dim, total = len(sequence), sequence.sum()
    values, errors = sequence, sequence * (sys.float_info.epsilon / 2)
    rates, uncertain = np.zeros(dim), Fraction(0)
    for index, count in enumerate(_subset_counts(dim)):
        if values[-1] < -64 * errors[-1]:
            raise ValueError(
                f"sequence is not d-monotone: it gives the subsets of size {index + 1} the rate "
                f"{values[-1]:.3g}"
            )
        uncertain += Fraction(max(errors[-1], -values[-1])) * count
        if uncertain > _TOLERANCE * total:
            raise _beyond_doubles(
                f"among {dim} names, the rounding of the sequence swamps the shocks of size "
                f"{index + 1}"
            )
        rates[index] = max(values[-1], 0)
        values = values[:-1] - values[1:]
        # Equal neighbours, as in Armageddon's sequence, are taken to be meant as equal.
        errors = np.where(values == 0, 0, errors[:-1] + errors[1:])
    return from_subset_rates(rates)
