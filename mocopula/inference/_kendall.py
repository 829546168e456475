"""Estimating tau from the concordance of rows."""

import math
from collections.abc import Callable

import numpy as np

from mocopula._numerics.arrays import FloatArray
from mocopula.core import DependenceModel
from mocopula.families import from_kendall_tau, tau_family
from mocopula.inference._cells import Cells
from mocopula.inference._conditionals import CONDITIONALS
from mocopula.inference._dependence import NEARLY_ONE
from mocopula.inference._kernel import concordances
from mocopula.inference._ranks import Ranks

_MOST_BINS, _FEWEST_BINS = 64, 12
#: The limit for the contingency tables of all pairs together.
_MOST_CELLS = 30_000
_MOST_PAIRS = 300
_DRAWS = 20_000
#: These families' distribution functions are slow, so their tables are summed from cell masses.
_BY_CELLS = ("gaussian", "t")


def mean_kendall_tau(ranks: Ranks) -> tuple[float, float]:
    """Return the mean of tau-b over the pairs of columns, and its standard error."""
    scales = 1 / np.sqrt(2 * ranks.below.mean(axis=1))
    by_row = concordances(ranks.below, ranks.order, scales) / math.comb(ranks.dim, 2)
    return float(by_row.mean()), float(2 * by_row.std(ddof=1) / math.sqrt(ranks.n))


def repeats_bias_tau(ranks: Ranks, error: float) -> bool:
    """Tell whether repeats may move tau-b, which has this error, by over a tenth of it."""
    return ranks.tied_share > 0.1 * error


def _tables(
    family: str, drift: float, grids: list[list[FloatArray]], near: float
) -> Callable[[float], list[FloatArray]]:
    """Return the function from tau to the pair's distribution function on each grid."""
    corners = [np.stack(np.meshgrid(*grid, indexing="ij"), axis=-1) for grid in grids]
    if family in _BY_CELLS:
        boxes = [np.stack([each[:-1, :-1], each[1:, 1:]], axis=-1) for each in corners]
        cells = Cells(family, np.concatenate([each.reshape(-1, 2, 2) for each in boxes]), near)
        shapes = [each.shape[:2] for each in boxes]
    else:
        points = np.concatenate([each.reshape(-1, 2) for each in corners])
        shapes = [each.shape[:2] for each in corners]
    stops = np.cumsum([math.prod(shape) for shape in shapes])[:-1]

    def split(values: FloatArray) -> list[FloatArray]:
        return list(map(np.reshape, np.split(values, stops), shapes))

    def at(tau: float) -> list[FloatArray]:
        pair = from_kendall_tau(family, tau, 2, drift=drift).copula()
        if family in _BY_CELLS:
            return [np.pad(each.cumsum(0).cumsum(1), (1, 0)) for each in split(cells.masses(pair))]
        if family in CONDITIONALS:
            return split(pair.cdf(points))
        # For the frailties, the survival function is the closed form.
        return split(pair.sf(points) + points.sum(axis=1) - 1)

    return at


def _diagonals(table: FloatArray) -> tuple[FloatArray, FloatArray]:
    return table[1:, 1:] + table[:-1, :-1], table[1:, :-1] + table[:-1, 1:]


def _mean_concordance(tables: list[FloatArray]) -> float:
    """Return P(concordant) - P(discordant) for two draws of which only the cells are seen."""
    return float(np.mean([((a - b) * (a + b)).sum() - 1 for a, b in map(_diagonals, tables)]))


def _gradient(table: FloatArray) -> FloatArray:
    """Return the derivative of a table's concordance by each of its entries."""
    rising, falling = (2 * np.pad(each, 1) for each in _diagonals(table))
    return _diagonals(rising)[0] - _diagonals(falling)[1]


