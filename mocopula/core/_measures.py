"""Measures of dependence for models without formulas: on a grid, or by simulation."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from mocopula._numerics.arrays import FloatArray, IndexArray, Seed, log_complement
from mocopula.core._change_of_margins import ChangeOfMargins
from mocopula.core._checks import NoExactMethodError, check_choice, check_draws, check_memory
from mocopula.core._chunks import run_chunks
from mocopula.core._estimate import Estimate
from mocopula.core._margins.sequence import Margins
from mocopula.core._methods import exact_or_simulated
from mocopula.core._standard_errors import bounded_mean, warn_of_no_hit

_CELLS = 512


class Pair(Protocol):
    """What is read of a model of two names."""

    @property
    def _margins(self) -> Margins: ...
    def sf(self, x: FloatArray) -> FloatArray: ...
    def cdf(self, x: FloatArray) -> FloatArray: ...


def as_estimate(value: float) -> Estimate:
    """Mark a plain number as exact."""
    return value if isinstance(value, Estimate) else Estimate(value)


def measured(
    law: ChangeOfMargins,
    method: str,
    exact: Callable[[], float],
    simulated: Callable[[], Estimate],
) -> Estimate:
    """Return the exact or the simulated value, as `method` asks."""
    check_choice("method", method, ("auto", "exact", "monte-carlo"))
    return exact_or_simulated(law, method, lambda: as_estimate(exact()), simulated)


def require_continuous(margins: Margins) -> None:
    if margins.first_with_atom is not None:
        raise NoExactMethodError(
            "a margin has an atom or may never fail, so the copula is not unique"
        )


def of_itself(law: ChangeOfMargins, name: int) -> float:
    """Return any measure of a component's dependence on itself."""
    require_continuous(law.margins[name : name + 1])
    return 1.0


def _extrapolate(pair: Pair, measure: Callable[[FloatArray], float]) -> Estimate:
    """Take a measure of ever finer checkerboard copulas to its limit."""
    require_continuous(pair._margins)
    with np.errstate(divide="ignore"):
        cum_hazards = -np.log1p(-np.linspace(0, 1, _CELLS + 1))
    first, second = pair._margins.times(np.column_stack([cum_hazards, cum_hazards])).T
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


def kendall_tau_on_grid(pair: Pair) -> Estimate:
    """Return 4 E[sf(X)] - 1."""
    return _extrapolate(
        pair, lambda grid: 4 * np.sum(_corner_means(grid) * np.diff(np.diff(grid), axis=0)) - 1
    )


def spearman_rho_on_grid(pair: Pair) -> Estimate:
    """Return 12 times the mean of the survival copula, less 3."""
    return _extrapolate(pair, lambda grid: 12 * _corner_means(grid).mean() - 3)


def _limit(ratios: FloatArray) -> Estimate:
    """Apply Aitken's extrapolation, which is exact where the ratios converge like a power."""
    steps = np.diff(ratios)
    bends = np.diff(steps)
    limits = ratios[2:] - steps[1:] ** 2 / np.where(np.abs(bends) > 1e-8, bends, np.inf)
    return Estimate(np.clip(limits[-1], 0, 1), 4 * abs(limits[-1] - limits[-2]) + 1e-7)


def tail_limits(pair: Pair) -> tuple[Estimate, Estimate]:
    """Extrapolate the conditional probabilities of both tails."""
    require_continuous(pair._margins)
    tails = 8.0 ** -np.arange(4, 8)
    both = np.column_stack([tails, tails])
    lower = pair.cdf(pair._margins.times(-np.log1p(-both))) / tails
    upper = pair.sf(pair._margins.times(-np.log(both))) / tails
    return _limit(lower), _limit(upper)


def far_tail_limits(pair: Pair) -> tuple[Estimate, Estimate]:
    """Read both tails far out, for a model whose tiny probabilities keep their digits."""
    require_continuous(pair._margins)
    margins, limits = pair._margins, []
    for is_lower in (True, False):
        depths = 480 / 2.0 ** np.arange(7, -1, -1)
        cum_hazards = -log_complement(-depths) if is_lower else depths
        points = margins.times(np.column_stack([cum_hazards, cum_hazards]))
        # Doubles may not resolve a margin that far.
        usable = (np.abs(margins.cum_hazards(points) / cum_hazards[:, None] - 1) < 1e-8).all(axis=1)
        if usable.sum() < 2:
            return tail_limits(pair)
        joint = pair.cdf(points[usable][-2:]) if is_lower else pair.sf(points[usable][-2:])
        near, far = joint * np.exp(depths[usable][-2:])
        limits.append(Estimate(min(far, 1), 2 * abs(far - near) + 1e-10 * far))
    return limits[0], limits[1]


def per_draw(
    law: ChangeOfMargins, keep: Callable[[FloatArray], FloatArray], n: int, rng: Seed
) -> FloatArray:
    parts: list[FloatArray] = []
    n = check_draws(n, 10)
    check_memory(f"n={n} draws", 8 * n, "use fewer")
    run_chunks(lambda chunk: keep(law.draw(chunk)), parts.append, n, law.source.dim, rng=rng)
    return np.concatenate(parts)


def _compare(left: FloatArray, right: FloatArray) -> FloatArray:
    # Not the sign of a difference: two names that never fail are tied.
    return (left > right).astype(float) - (left < right)


def _independent_draws(
    law: ChangeOfMargins, i: int, j: int, n: int, rng: Seed, copies: int
) -> FloatArray:
    pairs = per_draw(law, lambda draws: draws[:, [i, j]], n, rng)
    return pairs[: n - n % copies].reshape(copies, -1, 2)


def simulated_kendall_tau(law: ChangeOfMargins, i: int, j: int, n: int, rng: Seed) -> Estimate:
    """Average the concordance of disjoint pairs of draws."""
    one, other = _independent_draws(law, i, j, n, rng, 2)
    return bounded_mean(_compare(one, other).prod(axis=1), 2)


def simulated_spearman_rho(law: ChangeOfMargins, i: int, j: int, n: int, rng: Seed) -> Estimate:
    """Average three times the concordance of a draw with one of independent components."""
    one, second, third = _independent_draws(law, i, j, n, rng, 3)
    signs = _compare(one[:, 0], second[:, 0]) * _compare(one[:, 1], third[:, 1])
    return bounded_mean(3 * signs, 6)


def simulated_ties(law: ChangeOfMargins, names: IndexArray, n: int, rng: Seed) -> Estimate:
    """Return the share of draws in which the names are equal and finite."""

    def tied(draws: FloatArray) -> FloatArray:
        latest = draws[:, names].max(axis=1)
        return ((draws[:, names].min(axis=1) == latest) & (latest < np.inf)).astype(float)

    if not (share := bounded_mean(per_draw(law, tied, n, rng), 1)):
        warn_of_no_hit(n, "had this tie")
    return share
