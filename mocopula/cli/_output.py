"""What the commands print and draw."""

import json
import math
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from mocopula._tables.text import aligned
from mocopula._tables.writing import csv_lines, replacing
from mocopula.core import Estimate
from mocopula.core._estimate import with_error

Record = dict[str, Any]


def _flat(record: Record) -> Record:
    """Give each estimate's error a column of its own."""
    flat = {}
    for key, value in record.items():
        flat[key] = float(value) if isinstance(value, float) else value
        if isinstance(value, Estimate):
            flat[f"{key}_error"] = value.error
    return flat


def _for_json(value: Any) -> Any:
    # JSON has no infinity.
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_csv(records: list[Record]) -> str:
    rows = list(map(_flat, records))
    return csv_lines([list(rows[0]), *(list(row.values()) for row in rows)])


def show(form: str, records: list[Record], table: str, **context: Any) -> None:
    """Print the table, or the records as CSV, or the records and their context as JSON."""
    if form == "csv":
        print(as_csv(records).replace("\r\n", "\n"), end="")
    elif form == "json":
        results = [
            {key: _for_json(value) for key, value in row.items()} for row in map(_flat, records)
        ]
        print(json.dumps(context | {"results": results}, indent=2))
    else:
        print(table)


def tabulated(titles: list[str], records: list[Record]) -> str:
    """Return the leading fields of records in columns, with errors in brackets."""
    cells = (
        [with_error(x) if isinstance(x, Estimate) else str(x) for x in record.values()]
        for record in records
    )
    return aligned([titles, *(row[: len(titles)] for row in cells)])


def open_plot(path: str | None, stack: ExitStack, flag: str = "--plot") -> Callable[..., None]:
    """Check the picture's name and open it now, so that a fault costs no computation."""
    if path is None:
        return lambda *_, **__: None
    from mocopula import plot  # noqa: I001  # first, as it explains a missing Matplotlib
    from matplotlib.figure import Figure

    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in ("png", "svg", "pdf"):
        raise ValueError(f"{flag} must end in .png, .svg or .pdf, got {path!r}")
    file = stack.enter_context(replacing(path))

    def draw(picture: str, subject: Any, title: str, **keywords: Any) -> None:
        figure = Figure(figsize=(8, 5), dpi=120, layout="constrained")
        ax = getattr(plot, picture)(subject, ax=figure.subplots(), **keywords)
        ax.set_title(title, fontsize="medium", parse_math=False)
        figure.savefig(file, format=kind)

    return draw
