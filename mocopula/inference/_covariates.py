"""Covariates as numbers, with categories as indicators."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mocopula._numerics.arrays import FloatArray
from mocopula._tables.labels import as_label, cells_of, is_missing
from mocopula.core._frozen import Frozen

_MOST_LEVELS = 200


def _columns(given: Any) -> tuple[dict[Any, Any], bool]:
    """Return the columns by title, and whether they came with titles."""
    if isinstance(given, Mapping) or hasattr(given, "columns"):
        titles = list(getattr(given, "columns", given))
        if len(set(map(str, titles))) < len(titles):
            raise ValueError(f"covariates has a column twice, among {titles!r:.120}")
        return {title: given[title] for title in titles}, True
    if getattr(given, "name", None) not in (None, ""):
        return {given.name: given}, True
    if np.ma.is_masked(given):
        raise ValueError("covariates has masked entries; fill them, or drop their rows")
    array = given if isinstance(given, np.ndarray) else np.array(given, dtype=object)
    if array.ndim not in (1, 2):
        raise ValueError(f"covariates must be a frame or have shape (n, p), got {given!r:.80}")
    return {f"x{j}": column for j, column in enumerate(array.reshape(len(array), -1).T)}, False


def _cells(title: Any, column: Any) -> np.ndarray:
    cells = np.atleast_1d(cells_of(column))
    if cells.ndim != 1:
        raise TypeError(
            f"covariates, column {title!r}: it must have one value for each row; if the members of "
            "a row differ, give each a row of its own and pass clusters="
        )
    if cells.dtype.kind in "mMc":
        raise TypeError(f"covariates, column {title!r}: it must hold numbers or categories")
    if cells.dtype.kind in "biuf":
        is_lost = ~np.isfinite(cells)
    else:
        is_lost = np.array([is_missing(cell) or not str(cell).strip() for cell in cells])
    if np.any(is_lost):
        raise ValueError(
            f"covariates, row {np.argmax(is_lost)}, column {title!r}: the value is missing or "
            "infinite; fill it, or drop the row"
        )
    return cells


def _levels(title: Any, column: Any, cells: np.ndarray) -> tuple[str, ...] | None:
    """Return a column's categories, the reference first, or None if it holds numbers."""
    declared = getattr(getattr(column, "dtype", None), "categories", None)
    if declared is None:
        if cells.dtype.kind in "biuf":
            return None
        are_numbers = np.array([isinstance(cell, numbers.Number | np.bool_) for cell in cells])
        if are_numbers.all():
            return None
        if are_numbers.any():
            row = int(are_numbers.argmin())
            raise ValueError(
                f"covariates, row {row}, column {title!r}: {cells[row]!r:.40} is text among numbers"
            )
    found = set(map(as_label, cells))
    if len(found) > _MOST_LEVELS:
        raise ValueError(
            f"covariates, column {title!r}: it has {len(found)} categories, and the limit is "
            f"{_MOST_LEVELS}; if it holds numbers, convert it from text"
        )
    ordered = sorted(found) if declared is None else map(as_label, declared)
    return tuple(level for level in ordered if level in found)


@dataclass(frozen=True)
class Encoding(Frozen):
    """The covariates' titles, each with its categories if it has such."""

    titles: tuple[Any, ...] = ()
    levels: tuple[tuple[str, ...] | None, ...] = ()

    @classmethod
    def of(cls, given: Any) -> "Encoding":
        columns = _columns(given)[0]
        levels = [_levels(title, own, _cells(title, own)) for title, own in columns.items()]
        for title, own in zip(columns, levels, strict=True):
            if own is not None and len(own) == 1:
                raise _is_constant(str(title))
        return cls(tuple(columns), tuple(levels))

    @property
    def names(self) -> list[str]:
        """One for each coefficient."""
        return [
            name
            for title, levels in zip(self.titles, self.levels, strict=True)
            for name in ([str(title)] if levels is None else (f"{title}={x}" for x in levels[1:]))
        ]

    def matrix(self, given: Any) -> FloatArray:
        """Return a row of numbers for each row. Columns without titles go by their order."""
        columns, has_titles = _columns(given)
        if not has_titles and len(columns) == len(self.titles):
            columns = dict(zip(self.titles, columns.values(), strict=True))
        if missing := [title for title in self.titles if title not in columns]:
            raise ValueError(
                f"covariates needs {list(self.titles)!r:.120}, but has no {missing[0]!r}"
            )
        parts = []
        for title, levels in zip(self.titles, self.levels, strict=True):
            cells = _cells(title, columns[title])
            if levels is None:
                if _levels(title, None, cells) is not None:
                    raise ValueError(f"covariates, column {title!r}: it must hold numbers")
                parts.append(cells.astype(float)[:, None])
                continue
            labels = np.array(list(map(as_label, cells)))
            if len(unknown := np.setdiff1d(labels, levels)):
                raise ValueError(
                    f"covariates, column {title!r}: {str(unknown[0])!r:.40} is none of the fitted "
                    f"categories, {list(levels)!r:.120}"
                )
            parts.append(1.0 * (labels[:, None] == np.array(levels[1:])))
        rows = max(map(len, parts), default=0)
        if any(len(part) not in (1, rows) for part in parts):
            raise ValueError("the columns of covariates must be equally long")
        return np.hstack(
            [np.zeros((rows, 0)), *(p.repeat(rows // max(len(p), 1), 0) for p in parts)]
        )


def _is_constant(name: str) -> ValueError:
    return ValueError(
        f"the covariate {name!r} is constant, and so collinear with the baseline hazard; drop it"
    )


def check_independent(matrix: FloatArray, names: list[str]) -> None:
    """Refuse covariates of which one is a sum of multiples of others and a constant."""
    centred = matrix - matrix.mean(axis=0)
    if (is_flat := np.ptp(matrix, axis=0) <= 1e-13 * np.abs(matrix).max(axis=0)).any():
        raise _is_constant(names[is_flat.argmax()])
    centred /= np.abs(centred).max(axis=0)
    padded = np.pad(centred / np.linalg.norm(centred, axis=0), ((0, len(names)), (0, 0)))
    triangle = np.asarray(np.linalg.qr(padded, mode="r"))
    if len(dependent := np.flatnonzero(np.abs(np.diag(triangle)) < 1e-6)):
        last = dependent[0]
        weights = np.linalg.solve(triangle[:last, :last], triangle[:last, last])
        others = [names[index] for index in np.flatnonzero(np.abs(weights) > 1e-4)]
        raise ValueError(
            f"the covariates are collinear: {names[last]!r} follows from {others!r:.120}; drop one"
        )
