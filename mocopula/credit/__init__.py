"""Credit portfolios, their losses and the contracts on them, under any model."""

from mocopula._pickles import publish
from mocopula.credit._calibration.implied import ImpliedCorrelations, implied_correlations
from mocopula.credit._calibration.least_squares import Calibration, calibrate
from mocopula.credit._calibration.quotes import TrancheQuote, read_quotes
from mocopula.credit._contracts.ranked import CreditLinkedNote, NthToDefault, RankedClaim
from mocopula.credit._contracts.tranche import Tranche
from mocopula.credit._curve import DiscountCurve
from mocopula.credit._hazard_curves.bootstrap import bootstrap_hazard
from mocopula.credit._losses.distribution import LossDistribution
from mocopula.credit._losses.methods import loss_distribution
from mocopula.credit._portfolio import Portfolio
from mocopula.credit._pricing.greeks import Greeks, greeks
from mocopula.credit._pricing.price import Price, price
from mocopula.credit._sectors import sector_model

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
    "sector_model",
]

publish(globals(), __name__)
