"""Frailty models."""

from mocopula._pickles import publish
from mocopula.frailty._base import FrailtyModel
from mocopula.frailty._factors.additive import AdditiveFrailty
from mocopula.frailty._factors.levy import FactorLevyFrailty
from mocopula.frailty._levy.model import LevyFrailty
from mocopula.frailty._paths import LatentPaths
from mocopula.frailty._shared.model import SharedFrailty

__all__ = [
    "AdditiveFrailty",
    "FactorLevyFrailty",
    "FrailtyModel",
    "LatentPaths",
    "LevyFrailty",
    "SharedFrailty",
]

publish(globals(), "mocopula")
