"""From a path to bytes, through any compression."""

import bz2
import contextlib
import gzip
import io
import lzma
import os
import re
import zipfile
from collections.abc import Callable, Iterator
from typing import Any

from scorefit.io.tables.limits import check_bytes

ZIP = b"PK\x03\x04"

_CHUNK = 1 << 24
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_PACKERS: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh\d1AY&SY": bz2, rb"\xfd7zXZ\x00": lzma}


def read_bytes(source: str) -> bytes:
    """The content of a file, or of the one file packed in it. A workbook stays packed."""
    with open(source, "rb") as file:
        check_bytes(source, os.fstat(file.fileno()).st_size)
        content = drain(file, source)
    with parsing(source, "a packed file"):
        for signature, packer in _PACKERS.items():
            if re.match(signature, content):
                with packer.open(packed := io.BytesIO(content)) as file:
                    return drain(file, source, packed.tell)
        if content.startswith(ZIP):
            return _unzipped(content, source)
    return content


@contextlib.contextmanager
def parsing(source: str, kind: str) -> Iterator[None]:
    """Turn the many errors that other packages raise for a damaged file into one message."""
    try:
        yield
    except (KeyboardInterrupt, SystemExit, ImportError, Warning):
        raise
    except BaseException as error:  # A panic in Rust is no `Exception`.
        if isinstance(error, ValueError) and str(error).startswith(source):
            raise
        reason = " ".join(str(error).split())[:200]
        raise ValueError(f"{source} cannot be read as {kind} ({reason})") from None


def drain(
    file: Any, source: str, packed: Callable[[], int] | None = None, before: int = 0
) -> bytes:
    """All of a stream, counted as it comes, because a pipe or an archive may hold any amount."""
    chunks, size = [], before
    while chunk := file.read(_CHUNK):
        size += len(chunk)
        check_bytes(source, size, packed() if packed else None)
        chunks.append(chunk)
    return b"".join(chunks)


def _unzipped(content: bytes, source: str) -> bytes:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_bytes(source, sum(part.file_size for part in archive.infolist()), len(content))
        for part in archive.infolist():
            check_bytes(source, part.file_size, part.compress_size)
        if _WORKBOOK_PARTS & set(archive.namelist()):
            return content
        names = [n for n in archive.namelist() if not re.search(r"/$|^__MACOSX/|\.DS_Store$", n)]
        if len(names) != 1:
            raise ValueError(f"{source} is an archive of {len(names)} files; unpack the table")
        with archive.open(names[0]) as file:
            return drain(file, source, lambda: len(content))
