"""Rating scales, which give each rating its default probability and maybe its recovery."""

import os
from collections.abc import Mapping
from contextlib import suppress
from itertools import permutations, product
from pathlib import Path
from typing import Any

import numpy as np

from mocopula._numerics.arrays import FloatArray
from mocopula._tables.cells import cell_text, title_of
from mocopula._tables.frames import is_frame, table_of_columns
from mocopula._tables.headers import Schema
from mocopula._tables.reading import File, located
from mocopula._tables.sources import name_of
from mocopula._tables.table import Table
from mocopula.credit._reading.columns import RATING, RECOVERIES, RISK_COLUMNS, SCHEMA, is_scale

_PROBABILITY = RISK_COLUMNS["default_probability"]._replace(stand_ins="default rate, pd mid")
_SCALE = Schema({"rating": RATING, **RISK_COLUMNS, "default_probability": _PROBABILITY})
_DASHES = str.maketrans("\u2212\u2013\u2010", "---", " \xa0")


def _of_object(ratings: Any, decimal: str | None) -> Table:
    if hasattr(ratings, "iloc") and is_frame(ratings):
        if "rating" not in map(_SCALE.key_of, ratings.columns):
            ratings = ratings.rename_axis("rating").reset_index()
    elif hasattr(ratings, "iloc") or (
        isinstance(ratings, Mapping) and not any(map(np.ndim, ratings.values()))
    ):
        pairs = list(ratings.items())
        # The name of a series may say what it holds, and in which unit.
        name = title_of(getattr(ratings, "name", None))
        title = name if _SCALE.key_of(name) in RISK_COLUMNS else f"pd {'%' * ('%' in name)}"
        ratings = {"rating": [k for k, _ in pairs], title.strip(): [v for _, v in pairs]}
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


def _matched(book: Table, scale: Table, origin: str) -> tuple[Table, Table, Any]:
    """Return `_places` with the two tables. Of several agencies' columns, one pair must match."""
    books = book.readings("rating") if book.schema.is_stand_in(book.title("rating")) else []
    pairs = list(product(books or [book], scale.readings("rating") or [scale]))
    found = []
    for pair in pairs if len(pairs) > 1 else ():
        with suppress(ValueError):
            found.append((*pair, _places(*pair, origin)))
    if found and all(np.array_equal(found[0][2], own[2]) for own in found):
        return found[0]
    return book, scale, _places(book, scale, origin)


def check_no_scale_beside(book: Table) -> None:
    """Refuse a scale to one side of the book, whose figures would go to the names in its rows."""
    if "rating" not in book:
        return
    places = [place for place in book.others if SCHEMA.key_of(book.titles[place]) == "rating"]
    for own, other in permutations(places, 2):
        if all(map(title_of, book.titles[min(own, other) : max(own, other)])):
            continue
        given, grades = (list(filter(None, map(cell_text, book.others[p]))) for p in (own, other))
        if (
            given
            and given != grades
            and set(given) <= set(grades)
            and len(set(grades)) == len(grades)
        ):
            raise ValueError(
                f"column {title_of(book.titles[other])}: this is a rating scale beside the book; "
                "move it to a sheet or a file of its own"
            )


def by_rating(
    book: Table, ratings: Any, file: File | None, has_hazard: bool, encoding: str | None
) -> tuple[dict[str, FloatArray], str]:
    """Return the columns that the book lacks and its scale has, and where they came from."""
    has_recovery = any(key in book for key in RECOVERIES)
    if "rating" in book and file:
        book.rivals = [name for name in book.rivals if not is_scale(file.keys_of(name, SCHEMA))]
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
    if (
        file
        and file.workbook
        and isinstance(ratings, str)
        and not (is_sheet or Path(ratings).expanduser().exists())
    ):
        raise ValueError(
            f"ratings is {ratings!r}, which is no file, nor among the sheets {file.workbook.names}"
        )
    origin = name_of(ratings, "the scale") if is_file else "the scale"
    origin = f"sheet {ratings!r}" if is_sheet else origin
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
    keys = [key for key in RISK_COLUMNS if key in scale and key not in unwanted]
    if not keys:
        return {}, origin
    try:
        chosen, scale, places = _matched(book, scale, origin)
    except ValueError as error:
        if not has_hazard:
            raise
        book.warnings.append(f"the recoveries of {origin} are not used: {error}")
        return {}, origin
    # A rating such as NR may lack its figures, if no name has it.
    is_kept = ~np.any([scale.blanks(key) for key in keys], axis=0)
    is_kept[places] = True
    with located(origin):
        numbers = scale.subset(np.flatnonzero(is_kept).tolist()).numbers(without=unwanted)
    if not has_recovery and not set(keys) & set(RECOVERIES) and (unread := scale.could_give(100)):
        book.warnings.append(
            f"nothing gives the recovery; if {' or '.join(unread[:12])} of {origin} does, make it "
            "a column recovery"
        )
    book.warnings += [text for text in scale.warnings if text not in book.warnings]
    rows = (np.cumsum(is_kept) - 1)[places]
    return {
        key: values[rows] for key, values in numbers.items()
    }, f"{chosen.title('rating')!r} by {origin}"
