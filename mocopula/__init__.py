"""Dependent failure times: shock models, frailty models and their copulas."""

from mocopula import bernstein, credit, datasets, options, stepwise
from mocopula.classical import (
    ArchimedeanCopula,
    ClaytonCopula,
    ComonotoneCopula,
    FrankCopula,
    GaussianCopula,
    GumbelCopula,
    IndependenceCopula,
    StudentTCopula,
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
    GeneralizedMarshallOlkin,
    MarshallOlkin,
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
    "monte_carlo",
    "options",
    "stepwise",
]
