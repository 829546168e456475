"""
Calibration to index tranches
=============================

Two factors with delayed shocks fit every iTraxx quote (Balakrishna, 2007). One Gaussian correlation
cannot. The count laws show why: the market prices a small chance of many defaults.
"""

from matplotlib import pyplot

from mocopula import credit, datasets, plot

quotes = datasets.itraxx_quotes()
shocks = credit.calibrate(quotes, "factor-shock", discount=0.035, response_rate=10)
gaussian = credit.calibrate(quotes, "gaussian", discount=0.035)
print(shocks, gaussian, sep="\n\n")

_, (left, right) = pyplot.subplots(1, 2, figsize=(11, 4), layout="constrained")
plot.calibration(shocks, left)
plot.count_laws({"factor-shock": shocks.model, "gaussian": gaussian.model}, 5, right)
pyplot.show()
