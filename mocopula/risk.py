"""Risk measures of failure times, for any model."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mocopula._default_sets.loss_grid import count_grid
from mocopula._engines.correlation import correlation
from mocopula._engines.failed_sets import FailedSets
from mocopula._numerics.arrays import FloatArray, Seed
from mocopula._numerics.work import Effort
from mocopula.core import DependenceModel, Estimate, Margin, NoExactMethodError, _checks
from mocopula.core._estimate import for_each
from mocopula.core._margins import moments
from mocopula.core._measures import measured, per_draw
from mocopula.core._methods import require_affordable
from mocopula.core._model import check_model
from mocopula.core._order_statistics import OrderStatistic
from mocopula.core._standard_errors import Moments

__all__ = ["conditional_tail_expectation", "pearson_correlation", "solvency_bonus", "value_at_risk"]

# About how many values of a distribution function a quantile and its tail mean need.
_EVALUATIONS = 300


def _check_subject(model: DependenceModel, of: Any) -> int | str:
    if isinstance(of, str):
        return _checks.check_choice("of, unless it is an index,", of, ("first", "last"))
    return _checks.check_integer("of", of, 0, model.dim - 1)


def _law(model: DependenceModel, of: int | str) -> tuple[Margin, Effort]:
    """Return the law, with the cost and the error of one of its values."""
    if isinstance(of, int) or model.dim == 1:
        law = model._margins[of if isinstance(of, int) else 0]
        return law, moments.CHEAP._replace(error=law._noise)
    sets = FailedSets(model)
    if of == "first":
        law, effort = model.order_statistic(1), sets.sf_effort()
    else:
        middle = model._margins.times(np.ones(model.dim)).clip(max=1e300).max(keepdims=True)
        x = sets.bounds(middle)[0]
        error = 0 if sets.source._factor_form else sets.source._count_effort(x).error
        law, effort = (
            model.order_statistic(model.dim),
            Effort(sets.work(count_grid(model.dim), x), error),
        )
    require_affordable(_EVALUATIONS * effort.work, model.dim)
    return law, effort


def _exact_quantile(law: Margin, level: float, effort: Effort) -> Estimate:
    """Return a quantile, with how far the error of the law can move it."""
    value = float(law.ppf(level))
    if not (isinstance(law, OrderStatistic) and math.isfinite(value)):
        return Estimate(value)
    error = 1e-12 * abs(value)
    if level and (noise := effort.error + 1e-15) > 1e-12 * min(level, 1 - level):
        moved = law.ppf(np.clip([level - noise, level + noise], 0, 1 - 1e-16))
        error += float(np.abs(moved - value).max())
    return Estimate(value, error)


def _shared_draws(
    model: DependenceModel, of: int | str, n: int, rng: Seed
) -> Callable[[float], FloatArray]:
    """Return a function that checks a level, and gives the same draws for each."""

    def pick(draws: FloatArray) -> FloatArray:
        if isinstance(of, int):
            return draws[:, of].copy()
        return draws.min(axis=1) if of == "first" else draws.max(axis=1)

    drawn = cache(lambda: per_draw(model._on_margins, pick, n, rng))

    def draws_for(level: float) -> FloatArray:
        if _checks.check_integer("n", n, 10) * (1 - level) < 10:
            raise ValueError(
                f"level={level!r} needs n of at least {10 / (1 - level):,.0f}, got {n}"
            )
        return drawn()

    return draws_for


def _by_level(model: DependenceModel, level: Any, method: str, *ways: Callable[..., Any]) -> Any:
    """Return an exact or else a simulated figure for each level."""

    def figure(given: float) -> Estimate:
        own = _checks.check_number("level", given, 0, 1, "[)")
        return measured(model._on_margins, method, *(partial(way, own) for way in ways))

    return for_each("level", level, figure)


def _sample_quantile(draws: FloatArray, level: Any) -> Any:
    return np.quantile(draws, np.clip(level, 0, 1), method="inverted_cdf")


def value_at_risk(
    model: DependenceModel,
    level: ArrayLike,
    of: int | str = 0,
    *,
    method: str = "auto",
    n: int = 1_000_000,
    rng: Seed = None,
) -> Any:
    r"""Return the value at risk of a failure time, which is its quantile at a given level.

    This is the smallest time :math:`v` with :math:`P(X \le v) \ge p`, where :math:`p` is `level`
    and :math:`X` is the failure time that `of` selects.

    Parameters
    ----------
    model : DependenceModel
        The joint law of the failure times.
    level : float or array_like
        The probability :math:`p`, at least 0 and below 1. The level 0 gives the start of the
        range of :math:`X`.
    of : int or {"first", "last"}, default 0
        Which failure time to measure: that of the name with this index, the earliest of all
        the names, or the latest.
    method : {"auto", "exact", "monte-carlo"}, default "auto"
        ``"exact"`` uses a formula or a deterministic numerical method, and ``"monte-carlo"``
        simulates. ``"auto"`` simulates only if no exact method is feasible.
    n : int, default 1_000_000
        The number of draws if the result is simulated, at least ``10 / (1 - level)``. All
        levels use the same draws.
    rng : int or numpy.random.Generator, optional
        A seed or a generator: anything that `numpy.random.default_rng` accepts. By default
        the draws differ from call to call.

    Returns
    -------
    Estimate or EstimateArray
        The quantile in the model's unit of time, in the shape of `level`. It is ``inf`` if the
        probability of ever failing is below the level.
        Its ``simulated`` attribute says whether it was simulated, and its ``error`` is then
        a standard error.

    Raises
    ------
    mocopula.NoExactMethodError
        If ``method="exact"`` and no exact method is feasible for this model.
    ValueError
        If the result is simulated and `n` is too small for the level.

    Warns
    -----
    RuntimeWarning
        If the result is simulated and ``level * n`` is below 10.

    See Also
    --------
    conditional_tail_expectation : The mean beyond the value at risk.
    mocopula.credit.loss_distribution : Risk measures of a portfolio's loss.

    Notes
    -----
    For one name the quantile comes from its margin. For the first or the last failure it comes
    from `~mocopula.DependenceModel.order_statistic`. That may be infeasible, as for the last of
    many heterogeneous names, or the first under a full correlation matrix.

    Examples
    --------
    The median time of the first of four independent failures:

    >>> import mocopula as mc
    >>> model = mc.IndependenceCopula(4).with_margins(0.25)
    >>> print(f"{mc.risk.value_at_risk(model, 0.5, of='first'):.6f}")
    0.693147
    """
    subject = _check_subject(check_model(model), of)
    draws_for = _shared_draws(model, subject, n, rng)

    def exact(level: float) -> Estimate:
        law, effort = _law(model, subject)
        return _exact_quantile(law, level, effort)

    def simulated(level: float) -> Estimate:
        draws = draws_for(level)
        spread = 2 * math.sqrt(level * (1 - level) / n)
        below, low, value, high, above = _sample_quantile(draws, level + spread * np.arange(-2, 3))
        if level * n < 10:
            _checks.warn(f"fewer than 10 of the {n:,} draws lie below level={level!r}; use more")
        if high == low:
            # Next to the edge of an atom, the truth may be a whole step away.
            low, high = below, above
        return Estimate(value, (high - low) / 4 if high > low else 0, True)

    return _by_level(model, level, method, exact, simulated)


def _tail_power(model: DependenceModel, of: int | str, *, upper_only: bool = False) -> float:
    """Return the order from which moments may be infinite, as far as the margins can be read."""
    margins = model._margins
    names = [of] if isinstance(of, int) else np.unique(margins.kinds, return_index=True)[1]
    try:
        laws = [margins[int(name)] for name in names]
        powers = [0 if law.sf(np.inf) else moments.tail_power(law, upper_only) for law in laws]
    except NoExactMethodError:
        return math.inf
    # A power that is read from quantiles has its rounding.
    return (max if of == "first" else min)(powers) * (1 - 1e-6)


def _simulated_mean(values: FloatArray, has_variance: bool, subject: str) -> Estimate:
    summary = Moments.of(values)
    if has_variance:
        summary.warn_if_heavy(subject)
    return Estimate(float(summary.mean), float(summary.error) if has_variance else math.inf, True)


def _warn_of_infinite_variance(subject: str) -> None:
    _checks.warn(f"the variance of the draws of {subject} is infinite, so no standard error holds")


def conditional_tail_expectation(
    model: DependenceModel,
    level: ArrayLike,
    of: int | str = 0,
    *,
    method: str = "auto",
    n: int = 1_000_000,
    rng: Seed = None,
) -> Any:
    r"""Return the mean of a failure time, given that it exceeds its value at risk.

    Parameters
    ----------
    model : DependenceModel
        The joint law of the failure times.
    level : float or array_like
        The level of the value at risk, at least 0 and below 1. For a continuous law, the level 0
        gives the plain mean.
    of : int or {"first", "last"}, default 0
        Which failure time to measure: that of the name with this index, the earliest of all
        the names, or the latest.
    method : {"auto", "exact", "monte-carlo"}, default "auto"
        ``"exact"`` uses a formula or a deterministic numerical method, and ``"monte-carlo"``
        simulates. ``"auto"`` simulates only if no exact method is feasible.
    n : int, default 1_000_000
        The number of draws if the result is simulated, at least ``10 / (1 - level)``. All
        levels use the same draws.
    rng : int or numpy.random.Generator, optional
        A seed or a generator: anything that `numpy.random.default_rng` accepts. By default
        the draws differ from call to call.

    Returns
    -------
    Estimate or EstimateArray
        The conditional mean in the model's unit of time, in the shape of `level`. It is ``inf``
        if the tail has no finite mean.
        Its ``simulated`` attribute says whether it was simulated, and its ``error`` is then
        a standard error.
        That error is ``inf`` if the tail has no finite variance.

    Raises
    ------
    mocopula.NoExactMethodError
        If ``method="exact"`` and no exact method is feasible for this model.
    ValueError
        If no value exceeds the value at risk. In a simulation, also if `n` is too small for the
        level, or if ``of="first"`` and no name has a finite mean.

    Warns
    -----
    RuntimeWarning
        If the result is simulated and a few extreme draws make up most of the variance.

    See Also
    --------
    value_at_risk, solvency_bonus

    Notes
    -----
    With :math:`v` the value at risk of the failure time :math:`X`, the result is

    .. math:: E[X \mid X > v] = v + \frac{1}{P(X > v)} \int_v^\infty P(X > x) \, dx.

    Exponential and Lomax laws have closed forms, and the others are integrated numerically. Su and
    Furman [1]_ study this measure for `~mocopula.MultipleRiskFactor` models.

    References
    ----------
    .. [1] J. Su and E. Furman, on multiple risk factor dependence structures.

    Examples
    --------
    >>> import mocopula as mc
    >>> model = mc.MarshallOlkin({(0,): 0.1, (1,): 0.2, (0, 1): 0.3})
    >>> print(f"{mc.risk.conditional_tail_expectation(model, 0.9, of='first'):.4f}")
    5.5043
    """
    subject = _check_subject(check_model(model), of)
    draws_for = _shared_draws(model, subject, n, rng)

    def exact(level: float) -> Estimate:
        law, effort = _law(model, subject)
        start = _exact_quantile(law, level, effort)
        mean = moments.mean_beyond(law, float(start), effort=effort)
        return Estimate(mean, mean.error + start.error * (mean < math.inf))

    def simulated(level: float) -> Estimate:
        if (power := _tail_power(model, subject, upper_only=True)) <= 1:
            if subject != "first":
                return Estimate(math.inf)
            raise ValueError(
                "no component has a finite mean, so draws cannot tell whether the first failure "
                "has one"
            )
        draws = draws_for(level)
        start = _sample_quantile(draws, level)
        if not (share := np.mean(draws > start)):
            raise ValueError(f"no draw exceeds the value at risk {start:g}, so no tail has a mean")
        if draws.max() == math.inf:
            return Estimate(math.inf)
        excess = _simulated_mean(np.maximum(draws - start, 0) / share, power > 2, "the tail")
        error = excess.error
        if (draws == start).sum() > 1:
            # At an atom the share above the value at risk is random, and so may be the atom.
            spread = 4 * math.sqrt(level * (1 - level) / n)
            nearby = _sample_quantile(draws, [level - spread, level + spread])
            others = [draws[draws > each] for each in nearby]
            steps = [abs(tail.mean() - start - excess) / 4 for tail in others if len(tail)]
            error = max(_simulated_mean(draws[draws > start], power > 2, "the tail").error, *steps)
        return Estimate(start + excess, error, True)

    return _by_level(model, level, method, exact, simulated)


def _of_pair(
    model: DependenceModel,
    pair: tuple[int, int],
    measure: Callable[..., Estimate],
    n: int,
    rng: Seed,
) -> Estimate:
    return measure(*per_draw(model._on_margins, lambda draws: draws[:, list(pair)], n, rng).T)


def _sample_correlation(has_kurtosis: bool, first: FloatArray, second: FloatArray) -> Estimate:
    if not all(x.min() < x.max() < math.inf for x in (first, second)):
        raise ValueError("a name's draws are all equal or not finite, so they have no correlation")
    first, second = ((x - x.mean()) / np.ptp(x) for x in (first, second))
    first, second = first / first.std(), second / second.std()
    value = float(np.mean(first * second))
    if not has_kurtosis:
        _warn_of_infinite_variance("the squared times")
    influence = first * second - value * (first**2 + second**2) / 2
    return Estimate(value, _simulated_mean(influence, has_kurtosis, "the correlation").error, True)


def pearson_correlation(
    model: DependenceModel,
    i: int = 0,
    j: int = 1,
    *,
    method: str = "auto",
    n: int = 1_000_000,
    rng: Seed = None,
) -> Estimate:
    """Return Pearson's linear correlation of two names' failure times.

    Parameters
    ----------
    model : DependenceModel
        The joint law of the failure times.
    i, j : int, default 0 and 1
        The indices of the two names, from 0 to ``dim - 1``.
    method : {"auto", "exact", "monte-carlo"}, default "auto"
        ``"exact"`` uses a formula or a deterministic numerical method, and ``"monte-carlo"``
        simulates. ``"auto"`` simulates only if no exact method is feasible.
    n : int, default 1_000_000
        The number of draws if the result is simulated, at least 10.
    rng : int or numpy.random.Generator, optional
        A seed or a generator: anything that `numpy.random.default_rng` accepts. By default
        the draws differ from call to call.

    Returns
    -------
    Estimate
        The correlation, from -1 to 1.
        Its ``simulated`` attribute says whether it was simulated, and its ``error`` is then
        a standard error.

    Raises
    ------
    ValueError
        If one of the two failure times has a variance that is 0 or infinite.
    mocopula.NoExactMethodError
        If ``method="exact"`` and no exact method is feasible for this model.

    Warns
    -----
    RuntimeWarning
        If the result is simulated and a failure time has no fourth moment, in which case the
        error is ``inf``. Also if a few extreme draws make up most of the variance.

    See Also
    --------
    mocopula.DependenceModel.kendall_tau, mocopula.DependenceModel.spearman_rho

    Notes
    -----
    This is the covariance divided by both standard deviations. Unlike a rank correlation, it
    depends on the margins as well as on the copula. The exact method is a closed form where the
    model has one, a mean over the factors for a factor copula, and otherwise a numerical integral
    of the pair's survival function.

    Examples
    --------
    >>> import mocopula as mc
    >>> model = mc.MarshallOlkin({(0,): 0.1, (1,): 0.2, (0, 1): 0.3})
    >>> print(f"{mc.risk.pearson_correlation(model):.4f}")
    0.5000
    """
    pair = _checks.check_pair(i, j, check_model(model).dim)

    def require_variances(variances: list[float]) -> list[float]:
        for name, variance in zip(pair, variances, strict=True):
            if not 0 < variance < math.inf:
                raise ValueError(
                    f"the margin of name {name}, {model._margins[name]!r}, has the variance "
                    f"{variance:g}, so Pearson's correlation does not exist"
                )
        return variances

    def exact() -> float:
        variances = require_variances([moments.variance(model._margins[name]) for name in pair])
        if i == j:
            return 1.0
        if (closed := model._on_margins.pearson_correlation(*pair)) is not None:
            return closed
        return correlation(model.marginal(pair), variances)

    def simulated() -> Estimate:
        powers = [_tail_power(model, name) for name in pair]
        require_variances([1 if power > 2 else math.inf for power in powers])
        return _of_pair(model, pair, partial(_sample_correlation, min(powers) > 4), n, rng)

    return measured(model._on_margins, method, exact, simulated)


def _mean_given(pair: DependenceModel, y: float, effort: Effort) -> Estimate:
    """Return the mean of the first component, given that the second exceeds `y`."""
    cum_hazard = pair._margins[1].cumulative_hazard(y)

    def beside(x: FloatArray, other: float) -> FloatArray:
        return np.column_stack([x, np.full_like(x, other)])

    return moments.mean_on_range(
        pair._margins[0],
        lambda x: cum_hazard + pair.logsf(beside(x, y)),
        lambda x: cum_hazard + np.log(pair.probability([-np.inf, y], beside(x, np.inf))),
        np.append(pair._margins.knots, y),
        effort,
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
    r"""Return how much one name's mean lifetime grows if another is known to outlive a time.

    Parameters
    ----------
    model : DependenceModel
        The joint law of the failure times.
    y : float
        The time that name `k` is known to outlive.
    i : int, default 0
        The index of the name whose mean lifetime is measured.
    k : int, default 1
        The index of the name that survives. It may equal `i`.
    method : {"auto", "exact", "monte-carlo"}, default "auto"
        ``"exact"`` uses a formula or a deterministic numerical method, and ``"monte-carlo"``
        simulates. ``"auto"`` simulates only if no exact method is feasible.
    n : int, default 1_000_000
        The number of draws if the result is simulated, at least 10.
    rng : int or numpy.random.Generator, optional
        A seed or a generator: anything that `numpy.random.default_rng` accepts. By default
        the draws differ from call to call.

    Returns
    -------
    Estimate
        The gain in mean lifetime, in the model's unit of time.
        Its ``simulated`` attribute says whether it was simulated, and its ``error`` is then
        a standard error.

    Raises
    ------
    ValueError
        If name `i` has no finite mean, or name `k` cannot outlive `y`. In a simulation, also if
        it does so in fewer than 10 draws.
    mocopula.NoExactMethodError
        If ``method="exact"`` and no exact method is feasible for this model.

    Warns
    -----
    RuntimeWarning
        If the result is simulated and name `i` has no finite variance, in which case the error
        is ``inf``. Also if a few extreme draws make up most of the variance.

    See Also
    --------
    conditional_tail_expectation
    mocopula.DependenceModel.given : The whole conditional law.

    Notes
    -----
    The solvency bonus index of Su and Furman [1]_ is

    .. math:: E[X_i \mid X_k > y] - E[X_i].

    It is 0 for independent names. The exact method integrates the pair's survival function.

    References
    ----------
    .. [1] J. Su and E. Furman, on multiple risk factor dependence structures.

    Examples
    --------
    >>> import mocopula as mc
    >>> model = mc.MarshallOlkin({(0,): 0.1, (1,): 0.2, (0, 1): 0.3})
    >>> print(f"{mc.risk.solvency_bonus(model, y=2):.4f}")
    1.3595
    """
    last = check_model(model).dim - 1
    pair = _checks.check_integer("i", i, 0, last), _checks.check_integer("k", k, 0, last)
    y, (own, other) = _checks.check_number("y", y), (model._margins[name] for name in pair)
    no_mean = ValueError(f"name {i}, with {own!r}, has no finite mean, so the bonus does not exist")

    def exact() -> Estimate:
        if not math.isfinite(mean := moments.mean_beyond(own, -math.inf)):
            raise no_mean
        if not other.sf(y) > 1e-280:
            raise ValueError(f"name {k} does not survive up to y={y:g}")
        if i == k:
            given = moments.mean_beyond(own, y)
        else:
            part = model.marginal(pair)
            given = _mean_given(part, y, FailedSets(part).sf_effort())
        return Estimate(given - mean, given.error + mean.error)

    def measure(first: FloatArray, second: FloatArray) -> Estimate:
        if (power := _tail_power(model, pair[0])) <= 1 or first.max() == math.inf:
            raise no_mean
        if (alive := second > y).sum() < 10:
            raise ValueError(f"name {k} survives y={y:g} in {alive.sum()} of {n} draws; use more")
        if power <= 2:
            _warn_of_infinite_variance(f"name {i}")
        # Each draw's part in the difference of the two means, and so in its error.
        parts = (first - first[alive].mean()) * alive / alive.mean() - (first - first.mean())
        error = _simulated_mean(parts, power > 2, "the bonus").error
        if alive.all():
            error = max(error, np.ptp(first) / n)
        return Estimate(first[alive].mean() - first.mean(), error, True)

    return measured(
        model._on_margins, method, exact, lambda: _of_pair(model, pair, measure, n, rng)
    )
