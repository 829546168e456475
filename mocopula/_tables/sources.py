"""The bytes of a path or of an open file, unpacked."""

import bz2
import gzip
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Callable
from typing import IO, Any

#: A path, or a file that is open for reading, as text or as bytes.
Source = str | os.PathLike[str] | IO[Any]

MOST_BYTES = 1 << 29
MOST_ROWS = 5_000_000
MOST_CELLS = 50_000_000

_OPENERS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}
_UNREAD = {b"\x28\xb5\x2f\xfd": "Zstandard", b"7z\xbc\xaf": "7-Zip", b"Rar!\x1a": "RAR"}


def name_of(source: Source, nameless: str = "the open file") -> str:
    """Return what to call a source in messages."""
    if not hasattr(source, "read"):
        return os.fsdecode(source)
    name = getattr(source, "name", None)
    return name if isinstance(name, str) else nameless


def _limited(file: Any, subject: str) -> bytes:
    """Read to the end. Text is stored as UTF-8 with its mark."""
    parts, size = [], 0
    while size <= MOST_BYTES and (part := file.read(1 << 24)):
        parts.append(part.encode("utf-8-sig") if isinstance(part, str) else part)
        size += len(parts[-1])
    if size > MOST_BYTES:
        raise ValueError(f"{subject} larger than the limit of {MOST_BYTES >> 20} MiB")
    return b"".join(parts)


def _only_member(data: bytes) -> IO[bytes] | None:
    """Open the one file of a ZIP archive, unless the archive is a workbook."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    names = [name for name in archive.namelist() if not name.startswith("__MACOSX/")]
    if {"[Content_Types].xml", "content.xml"} & set(names):
        return None
    if len(files := [name for name in names if not name.endswith("/")]) != 1:
        raise ValueError(f"the archive must hold one file, but holds {files!r:.120}")
    return archive.open(files[0])


def _unpacked(data: bytes) -> bytes:
    if packer := next((name for mark, name in _UNREAD.items() if data.startswith(mark)), None):
        raise ValueError(f"this is packed with {packer}; gzip, bzip2, xz and ZIP are read")
    opener = next((own for mark, own in _OPENERS.items() if data.startswith(mark)), None)
    try:
        if opener is not None:
            return _limited(opener(io.BytesIO(data)), "unpacked, the file is")
        member = _only_member(data) if data.startswith(b"PK\x03\x04") else None
        return data if member is None else _limited(member, "unpacked, the file is")
    except (
        OSError,
        EOFError,
        RuntimeError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
    ) as error:
        raise ValueError(f"this is not a readable workbook or archive ({error})") from None


def load(source: Source) -> bytes:
    """Return the contents. An open file is read from where it stands, and stays open."""
    if hasattr(source, "read"):
        return _unpacked(_limited(source, "the file is"))
    with open(os.fspath(source), "rb") as file:
        if os.fstat(file.fileno()).st_size > MOST_BYTES:
            raise ValueError(f"the file is larger than the limit of {MOST_BYTES >> 20} MiB")
        return _unpacked(_limited(file, "the file is"))
