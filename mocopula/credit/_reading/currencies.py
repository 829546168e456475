"""The one currency in which a book's notionals are added."""

from typing import Any

from mocopula._tables.cells import cell_text, title_of
from mocopula._tables.headers import words_of
from mocopula._tables.table import Table, holds_units
from mocopula._tables.units import (
    currencies_in,
    currency_of,
    is_currency_name,
    money_unit,
    multiples_among,
)
from mocopula.credit._reading.columns import titles_currencies


def _holds_currencies(title: str, cells: Any) -> bool:
    if not (titles_currencies(title) or holds_units(cells)):
        return False
    texts = set(map(cell_text, cells[:5000])) - {""}
    if titles_currencies(title):
        # Codes may be numeric. "Amount in local currency" and "Foreign currency" hold none.
        is_coded = all(len(own) == 3 for own in texts) and "code" in title.lower()
        are_flags = {own.lower() for own in texts} <= {"y", "n", "yes", "no", "true", "false"}
        return is_coded or not (are_flags or any(map(str.isdigit, "".join(texts))))
    return any(currencies_in(t) or is_currency_name(t) for t in texts)


def _columns(table: Table) -> list[tuple[str, list[str]]]:
    """Return the column of currencies, or else any that look like one, with their titles."""
    if "currency" in table:
        return [(table.title("currency"), table.texts("currency", may_lack=True))]
    columns = [(title_of(level.name), level) for level in table.index] + [
        (title_of(title) or str(place + 1), table.others[place])
        for place, title in table.unread
        if place in table.others
    ]
    return [
        (title, list(map(cell_text, cells)))
        for title, cells in columns
        if _holds_currencies(title, cells)
    ]


def unit_of_notionals(table: Table) -> str:
    """Return a unit such as "EUR m", or "" if nothing names one. Refuse two currencies."""
    if "notional" not in table:
        return ""
    unit, is_converted = (
        table.currencies.get("notional", ""),
        currencies_in(table.title("notional")),
    )
    for title, texts in _columns(table):
        units = {
            text: money_unit(text) if currencies_in(text) else currency_of(text)
            for text in dict.fromkeys(texts)
            if text
        }
        if is_converted and len({own.partition(" ")[2] for own in units.values()}) < 2:
            if set(units.values()) - {unit}:
                table.assumed.append(f"all notionals are in {unit}, as their title says")
            continue
        unit = unit or next(iter(units.values()), "")
        if other := next((text for text, own in units.items() if own != unit), None):
            raise ValueError(
                f"row {table.rows[texts.index(other)]}, column {title}: {other!r:.40} is another "
                f"currency than {unit}, and notionals in both cannot be added; convert them, or "
                "if they are converted, name their currency in their title"
            )
        if units and "" in texts:
            table.warnings.append(
                f"row {table.rows[texts.index('')]}, column {title}: the cell is empty, so this "
                f"notional is taken to be in {unit} like the others"
            )
    return " ".join([unit, *multiples_among(words_of(table.title("notional")))]).strip()