def matched_tau(
    family: str, ranks: Ranks, low: float, high: float, drift: float
) -> tuple[float, float]:
    """Return the tau whose copula, coarsened as the data are, has their concordance; and its error.

    Neighbouring values are merged in the data and in the model alike, which bounds the work and
    adds no bias.
    """
    from scipy.optimize import brentq

    if family.startswith("survival-"):
        family, ranks = family.removeprefix("survival-"), ranks.flipped()
    bins = math.sqrt(_MOST_CELLS / min(math.comb(ranks.dim, 2), 5 * ranks.dim))
    ranks, n = ranks.merged(int(np.clip(bins, _FEWEST_BINS, _MOST_BINS))), ranks.n
    pairs = ranks.pairs(min(_MOST_CELLS / np.mean(list(map(len, ranks.cuts))) ** 2, _MOST_PAIRS))
    parts, scales = (ranks.take(list(pair)) for pair in pairs), np.full(2, n**-0.5)
    by_row = sum(concordances(part.below, part.order, scales) for part in parts) / len(pairs)
    observed, grids = np.mean(by_row), [[ranks.cuts[name] / n for name in pair] for pair in pairs]

    def solve(tables: Callable[[float], list[FloatArray]]) -> float:
        def excess(tau: float) -> float:
            return _mean_concordance(tables(tau)) - float(observed)

        if excess(low) > -1e-13:
            return low
        return high if excess(high) <= 0 else float(brentq(excess, low, high, xtol=1e-9))

    # At Fréchet's bounds the concordance is flat in tau, and rounding would pick the root.
    if observed > _mean_concordance([np.minimum.outer(*grid) for grid in grids]) - 1e-13:
        return high, math.nan
    least = _mean_concordance([np.maximum(np.add.outer(*grid) - 1, 0) for grid in grids])
    if observed < least + 1e-13:
        return low, math.nan
    tau = solve(tables := _tables(family, drift, grids, math.copysign(0.7, observed)))
    if family in _BY_CELLS and abs(tau) > 0.8:
        tau = solve(tables := _tables(family, drift, grids, tau))
    if not low < tau < high:
        return tau, math.nan
    step = min(1e-3 * (1 - abs(tau)), tau - low, high - tau)
    down, up = (_mean_concordance(tables(tau + shift)) for shift in (-step, step))

    # The cuts are estimates too. They are moved by about the noise between two columns' cuts.
    influence, fitted, bias = 2 * np.asarray(by_row), tables(tau), 0.0
    noise = 1.5 * math.sqrt(2 * (1 - abs(tau)) / n)
    for side in range(2):
        cuts = [grid[side] for grid in grids]
        shifts = [np.sqrt(each * (1 - each)) * noise for each in cuts]
        places, moved = [], []
        for sign in (-1, 1):
            shifted = [
                np.clip(cut + sign * shift, cut / 2, (1 + cut) / 2)
                for cut, shift in zip(cuts, shifts, strict=True)
            ]
            other = [
                [own, grid[1]] if side == 0 else [grid[0], own]
                for own, grid in zip(shifted, grids, strict=True)
            ]
            places.append(shifted)
            moved.append(_tables(family, drift, other, tau)(tau))
        bias += (sum(map(_mean_concordance, moved)) / 2 - _mean_concordance(fitted)) / 2
        for pair, table, before, after, start, stop in zip(
            pairs, fitted, *moved, *places, strict=True
        ):
            changes = (_gradient(table) * (after - before)).sum(axis=1 - side)[1:-1]
            derivatives = changes / (stop - start)[1:-1] / len(pairs)
            influence -= ranks.influence(pair[side], ranks.cuts[pair[side]][1:-1], derivatives)
    # Mass on the diagonal puts a kink where two columns' cuts meet, which turns noise into bias.
    error = math.hypot(influence.std(ddof=1) / math.sqrt(n), bias)
    return tau, error * 2 * step / (up - down) if up > down else math.inf


def error_under(model: DependenceModel, n: int) -> float:
    """Return the standard error of Kendall's tau for n draws of a model, from a fixed sample."""
    draws = model.sample(_DRAWS, rng=0)
    return mean_kendall_tau(Ranks.of(draws))[1] * math.sqrt(_DRAWS / n)


def tau_of_pair(family: str, pair: Ranks, drift: float) -> tuple[float, float]:
    """Return the tau of two columns, allowing for their repeats, and its error."""
    tau, error = mean_kendall_tau(pair)
    if repeats_bias_tau(pair, error):
        # A single pair may lie beyond the family's range, but not beyond the Gaussian one.
        for name in (family, "gaussian"):
            low, high, _ = tau_family(name, 2, drift, signed=True, cap=NEARLY_ONE).ranges["tau"]
            tau, own_error = matched_tau(name, pair, low, high, drift)
            if low < tau < high:
                return tau, own_error
        # An empty cell says little about a rare value, but much about a frequent one.
        rarest = min(pair.n - np.diff(cuts).max() for cuts in pair.cuts)
        return tau, math.sqrt(pair.n) / rarest
    return tau, error
