"""
Stability of the generators
===========================

The first row of the generator holds the shock-size rates. Sloot (2022) shows that their textbook
formula, an iterated difference, fails near 40 names, and that an integral does not.
"""

import numpy as np
from matplotlib import pyplot
from scipy.special import comb

from mocopula import bernstein as bf
from mocopula import reference


def by_differences(psi: bf.BernsteinFunction, dim: int) -> np.ndarray:
    sizes = np.arange(1, dim + 1)
    values = psi(np.arange(dim + 1))
    return comb(dim, sizes) * [(-1.0) ** (k - 1) * np.diff(values, k)[-1] for k in sizes]


def largest_error(computed: np.ndarray, exact: np.ndarray) -> float:
    large = exact > 1e-280
    return max(np.abs(computed[large] / exact[large] - 1).max(), 1e-16)


dims = np.unique(np.geomspace(2, 1000, 13).astype(int))
few = dims[dims < 100]
_, ax = pyplot.subplots(layout="constrained")
for psi in (bf.Gamma(1.0), bf.Stable(0.5), bf.Poisson(1.0)):
    exact = {dim: reference.shock_size_rates(psi, dim) for dim in dims}
    ours = [largest_error(psi.shock_size_rates(dim), exact[dim]) for dim in dims]
    (line,) = ax.loglog(dims, ours, label=f"{psi}: mocopula")
    naive = [largest_error(by_differences(psi, dim), exact[dim]) for dim in few]
    ax.loglog(few, naive, "--", color=line.get_color(), label=f"{psi}: differences")
ax.set(xlabel="Number of names", ylabel="Largest relative error", ylim=(5e-17, 10))
ax.grid(alpha=0.3)
ax.legend(loc="center right", fontsize="small")
