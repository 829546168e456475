"""
Multiple risk factors
=====================

The example of Su and Furman: two obligors with a 15-year default probability of 0.32. Each has two
factors of its own and four shared ones. Stronger dependence delays the first default, and hastens
the last.
"""

import numpy as np
from matplotlib import pyplot

import mocopula as mc
from mocopula import risk

exposure = [[1, 1, 1, 1, 1, 1, 0, 0], [1, 1, 1, 1, 0, 0, 1, 1]]
models = {
    f"{count} comonotone": mc.MultipleRiskFactor(122.39, 1 / 1.8, exposure, np.arange(8) < count)
    for count in (4, 2, 0)
}
models["independent"] = mc.MultipleRiskFactor(122.39, 6 / 1.8, np.eye(2), False)

levels = np.linspace(0, 0.9, 7)
_, axes = pyplot.subplots(1, 2, figsize=(10, 4), layout="constrained")
for ax, default in zip(axes, ("first", "last"), strict=True):
    for name, model in models.items():
        means = [risk.conditional_tail_expectation(model, level, default) for level in levels]
        ax.plot(levels, means, label=f"{name}: correlation {risk.pearson_correlation(model):.2f}")
    ax.set(xlabel="Level", ylabel=f"Tail expectation of the {default} default, in years")
axes[0].legend()
pyplot.show()
