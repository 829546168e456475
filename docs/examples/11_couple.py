"""
A couple's annuity
==================

A pension pays 1 at the start of each year while either partner lives. The two lives follow
Gompertz's law, from the ages 65 and 62, and a Frank copula joins them. A death then shortens the
other partner's expected life, and so it lowers the reserve by more than independence would.
"""

import numpy as np
from matplotlib import pyplot

import mocopula as mc

lives = [mc.GompertzHazard(0.015, 0.095), mc.GompertzHazard(0.006, 0.11)]
years = np.arange(70.0)
discounts = 1.03**-years


def annuity(model: mc.DependenceModel) -> float:
    """Return the value of the payments until the last death."""
    return discounts @ model.order_statistic(model.dim).sf(years)


_, axes = pyplot.subplots(figsize=(7, 4), layout="constrained")
copulas = {"Frank": mc.FrankCopula(3.4), "independent": mc.IndependenceCopula(2)}
for (label, copula), style in zip(copulas.items(), ("-", ":"), strict=True):
    couple, dates = copula.with_margins(lives), np.arange(1.0, 26, 2)
    print(f"{label}: {annuity(couple):.3f} at the start")
    before = [annuity(couple.given(survived=now, restart=True)) for now in dates]
    after = [annuity(couple.given({0: now}, survived=now, restart=True)) for now in dates]
    axes.plot(dates, before, "C0" + style, label=f"Both alive, {label}")
    axes.plot(dates, after, "C1" + style, label=f"The elder has just died, {label}")
axes.set(xlabel="Years since the start", ylabel="Reserve")
axes.legend()
pyplot.show()
