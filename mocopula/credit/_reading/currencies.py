"""The one currency in which a book's notionals are added."""

from mocopula._tables.cells import cell_text, title_of
from mocopula._tables.headers import words_of
from mocopula._tables.table import Table, holds_units
from mocopula._tables.units import currencies_in, currency_of, money_unit, multiples_among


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
        if holds_units(cells) and any(currencies_in(cell_text(cell)) for cell in cells[:20])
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
    return " ".join([unit, *multiples_among(words_of(table.title("notional")))]).strip()
