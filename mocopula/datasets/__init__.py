"""Bundled data, each with its source."""

from importlib import resources

from mocopula.credit import Portfolio

__all__ = ["health_care_portfolio"]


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
