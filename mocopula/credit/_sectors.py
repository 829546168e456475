"""Models of a portfolio's sectors."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mocopula._tables.labels import as_label, row_labels
from mocopula.core import DependenceModel
from mocopula.core._checks import check_number
from mocopula.credit._portfolio import Portfolio
from mocopula.families import SectorFamily


def _within(within: Any, sectors: list[str], between: float) -> list[float]:
    """Return one tau for all sectors, or one for each."""
    if not isinstance(within, Mapping) and row_labels(within) is None:
        given = {"within": within}
    else:
        known = {text(sector): tau for sector, tau in within.items() for text in (as_label, str)}
        if missing := [sector for sector in sectors if sector not in known]:
            raise ValueError(f"within has no tau for the sector {missing[0]!r:.60}")
        given = {f"within[{sector!r}]": known[sector] for sector in sectors}
    for name, tau in given.items():
        if check_number(name, tau, 0, 1, "[]") < between:
            raise ValueError(f"{name} must be at least between, which is {between:g}, got {tau!r}")
    return [float(tau) for tau in given.values()]


def sector_model(
    portfolio: Portfolio, family: str, *, within: float | Mapping[str, float], between: float
) -> DependenceModel:
    r"""Return a model with one factor for all names, and one for each of a portfolio's sectors.

    Parameters
    ----------
    portfolio : Portfolio
        With `sectors`. A name without one depends on the common factor alone. Loadings are ignored.
    family : str
        ``"gaussian"``, ``"t"`` (4 degrees of freedom), or a Lévy family of
        `mocopula.from_kendall_tau`, such as ``"gamma"``.
    within : float or mapping
        Kendall's tau of two names in one sector: one for all sectors, or by sector.
    between : float
        Kendall's tau of any other pair, from 0 to the least of `within`.

    Returns
    -------
    DependenceModel
        A copula, or a `FactorLevyFrailty` with unit exponential margins. The portfolio's hazards
        replace its margins in `loss_distribution` and `price`.

    See Also
    --------
    mocopula.from_kendall_tau

    Notes
    -----
    For a Lévy family let :math:`\lambda = 2\tau / (1 + \tau)`, and let :math:`\psi` be the family's
    function at the largest `within`, whose :math:`\lambda` is :math:`\lambda^*`. The common factor
    is :math:`\psi \lambda_b / \lambda^*`, a sector's is
    :math:`\psi (\lambda_w - \lambda_b) / \lambda^*`, and drift fills each name up to the rate 1.

    `Greeks.dependence` is by each `within`, in the order of the sectors' first names, and then by
    `between`.

    Examples
    --------
    >>> import mocopula as mc
    >>> book = mc.credit.Portfolio(0.01, sectors=["oil", "oil", "banks"])
    >>> model = mc.credit.sector_model(book, "gamma", within=0.3, between=0.1)
    >>> print(f"{model.kendall_tau(0, 1):.6f} {model.kendall_tau(0, 2):.6f}")
    0.300000 0.100000
    """
    if not isinstance(portfolio, Portfolio):
        raise TypeError(f"portfolio must be a Portfolio, got {portfolio!r:.80}")
    if portfolio.sectors is None:
        raise ValueError("the portfolio has no sectors; give it sectors=, or a column sector")
    places: dict[str | None, int] = {None: -1}
    labels = [places.setdefault(sector, len(places) - 1) for sector in portfolio.sectors]
    between = check_number("between", between, 0, 1, "[]")
    taus = _within(within, [sector for sector in places if sector is not None], between)
    model = SectorFamily(family, np.array(labels))(np.array([*taus, between]), len(portfolio))
    model._store(_pandas_index=portfolio._pandas_index)
    return model
