"""Likelihoods of rows, as far as they follow from a model's boxes or from its other rows."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mocopula._numerics.arrays import FloatArray, batches, bits_of, equal_rows
from mocopula.core._checks import NoExactMethodError
from mocopula.core._margins.sequence import Margins
from mocopula.core._paths import Paths

MOST_DIFFERENCED, _MOST_SUBTRACTED = 4, 12
_HALVINGS = 4
#: On the values at steps of 1, 1/2, 1/4 and 1/8: their limit, and its gap to one of lower order.
_LIMITS = np.array([[-1, 14, -56, 64], [-1, 7, -14, 8]]) / 21


def _steps(margins: Margins, paths: Paths, is_bold: bool) -> FloatArray:
    """Return a signed step for each name, to the side with more room before a kink."""
    may_tie = paths.may_tie
    x, reached = paths.times, margins.cum_hazards(paths.times)
    kinks = np.broadcast_to(margins.knots, (len(x), len(margins.knots)))
    gaps = x[:, :, None] - (np.hstack([kinks, x]) if may_tie else kinks)[:, None]
    below, above = (side.min(axis=2, where=side > 0, initial=np.inf) / 2 for side in (gaps, -gaps))
    # Next to the start of the range, the law may be like a fractional power. Bold steps trust it.
    share = 4 * 1e-16 ** (1 / (paths.are_first.sum(axis=1, keepdims=True) + _HALVINGS))
    gain = np.minimum(share * np.minimum(4 * reached, 1), reached / 4)
    down = np.minimum(x - margins.times(reached - gain), below)
    gain = np.maximum(gain, share / 4) if is_bold else gain
    # At a knot the rate is the one from below, if there is a below.
    up = np.minimum(margins.times(reached + gain) - x, above)
    up[np.isin(x, margins.knots) & (down > 0)] = 0
    if may_tie:
        together = x[:, :, None] == np.where(paths.observed, x, np.nan)[:, None]
        down, up = (np.where(together, each[:, None], np.inf).min(axis=2) for each in (down, up))
    return np.where(up > down, up, -down)


def _extrapolated(
    box: Callable[[FloatArray, FloatArray], FloatArray], paths: Paths, steps: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the limits of the boxes' densities, and their relative errors."""
    x, steps = (
        paths.times,
        np.where(np.isfinite(steps) & (paths.observed | paths.may_tie), steps, 0),
    )
    masses, densities = np.empty((2, _HALVINGS, len(x)))
    with np.errstate(invalid="ignore", divide="ignore"):
        for halving in range(_HALVINGS):
            moved = x + steps / 2**halving
            low, high = np.minimum(x, moved), np.maximum(x, moved)
            # A name that is censored at a failure's time has outlived that failure.
            masses[halving] = box(*np.where(paths.observed, [low, high], [high, np.inf + 0 * x]))
            densities[halving] = masses[halving] / (high - low).prod(1, where=paths.are_first)
        values, gaps = _LIMITS @ densities
        gaps = np.where(values > 0, np.abs(gaps / values), np.inf)
    is_empty = (masses[0] <= 0) | (densities[1:3] < 0.6 * densities[:2]).all(axis=0)
    # Any value that settles is better than an empty box, which rounding may have made.
    return np.where(is_empty, 0, values), np.where(is_empty, 1e-3, gaps)


def by_differences(
    box: Callable[[FloatArray, FloatArray], FloatArray],
    margins: Margins,
    paths: Paths,
) -> FloatArray:
    """Extrapolate from narrow boxes around the failures."""
    if (most := paths.are_first.sum(axis=1).max(initial=0)) > MOST_DIFFERENCED:
        raise NoExactMethodError(
            f"this model's likelihood comes from differences, which serve up to {MOST_DIFFERENCED} "
            f"failure times in a row, got {most}"
        )
    result = np.empty(len(paths.times))
    for rows in batches(len(result), 1 << 20, paths.dim * (paths.dim + len(margins.knots))):
        part = paths.take(rows)
        values, gaps = _extrapolated(box, part, _steps(margins, part, False))
        if len(again := np.flatnonzero(~(gaps < 1e-7))):
            own = part.take(again)
            bold, bold_gaps = _extrapolated(box, own, _steps(margins, own, True))
            is_better = bold_gaps < gaps[again]
            values[again[is_better]], gaps[again[is_better]] = bold[is_better], bold_gaps[is_better]
        if paths.needs_digits and len(lost := np.flatnonzero(gaps > 1e-3)):
            raise NoExactMethodError(
                f"this model's likelihood comes from differences, which do not settle for row "
                f"{rows.start + lost[0]}: its failures are too many, too rare or too close"
            )
        with np.errstate(divide="ignore"):
            result[rows] = np.log(np.nan_to_num(values).clip(0))
    return result


def left_censored(
    of_rows: Callable[[Paths], FloatArray], earliest: FloatArray, paths: Paths
) -> FloatArray:
    """Return the likelihood if censored names lie below their times, by inclusion–exclusion."""
    result, is_bound = np.empty(len(paths.times)), ~paths.observed & (paths.times < 1e300)
    for rows in equal_rows(is_bound) if len(result) else ():
        if len(names := np.flatnonzero(is_bound[rows[0]])) > _MOST_SUBTRACTED:
            raise NoExactMethodError(
                f"the likelihood of this flipped model serves up to {_MOST_SUBTRACTED} censored "
                f"names in a row, got {len(names)}"
            )
        part, subsets = paths.take(rows), bits_of(len(names))
        logs = np.empty((len(subsets), len(rows)))
        for own, subset in zip(logs, subsets, strict=True):
            times = np.where(part.observed, part.times, earliest)
            # Just below, as a name that ties with a failure is not below that failure.
            times[:, names[subset]] = part.times[:, names[subset]] * (1 - 2**-46)
            own[:] = of_rows(replace(part, times=times, is_reversed=False))
        with np.errstate(invalid="ignore"):
            shares = (-1.0) ** subsets.sum(axis=1) @ np.exp(logs - logs[0])
        # A sum of exactly 0 says that the names cannot lie below.
        if paths.needs_digits and ((np.abs(shares) < 1e-11 * len(subsets)) & (shares != 0)).any():
            raise NoExactMethodError(
                "the likelihood of this flipped model loses its digits in a row whose censored "
                "names are all but sure to have failed"
            )
        with np.errstate(divide="ignore"):
            result[rows] = logs[0] + np.log(np.nan_to_num(shares).clip(0))
    return result
