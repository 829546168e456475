"""Shock models."""

from mocopula.shock._base import ShockModel
from mocopula.shock._exchangeable import ExchangeableMarshallOlkin

__all__ = ["ExchangeableMarshallOlkin", "ShockModel"]
