"""Columns that mark positions as long or short. A portfolio holds long ones only."""

from mocopula._tables.cells import cell_text, title_of
from mocopula._tables.headers import words_of
from mocopula._tables.table import Table
from mocopula.credit._reading.columns import titles_sides

#: Words for the two sides. To buy is to be long in a bond, but short in a default swap.
_SIDES = (
    {"long", "l", "buy", "bought", "buyer", "b", "pay", "payer"},
    {"short", "s", "sell", "sold", "seller", "receive", "receiver"},
)


def _marks_short_positions(texts: set[str]) -> bool:
    words = {word for text in texts for word in words_of(text)}
    has_signs = "-1" in texts and texts <= {"-1", "1", "+1", ""}
    return has_signs or "short" in words or all(words & side for side in _SIDES)


def warn_of_short_positions(table: Table) -> None:
    """Warn where hedges would be added to the positions that they offset."""
    columns = [(level.name, level) for level in table.index]
    columns += [(title, table.others.get(place, ())) for place, title in table.unread]
    for title, cells in columns:
        if titles_sides(title) and _marks_short_positions(set(map(cell_text, cells))):
            table.warnings.append(
                f"column {title_of(title)}: it marks positions on the short side, but every row is "
                "read as a long one that loses at a default; net or remove the short ones"
            )
