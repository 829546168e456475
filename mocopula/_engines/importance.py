"""Importance sampling for factor models: draws in which a given number of names fail.

Given the factor, the names are drawn under that condition, as by Chen and Glasserman. The factor is
drawn in proportion to the condition's chance, or rare values of it would carry all the variance.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtr, ndtri

from mocopula._default_sets._conditional import poisson_binomial
from mocopula._default_sets.sampling._kernel import tilted_failures
from mocopula._numerics.arrays import FloatArray, IndexArray, batches
from mocopula._numerics.uniforms import Uniforms, pick
from mocopula.core._hooks import FactorForm

#: The cells along each common score, by the number of scores.
CELLS = {0: 1, 1: 128, 2: 48, 3: 20}
_REACH = 8.0
# This share of the draws ignores the condition, which bounds the weights.
_PLAIN_SHARE = 0.1


def require_finite(horizon: float) -> float:
    """Return the latest bound, for a sampler that follows shocks up to it."""
    if horizon == np.inf:
        raise ValueError(
            'a name is certain to default, so method="importance" has no last shock to aim at; '
            'use method="monte-carlo"'
        )
    return horizon


def lower_scores(chances: FloatArray) -> FloatArray:
    """Return the normal scores with these lower tails, all finite."""
    return ndtri(np.clip(chances, 1e-300, 1 - 2.0**-53))


def at_least(
    sides: FloatArray, needed: IndexArray, uniforms: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Draw which independent names fail, given that so many do.

    Return the chance of that, and a uniform for each name that fails. The others get 0.
    """
    values = (np.arange(needed.max(initial=0) + 1) >= needed[:, None]).astype(float)
    failed, survived = map(np.ascontiguousarray, sides)
    return tilted_failures(failed, survived, values, needed, np.ascontiguousarray(uniforms))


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
        chances = self._chance(centres)
        if scores and len(np.unique(form.nodes(centres), axis=0)) < len(centres):
            # A discrete factor steps within a cell, so the centre may miss the value that counts.
            corners = edges[np.indices([count + 1] * scores).reshape(scores, -1).T]
            around = self._chance(corners).reshape([count + 1] * scores)
            around = sliding_window_view(around, [2] * scores).reshape(len(centres), -1)
            chances = np.maximum(chances, around.max(axis=1) / 2)
        wanted = masses * chances
        wanted = wanted / wanted.sum() if wanted.any() else masses
        self._chances = _PLAIN_SHARE * masses + (1 - _PLAIN_SHARE) * wanted
        self._ratios = masses / self._chances

    def _chance(self, scores: FloatArray) -> FloatArray:
        chances = np.empty(len(scores))
        for rows in batches(len(scores), 1 << 18, self._mixture.dim):
            failed, survived = self._mixture.sides(self._form.nodes(scores[rows]))
            chances[rows] = poisson_binomial(failed, survived)[:, self._rank :].sum(axis=1)
        return chances

    def __call__(self, uniforms: Uniforms) -> tuple[FloatArray, FloatArray]:
        cells, first = pick(self._chances, uniforms.column())
        widths = self._widths[cells]
        shares = np.column_stack([first, uniforms.columns(max(widths.shape[1] - 1, 0))])
        # A mirrored cell is read backwards, so that the factor rises with its uniform.
        shares = np.abs((self._mirrors[cells] < 0) - shares[:, : widths.shape[1]])
        nodes = self._form.nodes(
            self._mirrors[cells] * lower_scores(self._starts[cells] + widths * shares)
        )
        sides, needed = self._mixture.sides(nodes), np.full(uniforms.n, self._rank)
        chances, shares = at_least(sides, needed, uniforms.columns(self._mixture.dim))
        draws = self._form.draws(nodes, self._sign * lower_scores(sides[0] * shares))
        return np.where(shares > 0, draws, self._sign * np.inf), chances * self._ratios[cells]
