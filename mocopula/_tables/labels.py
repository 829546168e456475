"""Pairing pandas objects by their labels, which NumPy would drop."""

from typing import Any

import numpy as np


def row_labels(value: Any) -> Any:
    """Return the index of a pandas series or frame, or None."""
    return value.index if hasattr(value, "iloc") else None


def first_labels(*arguments: Any) -> Any:
    """Return the first index among aligned arguments that does more than count, or None."""
    found = (labels for labels in map(row_labels, arguments) if labels is not None)
    return next((labels for labels in found if not _is_default(labels)), None)


def _is_default(labels: Any) -> bool:
    return list(labels) == list(range(len(labels)))


def places_of(wanted: Any, found: Any, subject: str) -> Any:
    """Return where each wanted label is found, or None if the two are to be paired by position.

    That is so if they agree, or if one only counts from 0 and the other has different labels.
    """
    if wanted is None or found is None or len(wanted) != len(found) or wanted.equals(found):
        return None
    if found.is_unique and wanted.is_unique and (places := found.get_indexer(wanted)).min() >= 0:
        return places
    if _is_default(wanted) or _is_default(found):
        return None
    stray = next((label for label in wanted if label not in found), None)
    cause = "some repeat" if stray is None else f"only the first has {stray!r:.40}"
    raise ValueError(
        f"{subject} cannot be paired by their labels, as {cause}; give them the same labels, or "
        "pass arrays to pair them by position"
    )


def aligned(**arguments: Any) -> list[Any]:
    """Return the arguments, with the rows of pandas objects in the order of the first of them."""
    labels = {name: row_labels(value) for name, value in arguments.items()}
    leader = None
    for name in (name for name, own in labels.items() if own is not None):
        if leader is not None:
            places = places_of(labels[leader], labels[name], f"{leader} and {name}")
            if places is not None:
                arguments[name] = arguments[name].iloc[places]
                continue
        # Labels that only count from 0 say less than any others.
        if leader is None or _is_default(labels[leader]):
            leader = name
    return list(arguments.values())


def aligned_tables(**both: Any) -> list[Any]:
    """Return two arguments with their rows aligned, and their columns if both are frames."""
    first, second = aligned(**both)
    titles, others = (getattr(each, "columns", None) for each in (first, second))
    # Other titles, such as time_1 and event_1, can only be meant by position.
    if titles is not None and others is not None and set(titles) == set(others):
        second = second if list(titles) == list(others) else second[list(titles)]
    return [first, second]


def require_same_order(of_model: Any, found: Any, subject: str) -> None:
    """Refuse labels that are a model's in another order. A model's names cannot be moved."""
    if of_model is None or found is None or len(of_model) != len(found):
        return
    if set(of_model) == set(found) and not of_model.equals(found):
        raise ValueError(
            f"{subject} and the model have the same labels in different orders; put them in the "
            f"model's order, which begins {list(of_model[:3])!r:.80}, or pass arrays"
        )


def square(name: str, matrix: Any) -> Any:
    """Return a frame with its columns in the order of its rows, if they have the same labels."""
    rows, columns = row_labels(matrix), getattr(matrix, "columns", None)
    if rows is None or columns is None or set(rows) != set(columns):
        return matrix
    places = places_of(rows, columns, f"the rows and the columns of {name}")
    return matrix if places is None else matrix.iloc[:, places]


def cells_of(column: Any) -> np.ndarray:
    """Return a column as an array, with None for what is masked."""
    if np.ma.is_masked(column):
        cells = column.data.astype(object)
        cells[column.mask] = None
        return cells
    return np.asarray(column, dtype=None if hasattr(column, "dtype") else object)


def as_label(value: Any) -> str:
    """Return a label as text. A gap in a column has turned whole numbers into floats."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def is_missing(label: Any) -> bool:
    """Tell whether a label is None, or what NumPy and pandas put in its place."""
    is_nan = isinstance(label, float | np.floating) and label != label
    return label is None or bool(is_nan) or type(label).__name__ in ("NAType", "NaTType")
