"""The chance of each period's defaults, by class, under one family.

A function here takes the defaults and the survivors, of shape ``(periods, classes)``, and returns
the log of the chance that just some given names are the ones that default.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import gammaln, logsumexp

from mocopula._default_sets._conditional import state_sides
from mocopula._default_sets.factor_means import FactorLaw, frailty_cum_hazards
from mocopula._default_sets.frailty_laws import log_gamma_density
from mocopula._numerics._elementwise import log
from mocopula._numerics.arrays import FloatArray, IndexArray, log_failure, product
from mocopula._numerics.densities import Density
from mocopula._numerics.uniformisation import evolve
from mocopula.bernstein import BernsteinFunction
from mocopula.frailty._factors.single_factor import log_value

MOST_NAMES, MOST_DEFAULTS = 20_000, 1000
_NINTHS = np.linspace(-1, 1, 9)


def _log_integrals(
    log_integrand: Callable[[FloatArray], FloatArray],
    shape: tuple[int, ...],
    reach: float,
    step: float,
    rough: Callable[[FloatArray], FloatArray] | None = None,
) -> FloatArray:
    """Integrate many functions with one peak each, whose points run along a last axis.

    The trapezoid rule runs in a coordinate that is linear across the peak, and logarithmic beyond.
    A `rough` integrand may serve to find the peaks.
    """
    peaks, widths = np.zeros((*shape, 1)), np.full((*shape, 1), reach)
    for _ in range(14):
        logs = (rough or log_integrand)(peaks + widths * _NINTHS)
        best = logs.argmax(axis=-1, keepdims=True)
        beside = np.take_along_axis(logs, np.clip(best + np.array([-1, 1]), 0, 8), axis=-1)
        is_sharp = beside.min(axis=-1, keepdims=True) < logs.max(axis=-1, keepdims=True) - 1
        peaks, widths = peaks + widths * _NINTHS[best], widths / np.where(is_sharp, 4, 1)
        if not is_sharp.any():
            break
    widths = widths / 2
    count = math.ceil(math.asinh(min(reach / widths.min(), 60 if rough else 400)) / step)
    places = step * np.arange(-count, count + 1)
    logs = log_integrand(peaks + widths * np.sinh(places)) + np.log(step * widths * np.cosh(places))
    return np.asarray(logsumexp(logs, axis=-1))


def elliptical(
    correlation: float, df: float, bounds: FloatArray, defaults: IndexArray, survivors: IndexArray
) -> FloatArray:
    """The names of a class default below its bound. The Gaussian copula has an infinite `df`."""
    loading, residual, bounds = (
        math.sqrt(correlation),
        math.sqrt(1 - correlation),
        bounds.clip(-1e100, 1e100),
    )

    def over_factor(scales: FloatArray, step: float) -> FloatArray:
        def log_integrand(factor: FloatArray) -> FloatArray:
            logs = -(factor**2 + math.log(2 * math.pi)) / 2
            for bound, failed, spared in zip(bounds, defaults.T, survivors.T, strict=True):
                gaps = ((bound * scales[..., None] - loading * factor) / residual).clip(
                    -1e100, 1e100
                )
                near = gaps.clip(-30, 30)
                below, above = log(state_sides(near.ravel(), True)).reshape(2, *gaps.shape)
                if (near != gaps).any():
                    # So far out, only the slope back towards the peak matters.
                    beyond = (gaps**2 - near**2) / 2
                    below, above = below - beyond * (gaps < 0), above - beyond * (gaps > 0)
                logs += failed[:, None, None] * below + spared[:, None, None] * above
            return logs

        # If all names default or none does, the integrand is a step as narrow as the residual.
        finer = min(1, residual / 0.6) if step < 1 else 1
        return _log_integrals(log_integrand, scales.shape, 32.0, step * max(finer, 0.05))

    if df == math.inf:
        return over_factor(np.ones((len(defaults), 1)), 0.1)[:, 0]
    shape = df / 2
    reach = 40 / shape + 12 / math.sqrt(shape)

    def by_scale(step: float, logs: FloatArray) -> FloatArray:
        logs = logs.clip(-600, 50)
        return log_gamma_density(shape, logs) + over_factor(np.exp(logs / 2), step)

    total = _log_integrals(
        lambda logs: log_gamma_density(shape, logs.clip(max=50)), (), reach, 0.05
    )
    return (
        _log_integrals(
            partial(by_scale, 0.2), (len(defaults),), reach, 0.14, partial(by_scale, 1.0)
        )
        - total
    )


def under_frailty(
    law: FactorLaw, log_rates: FloatArray, own: FloatArray, hit: IndexArray, spared: IndexArray
) -> FloatArray:
    """A name is spared with the chance exp(-own - V * rate), given the law of log V."""

    def log_chances(nodes: FloatArray, period: int) -> FloatArray:
        with np.errstate(divide="ignore"):
            logs = np.logaddexp(nodes.clip(-1e280, 1e280)[:, None] + log_rates, np.log(own))
        cum_hazards = frailty_cum_hazards(nodes, log_rates) + own
        costs = product(-log_failure(logs), hit[period]) + product(cum_hazards, spared[period])
        return np.where((total := costs.sum(axis=1)) < 1e250, -total, -np.inf)

    with np.errstate(divide="ignore"):
        log_masses, periods = np.log(law.atom_masses), range(len(hit))
    parts = [np.append(log_masses + log_chances(law.atoms, period), -np.inf) for period in periods]
    if (prior := law.log_density) is not None and law.mass != 0:
        scale = 0 if law.mass is None else math.log(law.mass) - Density(prior, law.edges).log_mass
        for period, own_parts in enumerate(parts):

            def log_density(x: FloatArray, period: int = period) -> FloatArray:
                return prior(x) + log_chances(law._factor_at(x), period)

            own_parts[-1] = scale + Density(log_density, law.edges).log_mass
    return np.asarray(logsumexp(parts, axis=1))


def _log_choices(among: Any, chosen: Any) -> Any:
    return gammaln(among + 1) - gammaln(chosen + 1) - gammaln(among - chosen + 1)


def log_ways(defaults: IndexArray, survivors: IndexArray) -> FloatArray:
    """Return, by period, the log of the number of ways to pick who defaults."""
    return np.asarray(_log_choices(defaults + survivors, defaults).sum(axis=1))


@lru_cache(2)
def _size_rates(psi: BernsteinFunction, names: int, most: int) -> FloatArray:
    """Return the rates of the shocks of up to `most` names, among each number of names."""
    rates, table = psi.shock_size_rates(names), np.zeros((names + 1, most + 1))
    sizes = np.arange(names + 1.0)
    for left in range(names, 0, -1):
        table[left, 1 : left + 1] = rates[:most]
        rates = (rates[:-1] * sizes[left - 1 : 0 : -1] + rates[1:] * sizes[2 : left + 1]) / left
    return table


def under_subordinator(
    psi: BernsteinFunction, times: FloatArray, hit: IndexArray, spared: IndexArray
) -> FloatArray:
    """Each class reads the subordinator at its own time.

    With several classes, the state is the number of hits among the names that are not yet read.
    """
    parts, times = psi._parts(), times.clip(max=1e3)
    if len(times) == 1 and (law := log_value(parts, times[0])) is not None:
        return under_frailty(law, np.zeros(1), parts.drift * times, hit, spared)
    sizes, result = hit + spared, np.zeros(len(hit))
    table = _size_rates(psi, int(sizes.sum(axis=1).max()), int(hit.sum(axis=1).max()))
    exits, order = psi(np.arange(len(table), dtype=float)), np.argsort(times)
    for period, (own_hits, own_sizes) in enumerate(
        zip(hit[:, order], sizes[:, order], strict=True)
    ):
        names, most = own_sizes.sum(), own_hits.sum()
        # In this order of the states, every move leads to an earlier one.
        chances = 1.0 * (np.arange(most + 1) == most)
        for gap, count, size in zip(
            np.diff(times[order], prepend=0), own_hits, own_sizes, strict=True
        ):
            hits = np.arange(most, -1, -1)
            moves = table[names - hits[:, None], np.maximum(hits - hits[:, None], 0)]
            chances = evolve(chances[None], moves, exits[names - hits], np.array([gap]))[0]
            # Just the given names of this class are among those that are hit.
            rest = hits[: most - count + 1] - count
            logs = _log_choices(names - size, rest) - _log_choices(names, rest + count)
            with np.errstate(divide="ignore"):
                logs += np.log(chances[: len(rest)])
            result[period] += logs.max()
            if logs.max() == -np.inf:
                break
            chances, names, most = np.exp(logs - logs.max()), names - size, most - count
    return result


def _log_rising(start: float, most: int) -> FloatArray:
    with np.errstate(divide="ignore"):
        return np.append(0, np.log(start + np.arange(most)).cumsum())


def _log_choose(among: Any, chosen: Any) -> FloatArray:
    return gammaln(among + 1) - gammaln(chosen + 1) - gammaln(among - chosen + 1)


def under_dirichlet(
    concentration: float, cum_hazards: FloatArray, defaults: IndexArray, survivors: IndexArray
) -> FloatArray:
    """From one class's bound to the next, the names alive share a beta chance of failing.

    The state is how many of the names that are to default have not yet done so.
    """
    order, result = np.argsort(cum_hazards), np.empty(len(defaults))
    masses = concentration * np.exp(-np.append(0, cum_hazards[order]))
    most = int((defaults + survivors).sum(axis=1).max())
    tables = [
        [_log_rising(mass, most) for mass in (before - after, after, before)]
        for before, after in pairwise(masses)
    ]
    for period, (hit, spared) in enumerate(
        zip(defaults[:, order], survivors[:, order], strict=True)
    ):
        pool, alive = int(hit.sum()), int(spared.sum())
        pending, logs = np.array([[pool]]), np.zeros((1, 1))
        for count, leaving, (within, beyond, both) in zip(hit, spared, tables, strict=True):
            left = np.arange(pool - count + 1)
            failed = np.maximum(pending - left, 0)
            terms = logs + _log_choose(left + failed, left) + within[failed]
            terms += beyond[left + alive] - both[pending + alive]
            logs = logsumexp(np.where(pending >= left, terms, -np.inf), axis=0)
            logs += _log_choose(pool - count, left) - _log_choose(pool, left)
            pool, alive, pending, logs = pool - count, alive - leaving, left[:, None], logs[:, None]
        result[period] = logs.item()
    return result
