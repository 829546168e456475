"""
Semilinear copulas
==================

In an upper semilinear copula the components take at most two distinct values (Sloot and Scherer,
2020). So each pair has much of its mass on the diagonal.
"""

from matplotlib import pyplot

import mocopula as mc
from mocopula import plot

copulas = {
    "Extendible, q = 0.7": mc.ExtendibleSemilinearCopula(0.7, dim=3),
    "Shocks, g(u) = u^0.3": mc.ShockSemilinearCopula(lambda u: u**0.3, dim=3),
    "Lowest equal diagonal": mc.EqualDiagonalCopula.lowest(3, 0.8),
}
_, axes = pyplot.subplots(1, 3, figsize=(11, 3.8), layout="constrained")
for ax, (title, copula) in zip(axes, copulas.items(), strict=True):
    plot.pairs(copula.sample(2000, rng=1), ax).set_title(title)
