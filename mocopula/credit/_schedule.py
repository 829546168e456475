"""When premiums are paid."""

import math
from typing import Any

import numpy as np

from mocopula._numerics.arrays import FloatArray
from mocopula.core._checks import check_number


def check_accrual(accrual: Any) -> float:
    """Return the premium that a spread of 1 earns in a year."""
    return check_number("accrual, a factor such as 365 / 360,", accrual, 0.5, 2, "[]")


def premium_dates(maturity: float, frequency: int) -> FloatArray:
    """Return 0 and the payment dates, counted back from maturity. A short period comes first."""
    periods = max(1, math.ceil(maturity * frequency - 1e-9))
    return np.append(0.0, maturity - np.arange(periods)[::-1] / frequency)
