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
        A portfolio that has ``sectors``. A name whose sector is None depends on the common factor
        alone. The portfolio's loadings are ignored.
    family : str
        ``"gaussian"``, ``"t"`` (4 degrees of freedom), or a Lévy family of
        `mocopula.from_kendall_tau`, such as ``"gamma"``.
    within : float or mapping
        Kendall's tau of two names in the same sector, from 0 to 1. Give one value for all sectors,
        or a mapping from each sector to its value.
    between : float
        Kendall's tau of any other pair of names, from 0 to the smallest value of `within`.

    Returns
    -------
    DependenceModel
        A model with a component for each name: a copula, or for a Lévy family a
        `mocopula.FactorLevyFrailty` with unit exponential margins. In `loss_distribution` and
        `price`, the portfolio's hazards replace these margins.

    Raises
    ------
    ValueError
        If the portfolio has no sectors, if `within` lacks one of them, or if a value of `within` is
        below `between`.

    See Also
    --------
    mocopula.from_kendall_tau : A model with the same tau for all pairs.
    LossDistribution.shortfall_contributions : Each sector's part of the risk.

    Notes
    -----
    For the Gaussian and t copulas, a pair with Kendall's tau :math:`\tau` gets the correlation
    :math:`\sin(\pi \tau / 2)`.

    For a Lévy family, put :math:`\lambda = 2\tau / (1 + \tau)`, and write :math:`\lambda_w` and
    :math:`\lambda_b` for its values at `within` and `between`. Let :math:`\psi` be the family's
    Bernstein function at the largest `within`, and :math:`\lambda^*` the value there. The common
    factor has the Bernstein function :math:`\psi \lambda_b / \lambda^*`, and a sector's factor has
    :math:`\psi (\lambda_w - \lambda_b) / \lambda^*`. A drift brings each name's hazard rate up to
    1.

    For this model, `Greeks.dependence` holds the derivative with respect to each value of `within`,
    in the order in which the sectors first appear, and last that with respect to `between`.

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
