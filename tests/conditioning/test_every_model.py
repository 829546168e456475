"""Every model's conditional laws, against its own boxes and its own draws."""

import os
import pickle
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mocopula as mc

from laws import FALSE_ALARM, assert_counts, assert_events
from models import MODELS

NAMES = [name for name, model in MODELS.items() if model.dim > 1]
#: These are drawn name by name, from a slow likelihood.
FEW_DRAWS = ("generalized-recovered", "by-size-copula", "subclass", "subclass-part", "shared-drawn")

#: Each value of these takes a quadrature, so `make test-wide` alone tries all their histories.
SLOW = "additive", "additive-alike", "shared-drawn", "looping-alike"
CASES = [
    (name, kind)
    for name in NAMES
    for kind in ("present", "scattered", "survivors")
    if name not in SLOW
    or "MOCOPULA_TEST_WIDTH" in os.environ
    or (name, kind) == ("looping-alike", "present")
]


@cache
def history_of(name, kind):
    """Return what may be seen of one of the model's own draws."""
    model = MODELS[name]
    for row in model.sample(500, rng=5):
        if name == "joint-atoms":
            row[0] = 9
        first, later = row.min(), row[row > row.min()]
        last = int(np.where(row < np.inf, row, -np.inf).argmax())
        if not 0.05 < first <= row[last] < 12 or (name == "joint-atoms" and not last):
            continue
        if kind == "survivors":
            return {}, {0: first * 0.9, model.dim - 1: first * 0.5}
        if kind == "scattered":
            others = [each for each in range(model.dim) if each != last]
            return {last: row[last]}, {each: min(row[each], 3) * 0.6 for each in others[1:2]}
        if len(later):
            now = min((first + later.min()) / 2, 2 * first)
            return dict.fromkeys(np.flatnonzero(row == first).tolist(), first), now
    return {}, 0.3


def by_boxes(model, failed, survived, x):
    """Return the survival function as the limit of ratios of boxes around the failures."""
    left = [name for name in range(model.dim) if name not in failed]
    known = np.full(model.dim, -np.inf if isinstance(survived, dict) else survived)
    if isinstance(survived, dict):
        known[list(survived)] = list(survived.values())
    lower = np.tile(known, (len(x) + 1, 1))
    lower[1:, left], upper = np.maximum(x, known[left]), np.full(lower.shape, np.inf)
    upper[:, list(failed)], ratios = list(failed.values()), []
    for width in 2e-5, 1e-5:
        lower[:, list(failed)] = upper[:, list(failed)] * (1 - width)
        masses = model.probability(lower, upper)
        ratios.append(masses[1:] / masses[0])
    return 2 * ratios[1] - ratios[0]


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.parametrize(("name", "kind"), CASES)
def test_the_law_is_that_of_narrow_boxes_and_of_its_draws(name, kind):
    model, (failed, survived) = MODELS[name], history_of(name, kind)
    given = model.given(failed, survived)
    assert given.dim == model.dim - len(failed)
    draws = given.sample(500 if name in FEW_DRAWS else 20_000, rng=1)
    levels = np.random.default_rng(2).uniform(0.02, 0.6, (4, given.dim))
    x = np.array([np.quantile(*own, method="lower") for own in zip(draws.T, levels.T, strict=True)])
    x = np.minimum(x.T, 50) * 1.001
    assert_allclose(given.sf(x), by_boxes(model, failed, survived, x), 2e-5, 1e-7)
    assert_events((draws[:, None] > x).all(axis=2), given.sf(x))
    assert_events((draws[:, None] <= x).all(axis=2), given.cdf(x))
    assert_counts((draws <= x[0, 0]).sum(axis=1), given.count_pmf(x[0, 0]))
    margin, chances = given.margins[-1], np.array([0.1, 0.5, 0.9])
    assert_events(draws[:, -1:] <= x[:, -1], margin.cdf(x[:, -1]))
    quantiles = margin.ppf(chances)
    inner = np.isfinite(quantiles)
    assert (
        margin.cdf(quantiles * (1 + 1e-9 * np.sign(quantiles)))[inner] > chances[inner] - 1e-6
    ).all()
    assert (margin.cdf(quantiles - 1e-7 * np.abs(quantiles.clip(max=1e9))) < chances + 1e-6).all()
    if not margin.has_atom:
        ends = margin.cumulative_hazard(x[0, -1] * np.array([1 - 1e-4, 1 + 1e-4]))
        assert_allclose(margin.hazard(x[0, -1]), np.diff(ends)[0] / (2e-4 * x[0, -1]), 1e-3, 1e-6)
    twin = pickle.loads(pickle.dumps(given))
    assert_array_equal(twin.sample(5, rng=1), given.sample(5, rng=1))


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.parametrize("name", [name for name in MODELS if name != "shared-drawn"])
def test_rosenblatts_transform_is_uniform_and_has_an_inverse(name):
    model = MODELS[name]
    if name == "joint-atoms":
        with pytest.raises(mc.NoExactMethodError, match=r"name 0.*atom"):
            model.rosenblatt(np.ones(4))
        return
    x = model.sample(300 if name.startswith("factor-shock") or name in FEW_DRAWS else 3000, rng=3)
    u = model.rosenblatt(x, rng=4)
    for column in u.T:
        assert stats.kstest(column, "uniform").pvalue > FALSE_ALARM
    # Each name against each earlier one, cell by cell.
    cells = np.minimum(3 * u, 2).astype(int)
    for later, earlier in zip(*np.tril_indices(model.dim, -1), strict=True):
        assert_counts(3 * cells[:, later] + cells[:, earlier], np.full(9, 1 / 9))
    back = model.inverse_rosenblatt(u[:100])
    assert_allclose(back, x[:100], 1e-3 if name in FEW_DRAWS else 1e-7)
    assert_array_equal(back[:, :, None] == back[:, None], x[:100, :, None] == x[:100, None])
