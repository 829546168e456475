"""
A book of 10,000 loans
======================

From a file of loans to the expected shortfall at 99.9 % by sector. The two models have the same
Kendall's tau within a sector and between sectors. Under the gamma hierarchy one common shock can
fail a large part of the book, so its shortfall is several times the Gaussian one.
"""

import tempfile
from pathlib import Path

import numpy as np
from matplotlib import pyplot

from mocopula import credit, plot

rng = np.random.default_rng(1)
industries = ["Property", "Retail", "Energy", "Transport", "Farming", "Health", "Software", "Media"]
columns = (
    rng.choice(industries, 10_000, p=np.arange(8, 0, -1) / 36),
    rng.lognormal(0, 1.2, 10_000).round(3),
    rng.lognormal(np.log(0.006), 1.3, 10_000).clip(0.0003, 0.25).round(5),
    rng.uniform(0.2, 0.8, 10_000).round(2),
)
with tempfile.TemporaryDirectory() as folder:
    path, header = Path(folder, "loans.csv"), "sector,exposure,pd,lgd"
    np.savetxt(path, np.column_stack(columns), "%s", ",", header=header, comments="")
    book = credit.Portfolio.read(path)

# %%
# The Gaussian law is exact. The gamma hierarchy has no exact law once the loans' own hazards
# replace its margins, so it is simulated, with importance sampling.

gaussian, gamma = (
    credit.sector_model(book, family, within=0.15, between=0.08) for family in ("gaussian", "gamma")
)
losses = {
    "Gaussian": credit.loss_distribution(book, gaussian, method="exact"),
    "Gamma": credit.loss_distribution(book, gamma, method="importance", n=30_000, rng=1),
}
for label, loss in losses.items():
    shortfall = loss.expected_shortfall(0.999)
    print(f"{label}: mean {loss.mean():.0f}, shortfall {shortfall:.2f} ± {shortfall.error:.2g}")

_, (left, right) = pyplot.subplots(1, 2, figsize=(11, 4), layout="constrained")
plot.loss_tails(losses, left)
plot.contributions(losses, 0.999, right, by=book.sectors)
pyplot.show()
