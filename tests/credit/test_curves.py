import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from mocopula.credit import DiscountCurve, bootstrap_hazard


def test_tenors_in_alphabetical_order_and_negative_rates():
    curve = DiscountCurve(["10Y", "1Y", 2, "3 m", "73D"], [0.02, -0.004, 0.0, -0.005, -0.006])
    curve = pickle.loads(pickle.dumps(curve))
    assert curve.times.tolist() == [0.2, 0.25, 1, 2, 10]
    assert_allclose(curve.zero_rate([0, 1.5, 6, 50]), [-0.006, -0.002, 0.01, 0.02])
    assert_allclose(curve.discount_factor([0, 1.5]), [1, np.exp(0.003)])


@pytest.mark.parametrize(
    ("maturities", "spreads", "recovery", "rates"),
    [
        (
            [1, 2, 3],
            [47.6025e-4, 57.0635e-4, 62.386e-4],
            0.4,
            [0.00792384022, 0.01110459507, 0.01221326231],
        ),
        (
            [0.5, 1, 2, 3],
            [0.12, 0.18, 0.25, 0.28],
            0.6,
            [0.2996298375, 0.6392053767, 0.9952686956, 1.4724588042],
        ),
    ],
)
def test_known_hazard_rates(maturities, spreads, recovery, rates):
    hazard = bootstrap_hazard(maturities[::-1], spreads[::-1], recovery, 0.01)
    assert hazard.times.tolist() == maturities
    assert_allclose(hazard.rates, rates, rtol=1e-9)


def test_a_short_first_period_on_a_sloped_curve():
    curve = DiscountCurve([0.3, 1.0], [-0.01, 0.04])
    hazard = bootstrap_hazard([0.4, 1.2], [0.02, 0.05], 0.3, curve, frequency=2)

    def paid(t, since=None):
        density = hazard.hazard(t) * hazard.sf(t) * curve.discount_factor(t)
        return density if since is None else density * (t - since)

    protection = annuity = 0
    for start, end in [(0, 0.2), (0.2, 0.7), (0.7, 1.2)]:
        protection += 0.7 * quad(paid, start, end, points=[0.3, 0.4, 1])[0]
        annuity += quad(paid, start, end, (start,), points=[0.3, 0.4, 1])[0]
        annuity += (end - start) * curve.discount_factor(end) * hazard.sf(end)
    assert_allclose(protection / annuity, 0.05, rtol=1e-12)


@pytest.mark.parametrize("spread", [0, 1e-12, 0.01, 0.9])
@pytest.mark.parametrize("recovery", [0.4, 0.9999])
def test_without_discounting_the_rate_is_spread_over_loss(spread, recovery):
    found = bootstrap_hazard([5], [spread], recovery, 0).rates
    assert_allclose(found, spread / (1 - recovery), rtol=1e-12)


def test_percentages_and_basis_points_get_a_warning():
    with pytest.warns(UserWarning, match="discount rates.*149 %") as caught:
        DiscountCurve([1], [1.49])
    with pytest.warns(UserWarning, match="spreads.*basis points") as also:
        bootstrap_hazard([1], [47.6], 0.4, 0.01)
    assert caught[0].filename == also[0].filename == __file__


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: bootstrap_hazard([1, 3], [0.05, 0.01], 0.4, 0.01), "maturity 3 .*negative"),
        (lambda: bootstrap_hazard([5, 6], [0.001, 0.5], 0.4, 0.01), "maturity 6 .*certain"),
        (lambda: bootstrap_hazard([0, 1], [0.01, 0.01], 0.4, 0.01), "maturity"),
        (lambda: bootstrap_hazard([1], [-0.01], 0.4, 0.01), "spreads"),
        (lambda: bootstrap_hazard([1], [0.01], 1, 0.01), "recovery"),
        (lambda: DiscountCurve(["12M", "1Y"], [0.01, 0.02]), "1 repeats"),
        (lambda: DiscountCurve(["soon"], [0.01]), "'soon'"),
        (lambda: DiscountCurve([1, 2], [0.01]), "equally long"),
        (lambda: DiscountCurve([1], [np.nan]), "zero_rates"),
        (lambda: DiscountCurve([1], [0.01]).discount_factor(-1), "t must"),
    ],
)
def test_bad_arguments(call, named):
    with pytest.raises(ValueError, match=named):
        call()
