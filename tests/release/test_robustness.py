"""Arrays of every kind, shared models, Ctrl-C and too little memory."""

import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import mocopula as mc
from mocopula import bernstein as bf
from mocopula import credit

from models import MODELS


def read_only(array):
    array = np.array(array, dtype=float)
    array.flags.writeable = False
    return array


FORMS = {
    "read-only": read_only,
    "strided": lambda a: np.repeat(np.array(a, dtype=float), 2, axis=-1)[..., ::2],
    "by columns": lambda a: np.asfortranarray(a, dtype=float),
    "integer": lambda a: np.array(a, dtype=np.int8),
    "float32": lambda a: np.array(a, dtype=np.float32),
    "big-endian": lambda a: np.array(a, dtype=">f8"),
}
CALLS = [
    lambda f: mc.ExchangeableMarshallOlkin(f([1, 0, 2])),
    lambda f: mc.MarshallOlkin.from_dense(f([1, 2, 0, 3, 0, 1, 1])),
    lambda f: mc.FactorLevyFrailty([bf.Gamma(1), bf.Stable(0.5)], f([[1, 0], [2, 1], [0, 3]])),
    lambda f: mc.LoopingDefault(f([1, 2, 1]), f([[0, 1, 0], [2, 0, 1], [0, 0, 0]])),
    lambda f: mc.FactorShock(f([1, 2]), f([[1, 0], [0, 1], [1, 1]]), f([1, 0, 2]), f([1, 2, 3])),
    lambda f: mc.MultipleRiskFactor(
        f([1, 2, 3]), f([1, 2]), f([[1, 0], [1, 1], [0, 1]]), f([0, 1])
    ),
    lambda f: mc.GaussianCopula.from_loadings(f([[1, 0], [0, 1], [-1, 0]])).with_margins(
        f([1, 2, 3])
    ),
    lambda f: mc.ClaytonCopula(2, 3).with_margins(mc.PiecewiseHazard(f([1, 2]), f([2, 1]))),
]


@pytest.mark.parametrize("form", FORMS)
def test_any_kind_of_array_gives_the_same_result(form):
    def results(f):
        x, book = f([[1, 2, 1], [0, 1, 3]]), credit.Portfolio(None, f([1, 2, 3]), f([0, 0, 1]))
        times = f([[1, 1, 2], [3, 2, 4], [5, 5, 5], [2, 1, 7]])
        yield (
            mc.inference.fit("exchangeable", times).aic,
            mc.inference.fit_copula("gamma", times).parameters["tau"],
        )
        for call in CALLS:
            model = call(f)
            yield from (model.sample(5, rng=1), model.sf(x), model.cdf(x))
            yield credit.loss_distribution(book, model, method="monte-carlo", n=99, rng=1).sf(x)

    for found, plain in zip(results(FORMS[form]), results(lambda a: a), strict=True):
        assert_array_equal(found, plain)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["levy-mixed", "factor", "looping", "factor-shock", "semilinear", "frank", "by-size"]
)
def test_threads_can_share_a_fresh_model(name):
    def answers(model, seed):
        x = np.full(model.dim, 0.1 * (1 + seed))
        return np.r_[
            model.sample(99, rng=seed).ravel(),
            model.cdf(x),
            model.count_pmf(x[0]),
            model.margins[0].ppf(x[0]),
        ]

    shared, alone = deepcopy(MODELS[name]), deepcopy(MODELS[name])
    with ThreadPoolExecutor(8) as pool:
        found = list(pool.map(answers, [shared] * 8, range(8)))
    assert_array_equal(found, [answers(alone, seed) for seed in range(8)])


@pytest.mark.parametrize(
    "call",
    [
        lambda: credit.loss_distribution(
            credit.Portfolio(0.01, size=75),
            mc.from_kendall_tau("gamma", 0.4, 75),
            method="monte-carlo",
            n=10**11,
            workers=2,
        ),
        lambda: mc.FactorShock(1e9, [[0.5]] * 50, 0, 1e-15).sample(10**5),
        lambda: mc.inference.goodness_of_fit(
            "exchangeable", *mc.datasets.retinopathy(), replications=10**6, workers=2
        ),
    ],
)
def test_ctrl_c_stops_a_long_call(call):
    timer = threading.Timer(0.3, signal.raise_signal, [signal.SIGINT])
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            call()
    finally:
        timer.cancel()


CAPPED = """
import resource, mocopula as mc
resource.setrlimit(resource.RLIMIT_AS, (1 << 31, 1 << 31))
gamma = lambda dim: mc.from_kendall_tau("gamma", 0.4, dim)
for call in (
    lambda: gamma(1000).sample(10**6),
    lambda: gamma(10**9).sample(1),
    lambda: gamma(10**6).generator(),
    lambda: gamma(60).to_shock_model().to_marshall_olkin(),
    lambda: mc.credit.Portfolio(0.1, size=10**9),
    lambda: mc.LoopingDefault([1.0] * 10**5, 0.1),
    lambda: mc.GaussianCopula(0.3, 10**6).correlation,
):
    try:
        call()
    except (ValueError, MemoryError):
        print("refused")
print(gamma(3).sample(2).shape)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
def test_impossible_sizes_under_a_memory_cap():
    output = subprocess.check_output([sys.executable, "-P", "-c", CAPPED], text=True)
    assert output == "refused\n" * 7 + "(2, 3)\n"
