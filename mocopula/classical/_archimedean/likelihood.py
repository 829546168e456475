"""The likelihood of censored rows under an Archimedean copula.

With t the inverse generator of each name, k failures and the sum T of their t, the names below
their bounds give the generator's k-th derivative at T plus their t. Names above their bounds give
E[V^k exp(-TV) Π (1 - exp(-tV))] over the frailty V.
"""

from collections.abc import Callable

import numpy as np

from mocopula._default_sets.factor_means import FactorLaw, frailty_cum_hazards, frailty_landmarks
from mocopula._numerics import _elementwise
from mocopula._numerics.arrays import FloatArray, batches, bits_of
from mocopula.core._checks import NoExactMethodError

#: Maps logs of t to the log of the size of one derivative of the generator.
Derivative = Callable[[FloatArray], FloatArray]

_MOST_SUBTRACTED = 3


def log_sum(logs: FloatArray) -> FloatArray:
    """Return the log of each row's sum, faster than SciPy does for a few columns."""
    if logs.shape[1] == 1:
        return logs[:, 0]
    top = np.maximum.reduce(list(logs.T)).clip(-1e300, 1e300)
    with np.errstate(divide="ignore", over="ignore"):
        return top + _elementwise.log(_elementwise.exp(logs.T - top).sum(axis=0))


def _over_frailty(law: FactorLaw, order: int, total: FloatArray, rates: FloatArray) -> FloatArray:
    def conditional(log_frailty: FloatArray, weights: FloatArray) -> FloatArray:
        # Relative to its peak, where TV equals the order.
        ratio = np.clip(log_frailty[:, None] + total - np.log(order), -1e6, 600)
        above = -np.expm1(-frailty_cum_hazards(log_frailty, rates))
        return np.exp(order * (ratio - np.expm1(ratio))) * above.prod(axis=2)

    marks = frailty_landmarks(np.append(rates, total - np.log(order)))
    mean = law.mean(conditional, len(total), width=rates.size, landmarks=marks).value
    if not mean.all():
        raise NoExactMethodError("this likelihood needs the frailty beyond a probability of 1e-280")
    return np.log(mean) + order * (np.log(order) - 1 - total)


def above(
    derivative: Derivative,
    law: Callable[[], FactorLaw],
    order: int,
    total: FloatArray,
    rates: FloatArray,
) -> FloatArray:
    """Return the log of that mean, from the logs of T and of the censored names' t."""
    result, is_open = derivative(total), (rates > -np.inf).all(axis=1)
    shares = np.zeros(len(total))
    if rates.shape[1] <= _MOST_SUBTRACTED:
        shares += 1
        for subset in bits_of(rates.shape[1])[1:]:
            sums = log_sum(np.column_stack([total, rates[:, subset]]))
            shares += (-1) ** int(subset.sum()) * np.exp(derivative(sums.clip(max=1e300)) - result)
    # The sum serves where it keeps its digits.
    rows = np.flatnonzero(is_open & ~(shares > 2e-5 * (1 + np.abs(result))))
    result = np.where(is_open, result + np.log(shares.clip(1e-300)), -np.inf)
    for part in batches(len(rows), 16):
        result[rows[part]] = _over_frailty(law(), order, total[rows[part]], rates[rows[part]])
    return result
