"""Which names of a book have defaulted already."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from mocopula._numerics.arrays import BoolArray
from mocopula._tables.cells import cell_text
from mocopula._tables.table import Table

_YES, _NO = {"1", "true", "yes", "y", "x"}, {"0", "false", "no", "n", "-", ""}


def marked_defaults(table: Table, defaulted: Any) -> BoolArray | None:
    """Return a flag for each row, from the table's column or from a list of its names.

    The column must be asked for, as in a history it tells what happened after the book's date.
    """
    if defaulted is None:
        if any(cell_text(cell).lower() not in _NO for cell in table.cells.get("defaulted", ())):
            table.warnings.append(
                "the column defaulted is not read, so every name counts as live; to read it, pass "
                "defaulted=True"
            )
        return None
    if defaulted is False:
        return None
    if defaulted is True:
        table.require("defaulted")
        flags = [text.lower() for text in table.texts("defaulted", may_lack=True)]
        table.refuse("defaulted", ~np.isin(flags, [*_YES, *_NO]), "is neither yes nor no")
        return np.isin(flags, list(_YES))
    is_one = isinstance(defaulted, str) or not isinstance(defaulted, Iterable)
    wanted = [defaulted] if is_one else list(defaulted)
    if any(isinstance(each, bool | np.bool_) for each in wanted):
        raise TypeError("defaulted must be True or a list of names here, not a flag for each row")
    table.require("name")
    names, wanted = table.texts("name"), list(map(cell_text, wanted))
    if unknown := set(wanted) - set(names):
        raise ValueError(f"defaulted lists {min(unknown)!r:.40}, which is not among the names")
    return np.isin(names, wanted)
