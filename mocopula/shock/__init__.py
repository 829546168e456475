"""Shock models."""

from mocopula.shock._base import ShockModel
from mocopula.shock._exchangeable import ExchangeableMarshallOlkin
from mocopula.shock._exchangeable_generalized import ExchangeableGeneralizedMarshallOlkin
from mocopula.shock._factor_shock import FactorShock
from mocopula.shock._generalized import GeneralizedMarshallOlkin
from mocopula.shock._marshall_olkin import MarshallOlkin
from mocopula.shock._risk_factors import MultipleRiskFactor

__all__ = [
    "ExchangeableGeneralizedMarshallOlkin",
    "ExchangeableMarshallOlkin",
    "FactorShock",
    "GeneralizedMarshallOlkin",
    "MarshallOlkin",
    "MultipleRiskFactor",
    "ShockModel",
]
