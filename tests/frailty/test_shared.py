"""The shared frailty model, against the Archimedean copulas that it contains."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mocopula as mc
from mocopula import bernstein as bf
from mocopula import credit

HAZARDS = [mc.WeibullHazard(0.05, 1.5), 0.1, mc.GompertzHazard(0.05, 0.1), 0.2]
SAME_LAWS = [(2 * bf.Gamma(2), mc.ClaytonCopula(0.5, 4)), (bf.Stable(0.5), mc.GumbelCopula(2, 4))]


@pytest.mark.parametrize(("psi", "copula"), SAME_LAWS)
def test_its_survival_copula_is_archimedean(psi, copula):
    model = mc.SharedFrailty(psi, HAZARDS)
    same, x = copula.survival_copula().with_margins(model.margins), model.sample(6, rng=1)
    for question in (
        lambda m: m.cdf(x),
        lambda m: m.logpdf(x),
        lambda m: m.log_likelihood(x, x < 8, entry=x / 2),
        lambda m: m.count_pmf(3),
        lambda m: m.kendall_tau(),
        lambda m: m.spearman_rho(),
    ):
        assert_allclose(question(model), question(same), 1e-9)


@pytest.mark.parametrize("method", ["exact", "sobol", "importance"])
@pytest.mark.parametrize(("psi", "copula"), SAME_LAWS)
def test_prices_with_unequal_losses(psi, copula, method):
    book = credit.Portfolio([0.01, 0.02, 0.03, 0.04], [1, 2, 3, 4])
    contracts = [credit.NthToDefault(2, 2), credit.Tranche(0.1, 0.3, 2)]
    found = credit.price(
        contracts, book, mc.SharedFrailty(psi, HAZARDS), method=method, n=2**17, rng=1
    )
    for one, other in zip(
        found, credit.price(contracts, book, copula.survival_copula()), strict=True
    ):
        assert abs(one.value - other.value) < 4 * one.value.error + 1e-10 < 0.1 * one.value


@pytest.mark.parametrize(
    "psi", [bf.InverseGaussian(1.0), bf.Poisson(0.7), bf.Exponential(1.0) + bf.Killing(0.05)]
)
def test_every_way_to_draw_gives_the_law_of_the_counts(psi):
    model, n = mc.SharedFrailty(psi, np.linspace(0.02, 0.2, 40)), 100_000
    tails, rng = 1 - model.count_pmf(1).cumsum()[:-1].clip(0, 1), np.random.default_rng(1)
    by_scores = model._score_map.draws(rng.standard_normal((n, 41)))
    loss = credit.loss_distribution(
        credit.Portfolio(recovery=0, size=40), model, method="monte-carlo", n=n, rng=1
    )
    counts = [(draws <= 1).sum(axis=1) for draws in (model.sample(n, rng=1), by_scores)]
    for found in [
        *((each[:, None] > np.arange(40)).mean(0) for each in counts),
        loss.sf(range(40)),
    ]:
        assert (np.abs(found - tails) <= 4.5 * np.sqrt(tails * (1 - tails) / n) + 3 / n).all()


def test_the_paths_hold_the_frailty_that_drove_the_failures():
    paths = mc.SharedFrailty(2 * bf.Gamma(2), 0.5, 200).latent_paths([1, 2], 300, rng=1)
    alive = (paths.failure_times == np.inf).mean(axis=1)
    assert np.std(alive - np.exp(-paths.factors[:, 1, 0])) < 0.04 < np.std(alive)


def test_bad_arguments():
    with pytest.raises(ValueError, match="dim is needed"):
        mc.SharedFrailty(bf.Gamma(1), 0.1)
    with pytest.raises(ValueError, match="continuous law"):
        mc.SharedFrailty(bf.Gamma(1), [0.1, np.inf])
    with pytest.raises(ValueError, match="psi is zero"):
        mc.SharedFrailty(bf.Drift(0), 0.1, 2)
