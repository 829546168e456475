"""Bernstein functions and their subordinators."""

from mocopula.bernstein._base import BernsteinFunction
from mocopula.bernstein._compound import CompoundPoisson, Exponential, Pareto, Poisson
from mocopula.bernstein._elementary import Drift, Killing
from mocopula.bernstein._from_density import FromLevyDensity, FromStieltjesDensity
from mocopula.bernstein._tempered import Gamma, InverseGaussian, Stable, TemperedStable

__all__ = [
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
    "Stable",
    "TemperedStable",
]
