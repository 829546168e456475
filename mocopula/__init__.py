"""Dependent failure times: shock models, frailty models and their copulas."""

import importlib
from typing import Any

from mocopula import bernstein, credit, datasets, inference, options, risk, stepwise
from mocopula.classical import (
    ArchimedeanCopula,
    ClaytonCopula,
    ComonotoneCopula,
    FrankCopula,
    GaussianCopula,
    GumbelCopula,
    IndependenceCopula,
    StudentTCopula,
    nearest_correlation,
)
from mocopula.core import (
    ConstantHazard,
    Copula,
    DependenceModel,
    Estimate,
    EstimateArray,
    GompertzHazard,
    JointModel,
    Margin,
    NoExactMethodError,
    PiecewiseHazard,
    TailDependence,
    monte_carlo,
)
from mocopula.families import FAMILIES, from_kendall_tau
from mocopula.frailty import (
    AdditiveFrailty,
    FactorLevyFrailty,
    FrailtyModel,
    LatentPaths,
    LevyFrailty,
)
from mocopula.markov import LoopingDefault, MarkovDefault
from mocopula.semilinear import (
    EqualDiagonalCopula,
    ExtendibleSemilinearCopula,
    SemilinearCopula,
    ShockSemilinearCopula,
    UpperSemilinearCopula,
)
from mocopula.shock import (
    ExchangeableGeneralizedMarshallOlkin,
    ExchangeableMarshallOlkin,
    FactorShock,
    GeneralizedMarshallOlkin,
    MarshallOlkin,
    MultipleRiskFactor,
    ShockModel,
)

__version__ = "0.1.0"

__all__ = [
    "FAMILIES",
    "AdditiveFrailty",
    "ArchimedeanCopula",
    "ClaytonCopula",
    "ComonotoneCopula",
    "ConstantHazard",
    "Copula",
    "DependenceModel",
    "EqualDiagonalCopula",
    "Estimate",
    "EstimateArray",
    "ExchangeableGeneralizedMarshallOlkin",
    "ExchangeableMarshallOlkin",
    "ExtendibleSemilinearCopula",
    "FactorLevyFrailty",
    "FactorShock",
    "FrailtyModel",
    "FrankCopula",
    "GaussianCopula",
    "GeneralizedMarshallOlkin",
    "GompertzHazard",
    "GumbelCopula",
    "IndependenceCopula",
    "JointModel",
    "LatentPaths",
    "LevyFrailty",
    "LoopingDefault",
    "Margin",
    "MarkovDefault",
    "MarshallOlkin",
    "MultipleRiskFactor",
    "NoExactMethodError",
    "PiecewiseHazard",
    "SemilinearCopula",
    "ShockModel",
    "ShockSemilinearCopula",
    "StudentTCopula",
    "TailDependence",
    "UpperSemilinearCopula",
    "bernstein",
    "credit",
    "datasets",
    "from_kendall_tau",
    "inference",
    "monte_carlo",
    "nearest_correlation",
    "options",
    "risk",
    "stepwise",
]


def __getattr__(name: str) -> Any:
    # These load Matplotlib and mpmath, so they wait until they are used.
    if name in ("plot", "reference"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
