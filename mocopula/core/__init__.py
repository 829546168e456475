"""The base classes, margins, argument checks and the Monte Carlo driver."""

from mocopula._pickles import publish
from mocopula.core import _order_statistics  # noqa: F401  # Pickles find its classes by name.
from mocopula.core._checks import NoExactMethodError
from mocopula.core._conditioning import given  # noqa: F401  # Likewise.
from mocopula.core._copula import Copula
from mocopula.core._estimate import Estimate, EstimateArray, TailDependence
from mocopula.core._joint import JointModel
from mocopula.core._margins.base import ConstantHazard, GompertzHazard, Margin, PiecewiseHazard
from mocopula.core._margins.lifetimes import LifeTable, WeibullHazard
from mocopula.core._model import DependenceModel
from mocopula.core._monte_carlo import monte_carlo

__all__ = [
    "ConstantHazard",
    "Copula",
    "DependenceModel",
    "Estimate",
    "EstimateArray",
    "GompertzHazard",
    "JointModel",
    "LifeTable",
    "Margin",
    "NoExactMethodError",
    "PiecewiseHazard",
    "TailDependence",
    "WeibullHazard",
    "monte_carlo",
]

publish(globals(), "mocopula")
