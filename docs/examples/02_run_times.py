"""
Run times of the samplers
=========================

Algorithms that list the shocks cost :math:`2^d`. The death-counting chain of Sloot (2022) does
not, and ``"auto"`` builds on it. The model is a :class:`~mocopula.LevyFrailty` with exponential
jumps, and the times are those of the machine that built this page.
"""

from functools import partial
from timeit import repeat

import numpy as np
from matplotlib import pyplot

import mocopula as mc
from mocopula import bernstein as bf

VALUES = 100_000
floor = min(repeat(lambda: np.random.default_rng().standard_exponential(VALUES), number=1))

_, ax = pyplot.subplots(layout="constrained")
for method in ("esm", "mdsm", "arnold", "lfm", "mdcm", "auto"):
    dims = [2, 4, 6, 8, 10] + [30, 125, 500] * (method in ("lfm", "mdcm", "auto"))
    models = [mc.LevyFrailty(bf.Exponential(1.5), dim) for dim in dims]
    calls = [partial(model.sample, VALUES // model.dim, method=method) for model in models]
    ax.loglog(
        dims, [min(repeat(call, number=1, repeat=2)) / floor for call in calls], "o-", label=method
    )
ax.set(xlabel="Number of names", ylabel="Time over that of independent exponentials")
ax.legend()
pyplot.show()
