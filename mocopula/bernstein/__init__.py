"""Bernstein functions and their subordinators."""

from mocopula._pickles import publish
from mocopula.bernstein._additive import AdditiveProcess, Sato, TimeChanged
from mocopula.bernstein._base import BernsteinFunction
from mocopula.bernstein._compound import CompoundPoisson, Exponential, Pareto, Poisson
from mocopula.bernstein._elementary import Drift, Killing
from mocopula.bernstein._from_density import FromLevyDensity, FromStieltjesDensity
from mocopula.bernstein._tempered import Gamma, InverseGaussian, Stable, TemperedStable

__all__ = [
    "AdditiveProcess",
    "BernsteinFunction",
    "CompoundPoisson",
    "Drift",
    "Exponential",
    "FromLevyDensity",
    "FromStieltjesDensity",
    "Gamma",
    "InverseGaussian",
    "Killing",
    "Pareto",
    "Poisson",
    "Sato",
    "Stable",
    "TemperedStable",
    "TimeChanged",
]

publish(globals(), __name__)
