"""Single cells, of any source."""

import math
import numbers
import re
from decimal import Decimal
from typing import Any

import numpy as np

#: What a spreadsheet shows in place of a value, in several languages.
SPREADSHEET_ERROR = re.compile(r"(?m)^#(?:N/[AD]\b.*|NV|[A-ZÀ-Ü/_0]{3,14}[!?])$")
#: What people and programs write for a missing number.
NO_VALUE = {"", "-", "–", "na", "NA", "n/a", "N/A", "n.a.", "nan", "NaN", "null", "NULL"}


def is_number(cell: Any) -> bool:
    return type(cell) is float or (
        isinstance(cell, numbers.Real | Decimal) and not isinstance(cell, bool | np.timedelta64)
    )


def cell_text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell.strip()
    if cell is None or (is_number(cell) and math.isnan(cell)) or str(cell) in ("<NA>", "NaT"):
        return ""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def title_of(cell: Any) -> str:
    return " ".join(cell_text(cell).split())


def is_blank(row: list[Any]) -> bool:
    return not (row and (cell_text(row[0]) or any(map(cell_text, row))))
