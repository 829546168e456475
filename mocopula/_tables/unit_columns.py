"""Columns that give each row the unit of a figure, such as % or thousands."""

import re

from mocopula._tables.cells import cell_text, title_of
from mocopula._tables.numbers import may_hold_numbers
from mocopula._tables.table import Table
from mocopula._tables.units import MULTIPLES, with_signs

_RATIO_UNITS = {"%", "bp"}
_SCALE_TITLE = re.compile(r"(?i)unit|scal|multipl|denom")


def _units(cells: list[str]) -> list[str]:
    known = {text: with_signs(text.lower()) for text in set(cells)}
    return [known[text] for text in cells]


def _join_ratio_units(table: Table, place: int, units: list[str]) -> None:
    """Units belong to the figures on their left. Without any, they put all ratios in doubt."""
    key = next((key for key, (own, _) in table.places.items() if own == place - 1), "")
    if getattr(table.schema.columns.get(key), "is_ratio", False):
        # A number format that shows a unit has the last word.
        shown = {row for own, rows in table.formats_of(key) if own.text for row in rows.tolist()}
        cells = list(table.cells[key])
        for row, text in enumerate(map(cell_text, cells)):
            if units[row] and text[-1:].isdigit() and row not in shown:
                cells[row] = text + units[row]
        table.cells[key] = cells
    elif key or not may_hold_numbers(table.others.get(place - 1, [])):
        table.remarks.append(f"in {next(filter(None, units))}")


def apply_unit_columns(table: Table) -> None:
    """Give ratios the units that another column holds, and refuse amounts on several scales."""
    for place, title in table.unread:
        first = set(_units(list(map(cell_text, table.others.get(place, [])[:200])))) - {""}
        if first and first <= _RATIO_UNITS:
            _join_ratio_units(table, place, _units(list(map(cell_text, table.others[place]))))
        elif first and first <= MULTIPLES.keys() and _SCALE_TITLE.search(title_of(title)):
            units = _units(list(map(cell_text, table.others[place])))
            scales = [MULTIPLES.get(unit, 0) for unit in units]
            has_amounts = any(table.schema.columns[key].is_amount for key in table.cells)
            if has_amounts and len(set(scales)) > 1:
                row = next(row for row, own in enumerate(scales) if own != scales[0])
                raise ValueError(
                    f"row {table.rows[row]}, column {title_of(title)}: {units[row]!r:.40} is "
                    f"another unit than {units[0]!r}; bring the amounts to one"
                )
