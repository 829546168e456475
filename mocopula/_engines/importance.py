"""Importance sampling for factor models: draws in which a given number of names fail.

Given the factor, the names are drawn under that condition, as by Chen and Glasserman. The factor is
drawn in proportion to the condition's chance, or rare values of it would carry all the variance.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from mocopula._default_sets._conditional import poisson_binomial
from mocopula._numerics.arrays import BoolArray, FloatArray, batches
from mocopula.core._hooks import FactorForm

#: The cells along each common score, by the number of scores.
CELLS = {0: 1, 1: 128, 2: 48, 3: 20}
_REACH = 8.0
# This share of the draws ignores the condition, which bounds the weights.
_PLAIN_SHARE = 0.1


def scores_within(failed: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Draw normal scores from the lower tails with these masses."""
    return ndtri(np.maximum(failed * (1 - rng.random(failed.shape)), 1e-300))


def _at_least(
    sides: FloatArray, rank: int, rng: np.random.Generator
) -> tuple[BoolArray, FloatArray]:
    """Draw which independent names fail, given that `rank` do, and return that chance too."""
    failed, survived = sides.swapaxes(1, 2)
    dim, n = failed.shape
    # Entry (i, k) is the chance that at least k of the names from i on fail.
    chances = np.zeros((dim + 1, rank + 1, n))
    chances[:, 0] = 1
    for name in reversed(range(dim)):
        later = chances[name + 1]
        chances[name, 1:] = later[1:] * survived[name] + later[:-1] * failed[name]
    needed, rows, hit = np.full(n, rank), np.arange(n), np.empty((dim, n), dtype=bool)
    for name in range(dim):
        fewer = np.maximum(needed - 1, 0)
        with_failure = failed[name] * chances[name + 1, fewer, rows]
        hit[name] = rng.random(n) * chances[name, needed, rows] < with_failure
        needed = np.where(hit[name], fewer, needed)
    return hit.T, chances[0, rank]


class ConditionedFactors:
    """A weighted sampler. If the model is flipped, names fail above their bounds."""

    def __init__(self, form: FactorForm, x: FloatArray, rank: int, is_flipped: bool) -> None:
        self._form, self._rank, self._sign = form, rank, -1 if is_flipped else 1
        self._mixture = form.mixture(x).flipped() if is_flipped else form.mixture(x)
        count = CELLS[form.common_scores]
        edges = np.linspace(-_REACH, _REACH, count + 1)
        scores = form.common_scores
        cells = np.indices([count] * scores).reshape(scores, count**scores).T
        centres = (edges[cells] + edges[cells + 1]) / 2
        # Cells above 0 are mirror images, since only the lower tail has digits.
        self._mirrors = np.where(centres > 0, -1, 1)
        cells, tails = np.minimum(cells, count - 1 - cells), np.append(0, ndtr(edges[1:]))
        self._starts, self._widths = tails[cells], np.diff(tails)[cells]
        masses = self._widths.prod(axis=1)
        parts = (centres[rows] for rows in batches(len(centres), 1 << 18, len(x)))
        wanted = masses * np.concatenate([self._chance(part) for part in parts])
        wanted = wanted / wanted.sum() if wanted.any() else masses
        self._chances = _PLAIN_SHARE * masses + (1 - _PLAIN_SHARE) * wanted
        self._ratios = masses / self._chances

    def _chance(self, scores: FloatArray) -> FloatArray:
        failed, survived = self._mixture.sides(self._form.nodes(scores))
        return poisson_binomial(failed, survived)[:, self._rank :].sum(axis=1)

    def _block(self, n: int, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        cells = rng.choice(len(self._chances), n, p=self._chances)
        widths = self._widths[cells]
        inside = self._starts[cells] + widths * (1 - rng.random(widths.shape))
        nodes = self._form.nodes(self._mirrors[cells] * ndtri(inside))
        sides = self._mixture.sides(nodes)
        hit, chance = _at_least(sides, self._rank, rng)
        draws = self._form.draws(nodes, self._sign * scores_within(sides[0], rng))
        return np.where(hit, draws, self._sign * np.inf), chance * self._ratios[cells]

    def __call__(self, n: int, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        parts = batches(n, 1 << 22, self._mixture.dim * (self._rank + 1))
        blocks = [self._block(part.stop - part.start, rng) for part in parts]
        draws, weights = map(np.concatenate, zip(*blocks, strict=True))
        return draws, weights
