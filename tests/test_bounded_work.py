"""With awkward margins and arguments, every call soon gives a result or a refusal that helps."""

import re
import warnings
from functools import cache

import numpy as np
import pytest

import mocopula as mc
from mocopula._numerics.quadrature import QuadratureError
from mocopula._numerics.work import metered

from awkward import MARGINS, calls, with_awkward_margins
from models import MODELS
from questions import has_copula
from survey import share_of

#: In counted nanoseconds. Some of the calls ask several things.
MOST_WORK = 3e10
CALLS = list(calls(MODELS["independence"]))


@cache
def awkward_model(name, margins):
    return MODELS[name] if margins == "own" else with_awkward_margins(MODELS[name], margins)


def outcome(call):
    """Return a call's refusal or None, and all that it said."""
    refusal = None
    with warnings.catch_warnings(record=True) as caught, metered(MOST_WORK):
        warnings.simplefilter("always")
        try:
            result = call()
        except ValueError as error:
            refusal = error
        else:
            for part in result if isinstance(result, list) else [result]:
                assert not np.isnan(np.asarray(part, dtype=float)).any()
    # The package's own warnings point at their caller, and NumPy's at the source.
    assert not [str(each) for each in caught if not each.filename.endswith("awkward.py")]
    assert not isinstance(refusal, QuadratureError)
    return refusal, " ".join(str(each) for each in [refusal, *(each.message for each in caught)])


PAIRS = [
    (name, margins)
    for name, model in MODELS.items()
    for margins in ["own", *(MARGINS if has_copula(model) else ())]
]


@pytest.mark.slow
@share_of("name, margins, call", [(*pair, call) for pair in PAIRS for call in CALLS], 300)
@pytest.mark.long
def test_work_is_bounded_and_advice_works(name, margins, call):
    model = awkward_model(name, margins)
    _, said = outcome(calls(model)[call])
    for method in set(re.findall(r'(?:use|pass|or) method="([a-z-]+)"', said)):
        refusal, _ = outcome(calls(model, method=method)[call])
        assert refusal is None
    if "mocopula.monte_carlo" in said:
        assert model.sample(10, rng=1).shape == (10, model.dim)


def test_a_box_beyond_every_lifetime():
    model = mc.LevyFrailty(mc.bernstein.Gamma(1), 5)
    with metered(1e9):
        assert model.probability([1e300, 0, 0, 1, 1], [np.inf, 1, 2, 3, 4]) == 0


def test_the_refusal_of_five_sectors_is_readable():
    psi = mc.bernstein.Gamma(1)
    book = mc.credit.Portfolio(np.linspace(0.01, 0.03, 125))
    hierarchy = mc.FactorLevyFrailty.hierarchical(psi, [(psi, 25)] * 5)
    # The sectors' factors leak into each other, so they form no tree.
    loadings = np.c_[np.full(125, 0.4), np.repeat(0.5 * np.eye(5), 25, axis=0)]
    loadings += np.random.default_rng(0).uniform(0, 0.05, loadings.shape)
    for model in hierarchy, mc.GaussianCopula.from_loadings(loadings):
        with pytest.raises(mc.NoExactMethodError, match='method="monte-carlo"') as caught:
            mc.credit.loss_distribution(book, model, method="exact")
        assert not re.search(r"\d{5}|\d,\d{3},", str(caught.value))


def test_jumps_at_the_very_start_of_a_sato_process_do_not_overflow():
    assert outcome(calls(awkward_model("additive", "knots"))["greeks-at-once"])[0] is None
