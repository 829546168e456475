"""Shock models."""

from mocopula.shock._base import ShockModel
from mocopula.shock._exchangeable import ExchangeableMarshallOlkin
from mocopula.shock._exchangeable_generalized import ExchangeableGeneralizedMarshallOlkin
from mocopula.shock._generalized import GeneralizedMarshallOlkin
from mocopula.shock._marshall_olkin import MarshallOlkin

__all__ = [
    "ExchangeableGeneralizedMarshallOlkin",
    "ExchangeableMarshallOlkin",
    "GeneralizedMarshallOlkin",
    "MarshallOlkin",
    "ShockModel",
]
