"""Shock models."""

from mocopula._pickles import publish
from mocopula.shock._base import ShockModel
from mocopula.shock._exchangeable.generalized import ExchangeableGeneralizedMarshallOlkin
from mocopula.shock._exchangeable.marshall_olkin import ExchangeableMarshallOlkin
from mocopula.shock._factor_shock.model import FactorShock
from mocopula.shock._listed.generalized import GeneralizedMarshallOlkin
from mocopula.shock._listed.marshall_olkin import MarshallOlkin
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

publish(globals(), "mocopula")
