"""Classical copulas."""

from mocopula._pickles import publish
from mocopula.classical._archimedean.base import ArchimedeanCopula
from mocopula.classical._archimedean.clayton import ClaytonCopula
from mocopula.classical._archimedean.frank import FrankCopula
from mocopula.classical._archimedean.gumbel import GumbelCopula
from mocopula.classical._elliptical.gaussian import GaussianCopula
from mocopula.classical._elliptical.nearest import nearest_correlation
from mocopula.classical._elliptical.student import StudentTCopula
from mocopula.classical._parameter_free import ComonotoneCopula, IndependenceCopula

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

publish(globals(), "mocopula")
