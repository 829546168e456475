"""
Iteration bias
==============

Drawing a copula afresh in every time step changes the joint law, unless it is a Marshall–Olkin law
(Brigo, Mai and Scherer, 2013). All five models have Kendall's tau 0.5. Gumbel's law keeps this one
probability, because both times are equal, but not the others.
"""

import numpy as np
from matplotlib import pyplot

import mocopula as mc

counts = np.unique(np.geomspace(1, 10_000, 25).astype(int))
_, ax = pyplot.subplots(layout="constrained")
for family in ("gamma", "survival-gumbel", "t", "gaussian", "survival-clayton"):
    model = mc.from_kendall_tau(family, 0.5, 2).with_margins(0.1)
    iterated = [mc.stepwise.iterated_sf(model, [10, 10], 10 / count) for count in counts]
    ax.semilogx(counts, iterated, label=family)
ax.axhline(np.exp(-2), color="black", linestyle=":", label="independent")
ax.set(xlabel="Number of steps", ylabel="P(both survive ten years), hazard rates 0.1")
ax.figure.legend(loc="outside upper center", ncols=3)
