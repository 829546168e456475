"""Kaplan and Meier's curves of a sample, beside those that a fit expects of it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mocopula._numerics.arrays import BoolArray, FloatArray
from mocopula.inference._result import Fit
from mocopula.inference._sample import Sample

_DRAWS, _POINTS = 100_000, 200
#: With late entry, a curve starts once this share has entered, as one earlier death would swamp it.
_ENTERED = 0.05
#: The times, which of them are failures, and the times of entry.
Lives = tuple[FloatArray, BoolArray, FloatArray]


class Curve(NamedTuple):
    """The steps of the estimate, and the fit on a grid."""

    label: str
    steps: tuple[FloatArray, FloatArray]
    fitted: tuple[FloatArray, FloatArray]


def kaplan_meier(lives: Lives, start: float) -> tuple[FloatArray, FloatArray]:
    """Return the times from `start` on at which the estimate changes, and its values."""
    times, observed, entry = lives
    failures, counts = np.unique(times[observed & (times >= start)], return_counts=True)
    entered = np.searchsorted(np.sort(entry), failures, "right")
    at_risk = entered - np.searchsorted(np.sort(times), failures)
    return np.append(start, failures), np.append(1, np.cumprod(1 - counts / at_risk))


def _views(sample: Sample) -> dict[str, Lives]:
    """Return the lives of each margin, and those of each row up to its first failure."""
    entry = np.zeros(len(sample.times)) if sample.entry is None else sample.entry
    members = {"individuals": slice(None)}
    if sample.titles is not None:
        titled = enumerate(sample.titles)
        members = {
            f"name {t}" if isinstance(t, int) else str(t): slice(j, None, sample.dim)
            for j, t in titled
        }
    views = {
        label: (sample.times[own], sample.observed[own], entry[own])
        for label, own in members.items()
    }
    if sample.dim > 1:
        stays = np.where(sample.padded >= 0, (sample.times - entry)[sample.padded], np.inf)
        first = stays.min(axis=1)
        is_seen = (sample.observed[sample.padded] & (stays == first[:, None])).sum(axis=1) > 0
        label = "first failure" + ", since entry" * (sample.entry is not None)
        views[label] = first, is_seen, np.zeros(len(first))
    return views


def curves(fit: Fit, sample: Sample, most: int) -> list[Curve]:
    """Return the curves of up to so many margins, and that of the first failure.

    With covariates, clusters or late entry, the fit's curve is that of many uncensored draws of the
    same individuals. Otherwise it is exact.
    """
    fit._require_estimates()
    predictor, views = fit._predictor, _views(sample)
    if not fit.method.endswith("likelihood") or "pseudo" in fit.method or "count" in fit.method:
        raise ValueError(
            f"fit must be one of inference.fit, which has margins, not by {fit.method}"
        )
    if sample.titles is not None and sample.dim != fit.model.dim:
        raise ValueError(f"times has {sample.dim} columns, but the fit has {fit.model.dim} names")
    names = predictor.encoding.names if predictor else []
    if sorted(sample.encoding.names) != sorted(names):
        raise ValueError("covariates must be those of the fit, with all their categories")
    if sample.covariates is not None:
        order = list(map(sample.encoding.names.index, names))
        sample = replace(sample, covariates=sample.covariates[:, order])
    drawn: list[dict[str, Lives]] = []
    if predictor and not (sample.titles and sample.entry is None and sample.covariates is None):
        rng, everyone = np.random.default_rng(0), np.ones(len(sample.times), dtype=bool)
        for _ in range(min(-(-_DRAWS // sample.size), 200)):
            drawn.append(
                _views(replace(sample, times=predictor.draw(sample, rng), observed=everyone))
            )
    result = []
    for place, (label, lives) in enumerate(views.items()):
        is_first = place == len(views) - 1 and sample.dim > 1
        if place >= most and not is_first:
            continue
        start = float(np.quantile(lives[2], _ENTERED))
        grid = np.linspace(start, lives[0].max(), _POINTS)
        if drawn:
            pooled = [
                np.concatenate(part) for part in zip(*(each[label] for each in drawn), strict=True)
            ]
            times, chances = kaplan_meier((pooled[0], pooled[1], pooled[2]), start)
            expected = chances[np.searchsorted(times, grid, "right") - 1]
        else:
            law = fit.model.order_statistic(1) if is_first else fit.model._margins[place]
            expected = law.sf(grid)
        times, chances = kaplan_meier(lives, start)
        steps = np.append(times, grid[-1]), np.append(chances, chances[-1])
        result.append(Curve(label, steps, (grid, expected)))
    return result
