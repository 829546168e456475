"""Dependent failure times: shock models, frailty models and their copulas."""

import importlib
from typing import TYPE_CHECKING, Any

from mocopula import _pickles  # noqa: F401  # It lets old pickles open.

if TYPE_CHECKING:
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
        LifeTable,
        Margin,
        NoExactMethodError,
        PiecewiseHazard,
        TailDependence,
        WeibullHazard,
        monte_carlo,
    )
    from mocopula.families import FAMILIES, from_kendall_tau
    from mocopula.frailty import (
        AdditiveFrailty,
        FactorLevyFrailty,
        FrailtyModel,
        LatentPaths,
        LevyFrailty,
        SharedFrailty,
    )
    from mocopula.markov import LoopingDefault, MarkovDefault
    from mocopula.semilinear import (
        DirichletCopula,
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
    "DirichletCopula",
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
    "LifeTable",
    "LoopingDefault",
    "Margin",
    "MarkovDefault",
    "MarshallOlkin",
    "MultipleRiskFactor",
    "NoExactMethodError",
    "PiecewiseHazard",
    "SemilinearCopula",
    "SharedFrailty",
    "ShockModel",
    "ShockSemilinearCopula",
    "StudentTCopula",
    "TailDependence",
    "UpperSemilinearCopula",
    "WeibullHazard",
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


# Every part loads when it is first used.
_MODELS = "core", "classical", "shock", "frailty", "markov", "semilinear", "families"
_OTHERS = "bernstein", "credit", "datasets", "inference", "options", "risk", "stepwise"


def _load(name: str) -> Any:
    if name in (*_MODELS, *_OTHERS, "plot", "reference"):
        return importlib.import_module(f"{__name__}.{name}")
    for part in _MODELS if name in __all__ else ():
        if hasattr(module := importlib.import_module(f"{__name__}.{part}"), name):
            return globals().setdefault(name, getattr(module, name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not TYPE_CHECKING:
    # Hidden from type checkers, which would else accept any misspelt name.
    __getattr__ = _load
