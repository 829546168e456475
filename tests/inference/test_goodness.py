import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mocopula as mc
from mocopula.inference import goodness_of_fit, minimum_test

from laws import assert_uniform
from models import GAMMA

PAIR = mc.MarshallOlkin({(0,): 0.3, (1,): 0.5, (0, 1): 0.2})


def test_the_minimum_test():
    sample = GAMMA.sample(500, rng=1)
    exact = stats.kstest(sample.min(axis=1) * GAMMA.psi(4), "expon")
    assert_allclose(minimum_test(GAMMA, sample), [exact.statistic, exact.pvalue], rtol=1e-10)
    assert_uniform(
        np.array([minimum_test(GAMMA, GAMMA.sample(50, rng=s)).pvalue for s in range(300)])
    )
    with pytest.raises(ValueError, match="3 columns"):
        minimum_test(GAMMA, sample[:, :3])


@pytest.mark.slow
@pytest.mark.parametrize("censorings", [1, 2])
@pytest.mark.long
def test_the_bootstrap_rejects_at_its_level(censorings):
    pvalues = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        times, ends = PAIR.sample(300, rng=rng), rng.exponential(2, (300, censorings))
        data = np.minimum(times, ends), times <= ends
        pvalues.append(goodness_of_fit("marshall-olkin", *data, replications=9, rng=rng).pvalue)
    assert stats.binomtest(int(np.sum(np.array(pvalues) <= 0.1)), 40, 0.1).pvalue > 0.01
    assert abs(np.mean(pvalues) - 0.55) < 0.14


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "truth"),
    [
        ("poisson", mc.from_kendall_tau("gamma", 0.3, 10)),
        ("marshall-olkin", PAIR.with_margins(stats.weibull_min(1.5))),
        ("frank", mc.ClaytonCopula(2.0, 3)),
    ],
)
def test_the_bootstrap_rejects_a_wrong_family(family, truth):
    assert goodness_of_fit(family, truth.sample(400, rng=1), replications=19, rng=1).pvalue == 0.05


def test_workers_progress_and_a_grid(capsys):
    times = np.round(GAMMA.sample(150, rng=1) * 2) / 2
    how = {"resolution": 0.5, "rounding": "nearest", "replications": 9, "rng": 1}
    found = goodness_of_fit("gamma", times, workers=2, progress=True, **how)
    assert found == goodness_of_fit("gamma", times, **how)
    assert found.pvalue > 0.1
    assert "/9" in capsys.readouterr().err
