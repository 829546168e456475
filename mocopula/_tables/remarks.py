"""Units that are stated in the lines above or below a table."""

import re

from mocopula._tables.headers import Schema, split_title
from mocopula._tables.units import time_unit_among, with_signs

_STATED_RATIO = re.compile(
    r"(?i)(?:\b(?:in|as|are|(?:as|is) a|units?:?) |[(\[]|^\W+)(%|‰|bp\b)"
    r"(?! (?:of|de|des|vo[nm])\b)"
)
_STATED_TIME = re.compile(r"(?i)(?:\bin |[(\[])(days|weeks|months)\b")


def stated_power(remarks: list[str], schema: Schema, key: str, title: str) -> tuple[int, bool]:
    """Return the power of ten that the remarks state, and whether they name this column."""
    general = 0
    for clause in (part for text in remarks for part in with_signs(text).split(";")):
        start = 0
        for found in _STATED_RATIO.finditer(clause):
            subject, start, power = (
                clause[start : found.start()],
                found.end(),
                split_title(found[1])[1],
            )
            is_marked = "*" in title and clause.startswith("*")
            if is_marked or schema.is_named_in(key, subject):
                # In "PD floor (bp): 3" the unit is that of the number.
                return power, not re.search(r"\d", clause)
            if not any(
                schema.is_named_in(other, subject)
                for other in schema.columns
                if schema.columns[other].is_ratio
            ):
                general = general or power
    return general, False


def stated_time_unit(remarks: list[str], schema: Schema, key: str) -> str | None:
    """Return the unit of time that a remark gives for a column."""
    for text in remarks:
        if (found := _STATED_TIME.search(text)) and schema.is_named_in(key, text[: found.start()]):
            return time_unit_among([found[1].lower()])
    return None
