"""Credit portfolios and their losses, under any model."""

from mocopula.credit._distribution import LossDistribution
from mocopula.credit._losses import loss_distribution
from mocopula.credit._portfolio import Portfolio

__all__ = ["LossDistribution", "Portfolio", "loss_distribution"]
