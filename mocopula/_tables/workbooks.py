"""The sheets of a workbook."""

import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple
from xml.etree.ElementTree import ParseError

from mocopula._tables.sources import MOST_BYTES
from mocopula._tables.workbook_styles import SheetStyles, Styles


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


class Sheet(NamedTuple):
    """A sheet's values from its first row and column on. An error is its text."""

    rows: list[list[Any]]
    #: None for a kind of workbook whose formats are not read.
    styles: SheetStyles | None


class Workbook:
    """Reads each sheet when it is first asked for."""

    def __init__(self, data: bytes) -> None:
        try:
            import python_calamine as calamine
        except ImportError as error:
            raise ImportError(
                'Excel files need python-calamine: pip install "mocopula[excel]"'
            ) from error
        self._faults = calamine.CalamineError, zipfile.BadZipFile, zlib.error, ParseError
        self._sheets: dict[str, Sheet] = {}
        self._styles = None
        with self._readable():
            if data.startswith(b"PK"):
                archive = zipfile.ZipFile(io.BytesIO(data))
                if sum(member.file_size for member in archive.infolist()) > 2 * MOST_BYTES:
                    raise ValueError(
                        f"it unpacks to more than the limit of {2 * MOST_BYTES >> 20} MiB"
                    )
                self._styles = Styles(archive) if "xl/workbook.xml" in archive.namelist() else None
            self._book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [
            s for s in self._book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet
        ]
        self.names = [sheet.name for sheet in sheets]
        self.visible = [s.name for s in sheets if s.visible == calamine.SheetVisibleEnum.Visible]

    @contextmanager
    def _readable(self) -> Iterator[None]:
        try:
            yield
        except (*self._faults, OSError, EOFError, KeyError, RuntimeError) as error:
            raise ValueError(f"this is not a readable workbook ({error})") from None

    def _read(self, name: str) -> Sheet:
        if styles := self._styles.of(name) if self._styles else None:
            styles.check_extent()
        rows: list[list[Any]] = self._book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        for line, place, text in styles.faults() if styles else ():
            rows += [[] for _ in range(line - len(rows))]
            rows[line - 1] += [""] * (place + 1 - len(rows[line - 1]))
            rows[line - 1][place] = text
        return Sheet(rows, styles)

    def sheet(self, name: str) -> Sheet:
        if name not in self.names:
            raise ValueError(f"there is no sheet {name!r}, only {self.names}")
        if name not in self._sheets:
            with self._readable():
                self._sheets[name] = self._read(name)
        return self._sheets[name]
