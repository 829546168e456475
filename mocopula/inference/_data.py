"""Checking observed times."""

from typing import Any

import numpy as np

from mocopula._numerics.arrays import BoolArray, FloatArray
from mocopula._tables.labels import aligned_tables
from mocopula.core._checks import check_choice, check_positive
from mocopula.core._paths import Paths
from mocopula.inference._ranks import Ranks

#: How many steps after a recorded time its step ends.
OFFSETS = {"up": 0.0, "nearest": 0.5, "down": 1.0}


def refuse(name: str, given: Any, values: Any, bad: BoolArray, cause: str) -> None:
    if bad.any():
        row, column = np.argwhere(bad)[0].tolist()
        label = list(given.columns)[column] if hasattr(given, "columns") else column
        cell = values[row, column]
        shown = cell.item() if isinstance(cell, np.generic) else cell
        raise ValueError(f"{name}, row {row}, column {label!r}: {shown!r:.40} {cause}")


def _is_no_number(cell: Any) -> bool:
    try:
        float(cell)
    except (TypeError, ValueError):
        return True
    return isinstance(cell, str | bytes)


def check_table(name: str, given: Any, missing: str = "is missing") -> FloatArray:
    """Return an array or a data frame as floats of shape ``(n, dim)``, with no NaN."""
    try:
        values = np.asarray(given)
    except ValueError:
        lengths = [np.size(row) for row in given]
        row = int(np.argmax(np.array(lengths) != lengths[0]))
        raise ValueError(
            f"{name}, row {row}: it has {lengths[row]} entries, not {lengths[0]}"
        ) from None
    if values.ndim != 2 or not values.size:
        advice = "; with a row for each individual, pass clusters=" * (
            name == "times" and values.ndim == 1
        )
        raise ValueError(f"{name} must have shape (n, dim), got shape {values.shape}{advice}")
    if values.dtype.kind not in "biuf":
        cells = np.asarray(given, dtype=object)
        bad = np.vectorize(_is_no_number)(cells) | (values.dtype.kind in "mM")
        refuse(name, given, cells, bad, "is not a number")
    values = np.where(
        np.ma.getmask(given) if np.ma.isMA(given) else False, np.nan, values.astype(float)
    )
    refuse(name, given, values, np.isnan(values), missing)
    return values


def on_grid(times: FloatArray, observed: BoolArray, offset: float, step: float) -> FloatArray:
    """Return exact times as they would be recorded on a grid. Censoring must be on it already."""
    ends = (np.ceil(times / step - offset % 1 - 1e-9) + offset % 1) * step
    return np.where(observed, np.maximum(ends, (offset or 1) * step), ends)


def check_paths(times: Any, observed: Any, resolution: Any, rounding: Any) -> Paths:
    """Return checked data. On a grid, each time becomes the end of its step."""
    censor = "give the time up to which it was seen alive, and False in observed"
    values = check_table("times", times, f"is missing; if the name was censored, {censor}")
    refuse("times", times, values, values < 0, "is negative")
    refuse("times", times, values, values == np.inf, f"is not finite; {censor}")
    observed = aligned_tables(times=times, observed=observed)[1]
    flags = np.ones(values.shape) if observed is None else check_table("observed", observed)
    if flags.shape != values.shape:
        raise ValueError(
            f"observed must have the shape of times, {values.shape}, got {flags.shape}"
        )
    refuse("observed", observed, flags, ~np.isin(flags, (0, 1)), "is neither 0 nor 1")
    if not (seen := flags > 0).any():
        raise ValueError("every entry is censored: with no failures, no rate can be estimated")
    if not values.any():
        raise ValueError("every time is 0, so no rate can be estimated")
    offset = OFFSETS[check_choice("rounding", rounding, OFFSETS)]
    if resolution is None:
        return Paths(values, seen)
    step = check_positive("resolution", resolution)
    # A censored name must have been seen to the end of a step, or the next one would count in part.
    places = values / step - np.where(seen, 0, offset % 1)
    counts = np.rint(places)
    is_off = np.abs(places - counts) > 0.05
    cause = (
        f"is censored within a step; censor where one ends, halfway between multiples of {step:g}"
    )
    refuse("times", times, values, is_off & ~seen & (rounding == "nearest"), cause)
    refuse("times", times, values, is_off, f"is no multiple of {step:g}")
    cause = 'is a failure before the first step has ended; pass rounding="nearest" or "down"'
    refuse("times", times, values, seen & (counts + offset == 0), cause)
    return Paths((counts + np.where(seen, offset, offset % 1)) * step, seen, step)


def check_ranks(data: Any) -> Ranks:
    """Return the ranks of each column."""
    values = check_table("data", data)
    if len(values) < 3 or values.shape[1] < 2:
        raise ValueError(f"data needs at least 3 rows and 2 columns, got shape {values.shape}")
    if (constant := (values == values[0]).all(axis=0)).any():
        raise ValueError(
            f"data, column {constant.argmax()}: all rows are equal, so it has no ranks"
        )
    return Ranks.of(values)


def check_plain(family: str, *keywords: Any) -> None:
    """Refuse the keywords that a fit to ranks cannot use."""
    if any(keyword is not None for keyword in keywords):
        raise ValueError(
            f"without margins=, {family} is fitted to ranks, which take neither observed, "
            'resolution, covariates, clusters nor entry; pass margins="weibull" or another family'
        )
