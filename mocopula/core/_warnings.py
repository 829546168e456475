"""Warnings that point at the user's own line."""

import inspect
import warnings


def warn(message: str) -> None:
    """Give a `RuntimeWarning` from the first frame outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("mocopula.", "functools")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RuntimeWarning, stacklevel=level)
