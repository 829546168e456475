import numpy as np
import pytest

from mocopula.credit import Portfolio, bootstrap_hazard


def test_spreads_give_the_bootstraps_hazard_rate():
    book = Portfolio(spread=[0.012, 0], recovery=[0.4, 1])
    assert book.hazard[0].rate == pytest.approx(bootstrap_hazard([5], [0.012], 0.4, 0).rates[0])
    assert book.hazard[1].rate == 0


def test_single_values_serve_every_name():
    notional = np.array([1.0, 2.0])
    book = Portfolio(0.02, notional)
    notional[0] = 9
    assert (book.notional.tolist(), book.recovery.tolist()) == ([1, 2], [0.4, 0.4])
    assert [hazard.hazard(1) for hazard in book.hazard] == [0.02, 0.02]
    assert Portfolio(size=3).hazard is None
    assert len(Portfolio(default_probability=0.1, names="a b c".split())) == 3  # noqa: SIM905


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"hazard": 0.1}, "size"),
        ({"hazard": [0.1, 0.2], "size": 3}, "2 in hazard, 3 in size"),
        ({"recovery": [0.4, 40]}, r"recovery\[1\]"),
        ({"hazard": 0.1, "spread": [0.1]}, "not both"),
        ({"spread": [0.1], "recovery": 1}, "loses nothing"),
        ({"loadings": [2]}, "loadings"),
        ({"notional": [-1]}, "notional"),
        ({"notional": np.ma.masked_equal([1, 2], 2)}, "masked"),
        ({"notional": []}, "number of names"),
        ({"default_probability": [np.nan]}, "default_probability"),
    ],
)
def test_bad_arguments(arguments, named):
    with pytest.raises(ValueError, match=named):
        Portfolio(**arguments)
