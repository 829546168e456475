"""Bundled data, each with its source."""

from collections.abc import Callable
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mocopula._numerics.arrays import BoolArray, FloatArray
from mocopula._tables.headers import Column, Schema
from mocopula._tables.reading import read_table
from mocopula._tables.table import Table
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


def _read(name: str, reader: Callable[[Path], Any]) -> Any:
    with resources.as_file(resources.files(__name__) / name) as path:
        return reader(path)


def _table(name: str, *numeric: str) -> Table:
    schema = Schema({"name": Column()} | dict.fromkeys(numeric, Column(low=0)))
    return _read(name, partial(read_table, schema=schema))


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
    return _read("health_care_75.csv", Portfolio.read)


def basket_100() -> tuple[Portfolio, GaussianCopula]:
    """Return a test basket of 100 names without recovery, and its one-factor copula.

    The hazard rates and loadings are those of table C.4 in Schröter's dissertation.
    """
    names = _read("basket_100.csv", Portfolio.read)
    book = Portfolio(names.hazard, recovery=0, names=names.names, loadings=names.loadings)
    return book, GaussianCopula.from_loadings(names.loadings)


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
    table = _table("dax_13_2011-05-05.csv", "spot", "beta", "volatility")
    spots, betas, volatilities = map(table.numbers().__getitem__, ("spot", "beta", "volatility"))
    copula = GaussianCopula.from_loadings(betas * _DAX_VOLATILITY / volatilities)
    return Shares(tuple(table.texts("name")), spots, volatilities, copula)


def cdx_quotes() -> list[TrancheQuote]:
    """Return five tranches and the index of CDX.NA.IG series 6, at five years, on 2 June 2006.

    They are from table 1 in B. S. Balakrishna, "Delayed Default Dependency and Default Contagion",
    2007, which takes 125 names, a recovery of 0.4 and an interest rate of 5 %.
    """
    return _read("cdx_ig6_2006-06-02.csv", read_quotes)


def itraxx_quotes() -> list[TrancheQuote]:
    """Return the quotes of iTraxx Europe series 5, like `cdx_quotes`. The rate is 3.5 %."""
    return _read("itraxx_s5_2006-06-02.csv", read_quotes)


def retinopathy() -> tuple[FloatArray, BoolArray]:
    """Return the months to loss of vision of 197 patients, and whether that loss was observed.

    The columns are the treated and the untreated eye. The data are from the Diabetic Retinopathy
    Study, as analysed by W. J. Huster, R. Brookmeyer and S. G. Self, *Biometrics* 45 (1989), and as
    distributed in R's ``survival`` package.
    """
    keys = [f"{eye}_{kind}" for kind in ("months", "observed") for eye in ("treated", "untreated")]
    columns = _table("retinopathy_197.csv", *keys).numbers()
    times, observed = np.hsplit(np.column_stack([columns[key] for key in keys]), 2)
    return times, observed > 0
