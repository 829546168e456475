"""A new contract states its cash flows, and every engine values them."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mocopula as mc
from mocopula import credit
from mocopula.credit._contracts.base import Contract
from mocopula.credit._contracts.cash_flows import AtDefault, Leg, OnDates, Payment

from deals import assert_within_errors

BOOK, MODEL, RATE = credit.Portfolio(0.1, size=4), mc.IndependenceCopula(4), 0.03


@dataclass(frozen=True)
class Stated(Contract):
    flows: object
    maturity: float = 2.0

    def _cash_flows(self, portfolio, discount):
        return self.flows(self.maturity, discount)


def digital(maturity, discount, rank=1, size=4):
    return AtDefault(rank, maturity, (Leg(discount), Leg()), np.ones(size))


def at_least_two(maturity, discount, function=lambda count: 1.0 * (count > 1.5), legs=2):
    dates = np.array([maturity])
    weights = np.array([discount(dates), [0]])[:legs]
    return OnDates(dates, [Payment(np.ones(4), function, weights)])


def closed_forms(maturity=2.0, rate=RATE):
    first = 0.4 / (0.4 + rate) * -np.expm1(-(0.4 + rate) * maturity)
    return np.array(
        [first, np.exp(-rate * maturity) * stats.binom.sf(1, 4, -np.expm1(-0.1 * maturity))]
    )


@pytest.mark.parametrize("method", ["auto", "monte-carlo", "sobol", "importance"])
def test_both_kinds_by_every_method(method):
    contracts, step = [Stated(digital), Stated(at_least_two)], 1e-5
    found = credit.greeks(contracts, BOOK, MODEL, RATE, method=method, n=50_000, rng=1)
    assert_within_errors([each.price.value for each in found], closed_forms())
    by_rate = (closed_forms(rate=RATE + step) - closed_forms(rate=RATE - step)) / (2 * step)
    by_maturity = (closed_forms(2 + step) - closed_forms(2 - step)) / (2 * step)
    assert_allclose([each.rate for each in found], by_rate, rtol=1e-8 if method == "auto" else 0.05)
    assert_within_errors([each.maturity for each in found], by_maturity)


@pytest.mark.parametrize("method", ["exact", "importance"])
@pytest.mark.parametrize(
    ("contract", "cause"),
    [
        (Stated(digital, -1.0), "maturity"),
        (Stated(lambda *given: digital(*given, rank=0)), "rank"),
        (Stated(lambda *given: digital(*given, rank=5)), "4 names"),
        (Stated(lambda *given: digital(*given, size=3)), "amounts"),
        (Stated(lambda *given: at_least_two(*given, legs=1)), "weights"),
        (Stated(lambda *given: at_least_two(*given, lambda count: count == 2)), "monotone"),
        (Stated(lambda *given: at_least_two(*given, np.exp)), "0 at 0"),
    ],
)
def test_cash_flows_that_an_engine_would_misread_are_refused(contract, cause, method):
    with pytest.raises(ValueError, match=cause):
        credit.price(contract, BOOK, MODEL, method=method, n=100)
