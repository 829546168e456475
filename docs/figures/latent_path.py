import numpy as np
from matplotlib import pyplot

import mocopula as mc
from mocopula import bernstein as bf

grid = np.linspace(0, 3, 601)
model = mc.LevyFrailty(bf.Gamma(2.0).normalized(), dim=50)
factors, failure_times = model.latent_paths(grid, 1, rng=4)

pyplot.step(grid, np.exp(-factors[0, :, 0]), where="post", label="exp(−Λ)")
pyplot.step(grid, (grid < failure_times.T).mean(axis=0), where="post", label="Share alive")
pyplot.xlabel("Time")
pyplot.legend()
