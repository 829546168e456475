import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mocopula as mc

from models import LEVY_FAMILIES


@pytest.mark.parametrize("family", LEVY_FAMILIES[1:])
@pytest.mark.parametrize(
    ("tau", "drift"), [(0, 0), (1e-9, 0), (0.1, 0.5), (0.4, 0), (0.41, 0), (0.8, 0.1), (0.99, 0)]
)
def test_tau_and_drift_are_met(family, tau, drift):
    if family == "inverse-gaussian" and tau > 0.5:
        with pytest.raises(ValueError, match=r"from 0 to 0\.(414213|357)"):
            mc.from_kendall_tau(family, tau, 3, drift=drift)
        return
    model = mc.from_kendall_tau(family, tau, 3, drift=drift)
    one, two, far = model.psi([1, 2, 1e200])
    assert_allclose([one, (2 * one - two) / two, model.kendall_tau()], [1, tau, tau], atol=1e-13)
    if drift and family != "armageddon":
        assert_allclose(far / 1e200, drift)


@pytest.mark.parametrize("family", [name for name in mc.FAMILIES if name not in LEVY_FAMILIES])
@pytest.mark.parametrize("tau", [-0.9, -0.01, 0, 1e-12, 0.42, 0.9, 0.999999])
def test_copulas_meet_tau_or_give_their_range(family, tau):
    if tau < {"semilinear": 5 / 12, "gumbel": 0, "dirichlet": 0}.get(family, -1):
        with pytest.raises(ValueError, match=r"from (0|0\.416667) to"):
            mc.from_kendall_tau(family, tau, 2)
        return
    assert_allclose(
        mc.from_kendall_tau(f"survival-{family}", tau, 2).kendall_tau(), tau, atol=1e-10
    )
    if tau < 0:
        with pytest.raises(ValueError, match="dim=100 reaches"):
            mc.from_kendall_tau(family, tau, 100)


def test_the_ends_of_the_range():
    assert mc.from_kendall_tau("independent", 0.7, 2).kendall_tau() == 0
    assert mc.from_kendall_tau("stable", 1, 2).kendall_tau() == 1
    assert_allclose(mc.from_kendall_tau("inverse-gaussian", 2**0.5 - 1, 2).psi(4), 2, rtol=1e-7)
    assert_allclose(mc.from_kendall_tau("gamma", 0.9978, 2).kendall_tau(), 0.9978)


def test_the_prefix_flips_the_tails():
    assert_allclose(mc.from_kendall_tau("gamma", 0.5, 2).tail_dependence(), [2 / 3, 0])
    assert_allclose(mc.from_kendall_tau("survival-gamma", 0.5, 2).tail_dependence(), [0, 2 / 3])


@pytest.mark.parametrize(
    ("family", "tau", "drift", "named"),
    [
        ("gama", 0.4, 0, "gamma"),
        ("gamma", -0.1, 0, "from 0 to"),
        ("poisson", 0.5, 0.5, "0.333333"),
        ("gamma", np.nan, 0, "tau"),
        ("gamma", 0.1, 1, "drift"),
    ],
)
def test_bad_arguments(family, tau, drift, named):
    with pytest.raises(ValueError, match=named):
        mc.from_kendall_tau(family, tau, 3, drift=drift)


def test_importing_loads_nothing_optional():
    code = "import sys, mocopula; print({'matplotlib', 'mpmath', 'tqdm'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-P", "-c", code], text=True) == "set()\n"
