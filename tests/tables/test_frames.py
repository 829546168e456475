"""What pandas, Polars and NumPy objects carry beside their values: labels, masks and units."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mocopula as mc
from mocopula import credit

HAZARD, NOTIONAL = pd.Series({"a": 0.01, "b": 0.05}), pd.Series({"b": 200.0, "a": 100.0})


def test_series_are_paired_by_label():
    for book in (
        credit.Portfolio(HAZARD, NOTIONAL),
        credit.Portfolio.from_columns({"hazard": HAZARD, "notional": NOTIONAL}),
    ):
        assert [margin.rate for margin in book.hazard] == [0.01, 0.05]
        assert book.notional.tolist() == [100, 200]
    assert credit.Portfolio(HAZARD, NOTIONAL.to_numpy()).notional.tolist() == [200, 100]
    with pytest.raises(ValueError, match="labels"):
        credit.Portfolio(HAZARD, NOTIONAL.rename({"a": "c"}))


TIMES, RATES = pd.Series({"x": 1.0, "y": 2.0}), pd.Series({"x": 0.1, "y": 0.3})
MATRIX = pd.DataFrame([[0, 0.5], [0.1, 0]], ["x", "y"], ["x", "y"])


@pytest.mark.parametrize(
    "call",
    [
        lambda f: mc.PiecewiseHazard(TIMES, f(RATES)).cdf(1.5),
        lambda f: credit.DiscountCurve(TIMES, f(RATES)).discount_factor(1.2),
        lambda f: mc.IndependenceCopula(2).probability(RATES, f(RATES * 2)),
        lambda f: mc.LoopingDefault(RATES, f(MATRIX)).sf([1, 2]),
        lambda f: mc.FactorShock([1, 2], MATRIX, f(RATES)).sf([1, 2]),
        lambda f: mc.MultipleRiskFactor(f(TIMES), [1, 2], MATRIX + 1 > 1, False).sf([1, 2]),
    ],
)
def test_the_order_of_labelled_rows_does_not_matter(call):
    assert call(lambda labelled: labelled[::-1]) == call(np.asarray)


def test_times_and_flags_are_paired_by_label():
    times, observed = (pd.DataFrame(x, columns=["a", "b"]) for x in mc.datasets.retinopathy())
    expected = mc.inference.fit("marshall-olkin", times, observed).aic
    shuffled = observed.sample(frac=1, random_state=1)[["b", "a"]]
    assert_allclose(mc.inference.fit("marshall-olkin", times, shuffled).aic, expected, rtol=1e-12)
    with pytest.raises(ValueError, match="labels"):
        mc.inference.fit("marshall-olkin", times.rename(str), observed.rename(lambda i: f"#{i}"))


@pytest.mark.parametrize(
    "frame", [pd.DataFrame([[0.01, 0.02]], columns=[1, 2]), pl.DataFrame({"1": [0.01]}), {1: 0.01}]
)
def test_labels_are_not_read_as_hazards(frame):
    with pytest.raises((TypeError, ValueError), match="hazard"):
        credit.Portfolio(frame)


def test_a_row_of_totals_in_the_index_is_refused():
    frame = pd.DataFrame({"notional": [1.0, 2.0], "pd": [0.01, 0.02]}, ["a", "b"])
    assert_array_equal(credit.Portfolio.from_columns(frame).notional, [1, 2])
    frame.loc["Total"] = frame.sum()
    with pytest.raises(ValueError, match="otal"):
        credit.Portfolio.from_columns(frame)


def test_masked_cells_are_empty():
    notional = np.ma.array([1.0, 2.0], mask=[False, True])
    with pytest.raises(ValueError, match="empty"):
        credit.Portfolio.from_columns({"notional": notional, "pd": [0.01, 0.02]})
    with pytest.raises(ValueError, match="masked"):
        credit.Portfolio(0.01, notional)


def test_a_lazy_frame_is_refused():
    with pytest.raises(TypeError, match="collect"):
        credit.Portfolio.from_columns(pl.LazyFrame({"pd": [0.01]}))


@pytest.mark.parametrize(
    "span", [np.timedelta64(60, "M"), np.timedelta64(5, "ns"), pd.Timedelta(9)]
)
@pytest.mark.parametrize(
    "call",
    [
        lambda span: credit.NthToDefault(1, span),
        lambda span: credit.NthToDefault(span, 5),
        lambda span: credit.DiscountCurve(np.array([span]), [0.03]),
        lambda span: credit.DiscountCurve([span], [0.03]),
        lambda span: mc.PiecewiseHazard([span], [0.03]),
        lambda span: mc.IndependenceCopula(2).with_margins(1).sf([span, 1.0]),
        lambda span: mc.IndependenceCopula(2).with_margins(span),
    ],
)
def test_a_duration_is_no_number_of_years(call, span):
    with pytest.raises(TypeError):
        call(span)


LABELLED = {
    "correlation": mc.GaussianCopula(pd.DataFrame([[1, 0.5], [0.5, 1]], ["x", "y"], ["x", "y"])),
    "loadings": mc.StudentTCopula.from_loadings(RATES, 4),
    "flipped": mc.LoopingDefault(RATES, MATRIX).survival_copula(),
    "impacts": mc.FactorShock([1, 2], MATRIX, 0.1),
    "exposure": mc.MultipleRiskFactor(1, [1, 2], MATRIX > 0, False),
    "weights": mc.FactorLevyFrailty([mc.bernstein.Gamma(1)] * 2, MATRIX),
}


@pytest.mark.parametrize("name", LABELLED)
def test_a_models_labels_in_another_order_are_refused(name):
    model, market = LABELLED[name], {"rank": 1, "strike": 1, "maturity": 1, "volatilities": 0.2}
    assert model.with_margins(RATES).margins[1].rate == 0.3
    for call in (
        lambda: model.with_margins(RATES[::-1]),
        lambda: credit.loss_distribution(credit.Portfolio(RATES[::-1]), model),
        lambda: mc.options.ranked_option(
            "put", spots=TIMES[::-1], copula=model, discount=0, **market
        ),
    ):
        with pytest.raises(ValueError, match="different orders"):
            call()


def test_factors_are_paired_with_the_columns_of_their_weights():
    psis = pd.Series({"y": mc.bernstein.Drift(0.1), "x": mc.bernstein.Drift(1)})
    assert mc.FactorLevyFrailty(psis, MATRIX).margins[0].rate == 0.05
