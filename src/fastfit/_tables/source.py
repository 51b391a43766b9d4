"""A path or an open file becomes bytes, decompressed within the limits."""

import io
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from importlib import import_module
from typing import Any

from fastfit._status import InputError
from fastfit._tables import limits
from fastfit._tables.log import listed

_BLOCK = 1 << 22
_PACKERS = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh\d(1AY&SY|\x17rE8P)", "lzma": rb"\xfd7zXZ\x00"}
_OLE = b"\xd0\xcf\x11\xe0"
_FOREIGN = {
    b"%PDF": "a PDF document",
    b"\x89PNG": "an image",
    b"\xff\xd8\xff": "an image",
    b"ARROW1": "an Arrow file",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a NumPy array",
    b"SQLite format": "a database",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
}
ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


def kind_of(data: bytes) -> str:
    """By content, since extensions lie and a stream has none."""
    if data.startswith(b"PAR1") and data[4:5] < b" " and data[4:5] not in b"\t\r\n":
        return "parquet"
    if data.startswith((_OLE, b"PK\x03\x04")):
        return "workbook"
    return next((name for name, mark in _PACKERS.items() if re.match(mark, data)), "text")


def _blocks(file: Any) -> Iterator[bytes]:
    while block := file.read(_BLOCK):
        yield block.encode("utf-8", "surrogateescape") if isinstance(block, str) else block


def _gather(file: Any, packed: Callable[[], int] | None = None) -> bytes:
    """An endless line or a bomb is refused as it arrives."""
    data, line, kind = bytearray(), 0, None
    for block in _blocks(file):
        data += block
        if packed is not None:
            limits.check_unpacked(len(data), packed())
        if len(data) > limits.LINE_BYTES and (kind := kind or kind_of(bytes(data[:16]))) == "text":
            line = limits.check_lines(data, line)
    return bytes(data)


def _read_path(path: Any) -> bytes:
    name = os.fsdecode(path)
    if re.match(r"[a-z][a-z0-9+]+://", name, re.IGNORECASE):
        raise InputError(f"{name[:200]!r} is a URL. Download the file, and give its path.")
    try:
        name = name if os.path.exists(name) else os.path.expanduser(name)
        with open(name, "rb") as file:
            if not os.path.isfile(name):
                return _gather(file)
            if os.path.getsize(name) > 16 * limits.LINE_BYTES:  # look before taking it all
                head = os.pread(file.fileno(), 2 * limits.LINE_BYTES, 0)
                if kind_of(head) == "text":
                    limits.check_lines(head)
            return file.read()
    except InputError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        advice = " Text goes in io.StringIO." if "\n" in name else ""
        raise InputError(f"Cannot read {name[:200]!r}: {cause}.{advice}") from None


def _read_stream(file: Any) -> bytes:
    try:
        return _gather(file)
    except UnicodeError:
        raise InputError(
            "The file is not in the encoding that it was opened with. Open it in binary mode, or "
            "give its path."
        ) from None
    except InputError:
        raise
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"Cannot read the file: {error}.") from None


def _decompress(data: bytes, packer: str, packed: int) -> bytes:
    module, stream = import_module(packer), io.BytesIO(data)
    try:
        with module.open(stream) as file:
            # By the input used so far, or a long bomb would buy itself room.
            return _gather(file, lambda: packed * stream.tell() // len(data))
    except (OSError, EOFError, zlib.error, getattr(module, "LZMAError", OSError)) as error:
        raise InputError(f"The compressed file is damaged or cut short: {error}.") from None


def _only_member(data: bytes, packed: int) -> bytes | None:
    """What a zip archive holds, unless it is a workbook."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.infolist()
            limits.check_unpacked(sum(member.file_size for member in members), packed)
            if any(m.compress_type not in (0, zipfile.ZIP_DEFLATED) for m in members):
                # zipfile inflates the other methods with no bound.
                raise InputError("The archive has an unusual compression. Extract the table first.")
            names = [n for n in archive.namelist() if n[-1:] != "/" and "__MACOSX" not in n]
            if "content.xml" in names or any(name.startswith("xl/") for name in names):
                return None
            if len(names) != 1:
                raise InputError(f"The archive holds {listed(names)}. Extract the table first.")
            with archive.open(names[0]) as file:
                return _gather(file)
    except InputError:
        raise
    except ZIP_ERRORS as error:
        raise InputError(f"The workbook or archive is damaged or cut short: {error}.") from None


def fetch(source: Any) -> tuple[bytes, bool]:
    """The contents, and whether they came as text, and so are UTF-8."""
    decoded = False
    if isinstance(source, str | os.PathLike):
        data = _read_path(source)
    elif hasattr(source, "read"):
        data = _read_stream(source)
        decoded = isinstance(source.read(0), str)
    else:
        raise InputError(
            f"source must be a path or an open file, not {type(source).__name__}. Bytes go in "
            "io.BytesIO."
        )
    packed = len(data)
    for _ in range(3):
        if (kind := kind_of(data)) in _PACKERS:
            data = _decompress(data, kind, packed)
        elif data.startswith(b"PK\x03\x04") and (member := _only_member(data, packed)) is not None:
            data = member
        else:
            break
    else:
        raise InputError("The file is compressed many times over. Decompress it first.")
    for mark, what in _FOREIGN.items():
        if data.startswith(mark):
            raise InputError(f"The file is {what}. Save the table as CSV, Excel or Parquet.")
    return data, decoded
