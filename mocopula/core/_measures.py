"""Measures of dependence for models without formulas: on a grid, or by simulation."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import expit

from mocopula._numerics.arrays import FloatArray, IndexArray, Seed, log_complement
from mocopula.core._checks import NoExactMethodError, check_choice, check_integer
from mocopula.core._chunks import run_chunks
from mocopula.core._estimate import Estimate
from mocopula.core._margin import Margin

if TYPE_CHECKING:
    from mocopula.core._model import DependenceModel

_CELLS = 512


def as_estimate(value: float) -> Estimate:
    """Mark a plain number as exact."""
    return value if isinstance(value, Estimate) else Estimate(value)


def exact_or_simulated(
    method: str, exact: Callable[[], float], simulated: Callable[[], Estimate]
) -> Estimate:
    """Choose between two ways to a number."""
    if check_choice("method", method, ("auto", "exact", "monte-carlo")) != "monte-carlo":
        try:
            return as_estimate(exact())
        except NoExactMethodError as error:
            if method == "exact":
                raise NoExactMethodError(f'{error} (or pass method="monte-carlo")') from None
    return simulated()


def require_continuous(model: "DependenceModel") -> None:
    if model._margins.first_with_atom is not None:
        raise NoExactMethodError("a margin has an atom or may never fail, so the copula is open")


def of_itself(model: "DependenceModel", name: int) -> float:
    """Return any measure of a component's dependence on itself."""
    require_continuous(model.marginal([name]))
    return 1.0


def _extrapolate(pair: "DependenceModel", measure: Callable[[FloatArray], float]) -> Estimate:
    """Take a measure of ever finer checkerboard copulas to its limit."""
    require_continuous(pair)
    with np.errstate(divide="ignore"):
        levels = -np.log1p(-np.linspace(0, 1, _CELLS + 1))
    first, second = pair._margins.times(np.column_stack([levels, levels])).T
    survival = np.array(
        [pair.sf(np.column_stack([np.full_like(second, x), second])) for x in first]
    )
    values = np.array([measure(survival[::step, ::step]) for step in (8, 4, 2, 1)])
    # Mass on a curve leaves an error of the order of a cell's width, a density of its square.
    for order in (2, 4):
        values = (order * values[1:] - values[:-1]) / (order - 1)
    return Estimate(np.clip(values[1], -1, 1), 2 * abs(values[1] - values[0]) + 1e-12)


def _corner_means(grid: FloatArray) -> FloatArray:
    return (grid[1:, 1:] + grid[1:, :-1] + grid[:-1, 1:] + grid[:-1, :-1]) / 4


def kendall_tau_on_grid(pair: "DependenceModel") -> Estimate:
    """Return 4 E[sf(X)] - 1."""
    return _extrapolate(
        pair, lambda grid: 4 * np.sum(_corner_means(grid) * np.diff(np.diff(grid), axis=0)) - 1
    )


def spearman_rho_on_grid(pair: "DependenceModel") -> Estimate:
    """Return 12 times the mean of the survival copula, less 3."""
    return _extrapolate(pair, lambda grid: 12 * _corner_means(grid).mean() - 3)


