"""
The retinopathy fit
===================

Months to loss of vision in both eyes of 197 patients. Six lost both at once, and a
:class:`~mocopula.MarshallOlkin` law reads those ties as a common shock. Its margins are drawn
against Kaplan and Meier's estimates.
"""

import numpy as np
from matplotlib import pyplot
from scipy import stats

from mocopula import datasets, inference

times, observed = datasets.retinopathy()
fit = inference.fit("marshall-olkin", times, observed)
print(fit)

months = np.linspace(0, 75, 100)
_, ax = pyplot.subplots(layout="constrained")
for eye, name in enumerate(("Treated", "Untreated")):
    data = stats.CensoredData.right_censored(times[:, eye], ~observed[:, eye])
    stats.ecdf(data).sf.plot(ax, color=f"C{eye}", label=f"{name} eye")
    ax.plot(
        months, fit.model.margins[eye].sf(months), "--", color=f"C{eye}", label="Its fitted law"
    )
ax.set(xlabel="Months", ylabel="Share with vision", xlim=(0, 75))
ax.legend()
pyplot.show()
