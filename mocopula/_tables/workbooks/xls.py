"""The styles of an .xls workbook, by xlrd."""

import io

from mocopula._tables.workbooks.styles import ERRORS, ListedStyles


class XlsStyles:
    def __init__(self, data: bytes) -> None:
        import xlrd

        self._book = xlrd.open_workbook(
            file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
        )
        self._codes = [
            getattr(self._book.format_map.get(style.format_key), "format_str", None) or ""
            for style in self._book.xf_list
        ]

    def of(self, sheet: str) -> ListedStyles:
        import xlrd

        own, styles = self._book.sheet_by_name(sheet), ListedStyles()
        styles.merged = [(top + 1, a, end, b - 1) for top, end, a, b in own.merged_cells]
        styles.hidden = [row + 1 for row, about in own.rowinfo_map.items() if about.hidden]
        for line, row in enumerate(own.get_rows(), 1):
            for place, cell in enumerate(row):
                if cell.ctype == xlrd.XL_CELL_NUMBER:
                    styles.rows[place][self._codes[cell.xf_index]].append(line)
                elif cell.ctype == xlrd.XL_CELL_ERROR:
                    styles.errors.append((line, place, ERRORS.get(cell.value, "#N/A")))
        return styles


def xls_styles(data: bytes) -> XlsStyles | None:
    """Return None if xlrd is missing or fails, as calamine may read the values all the same."""
    try:
        return XlsStyles(data)
    except Exception:  # xlrd meets an odd file with errors of any kind.
        return None
