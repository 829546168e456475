"""Rosenblatt's transform of any model, and its inverse."""

from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr

from mocopula._numerics.arrays import FloatArray
from mocopula._numerics.work import SECOND
from mocopula.core._change_of_margins import EDGES, ChangeOfMargins
from mocopula.core._checks import NoExactMethodError
from mocopula.core._conditioning.scale import TimeScale
from mocopula.core._conditioning.sequential import FAR, Likelihood, Sequential
from mocopula.core._hooks import Hooks, Rosenblatt, ScoreMap
from mocopula.core._margins.base import mirrored

MOST_FROM_SCORES = 10
_MOST_FOR_ROW = 0.005 * SECOND


def flipped(transform: Rosenblatt) -> Rosenblatt:
    """Return the transform of the negated times."""
    return Rosenblatt(
        lambda x, shares: mirrored(transform.forward(-x, shares)),
        lambda cum_hazards: -transform.inverse(mirrored(cum_hazards)),
    )


def on_scale(transform: Rosenblatt, scale: TimeScale) -> Rosenblatt:
    """Return the transform of a model's times, from that of the oriented ones."""
    for name, margin in enumerate(scale.target if not scale.change.is_identity else ()):
        if margin.has_atom and (margin._is_discrete or margin.cumulative_hazard(np.inf) == np.inf):
            raise NoExactMethodError(
                f"the margin of name {name}, {margin!r:.80}, has an atom, whose value stands for a "
                "whole range of the copula; transform the copula's own points"
            )

    def forward(x: FloatArray, shares: FloatArray) -> FloatArray:
        oriented = scale.sign * scale.map.backward(x + scale.origin)
        if not (scale.change.is_identity or scale.change.source._may_tie):
            ends = scale.sign * scale.map.source.times(np.tile(np.c_[list(EDGES)], x.shape[1]))
            oriented = oriented.clip(ends.min(axis=0), ends.max(axis=0))
        return transform.forward(
            np.where((x == np.inf) & (scale.ends < np.inf), x, oriented), shares
        )

    return Rosenblatt(forward, lambda cum_hazards: scale.outwards(transform.inverse(cum_hazards)))


def in_sequence(sequential: Sequential, scale: TimeScale) -> Rosenblatt:
    """Return the transform of oriented times by likelihoods."""
    own = replace(sequential, ends=np.minimum(scale.ends, FAR))
    return Rosenblatt(own.cum_hazards, own.quantiles)


def rosenblatt_of(change: ChangeOfMargins) -> Rosenblatt:
    """Return the transform on a model's own margins."""
    source, dim = change.source, change.source.dim
    scale = TimeScale(change, np.arange(dim), np.full(dim, -np.inf))
    is_cut = not change.is_identity and (scale.ends < np.inf).any()
    transform, is_reversed = None if is_cut else source._rosenblatt, False
    if transform is None:
        # The side that a likelihood reads without a subtraction keeps more digits.
        is_reversed = change.is_reversed if is_cut else source._reads_left_censoring
        likelihood = Likelihood(source, is_reversed)
        nothing = Sequential(
            likelihood, likelihood.earliest, np.zeros(dim, dtype=bool), scale.names, scale.ends
        )
        transform = in_sequence(nothing, scale)
    return on_scale(flipped(transform) if is_reversed != change.is_reversed else transform, scale)


def to_uniforms(change: ChangeOfMargins, x: FloatArray, rng: np.random.Generator) -> FloatArray:
    return -np.expm1(-rosenblatt_of(change).forward(x, rng.random(x.shape)))


def from_uniforms(change: ChangeOfMargins, u: FloatArray) -> FloatArray:
    with np.errstate(divide="ignore"):
        return rosenblatt_of(change).inverse(-np.log1p(-u))


def score_map(source: Hooks) -> ScoreMap | None:
    """Return a source's draws as a function of normal scores, its own or else a small one's."""
    if (own := source._score_map) is not None or source.dim > MOST_FROM_SCORES:
        return own
    # The inverse takes some dozens of likelihoods for each name.
    if 30 * source.dim * source._sf_effort().work > _MOST_FOR_ROW:
        return None
    inverse = rosenblatt_of(ChangeOfMargins(source)).inverse
    return ScoreMap(source.dim, lambda scores: inverse(-log_ndtr(-scores)))
