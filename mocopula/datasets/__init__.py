"""Bundled data, each with its source."""

from importlib import resources
from typing import NamedTuple

import numpy as np

from mocopula._numerics.arrays import BoolArray, FloatArray
from mocopula._tables.reading import Table, read_table
from mocopula.classical import GaussianCopula
from mocopula.credit import Portfolio, TrancheQuote, read_quotes

__all__ = [
    "Shares",
    "basket_100",
    "cdx_quotes",
    "dax_shares",
    "health_care_portfolio",
    "itraxx_quotes",
    "retinopathy",
]

_DAX_VOLATILITY = 0.1679


def _table(name: str) -> Table:
    with resources.as_file(resources.files(__name__) / name) as path:
        return read_table(path)


def health_care_portfolio() -> Portfolio:
    """Return 75 health-care obligors, with notionals, default probabilities and recoveries.

    This is an example portfolio of the consultancy ifb group, printed as table C.5 in A. Schröter,
    *A Fast Quadrature Method for Pricing Basket Default Swaps by Means of Copulae*, dissertation,
    Universität zu Köln, 2012.

    Examples
    --------
    >>> from mocopula import datasets
    >>> len(datasets.health_care_portfolio())
    75
    """
    with resources.as_file(resources.files(__name__) / "health_care_75.csv") as path:
        return Portfolio.read(path)


def basket_100() -> tuple[Portfolio, GaussianCopula]:
    """Return a test basket of 100 names without recovery, and its one-factor copula.

    The hazard rates and loadings are those of table C.4 in Schröter's dissertation.
    """
    table = _table("basket_100.csv")
    book = Portfolio(table.numbers("hazard_rate", 0, 1), recovery=0, names=table.columns["name"])
    return book, GaussianCopula.from_loadings(table.numbers("loading", -1, 1))


class Shares(NamedTuple):
    """Assets with their market data."""

    names: tuple[str, ...]
    """Their symbols."""
    spots: FloatArray
    """Their prices."""
    volatilities: FloatArray
    """Their volatilities, as fractions."""
    copula: GaussianCopula
    """Their dependence."""


def dax_shares() -> Shares:
    """Return 13 shares of the DAX on 5 May 2011, from table 6.7 in Schröter's dissertation.

    A share's loading is its beta times the index's volatility of 0.1679, over its own volatility.
    """
    table = _table("dax_13_2011-05-05.csv")
    spots, betas, volatilities = (
        np.array(table.numbers(key, 0, 100)) for key in ("spot", "beta", "volatility")
    )
    copula = GaussianCopula.from_loadings(betas * _DAX_VOLATILITY / volatilities)
    return Shares(tuple(table.columns["name"]), spots, volatilities, copula)


def _quotes(name: str) -> list[TrancheQuote]:
    with resources.as_file(resources.files(__name__) / name) as path:
        return read_quotes(path)


def cdx_quotes() -> list[TrancheQuote]:
    """Return five tranches and the index of CDX.NA.IG series 6, at five years, on 2 June 2006.

    They are from table 1 in B. S. Balakrishna, "Delayed Default Dependency and Default Contagion",
    2007, which takes 125 names, a recovery of 0.4 and an interest rate of 5 %.
    """
    return _quotes("cdx_ig6_2006-06-02.csv")


def itraxx_quotes() -> list[TrancheQuote]:
    """Return the quotes of iTraxx Europe series 5, like `cdx_quotes`. The rate is 3.5 %."""
    return _quotes("itraxx_s5_2006-06-02.csv")


def retinopathy() -> tuple[FloatArray, BoolArray]:
    """Return the months to loss of vision of 197 patients, and whether that loss was observed.

    The columns are the treated and the untreated eye. The data are from the Diabetic Retinopathy
    Study, as analysed by W. J. Huster, R. Brookmeyer and S. G. Self, *Biometrics* 45 (1989), and as
    distributed in R's ``survival`` package.
    """
    table = _table("retinopathy_197.csv")
    times, observed = (
        np.column_stack(
            [table.numbers(f"{eye}_{kind}", 0, 100) for eye in ("treated", "untreated")]
        )
        for kind in ("months", "observed")
    )
    return times, observed > 0
