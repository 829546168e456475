"""Credit portfolios and their losses, under any model."""

from mocopula.credit._bootstrap import bootstrap_hazard
from mocopula.credit._curve import DiscountCurve
from mocopula.credit._distribution import LossDistribution
from mocopula.credit._losses import loss_distribution
from mocopula.credit._portfolio import Portfolio

__all__ = [
    "DiscountCurve",
    "LossDistribution",
    "Portfolio",
    "bootstrap_hazard",
    "loss_distribution",
]
