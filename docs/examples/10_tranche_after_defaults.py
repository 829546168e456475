"""
A tranche after defaults
========================

An index of 125 names is two years old, and some of its names have defaulted. What is a senior
tranche worth now? The three models have the same margins and the same Kendall's tau. Under the
Gaussian and the Clayton copula each default is news about the common factor, and so the spread
climbs. The gamma frailty is a Marshall–Olkin law: its survivors are as good as new, and the spread
moves only because the defaults have used up a part of the cushion.
"""

import numpy as np
from matplotlib import pyplot

import mocopula as mc
from mocopula import credit

tranche, counts = credit.Tranche(0.12, 0.22, maturity=3.0), np.arange(0, 13, 2)
_, axes = pyplot.subplots(figsize=(7, 4), layout="constrained")
for family in "gaussian", "clayton", "gamma":
    model, spreads = mc.from_kendall_tau(family, 0.2, 125).with_margins(0.01), []
    for count in counts:
        failed = dict(enumerate(np.linspace(0, 2, count + 2)[1:-1]))
        book = credit.Portfolio(hazard=0.01, size=125, defaulted=np.arange(125) < count)
        survivors = model.given(failed, survived=2.0, restart=True)
        spreads.append(1e4 * credit.price(tranche, book, survivors, 0.03).par_spread)
    axes.semilogy(counts, spreads, "o-", label=family)
axes.set(
    xlabel="Defaults in the first two years", ylabel="Fair spread, basis points", ylim=(0.1, None)
)
axes.legend()
pyplot.show()
