"""Fitting models to failure times with ties and censoring, and testing the fit."""

from mocopula._pickles import publish
from mocopula.inference._compare import Comparison, compare
from mocopula.inference._copulas import fit_copula
from mocopula.inference._counts import fit_counts
from mocopula.inference._fit import fit
from mocopula.inference._goodness import GoodnessOfFit, goodness_of_fit, minimum_test
from mocopula.inference._result import Fit

__all__ = [
    "Comparison",
    "Fit",
    "GoodnessOfFit",
    "compare",
    "fit",
    "fit_copula",
    "fit_counts",
    "goodness_of_fit",
    "minimum_test",
]

publish(globals(), __name__)
