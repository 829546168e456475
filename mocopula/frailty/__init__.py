"""Frailty models."""

from mocopula.frailty._base import FrailtyModel
from mocopula.frailty._levy import LevyFrailty

__all__ = ["FrailtyModel", "LevyFrailty"]
