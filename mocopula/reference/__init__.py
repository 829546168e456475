"""Slow oracles in multiple precision, to check the fast code against.

They read a model's parameters, evaluate the plain definition with mpmath, and raise the precision
until the digits settle. Results are rounded to doubles at the very end.
"""

from mocopula._pickles import publish
from mocopula.reference._boxes import probability
from mocopula.reference._exchangeable import count_pmf, generator, shock_size_rates
from mocopula.reference._stability import Stability, check_stability

__all__ = [
    "Stability",
    "check_stability",
    "count_pmf",
    "generator",
    "probability",
    "shock_size_rates",
]

publish(globals(), __name__)
