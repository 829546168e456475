"""Two models with one Kendall's tau, and what they mean for a portfolio."""

from matplotlib import pyplot

import mocopula as mc
from mocopula import plot

book = mc.datasets.health_care_portfolio()
titles = {"gaussian": "Gaussian copula", "gamma": "Gamma Lévy frailty"}
models = {title: mc.from_kendall_tau(family, 0.4, len(book)) for family, title in titles.items()}
_, axes = pyplot.subplots(1, 3, figsize=(11, 3.6), layout="constrained")
for ax, (title, model) in zip(axes, models.items(), strict=False):
    plot.pairs(model.copula().sample(1000, rng=1), ax=ax).set_title(title)
losses = {title: mc.credit.loss_distribution(book, own, rng=1) for title, own in models.items()}
plot.loss_tails(losses, ax=axes[2]).set_title("The loss of 75 loans")
