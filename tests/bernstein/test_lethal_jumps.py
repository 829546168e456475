import numpy as np
import pytest
from scipy import stats

from mocopula import bernstein as bf


@pytest.mark.parametrize("weight", [0.02, 0.5, 5.0])
@pytest.mark.parametrize(
    "psi",
    [
        bf.Pareto(1.5, 0.3),
        bf.Pareto(1.5, 0.3).rescaled(2.0),
        bf.Pareto(1.5, 0.3) + bf.Drift(0.2) + bf.Killing(0.01),
        bf.CompoundPoisson(stats.lognorm(1.5, scale=0.5)),
    ],
)
def test_lethal_jumps_have_their_laplace_transform(psi, weight):
    jumps = psi._parts().lethal_jumps(weight)(1_000_000, np.random.default_rng(1))
    for x in (weight / 4, weight, 4 * weight):
        # The integral of exp(-x u) (1 - exp(-weight u)) over the Lévy measure, normalised.
        exact = (psi(x + weight) - psi(x)) / psi(weight)
        spared = np.exp(-x * jumps)
        assert abs(spared.mean() - exact) < 4 * stats.sem(spared)
