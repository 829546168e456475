"""Dependent failure times: shock models, frailty models and their copulas."""

from mocopula import bernstein, credit, datasets
from mocopula.classical import ComonotoneCopula, IndependenceCopula
from mocopula.core import (
    ConstantHazard,
    Copula,
    DependenceModel,
    Estimate,
    GompertzHazard,
    JointModel,
    Margin,
    NoExactMethodError,
    PiecewiseHazard,
    TailDependence,
    monte_carlo,
)
from mocopula.families import FAMILIES, from_kendall_tau
from mocopula.frailty import FrailtyModel, LevyFrailty
from mocopula.shock import ExchangeableMarshallOlkin, ShockModel

__version__ = "0.1.0"

__all__ = [
    "FAMILIES",
    "ComonotoneCopula",
    "ConstantHazard",
    "Copula",
    "DependenceModel",
    "Estimate",
    "ExchangeableMarshallOlkin",
    "FrailtyModel",
    "GompertzHazard",
    "IndependenceCopula",
    "JointModel",
    "LevyFrailty",
    "Margin",
    "NoExactMethodError",
    "PiecewiseHazard",
    "ShockModel",
    "TailDependence",
    "bernstein",
    "credit",
    "datasets",
    "from_kendall_tau",
    "monte_carlo",
]
