"""Showing tables as aligned text and as HTML, and giving warnings."""

import inspect
import warnings
from collections.abc import Sequence
from html import escape

Rows = Sequence[Sequence[str]]


def aligned(rows: Rows) -> str:
    """Return rows of cells in columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _html_table(rows: Rows) -> str:
    lines = (
        "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row)
        for row, tag in zip(rows, ["th", *["td"] * (len(rows) - 1)], strict=True)
    )
    return f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"


def as_html(parts: Sequence[str | Rows]) -> str:
    """Return lines and tables for a notebook."""
    body = (f"<p>{escape(p)}</p>" if isinstance(p, str) else _html_table(p) for p in parts)
    # The classes keep MathJax from reading a $ in a name as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(body)}</div>'


class Report:
    """A result that shows as lines and tables, in a terminal and in a notebook."""

    def _parts(self) -> list[str | Rows]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n".join(part if isinstance(part, str) else aligned(part) for part in self._parts())

    def _repr_html_(self) -> str:
        return as_html(self._parts())


def warn(message: str) -> None:
    """Give a `RuntimeWarning` from the first frame outside this package."""
    frame, depth = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("mocopula.", "functools")):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, RuntimeWarning, stacklevel=depth)
