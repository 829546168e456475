"""Draws of shock models, given a history.

The shocks that the history allows are still a Poisson process, without those that would have hit a
name too early. Each failure adds the shock that caused it, which may have hit unseen names too.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy.special import betaln

from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray, bits_of
from mocopula._numerics.interrupt import checkpoint
from mocopula.core._conditioning.law import History
from mocopula.core._hooks import Hooks, Sampler
from mocopula.core._paths import Paths
from mocopula.shock._hit_kernel import partition_sums

#: Maps a number of draws and a generator to which of some unseen names a shock has hit.
Victims = Callable[[int, np.random.Generator], BoolArray]
#: From the names that failed together, those that were spared, and the unseen ones.
VictimsOf = Callable[[IndexArray, IndexArray, IndexArray], Victims | None]


def log_choices(among: FloatArray | IndexArray | int, chosen: IndexArray | int) -> FloatArray:
    return -np.log1p(among) - betaln(among - chosen + 1, chosen + 1)


def choose(weights: FloatArray, n: int, rng: np.random.Generator) -> IndexArray:
    """Draw indices in proportion to their weights."""
    ends = np.cumsum(weights)
    return np.searchsorted(ends, (1 - rng.random(n)) * ends[-1])


def allowed_hits(
    fresh: Sampler, bounds: FloatArray, out: FloatArray, rng: np.random.Generator
) -> None:
    """Fill `out` with the hits on the first names. `fresh` draws all names that have `bounds`.

    Those are one row for all draws, or a row for each. A draw holds up to its first shock that hits
    a name too early. Without that shock, the process starts afresh. So the rounds grow only with
    the logarithm of the history's rarity.
    """
    wanted, bounds = out.shape[1], np.broadcast_to(bounds, (len(out), bounds.shape[-1]))
    rows, now = np.arange(len(out)), bounds[:, :wanted].min(axis=1)
    out.fill(np.inf)
    while len(rows):
        checkpoint()
        fresh(times := np.empty((len(rows), bounds.shape[1])), rng)
        times += now[:, None]
        now = times.min(axis=1, where=times <= bounds[rows], initial=np.inf)
        own = times[:, :wanted]
        out[rows] = np.minimum(out[rows], np.where(own < now[:, None], own, np.inf))
        rows, now = rows[now < np.inf], now[now < np.inf]


def with_constant_rates(victims_of: VictimsOf, history: History) -> Sampler | None:
    """Return a sampler for a Marshall–Olkin law, if it can draw the shocks behind the failures."""
    times, names, causes = history.times, history.names, []
    for time, failed in history.events:
        if len(unseen := np.flatnonzero(times[names] < time)):
            spared = np.setdiff1d(np.flatnonzero(times >= time), failed)
            if (victims := victims_of(failed, spared, names[unseen])) is None:
                return None
            causes.append((time, unseen, victims))
    watched = np.append(names, np.setdiff1d(np.flatnonzero(times > times[names].min()), names))
    part: Hooks = history.likelihood.source._marginal(watched)
    fresh = part._sampler("auto")

    def draw(out: FloatArray, rng: np.random.Generator) -> None:
        allowed_hits(fresh, times[watched], out, rng)
        for time, unseen, victims in causes:
            hits = np.where(victims(len(out), rng), time, np.inf)
            out[:, unseen] = np.minimum(out[:, unseen], hits)

    return draw


def exchangeable_victims(
    rates_of: Callable[[int], FloatArray],
    failed: IndexArray,
    spared: IndexArray,
    unseen: IndexArray,
) -> Victims:
    """Return the victims under the shock-size rates of any number of names."""
    among, counts = len(failed) + len(spared) + len(unseen), np.arange(len(unseen) + 1)
    sizes = len(failed) + counts
    with np.errstate(divide="ignore"):
        logs = np.log(rates_of(among)[sizes - 1]) - log_choices(among, sizes)
    logs += log_choices(len(unseen), counts)
    return partial(_random_subsets, np.exp(logs - logs.max()))


def _random_subsets(weights: FloatArray, n: int, rng: np.random.Generator) -> BoolArray:
    hit = np.arange(len(weights) - 1) < choose(weights, n, rng)[:, None]
    rows = np.flatnonzero(hit[:, 0])
    hit[rows] = rng.permuted(hit[rows], axis=1)
    return hit


def partitions(
    weights: FloatArray, n: int, rng: np.random.Generator
) -> Iterator[tuple[int, IndexArray]]:
    """Share some failures among causes, in n rows. Yield each block with the rows that have it.

    A block is the set of the bits of its index, and a partition has the product of their weights.
    """
    sums, left = partition_sums(weights), np.full(n, len(weights) - 1)
    while (whole := int(left.max(initial=0))) > 0:
        rows, lowest = np.flatnonzero(left == whole), whole & -whole
        others = [1 << bit for bit in range(whole.bit_length()) if (whole ^ lowest) >> bit & 1]
        blocks = lowest + bits_of(len(others)) @ np.array(others, dtype=np.intp)
        drawn = blocks[choose(weights[blocks] * sums[whole ^ blocks], len(rows), rng)]
        left[rows] ^= drawn
        for block in np.unique(drawn).tolist():
            yield block, rows[drawn == block]


def leaders_and_ties(history: History) -> tuple[IndexArray, BoolArray]:
    """Return the first name of each failure time, and by row the others that failed with it."""
    scales = history.likelihood.source._tie_scales
    everyone = np.arange(len(scales))
    paths = Paths(
        history.times[None], history.observed[None], may_tie=history.likelihood.source._may_tie
    )
    leaders = paths.on_lines(scales).leaders[0]
    names = np.flatnonzero(leaders == everyone)
    return names, (leaders == names[:, None]) & (everyone != names[:, None])
