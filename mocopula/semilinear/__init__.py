"""Upper semilinear copulas, and the Dirichlet copula, whose pairs are semilinear."""

from mocopula._pickles import publish
from mocopula.semilinear._base import SemilinearCopula
from mocopula.semilinear._dirichlet import DirichletCopula
from mocopula.semilinear._equal_diagonal import EqualDiagonalCopula
from mocopula.semilinear._extendible import ExtendibleSemilinearCopula
from mocopula.semilinear._shock import ShockSemilinearCopula
from mocopula.semilinear._upper import UpperSemilinearCopula

__all__ = [
    "DirichletCopula",
    "EqualDiagonalCopula",
    "ExtendibleSemilinearCopula",
    "SemilinearCopula",
    "ShockSemilinearCopula",
    "UpperSemilinearCopula",
]

publish(globals(), "mocopula")
