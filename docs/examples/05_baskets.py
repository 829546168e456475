"""
Baskets and their Greeks
========================

One quadrature gives every rank of a basket with its sensitivities (Schröter, 2012). Dependence
moves value from the first default to the later ones.
"""

import numpy as np
from matplotlib import pyplot

import mocopula as mc
from mocopula import credit

book = credit.Portfolio(np.linspace(0.01, 0.1, 10))
swaps = [credit.NthToDefault(rank, maturity=1) for rank in (1, 2, 3, 5)]
correlations = np.linspace(0.02, 0.9, 10)
rows = [credit.greeks(swaps, book, mc.GaussianCopula(x, dim=10), 0.03) for x in correlations]

_, (left, right) = pyplot.subplots(1, 2, figsize=(10, 4), layout="constrained")
for swap, greeks in zip(swaps, zip(*rows, strict=True), strict=True):
    left.semilogy(correlations, [1e4 * each.price.par_spread for each in greeks])
    right.plot(correlations, [each.hazard[-1] for each in greeks], label=f"Rank {swap.rank}")
left.set(xlabel="Correlation", ylabel="Par spread in basis points")
right.set(xlabel="Correlation", ylabel="Sensitivity to the riskiest name's hazard")
right.legend()
pyplot.show()
