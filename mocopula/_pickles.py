"""Pickles that outlive a move of the source.

A new pickle names a public path, or `restore` with the bare name of a private class. So a class may
move freely, but must keep its name. Version 1 named private modules, which `_VERSION_1` lists.
"""

import copyreg
import importlib
import sys
from collections.abc import Callable
from functools import partial
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)

#: What each private module held that a pickle of version 1 can name.
_VERSION_1 = {
    "_numerics.factor_engine": "FactorLaw",
    "_numerics.loss_grid": "Grid",
    "bernstein._additive": "AdditiveProcess ProcessSum Sato TimeChanged",
    "bernstein._algebra": "Composition Multiple Rescaled Sum",
    "bernstein._base": "BernsteinFunction",
    "bernstein._clocks": "PowerClock SatoFirstFailure SatoShock",
    "bernstein._compound": "CompoundPoisson Exponential Pareto Poisson",
    "bernstein._elementary": "Drift Killing",
    "bernstein._from_density": "FromLevyDensity FromStieltjesDensity",
    "bernstein._power": "TemperedPower",
    "bernstein._tempered": "Gamma InverseGaussian Stable TemperedStable",
    "classical._archimedean": "ArchimedeanCopula",
    "classical._clayton": "ClaytonCopula",
    "classical._comonotone": "ComonotoneCopula",
    "classical._frank": "FrankCopula",
    "classical._gaussian": "GaussianCopula",
    "classical._gumbel": "GumbelCopula",
    "classical._independence": "IndependenceCopula",
    "classical._student": "StudentTCopula",
    "core._checks": "NoExactMethodError",
    "core._copula": "Copula CopulaOf",
    "core._estimate": "Estimate EstimateArray TailDependence",
    "core._extremes": "LastFailure",
    "core._hazards": "HazardSum LomaxMargin",
    "core._joint": "JointModel",
    "core._level_copula": "_Levels",
    "core._margin": "ConstantHazard GompertzHazard Margin PiecewiseHazard UniformMargin",
    "core._margins": "Margins",
    "core._model": "DependenceModel",
    "core._monte_carlo": "monte_carlo",
    "core._scenarios": "Simulation",
    "core._scipy_margin": "ScipyMargin",
    "core._sub_vector": "SubVector",
    "credit._bootstrap": "bootstrap_hazard",
    "credit._calibration": "Calibration calibrate",
    "credit._curve": "DiscountCurve",
    "credit._deal": "Deal",
    "credit._distribution": "LossDistribution",
    "credit._exact_losses": "ExactLosses",
    "credit._greeks": "Greeks _Shared greeks",
    "credit._implied": "ImpliedCorrelations implied_correlations",
    "credit._losses": "loss_distribution",
    "credit._portfolio": "Portfolio",
    "credit._price": "Price price",
    "credit._quotes": "TrancheQuote read_quotes",
    "credit._ranked": "CreditLinkedNote NthToDefault RankedClaim",
    "credit._simulated": "Simulated",
    "credit._simulated_losses": "Exposure SimulatedLosses",
    "credit._tranche": "Tranche",
    "frailty._additive": "AdditiveFrailty",
    "frailty._base": "FrailtyModel",
    "frailty._factor_levy": "FactorLevyFrailty",
    "frailty._levy": "LevyFrailty",
    "frailty._paths": "LatentPaths",
    "inference._compare": "Comparison compare",
    "inference._copulas": "fit_copula",
    "inference._fit": "fit",
    "inference._goodness": "GoodnessOfFit goodness_of_fit minimum_test",
    "inference._result": "Fit",
    "markov._chain": "PhaseType",
    "markov._default": "MarkovDefault",
    "markov._looping": "LoopingDefault",
    "reference._boxes": "probability",
    "reference._exchangeable": "count_pmf generator shock_size_rates",
    "reference._stability": "Stability check_stability",
    "semilinear._base": "SemilinearCopula",
    "semilinear._equal_diagonal": "EqualDiagonalCopula _LowestDiagonal",
    "semilinear._extendible": "ExtendibleSemilinearCopula",
    "semilinear._shock": "ShockSemilinearCopula",
    "semilinear._upper": "UpperSemilinearCopula",
    "shock._base": "ShockModel",
    "shock._delayed_factor": "DelayedFactor",
    "shock._exchangeable": "ExchangeableMarshallOlkin",
    "shock._exchangeable_generalized": "ExchangeableGeneralizedMarshallOlkin _FromSurvivalCopula",
    "shock._factor_law": "DelayedMargin",
    "shock._factor_shock": "FactorShock",
    "shock._generalized": "GeneralizedMarshallOlkin",
    "shock._marshall_olkin": "MarshallOlkin",
    "shock._recovery": "CopulaFactors RecoveredShock RecoveredSize SurvivalFunction",
    "shock._risk_factors": "MultipleRiskFactor",
}
#: Version 1 stored these as caches, which are dropped and built again.
_DISCARDED = {"FactorLaw", "Simulated", "_Levels"}
#: Together, these import every class that can be stored.
_PACKAGES = "families", "risk", "credit", "options", "inference", "reference"

_by_name: dict[str, Any] = {}


class _Discarded:
    def __init__(self, *arguments: Any) -> None:
        pass


def _find(name: str) -> Any:
    if name in _DISCARDED:
        return _Discarded
    for package in _PACKAGES:
        if name not in _by_name:
            importlib.import_module(f"mocopula.{package}")
    if name not in _by_name:
        raise AttributeError(f"mocopula has no {name}; the pickle may be from a later release")
    return _by_name[name]


def restore(name: str, runs_constructor: bool, *arguments: Any) -> Any:
    """Rebuild an object of a private class. Pickles name this function, so it must never move."""
    kind = _find(name)
    return kind(*arguments) if runs_constructor else kind.__new__(kind, *arguments)


def _reduce(value: Any) -> tuple[Any, ...]:
    kind, (build, arguments, *rest) = type(value), value.__reduce_ex__(2)
    is_unlisted = kind.__module__.startswith("mocopula.") and kind.__name__ not in getattr(
        sys.modules[kind.__module__], "__all__", ()
    )
    if is_unlisted or "._" in kind.__module__ or kind.__name__.startswith("_"):
        if build is kind:
            return restore, (kind.__name__, True, *arguments), *rest
        if build is copyreg.__newobj__:  # type: ignore[attr-defined]
            return restore, (kind.__name__, False, *arguments[1:]), *rest
    return build, arguments, *rest


def stored(kind: Class) -> Class:
    """Let a private class be pickled by its name alone."""
    _by_name[kind.__name__] = kind
    copyreg.pickle(kind, _reduce)
    return kind


def publish(namespace: dict[str, Any], path: str) -> None:
    """Give what a package exports its public path, which pickles and tracebacks then show."""
    for name in namespace["__all__"]:
        if callable(value := namespace[name]):
            _by_name[name], value.__module__ = value, path


def _old_name(module: str, name: str) -> Any:
    if name not in _VERSION_1[module.removeprefix("mocopula.")].split():
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    return _find(name)


def old_names(module: str) -> Callable[[str], Any]:
    """Return the ``__getattr__`` of a package that was a module in version 1."""
    return partial(_old_name, module)


class _OldModules(MetaPathFinder, Loader):
    """Stands in for the modules of version 1 that no longer exist."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        is_old = name.startswith("mocopula.") and name.removeprefix("mocopula.") in _VERSION_1
        return ModuleSpec(name, self) if is_old else None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = old_names(module.__name__)


# Last, so that a module that exists is found first.
sys.meta_path.append(_OldModules())