def independent_mean(
    pair: "DependenceModel",
    function: Callable[[FloatArray], FloatArray],
    shift: float,
    scale: float,
) -> Estimate:
    """Return shift + scale × the mean of a function of two independent names with these margins.

    Each side of the diagonal gets a product of tanh-sinh rules, split at the margins' knots.
    """
    require_continuous(pair)
    if pair._margins.times(np.full(2, 30.0)).max() > 1e290:
        raise ValueError("the failure times exceed the largest double, so they cannot be ranked")
    margins, steps = pair._margins, np.arange(-30, 31) / 10
    fractions = expit(np.pi * np.sinh(steps))
    weights = np.pi * np.cosh(steps) * fractions * fractions[::-1]
    rules = np.stack([weights, weights * (np.arange(len(steps)) % 2 == 0)])
    rules /= rules.sum(axis=1, keepdims=True)
    knots = margins.knots[(margins.knots > 0) & (margins.knots < np.inf)]
    edges = np.concatenate([[0], knots[:: 1 + len(knots) // 4], [np.inf]])

    def nodes(margin: Margin, starts: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return points beyond each start, and their weights under both rules."""
        levels = np.minimum(margin._cumulative_hazard(np.maximum(edges, starts[:, None])), 600)
        shares = -np.expm1(levels[:, :-1] - levels[:, 1:])[..., None]
        points = levels[:, :-1, None] - np.log1p(-shares * fractions)
        masses = np.exp(-levels[:, :-1, None]) * shares * rules[:, None, None]
        return points.reshape(len(starts), -1), masses.reshape(2, len(starts), -1)

    total = np.zeros(2)
    for early in range(2):
        (levels,), outer = nodes(margins[early], np.zeros(1))
        x = margins[early]._inverse_cumulative_hazard(levels)
        later, inner = nodes(margins[1 - early], x)
        masses = outer[:, 0, :, None] * inner
        held = masses[0] > 1e-17
        rows = np.nonzero(held)[0]
        y = margins[1 - early]._inverse_cumulative_hazard(later[held])
        points = np.column_stack([x[rows], np.maximum(y, np.nextafter(x[rows], np.inf))])
        points = points[:, :: 1 - 2 * early]
        usable = (points < np.inf).all(axis=1) & (margins.log_densities(points) > -700).all(axis=1)
        total += masses[:, held][:, usable] @ function(points[usable])
    gap = abs(scale * (total[0] - total[1]))
    return Estimate(np.clip(shift + scale * total[0], -1, 1), gap + 1e-13)


def _limit(ratios: FloatArray) -> Estimate:
    """Apply Aitken's extrapolation, which is exact where the ratios converge like a power."""
    steps = np.diff(ratios)
    bends = np.diff(steps)
    limits = ratios[2:] - steps[1:] ** 2 / np.where(np.abs(bends) > 1e-8, bends, np.inf)
    return Estimate(np.clip(limits[-1], 0, 1), 4 * abs(limits[-1] - limits[-2]) + 1e-7)


def tail_limits(pair: "DependenceModel") -> tuple[Estimate, Estimate]:
    """Extrapolate the conditional probabilities of both tails."""
    require_continuous(pair)
    tails = 8.0 ** -np.arange(4, 8)
    both = np.column_stack([tails, tails])
    lower = pair.cdf(pair._margins.times(-np.log1p(-both))) / tails
    upper = pair.sf(pair._margins.times(-np.log(both))) / tails
    return _limit(lower), _limit(upper)


def far_tail_limits(pair: "DependenceModel") -> tuple[Estimate, Estimate]:
    """Read both tails far out, for a model whose tiny probabilities keep their digits."""
    require_continuous(pair)
    margins, limits = pair._margins, []
    for is_lower in (True, False):
        depths = 480 / 2.0 ** np.arange(7, -1, -1)
        levels = -log_complement(-depths) if is_lower else depths
        points = margins.times(np.column_stack([levels, levels]))
        # Doubles may not resolve a margin that far.
        usable = (np.abs(margins.levels(points) / levels[:, None] - 1) < 1e-8).all(axis=1)
        if usable.sum() < 2:
            return tail_limits(pair)
        joint = pair.cdf(points[usable][-2:]) if is_lower else pair.sf(points[usable][-2:])
        near, far = joint * np.exp(depths[usable][-2:])
        limits.append(Estimate(min(far, 1), 2 * abs(far - near) + 1e-10 * far))
    return limits[0], limits[1]


def per_draw(
    model: "DependenceModel", keep: Callable[[FloatArray], FloatArray], n: int, rng: Seed
) -> FloatArray:
    parts: list[FloatArray] = []
    n = check_integer("n", n, 10)
    run_chunks(lambda chunk: keep(model._draw_chunk(chunk)), parts.append, n, model.dim, rng=rng)
    return np.concatenate(parts)


def mean_of(values: FloatArray) -> Estimate:
    return Estimate(values.mean(), values.std(ddof=1) / np.sqrt(len(values)), simulated=True)


def _compare(left: FloatArray, right: FloatArray) -> FloatArray:
    # Not the sign of a difference: two names that never fail are tied.
    return (left > right).astype(float) - (left < right)


def _independent_draws(
    model: "DependenceModel", i: int, j: int, n: int, rng: Seed, copies: int
) -> FloatArray:
    pairs = per_draw(model, lambda draws: draws[:, [i, j]], n, rng)
    return pairs[: n - n % copies].reshape(copies, -1, 2)


def simulated_kendall_tau(model: "DependenceModel", i: int, j: int, n: int, rng: Seed) -> Estimate:
    """Average the concordance of disjoint pairs of draws."""
    one, other = _independent_draws(model, i, j, n, rng, 2)
    return mean_of(_compare(one, other).prod(axis=1))


def simulated_spearman_rho(model: "DependenceModel", i: int, j: int, n: int, rng: Seed) -> Estimate:
    """Average three times the concordance of a draw with one of independent components."""
    one, second, third = _independent_draws(model, i, j, n, rng, 3)
    return mean_of(3 * _compare(one[:, 0], second[:, 0]) * _compare(one[:, 1], third[:, 1]))


def simulated_ties(model: "DependenceModel", names: IndexArray, n: int, rng: Seed) -> Estimate:
    """Return the share of draws in which the names are equal and finite."""

    def tied(draws: FloatArray) -> FloatArray:
        latest = draws[:, names].max(axis=1)
        return ((draws[:, names].min(axis=1) == latest) & (latest < np.inf)).astype(float)

    return mean_of(per_draw(model, tied, n, rng))
