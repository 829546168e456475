"""The one reader of tables: files as people save them."""

from collections.abc import Iterator
from contextlib import contextmanager

from mocopula._tables.cells import cell_text
from mocopula._tables.frames import table_of_parquet
from mocopula._tables.header_rows import HEADER_ROWS, find_header
from mocopula._tables.headers import Schema
from mocopula._tables.numbers import is_numeral
from mocopula._tables.rows import table_of_rows
from mocopula._tables.sources import Source, load
from mocopula._tables.table import Table, check_decimal
from mocopula._tables.text_files import text_rows
from mocopula._tables.unit_columns import apply_unit_columns
from mocopula._tables.workbooks.book import Workbook, is_workbook


@contextmanager
def located(source: str) -> Iterator[None]:
    """Put the name of a file before the message of any `ValueError`."""
    try:
        yield
    except ValueError as error:
        joint = ", " if str(error).startswith(("row ", "column ", "sheet ")) else ": "
        raise ValueError(f"{source}{joint}{error}") from None


class File:
    """A text, a Parquet file or a workbook. The caller names it in errors, with `located`."""

    def __init__(
        self, source: Source, decimal: str | None = None, encoding: str | None = None
    ) -> None:
        self._data, self._decimal, self._encoding = load(source), check_decimal(decimal), encoding
        self.workbook = Workbook(self._data) if is_workbook(self._data) else None

    def keys_of(self, sheet: str, schema: Schema) -> set[str]:
        """Return the known columns of a sheet."""
        assert self.workbook is not None
        top = list(enumerate(self.workbook.sheet(sheet).rows[:HEADER_ROWS], 1))
        if not any(schema.score(row) for _, row in top):
            return set()
        titles = find_header(top, schema).titles
        return set(
            filter(None, map(schema.key_of, titles)) if schema.columns else filter(None, titles)
        )

    def _numeric_rows(self, sheet: str) -> int:
        assert self.workbook is not None
        rows = self.workbook.sheet(sheet).rows[:HEADER_ROWS]
        return sum(any(map(is_numeral, map(cell_text, row[:50]))) for row in rows)

    def _chosen(self, schema: Schema) -> tuple[str, list[str], list[str]]:
        """Return the one sheet that can hold the table, those with unknown titles, and rivals."""
        assert self.workbook is not None
        names = self.workbook.visible or self.workbook.names
        if len(self.workbook.names) < 2:
            return (names or [""])[0], [], []
        keys = {name: self.keys_of(name, schema) for name in self.workbook.names}
        tables = [name for name in names if self._numeric_rows(name)]
        merits = {name: schema.merit(keys[name], name in tables) for name in names}
        best = [name for name in names if merits[name] == max(merits.values())]
        unknown = [n for n in tables if n not in best and not keys[n] and self._numeric_rows(n) > 1]
        is_sure = not schema.telling or keys[best[0]] & set(schema.telling)
        if (len(best) > 1 and keys[best[0]]) or (unknown and keys[best[0]] and not is_sure):
            rivals = best + unknown * (not is_sure)
            raise ValueError(
                f"the sheets {rivals} may all hold such a table; name one with the option sheet"
            )
        others = (name for name in keys if name != best[0] and self._numeric_rows(name) > 1)
        return best[0], unknown, [name for name in others if schema.merit(keys[name], True)]

    def _from_sheet(self, schema: Schema, name: str | None) -> Table:
        assert self.workbook is not None
        name, unknown, rivals = self._chosen(schema) if name is None else (name, [], [])
        rows, styles = self.workbook.sheet(name)
        table = table_of_rows(enumerate(rows, 1), schema, False, styles.merged if styles else ())
        table.sheet, table.styles, table.may_show_percent = name, styles, styles is None
        table.rivals = rivals
        if unknown and schema.telling:
            table.warnings.append(
                f"the sheet {name!r} was read, and not {unknown}, whose titles are not known; "
                "name the right one with the option sheet"
            )
        if styles is None:
            table.warnings.append(
                "the number formats, merged cells and errors of this workbook are not seen; save "
                "it as .xlsx, or install xlrd if that is missing"
            )
        elif hidden := sorted(set(styles.hidden).intersection(table.rows)):
            table.warnings.append(
                f"row {hidden[0]}: it is hidden, but read like all others; delete the hidden rows "
                f"({len(hidden):,}) if they do not belong to the table"
            )
        return table

    def table(self, schema: Schema, sheet: str | None = None) -> Table:
        """Return the table of a kind, from the named sheet or from the only one that has it."""
        if self.workbook is not None:
            table = self._from_sheet(schema, sheet)
        elif self._data[:4] == b"PAR1" == self._data[-4:]:
            table = table_of_parquet(self._data, schema)
        else:
            rows, delimiter = text_rows(self._data, self._encoding, schema.score)
            table = table_of_rows(rows, schema, True)
            table.presumes_point = delimiter == "," or len(table.titles) == 1
        table.decimal = self._decimal
        apply_unit_columns(table)
        return table


def read_table(
    source: Source,
    schema: Schema,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Table:
    """Read a file that holds one table, and give its warnings."""
    table = File(source, decimal, encoding).table(schema, sheet)
    table.give_warnings()
    return table
