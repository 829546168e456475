"""Latent paths on a grid, together with the exact failure times that they drive.

A jump u kills some name with probability 1 - exp(-W u), where W is the names' total weight.
Marking the jumps so splits a component into two independent processes. The lethal one is compound
Poisson, and is drawn jump by jump. The other kills nobody, so only its increments are needed.
"""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray, batches
from mocopula._numerics.rejection import truncated_exponential
from mocopula.bernstein._algebra import conditioned
from mocopula.frailty._component import FactorComponent

_MOST_WORK = 1e10


class LatentPaths(NamedTuple):
    """Paths of a frailty model's factors, with the failure times that they cause.

    This named tuple is the result of `FrailtyModel.latent_paths`.

    Parameters
    ----------
    factors : ndarray of shape (n, len(times), factors)
        The value of each factor, by path and grid time. It is ``inf`` once the factor has been
        killed, that is, has jumped to infinity.
    failure_times : ndarray of shape (n, dim)
        The exact failure times on each path, with ``inf`` for a name that outlives the grid.

    See Also
    --------
    FrailtyModel.latent_paths : Draw the paths.

    Examples
    --------
    >>> import mocopula as mc
    >>> from mocopula import bernstein as bf
    >>> model = mc.LevyFrailty(bf.Gamma(1.0), dim=3)
    >>> factors, failure_times = model.latent_paths([1.0, 2.0], 5, rng=1)
    >>> factors.shape, failure_times.shape
    ((5, 2, 1), (5, 3))
    """

    factors: FloatArray
    """The factors' values, of shape ``(n, len(times), factors)``, and ``inf`` once killed."""
    failure_times: FloatArray
    """The exact failure times, of shape ``(n, dim)``, and ``inf`` beyond the end of the grid."""


def _victims(weights: FloatArray, jumps: FloatArray, rng: np.random.Generator) -> BoolArray:
    """Mark the names that each jump kills, given that there is one."""
    ends = np.cumsum(weights)
    first = np.searchsorted(ends[:-1], truncated_exponential(jumps, ends[-1:], rng))[:, None]
    places = np.arange(len(weights))
    later = rng.standard_exponential((len(jumps), len(weights))) / weights < jumps[:, None]
    return (places == first) | ((places > first) & later)


def _add_lethal(
    component: FactorComponent,
    readings: FloatArray,
    mean: float,
    increments: FloatArray,
    failures: FloatArray,
    rng: np.random.Generator,
) -> None:
    total, count = component.weights.sum(), rng.poisson(mean * len(increments))
    for part in batches(count, 1 << 20, len(component.names)):
        rows: IndexArray = rng.integers(len(increments), size=part.stop - part.start)
        at = component.process._reading_at(mean * (1 - rng.random(len(rows))), total)
        jumps = component.process._lethal_jumps(at, total, rng)
        np.add.at(increments, (rows, np.searchsorted(readings[:-1], at)), jumps)
        event, place = np.nonzero(_victims(component.weights, jumps, rng))
        times = component.clock.inverse_cumulative_hazard(at)
        np.minimum.at(failures, (rows[event], component.names[place]), times[event])


def _add_harmless(
    component: FactorComponent,
    readings: FloatArray,
    mean: float,
    increments: FloatArray,
    rng: np.random.Generator,
) -> None:
    # Over each piece, an increment is harmless with probability 1 / e or more.
    total = component.weights.sum()
    edges = np.union1d(component.process._reading_at(np.arange(mean), total), readings)

    def draw(
        before: float, after: float, spans: FloatArray, rng: np.random.Generator
    ) -> FloatArray:
        return component.process._increments(before, after, len(spans), rng)

    for before, after in pairwise(edges):
        piece, cell = partial(draw, before, after), np.searchsorted(readings[:-1], after)
        increments[:, cell] += conditioned(piece, np.ones(len(increments)), total, False, rng)


def draw_paths(
    components: list[FactorComponent],
    shape: tuple[int, int, int],
    dim: int,
    grid: FloatArray,
    rng: np.random.Generator,
) -> LatentPaths:
    """Draw paths of the given shape."""
    increments, failures = np.zeros(shape), np.full((shape[0], dim), np.inf)
    for component in components:
        readings = component.clock.cumulative_hazard(grid)
        mean = float(component.process._exponent(readings[-1], np.array(component.weights.sum())))
        work = mean * (shape[0] * len(component.names) + 10_000) if not component.drift else 0
        if mean == np.inf:
            raise ValueError(
                f"a factor's clock is infinite by time {grid[-1]:g}; end the grid sooner"
            )
        if work > _MOST_WORK:
            raise ValueError(
                f"each path has {mean:.1e} lethal jumps by time {grid[-1]:g}, which is too many; "
                "use fewer paths or earlier times"
            )
        own = increments[:, :, component.factor]
        if component.drift:
            own += component.drift * np.diff(readings, prepend=0)
            means = 1 / (component.drift * component.weights)
            passages = rng.exponential(means, (len(own), len(means)))
            times = component.clock.inverse_cumulative_hazard(passages)
            failures[:, component.names] = np.minimum(failures[:, component.names], times)
        elif mean > 0:
            with np.errstate(over="ignore", divide="ignore"):
                _add_harmless(component, readings, mean, own, rng)
                _add_lethal(component, readings, mean, own, failures, rng)
    failures[failures > grid[-1]] = np.inf
    with np.errstate(over="ignore"):
        return LatentPaths(np.cumsum(increments, axis=1), failures)
