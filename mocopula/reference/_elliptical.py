"""Pairs of the Gaussian and t copulas, as an integral over the first of the law of the second."""

from typing import Any

from mpmath import mp

from mocopula.classical import GaussianCopula, StudentTCopula


def _cdf(x: Any, df: Any) -> Any:
    if x > 0:
        return 1 - _cdf(-x, df)
    return (
        mp.ncdf(x)
        if df is None
        else mp.betainc(df / 2, 0.5, 0, df / (df + x * x), regularized=True) / 2
    )


def _quantile(u: Any, df: Any) -> Any:
    if u > 0.5:
        return -_quantile(1 - u, df)
    low, high = mp.mpf(-5 if df is None else -8000), mp.zero
    for _ in range(100 if 0 < u < 0.5 else 0):
        middle = (low + high) / 2
        low, high = (middle, high) if _cdf(mp.sinh(middle), df) < u else (low, middle)
    return mp.sinh(high) if u else mp.ninf


def pair_box(
    model: GaussianCopula | StudentTCopula, lower: list[float], upper: list[float]
) -> float:
    """Return the mass of a box within the unit square."""
    if model.dim != 2 or abs(model.correlation[0, 1]) == 1:
        raise TypeError(f"only pairs with a density have a formula here, got {model!r:.120}")
    with mp.workdps(30):
        slope = mp.mpf(model.correlation[0, 1])
        df = mp.mpf(model.df) if isinstance(model, StudentTCopula) else None
        (start, low), (stop, high) = (
            [_quantile(mp.mpf(u), df) for u in ends] for ends in (lower, upper)
        )

        def density(step: Any) -> Any:
            x = mp.sinh(step)
            spread, own = mp.sqrt(1 - slope**2), mp.npdf(x)
            if df is not None:
                spread *= mp.sqrt((df + x * x) / (df + 1))
                own = (1 + x * x / df) ** (-(df + 1) / 2) / (mp.sqrt(df) * mp.beta(df / 2, 0.5))
            ends = [(end - slope * x) / spread for end in (low, high)]
            # Mirrored into the lower tail, where the difference keeps its digits.
            first, second = (-ends[1], -ends[0]) if ends[0] > 0 else ends
            return mp.cosh(step) * own * (_cdf(second, df and df + 1) - _cdf(first, df and df + 1))

        reach = 4.5 if df is None else 5 + 800 / df
        first, last = max(mp.asinh(start), -reach), min(mp.asinh(stop), reach)
        # The mass gathers at the box's ends, and where the conditional law passes them.
        marks = [
            first,
            last,
            0,
            *(mp.asinh(end * slope**power) for end in (low, high) for power in (1, -1) if slope),
        ]
        # A t law spreads with the size of x, so it reaches a far end from the other side too.
        marks += [-mark for mark in marks[3:] if df is not None and abs(mark) > 3]
        near = {
            mark + side * mp.mpf(3) ** power
            for mark in marks
            for side in (-1, 0, 1)
            for power in range(-7, 5)
        }
        edges = sorted(edge for edge in near if first <= edge <= last)
        # mpmath's tolerance is absolute.
        scale = max(map(density, edges)) or 1
        return float(
            scale
            * mp.quad(
                lambda step: density(step) / scale, edges, method="gauss-legendre", maxdegree=4
            )
        )
