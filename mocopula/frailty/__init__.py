"""Frailty models."""

from mocopula.frailty._additive import AdditiveFrailty
from mocopula.frailty._base import FrailtyModel
from mocopula.frailty._factor_levy import FactorLevyFrailty
from mocopula.frailty._levy import LevyFrailty
from mocopula.frailty._paths import LatentPaths

__all__ = ["AdditiveFrailty", "FactorLevyFrailty", "FrailtyModel", "LatentPaths", "LevyFrailty"]
