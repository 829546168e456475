"""Credit portfolios, their losses and the contracts on them, under any model."""

from mocopula.credit._bootstrap import bootstrap_hazard
from mocopula.credit._calibration import Calibration, calibrate
from mocopula.credit._curve import DiscountCurve
from mocopula.credit._distribution import LossDistribution
from mocopula.credit._greeks import Greeks, greeks
from mocopula.credit._implied import ImpliedCorrelations, implied_correlations
from mocopula.credit._losses import loss_distribution
from mocopula.credit._portfolio import Portfolio
from mocopula.credit._price import Price, price
from mocopula.credit._quotes import TrancheQuote, read_quotes
from mocopula.credit._ranked import CreditLinkedNote, NthToDefault, RankedClaim
from mocopula.credit._tranche import Tranche

__all__ = [
    "Calibration",
    "CreditLinkedNote",
    "DiscountCurve",
    "Greeks",
    "ImpliedCorrelations",
    "LossDistribution",
    "NthToDefault",
    "Portfolio",
    "Price",
    "RankedClaim",
    "Tranche",
    "TrancheQuote",
    "bootstrap_hazard",
    "calibrate",
    "greeks",
    "implied_correlations",
    "loss_distribution",
    "price",
    "read_quotes",
]
