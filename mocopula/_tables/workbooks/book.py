"""The sheets of a workbook."""

import io
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple
from xml.etree.ElementTree import ParseError

from mocopula._tables.sources import MOST_BYTES
from mocopula._tables.workbooks.ods import OdsStyles
from mocopula._tables.workbooks.styles import SheetStyles, Styles
from mocopula._tables.workbooks.xls import xls_styles
from mocopula._tables.workbooks.xlsb import XlsbStyles
from mocopula._tables.workbooks.xlsx import XlsxStyles

_DAMAGE = (
    zipfile.BadZipFile, zlib.error, struct.error, ParseError, OSError, EOFError, LookupError,
    RuntimeError,
)  # fmt: skip
#: By the part that marks each kind of archive.
_KINDS: dict[str, Callable[[zipfile.ZipFile], Styles]] = {
    "xl/workbook.xml": XlsxStyles,
    "xl/workbook.bin": XlsbStyles,
    "content.xml": OdsStyles,
}


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def _styles_of_archive(data: bytes) -> Styles | None:
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(member.file_size for member in archive.infolist()) > 2 * MOST_BYTES:
        raise ValueError(f"it unpacks to more than the limit of {2 * MOST_BYTES >> 20} MiB")
    return next(
        (kind(archive) for part, kind in _KINDS.items() if part in archive.namelist()), None
    )


class Sheet(NamedTuple):
    """A sheet's values from its first row and column on. An error is its text."""

    rows: list[list[Any]]
    #: None if they cannot be read.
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
        self._faults = calamine.CalamineError, *_DAMAGE
        self._sheets: dict[str, Sheet] = {}
        with self._readable():
            # calamine reads some kinds whole at once, so an archive's size is checked before.
            self._styles = (_styles_of_archive if data.startswith(b"PK") else xls_styles)(data)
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
        except BaseException as error:
            # A panic in calamine is of a class that cannot be imported.
            if not isinstance(error, self._faults) and type(error).__name__ != "PanicException":
                raise
            raise ValueError(f"this is not a readable workbook ({error})") from None

    def _read(self, name: str) -> Sheet:
        styles = self._styles.of(name) if self._styles else None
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
