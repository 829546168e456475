"""Classical copulas."""

from mocopula.classical._archimedean import ArchimedeanCopula
from mocopula.classical._clayton import ClaytonCopula
from mocopula.classical._comonotone import ComonotoneCopula
from mocopula.classical._frank import FrankCopula
from mocopula.classical._gaussian import GaussianCopula
from mocopula.classical._gumbel import GumbelCopula
from mocopula.classical._independence import IndependenceCopula
from mocopula.classical._nearest import nearest_correlation
from mocopula.classical._student import StudentTCopula

__all__ = [
    "ArchimedeanCopula",
    "ClaytonCopula",
    "ComonotoneCopula",
    "FrankCopula",
    "GaussianCopula",
    "GumbelCopula",
    "IndependenceCopula",
    "StudentTCopula",
    "nearest_correlation",
]
