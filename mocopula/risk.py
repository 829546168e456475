"""Risk measures of failure times, for any model."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mocopula._numerics.arrays import FloatArray, Seed
from mocopula._numerics.loss_grid import count_grid
from mocopula.core import DependenceModel, Estimate, Margin, NoExactMethodError, _checks, _moments
from mocopula.core._extremes import FirstFailure, LastFailure
from mocopula.core._failed_sets import FailedSets, check_work
from mocopula.core._measures import exact_or_simulated, mean_of, per_draw
from mocopula.core._model import check_model

__all__ = ["conditional_tail_expectation", "pearson_correlation", "solvency_bonus", "value_at_risk"]

# About how often a quantile and the mean beyond it read a law.
_READINGS = 300


def _check_subject(model: DependenceModel, of: Any) -> int | str:
    if isinstance(of, str):
        return _checks.check_choice("of, unless it is an index,", of, ("first", "last"))
    return _checks.check_integer("of", of, 0, check_model(model).dim - 1)


def _law(model: DependenceModel, of: int | str, method: str) -> Margin:
    if isinstance(of, int) or model.dim == 1:
        return model._margins[of if isinstance(of, int) else 0]
    if of == "first":
        return FirstFailure(model)
    sets = FailedSets(model)
    middle = model._margins.times(np.ones(model.dim)).clip(max=1e300).max(keepdims=True)
    check_work(_READINGS * sets.work(count_grid(model.dim), sets.bounds(middle)[0]), method)
    return LastFailure(model)


def _draws(model: DependenceModel, of: int | str, level: float, n: int, rng: Seed) -> FloatArray:
    if _checks.check_integer("n", n, 10) * (1 - level) < 10:
        raise ValueError(f"level={level!r} needs n of at least {10 / (1 - level):,.0f}, got {n}")

    def pick(draws: FloatArray) -> FloatArray:
        return (
            draws[:, of].copy()
            if isinstance(of, int)
            else (np.min if of == "first" else np.max)(draws, 1)
        )

    return per_draw(model, pick, n, rng)


def _quantile(draws: FloatArray, level: Any) -> Any:
    return np.quantile(draws, np.clip(level, 0, 1), method="inverted_cdf")


def value_at_risk(
    model: DependenceModel,
    level: float,
    of: int | str = 0,
    *,
    method: str = "auto",
    n: int = 1_000_000,
    rng: Seed = None,
) -> Estimate:
    """Return the smallest time by which a failure has come with probability `level`.

    Parameters
    ----------
    model : DependenceModel
        The law of the failure times.
    level : float
        From 0, which gives the start of the range, to below 1.
    of : int, "first" or "last"
        A component, the earliest of all, or the latest.
    method : {"auto", "exact", "monte-carlo"}
        ``"auto"`` simulates only where nothing exact is feasible. The result says which it was.
    n, rng
        The number of draws, and their seed.

    Examples
    --------
    >>> import mocopula as mc
    >>> model = mc.IndependenceCopula(4).with_margins(0.25)
    >>> print(f"{mc.risk.value_at_risk(model, 0.5, 'first'):.9f}")
    0.693147181
    """
    subject = _check_subject(check_model(model), of)
    level = _checks.check_number("level", level, 0, 1, "[)")

    def exact() -> Estimate:
        value = float(_law(model, subject, method).ppf(level))
        return Estimate(
            value, 1e-12 * abs(value) if isinstance(of, str) and value < math.inf else 0
        )

    def simulated() -> Estimate:
        spread = 2 * math.sqrt(level * (1 - level) / _checks.check_integer("n", n, 10))
        levels = [level - spread, level, level + spread]
        low, value, high = _quantile(_draws(model, subject, level, n, rng), levels)
        return Estimate(value, (high - low) / 4 if high > low else 0, True)

    return exact_or_simulated(method, exact, simulated)


def _margins_of(model: DependenceModel, of: int | str) -> list[Margin]:
    margins = model._margins
    return (
        [margins[of]] if isinstance(of, int) else list({id(m): m for m in list(margins)}.values())
    )


def _lacks_mean(model: DependenceModel, of: int | str) -> bool:
    """Tell from the margins whether a mean is infinite, which draws could not show."""
    chosen = _margins_of(model, of)
    lacking = [_moments.mean_beyond(m, float(m.ppf(0.1)), strict=False) == math.inf for m in chosen]
    if of == "first" and all(lacking):
        raise ValueError(
            "no component has a finite mean, so draws cannot tell whether the first failure has one"
        )
    return of != "first" and any(lacking)


def conditional_tail_expectation(
    model: DependenceModel,
    level: float,
    of: int | str = 0,
    *,
    method: str = "auto",
    n: int = 1_000_000,
    rng: Seed = None,
) -> Estimate:
    """Return E[X | X > value at risk], which may be ``inf``.

    The arguments are those of `value_at_risk`. For a continuous law, the level 0 gives the mean.
    """
    subject = _check_subject(check_model(model), of)
    level = _checks.check_number("level", level, 0, 1, "[)")

    def exact() -> Estimate:
        law = _law(model, subject, method)
        return _moments.mean_beyond(law, float(law.ppf(level)))

    def simulated() -> Estimate:
        if _lacks_mean(model, subject):
            return Estimate(math.inf)
        draws = _draws(model, subject, level, n, rng)
        start = _quantile(draws, level)
        if not (share := np.mean(draws > start)):
            raise ValueError(f"no draw exceeds the value at risk {start:g}, so no tail has a mean")
        excess = mean_of(np.maximum(draws - start, 0) / share)
        variances = [_moments.variance(margin) for margin in _margins_of(model, subject)]
        # A standard error means nothing without a variance.
        is_wild = (min if subject == "first" else max)(variances) == math.inf
        return Estimate(start + excess, math.inf if is_wild else excess.error, True)

    return exact_or_simulated(method, exact, simulated)


def _of_pair(
    model: DependenceModel,
    pair: tuple[int, int],
    measure: Callable[..., Estimate],
    n: int,
    rng: Seed,
) -> Estimate:
    return measure(*per_draw(model, lambda draws: draws[:, list(pair)], n, rng).T)


def _sample_correlation(first: FloatArray, second: FloatArray) -> Estimate:
    first, second = ((x - x.mean()) / x.std() for x in (first, second))
    value = float(np.mean(first * second))
    return Estimate(value, mean_of(first * second - value * (first**2 + second**2) / 2).error, True)


def pearson_correlation(
    model: DependenceModel,
    i: int = 0,
    j: int = 1,
    *,
    method: str = "auto",
    n: int = 1_000_000,
    rng: Seed = None,
) -> Estimate:
    """Return the linear correlation of a pair. An infinite variance is an error.

    The keywords are those of `value_at_risk`.
    """
    pair = check_model(model)._check_pair(i, j)
    variances = [_moments.variance(model._margins[name]) for name in pair]
    for name, variance in zip(pair, variances, strict=True):
        if not 0 < variance < math.inf:
            raise ValueError(
                f"the margin of name {name}, {model._margins[name]!r}, has the variance "
                f"{variance:g}, so Pearson's correlation does not exist"
            )

    def exact() -> float:
        if i == j:
            return 1.0
        try:
            return model._pearson_correlation(*pair)
        except NoExactMethodError:
            return _moments.correlation(model.marginal(pair), variances)

    return exact_or_simulated(
        method, exact, lambda: _of_pair(model, pair, _sample_correlation, n, rng)
    )


def solvency_bonus(
    model: DependenceModel,
    y: float,
    i: int = 0,
    k: int = 1,
    *,
    method: str = "auto",
    n: int = 1_000_000,
    rng: Seed = None,
) -> Estimate:
    """Return E[X_i | X_k > y] − E[X_i]: what name i gains from name k being alive at `y`.

    An infinite mean is an error. The keywords are those of `value_at_risk`.
    """
    last = check_model(model).dim - 1
    pair = _checks.check_integer("i", i, 0, last), _checks.check_integer("k", k, 0, last)
    y, (own, other) = _checks.check_number("y", y), (model._margins[name] for name in pair)
    if not math.isfinite(mean := _moments.mean_beyond(own, -math.inf)):
        raise ValueError(f"name {i}, with {own!r}, has no finite mean, so the bonus does not exist")
    if not other.sf(y) > 1e-280:
        raise ValueError(f"name {k} does not survive up to y={y:g}")

    def exact() -> Estimate:
        given = (
            _moments.mean_beyond(own, y) if i == k else _moments.mean_given(model.marginal(pair), y)
        )
        return Estimate(given - mean, given.error + mean.error)

    def measure(first: FloatArray, second: FloatArray) -> Estimate:
        if (alive := second > y).sum() < 10:
            raise ValueError(f"name {k} survives y={y:g} in {alive.sum()} of {n} draws; use more")
        return mean_of(first[alive] - mean)

    return exact_or_simulated(method, exact, lambda: _of_pair(model, pair, measure, n, rng))
