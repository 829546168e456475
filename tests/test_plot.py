import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import mocopula as mc
from mocopula import credit, plot

from models import GAMMA, MODELS

LABELS = [r"$\oops$", "_hidden"]


@pytest.fixture
def ax():
    axes = Figure().subplots()
    yield axes
    # A label that is read as a formula fails here.
    axes.figure.savefig(io.BytesIO(), format="svg")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_pairs(ax):
    sample = [[1, 0, 1], [2, 0, 3], [4, 0, 5], [1, 0, np.inf]]
    assert plot.pairs(sample, ax, j=2, names=[LABELS[0], "", "=b"]) is ax
    assert legend(ax) == ["Apart: 50.0%", "Tied: 25.0%", "Never both: 25.0%"]
    assert ax.collections[1].get_offsets().tolist() == [[1, 1]]
    assert (ax.get_xlabel(), ax.get_ylabel()) == (LABELS[0], "=b")


def test_loss_tails(ax):
    loss = credit.loss_distribution(
        credit.Portfolio(size=4), GAMMA, method="monte-carlo", n=999, rng=1
    )
    plot.loss_tails(dict.fromkeys(LABELS, loss), ax)
    assert (legend(ax), ax.get_yscale(), ax.lines[0].get_ydata()[0]) == (LABELS, "log", loss.sf(0))
    top = ax.collections[0].get_paths()[0].vertices[:, 1].max()
    assert_allclose(top, loss.sf(0) + 2 * loss.sf(0).error)


def test_laws(ax):
    plot.count_laws(GAMMA, 0.5, ax)
    plot.shock_sizes({LABELS[0]: mc.ExchangeableMarshallOlkin([3, 1])}, ax)
    assert_allclose(ax.lines[0].get_ydata(), GAMMA.count_pmf(0.5))
    assert ax.lines[1].get_xydata().tolist() == [[1, 0.75], [2, 0.25]]


@pytest.mark.parametrize("name", ["levy-killing", "levy-mixed", "hierarchical"])
def test_frailty_path(ax, name):
    plot.frailty_path(MODELS[name], 30, ax, rng=1)
    failures = MODELS[name].latent_paths(np.linspace(0, 30, 1001), 1, rng=1).failure_times
    assert_allclose(ax.collections[0].get_offsets()[:, 0], np.unique(failures))


def test_calibration(ax):
    fit = credit.calibrate(mc.datasets.cdx_quotes(), "independent", size=5, discount=0)
    plot.calibration(fit, ax)
    assert_allclose(ax.lines[1].get_ydata() - ax.lines[0].get_ydata(), fit.misfit)


def test_models_and_prices_in_a_notebook():
    assert "LevyFrailty of 4 names" in GAMMA._repr_html_()
    assert "&lt;margin" in MODELS["factor-shock"]._repr_html_()
    assert len(mc.IndependenceCopula(5000).with_margins(np.arange(1.0, 5001))._repr_html_()) < 1500
    deal = credit.Portfolio(0.02, size=10), mc.IndependenceCopula(10)
    assert "<td>0.12 (0)</td>" in credit.price(credit.NthToDefault(1, 5), *deal)._repr_html_()
    assert "<td>99.0%</td><td>1.2 (0)</td>" in credit.loss_distribution(*deal)._repr_html_()


@pytest.mark.parametrize(
    "call",
    [
        lambda: plot.loss_tails({}),
        lambda: plot.shock_sizes(mc.IndependenceCopula(2)),
        lambda: plot.frailty_path(mc.IndependenceCopula(2), 1),
        lambda: plot.count_laws(GAMMA, 1, "axes"),
    ],
)
def test_bad_arguments(call):
    with pytest.raises(TypeError, match="must be"):
        call()


def test_contributions_show_the_largest_and_add_up(ax):
    book = credit.Portfolio(0.1, [1, 4, 2, 3])
    losses = {
        label: credit.loss_distribution(book, mc.GaussianCopula(correlation, 4))
        for label, correlation in zip(LABELS, (0.1, 0.5), strict=True)
    }
    plot.contributions(losses, 0.9, ax, by=["a", r"$\oops$", "b", None], most=2)
    assert [text.get_text() for text in ax.get_yticklabels()] == [r"$\oops$", "(none)", "2 others"]
    widths = np.reshape([bar.get_width() for bar in ax.patches], (2, 3))
    assert_allclose(widths.sum(axis=1), [x.expected_shortfall(0.9) for x in losses.values()])
    assert legend(ax) == LABELS
