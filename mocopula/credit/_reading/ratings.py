"""Rating scales, which give each rating its default probability and maybe its recovery."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from mocopula._numerics.arrays import FloatArray
from mocopula._tables.frames import is_frame, table_of_columns
from mocopula._tables.headers import Schema
from mocopula._tables.reading import File, located
from mocopula._tables.sources import name_of
from mocopula._tables.table import Table
from mocopula.credit._reading.columns import RATING, RECOVERIES, RISK_COLUMNS, SCHEMA, is_scale

_SCALE = Schema({"rating": RATING, **RISK_COLUMNS})
_DASHES = str.maketrans("\u2212\u2013\u2010", "---", " \xa0")


def _of_object(ratings: Any, decimal: str | None) -> Table:
    if hasattr(ratings, "iloc") and is_frame(ratings):
        if "rating" not in map(_SCALE.key_of, ratings.columns):
            ratings = ratings.rename_axis("rating").reset_index()
    elif hasattr(ratings, "iloc") or (
        isinstance(ratings, Mapping) and not any(map(np.ndim, ratings.values()))
    ):
        pairs = list(ratings.items())
        ratings = {"rating": [k for k, _ in pairs], "default_probability": [v for _, v in pairs]}
    elif not is_frame(ratings):
        raise TypeError(
            f"ratings must be a file, a sheet's name, a frame or a mapping, got {ratings!r:.80}"
        )
    return table_of_columns(ratings, _SCALE, decimal)


def _own_sheet(file: File | None, book: Table, is_needed: bool) -> str | None:
    if file is None or file.workbook is None:
        return None
    others = [name for name in file.workbook.names if name != book.sheet]
    scales = [name for name in others if is_scale(file.keys_of(name, SCHEMA))]
    if len(scales) > 1 and is_needed:
        raise ValueError(
            f"the sheets {scales} all hold a rating scale; name one with the option ratings"
        )
    return scales[0] if len(scales) == 1 else None


def _places(book: Table, scale: Table, origin: str) -> Any:
    """Return the row of the scale for each name. Case counts only where the scale needs it."""
    with located(origin):
        grades = [text.translate(_DASHES) for text in scale.texts("rating")]
        scale.refuse(
            "rating", np.array([g in grades[:i] for i, g in enumerate(grades)]), "appears twice"
        )
    fold = str.casefold if len(set(map(str.casefold, grades))) == len(grades) else str
    known, texts = {fold(grade): row for row, grade in enumerate(grades)}, book.texts("rating")
    rows = {text: known.get(fold(text.translate(_DASHES)), -1) for text in set(texts)}
    places = np.array(list(map(rows.__getitem__, texts)))
    book.refuse(
        "rating", places < 0, f"is not among the ratings of {origin}: {', '.join(grades):.100}"
    )
    return places


def by_rating(
    book: Table, ratings: Any, file: File | None, has_hazard: bool, encoding: str | None
) -> tuple[dict[str, FloatArray], str]:
    """Return the columns that the book lacks and its scale has, and what to call that scale."""
    has_recovery = any(key in book for key in RECOVERIES)
    if ratings is not None:
        book.require("rating")
        if has_hazard:
            raise ValueError(
                "ratings are given, but the book has default probabilities or spreads of its own"
            )
    elif "rating" not in book or (has_hazard and has_recovery):
        return {}, ""
    elif (ratings := _own_sheet(file, book, not has_hazard)) is None:
        if not has_hazard:
            book.warnings.append(
                f"the column {book.title('rating')!r} gives no default probabilities without its "
                "scale; pass that with the option ratings"
            )
        return {}, ""
    is_sheet = (
        file and file.workbook and isinstance(ratings, str) and ratings in file.workbook.names
    )
    is_file = isinstance(ratings, str | os.PathLike) or hasattr(ratings, "read")
    origin = f"sheet {ratings!r}" if is_sheet else name_of(ratings) if is_file else "the scale"
    with located(origin):
        if file and is_sheet:
            scale = file.table(_SCALE, ratings)
        elif is_file:
            scale = File(ratings, book.decimal, encoding).table(_SCALE)
        else:
            scale = _of_object(ratings, book.decimal)
        scale.require(
            "rating", *["default_probability"] * (not has_hazard and "hazard" not in scale)
        )
        unwanted = [
            key for key in RISK_COLUMNS if (has_recovery if key in RECOVERIES else has_hazard)
        ]
        for first, second in ("hazard", "default_probability"), RECOVERIES:
            unwanted += [first] * (second in scale)
        numbers = scale.numbers(without=unwanted)
    book.warnings += [text for text in scale.warnings if text not in book.warnings]
    places = _places(book, scale, origin) if numbers else None
    return {key: values[places] for key, values in numbers.items()}, origin
