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
    """Return an example portfolio of 75 health-care obligors.

    The portfolio comes from the consultancy ifb group, and is printed as table C.5 in [1]_.

    Returns
    -------
    mocopula.credit.Portfolio
        The 75 names, with their notionals, recoveries and one-year default probabilities.

    See Also
    --------
    basket_100, mocopula.credit.loss_distribution

    References
    ----------
    .. [1] A. Schröter, *A Fast Quadrature Method for Pricing Basket Default Swaps by Means of
           Copulae*, dissertation, Universität zu Köln, 2012.

    Examples
    --------
    >>> from mocopula import datasets
    >>> len(datasets.health_care_portfolio())
    75
    """
    return _read("health_care_75.csv", Portfolio.read)


def basket_100() -> tuple[Portfolio, GaussianCopula]:
    """Return a test basket of 100 names, and its one-factor Gaussian copula.

    The hazard rates and the loadings are those of table C.4 in [1]_.

    Returns
    -------
    portfolio : mocopula.credit.Portfolio
        The 100 names, each with a notional of 1, no recovery, a constant hazard rate and a loading.
    copula : mocopula.GaussianCopula
        The one-factor copula with those loadings.

    See Also
    --------
    health_care_portfolio, mocopula.credit.price

    References
    ----------
    .. [1] A. Schröter, *A Fast Quadrature Method for Pricing Basket Default Swaps by Means of
           Copulae*, dissertation, Universität zu Köln, 2012.

    Examples
    --------
    >>> from mocopula import datasets
    >>> book, copula = datasets.basket_100()
    >>> len(book), copula.dim
    (100, 100)
    """
    names = _read("basket_100.csv", Portfolio.read)
    book = Portfolio(names.hazard, recovery=0, names=names.names, loadings=names.loadings)
    return book, GaussianCopula.from_loadings(names.loadings)


class Shares(NamedTuple):
    """Market data of several shares, as a named tuple from `dax_shares`.

    Parameters
    ----------
    names : tuple of str
        The ticker symbol of each share.
    spots : numpy.ndarray
        The current price of each share, with shape ``(dim,)``.
    volatilities : numpy.ndarray
        The annual volatility of each share, as a fraction, with shape ``(dim,)``.
    copula : mocopula.GaussianCopula
        The one-factor copula that joins the shares' prices.

    See Also
    --------
    dax_shares, mocopula.options.ranked_option

    Examples
    --------
    >>> from mocopula import datasets
    >>> names, spots, volatilities, copula = datasets.dax_shares()
    >>> spots.shape, copula.dim
    ((13,), 13)
    """

    names: tuple[str, ...]
    """The ticker symbol of each share."""
    spots: FloatArray
    """The current price of each share, with shape ``(dim,)``."""
    volatilities: FloatArray
    """The annual volatility of each share, as a fraction, with shape ``(dim,)``."""
    copula: GaussianCopula
    """The one-factor copula that joins the shares' prices."""


def dax_shares() -> Shares:
    """Return the market data of 13 shares of the DAX on 5 May 2011.

    The data are from table 6.7 in [1]_. A share's loading in the copula is its beta times the
    index's volatility of 0.1679, divided by its own volatility.

    Returns
    -------
    Shares
        The symbols, the prices in euros, the volatilities and the Gaussian copula of the 13 shares.

    See Also
    --------
    mocopula.options.ranked_option

    References
    ----------
    .. [1] A. Schröter, *A Fast Quadrature Method for Pricing Basket Default Swaps by Means of
           Copulae*, dissertation, Universität zu Köln, 2012.

    Examples
    --------
    >>> from mocopula import datasets
    >>> dax = datasets.dax_shares()
    >>> len(dax.names), dax.volatilities.shape
    (13, (13,))
    """
    table = _table("dax_13_2011-05-05.csv", "spot", "beta", "volatility")
    spots, betas, volatilities = map(table.numbers().__getitem__, ("spot", "beta", "volatility"))
    copula = GaussianCopula.from_loadings(betas * _DAX_VOLATILITY / volatilities)
    return Shares(tuple(table.texts("name")), spots, volatilities, copula)


def cdx_quotes() -> list[TrancheQuote]:
    """Return the five-year quotes of CDX.NA.IG series 6 on 2 June 2006.

    They are from table 1 in [1]_, which assumes 125 names, a recovery of 0.4 and an interest rate
    of 5 %.

    Returns
    -------
    list of mocopula.credit.TrancheQuote
        Six quotes: five tranches from the most junior up, and then the index.

    See Also
    --------
    itraxx_quotes, mocopula.credit.calibrate, mocopula.credit.implied_correlations

    References
    ----------
    .. [1] B. S. Balakrishna, *Delayed Default Dependency and Default Contagion*, 2007.

    Examples
    --------
    >>> from mocopula import datasets
    >>> [round(quote.detachment, 2) for quote in datasets.cdx_quotes()]
    [0.03, 0.07, 0.1, 0.15, 0.3, 1.0]
    """
    return _read("cdx_ig6_2006-06-02.csv", read_quotes)


def itraxx_quotes() -> list[TrancheQuote]:
    """Return the five-year quotes of iTraxx Europe series 5 on 2 June 2006.

    They are from table 1 in [1]_, which assumes 125 names, a recovery of 0.4 and an interest rate
    of 3.5 %.

    Returns
    -------
    list of mocopula.credit.TrancheQuote
        Six quotes: five tranches from the most junior up, and then the index.

    See Also
    --------
    cdx_quotes, mocopula.credit.calibrate, mocopula.credit.implied_correlations

    References
    ----------
    .. [1] B. S. Balakrishna, *Delayed Default Dependency and Default Contagion*, 2007.

    Examples
    --------
    >>> from mocopula import datasets
    >>> [round(quote.detachment, 2) for quote in datasets.itraxx_quotes()]
    [0.03, 0.06, 0.09, 0.12, 0.22, 1.0]
    """
    return _read("itraxx_s5_2006-06-02.csv", read_quotes)


def retinopathy() -> tuple[FloatArray, BoolArray]:
    """Return the times to loss of vision in both eyes of 197 patients with diabetic retinopathy.

    One eye of each patient was treated. The data are from the Diabetic Retinopathy Study, as
    analysed by W. J. Huster, R. Brookmeyer and S. G. Self, *Biometrics* 45 (1989), and as
    distributed in R's ``survival`` package.

    Returns
    -------
    times : numpy.ndarray of shape (197, 2)
        The months to loss of vision or to censoring. Column 0 is the treated eye, and column 1 the
        untreated eye.
    observed : numpy.ndarray of bool, of shape (197, 2)
        True where the loss of vision was observed, and False where the time is censored.

    See Also
    --------
    mocopula.inference.fit, mocopula.plot.survival_curves

    Examples
    --------
    >>> from mocopula import datasets
    >>> times, observed = datasets.retinopathy()
    >>> times.shape, observed.sum(axis=0).tolist()
    ((197, 2), [54, 101])
    """
    keys = [f"{eye}_{kind}" for kind in ("months", "observed") for eye in ("treated", "untreated")]
    columns = _table("retinopathy_197.csv", *keys).numbers()
    times, observed = np.hsplit(np.column_stack([columns[key] for key in keys]), 2)
    return times, observed > 0
