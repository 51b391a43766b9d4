"""A record as an .npz file: a member for each array, and JSON for the rest."""

import io
import json
import math
import os
import stat
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from fastfit._config import __version__
from fastfit._saved.record import Damaged, Entry, Record
from fastfit._status import InputError

FORMAT, VERSION = "fastfit", 1
_METADATA = "metadata"
_SMALL = 1 << 12  # bytes. Compressing larger arrays is slow, and gains little on floats
# What the members may unpack to: so many bytes, and so many more for each byte of the file.
_ALLOWANCE, _MOST_RATIO = 1 << 26, 100


class Unreadable(Exception):
    """A file is not one for this release. The text completes "The file ..."."""


def _is_path(file: Any, method: str) -> bool:
    if isinstance(file, str | bytes | os.PathLike):
        return True
    if isinstance(file, io.TextIOBase) or not hasattr(file, method):
        raise InputError(
            f"path is a {type(file).__name__}. Give a path, or a file that is open in binary mode."
        )
    return False


@contextmanager
def _replacing(path: Any) -> Iterator[IO[bytes]]:
    """A file that takes the place of this one only once it is complete and on the disk."""
    if os.path.exists(path) and not os.path.isfile(path):  # a pipe or a device must stay one
        with open(path, "wb") as stream:
            yield stream
        return
    target = os.path.realpath(os.fsdecode(path))
    temporary = os.path.join(os.path.dirname(target), f".fastfit-{os.urandom(8).hex()}.tmp")
    try:
        with open(temporary, "xb") as stream:
            with suppress(OSError):
                os.chmod(temporary, stat.S_IMODE(os.stat(target).st_mode))
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(temporary, target)
    except BaseException as error:
        with suppress(OSError):
            os.unlink(temporary)
        if isinstance(error, OSError) and error.filename == temporary:
            raise type(error)(error.errno, error.strerror, os.fspath(path)) from None
        raise


def _detach(entry: Any, place: str, arrays: dict[str, NDArray[Any]]) -> Any:
    """The entry with references in place of its arrays, which go to `arrays`."""
    if isinstance(entry, dict):
        return {key: _detach(value, f"{place}/{key}", arrays) for key, value in entry.items()}
    if isinstance(entry, list):
        return [_detach(value, f"{place}/{j}", arrays) for j, value in enumerate(entry)]
    if not isinstance(entry, np.ndarray):
        return entry
    # The order in memory chooses the kernels' way, and so the last bits of their answers.
    axes = sorted(range(entry.ndim), key=lambda axis: -abs(entry.strides[axis]))
    if entry.flags.c_contiguous or entry.flags.f_contiguous or axes == sorted(axes):
        arrays[place[1:]] = entry
        return {"array": place[1:]}
    arrays[place[1:]] = entry.transpose(axes)
    return {"array": place[1:], "axes": axes}


def write(record: Record, file: Any) -> None:
    arrays: dict[str, NDArray[Any]] = {}
    head = {"format": FORMAT, "version": VERSION, "written_by": __version__}
    text = json.dumps(head | _detach(record, "", arrays), allow_nan=False)

    def fill(stream: IO[bytes]) -> None:
        with zipfile.ZipFile(stream, "w") as archive:
            for name, values in ({_METADATA: np.array(text)} | arrays).items():
                member = zipfile.ZipInfo(name + ".npy")  # undated: equal fits give equal files
                member.file_size = values.nbytes  # from which zipfile knows if it needs ZIP64
                if values.nbytes <= (_ALLOWANCE // 2 if name == _METADATA else _SMALL):
                    member.compress_type = zipfile.ZIP_DEFLATED
                # NumPy 2.0 gives unpickled dates empty metadata, and then warns of losing it.
                plain = values if values.dtype.metadata is None else values.view(values.dtype.str)
                with archive.open(member, "w") as opened:
                    npy.write_array(opened, plain, (1, 0), allow_pickle=False)

    if not _is_path(file, "write"):
        return fill(file)
    with _replacing(file) as stream:
        fill(stream)


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> NDArray[Any]:
    """The header is checked against the member's size before any memory is taken."""
    name = member.filename
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise Damaged(f"{name} is compressed by another method than deflate")
    with archive.open(member) as stream:
        if npy.read_magic(stream) != (1, 0):
            raise Damaged(f"{name} is not in version 1.0 of the .npy format")
        shape, _, dtype = npy.read_array_header_1_0(stream)
        if dtype.kind not in "biufSUMm" or not dtype.itemsize:
            raise Damaged(f"{name} holds objects or other values that a saved fit never has")
        if math.prod(shape) * dtype.itemsize != member.file_size - stream.tell():
            raise Damaged(f"{name} is not as long as its shape needs")
        stream.seek(0)
        values: NDArray[Any] = npy.read_array(stream, allow_pickle=False)
    if dtype.kind == "U":
        points = values.reshape(-1).view(np.dtype("u4").newbyteorder(dtype.byteorder))
        if points.max(initial=0) > 0x10FFFF:
            raise Damaged(f"{name} is not text")
    return values


def _read_metadata(values: NDArray[Any]) -> str:
    """Check the format and its version, and return the JSON."""
    text, head = values.item() if values.dtype.kind == "U" and values.size == 1 else "", None
    with suppress(ValueError):
        head = json.loads(text)
    if not isinstance(head, dict) or head.get("format") != FORMAT:
        raise Unreadable("is not a saved fit, or is damaged: its metadata are not fastfit's")
    if (version := Entry(head)["version"].whole(1)) > VERSION:
        raise Unreadable(
            f"is in version {version} of the format, which is newer than the version {VERSION} "
            f"that fastfit {__version__} reads. Upgrade fastfit"
        )
    return text


def _unpack(archive: zipfile.ZipFile, size: int) -> Record:
    members = {member.filename: member for member in archive.infolist()}
    if _METADATA + ".npy" not in members:
        raise Unreadable("is not a saved fit, or is damaged: it is a ZIP archive with no metadata")
    unpacked = sum(member.file_size for member in members.values())
    if unpacked > _ALLOWANCE + _MOST_RATIO * size:
        raise Unreadable(
            f"is too large, or damaged: its {size:,} bytes would unpack to {unpacked:,}, which no "
            "saved fit does"
        )

    def take(name: str) -> NDArray[Any]:
        if name + ".npy" not in members:
            raise Damaged(f"the array {name[:80]!r} is missing")
        return _read_array(archive, members.pop(name + ".npy"))

    def attach(entry: Record) -> Any:
        if "array" not in entry:
            return entry
        values = take(Entry(entry)["array"].text())
        return values.transpose(np.argsort(entry["axes"])) if "axes" in entry else values

    record: Record = json.loads(_read_metadata(take(_METADATA)), object_hook=attach)
    if members:
        raise Damaged(f"its member {min(members)[:80]!r} is no part of the fit")
    return record


def _read_stream(stream: IO[bytes]) -> Record:
    start = stream.read(2)
    seekable = hasattr(stream, "seekable") and stream.seekable()
    if not start and seekable:  # as `save` left it
        stream.seek(0)
        start = stream.read(2)
    if start != b"PK":
        what = "it is not an .npz archive" if start else "it is empty"
        raise Unreadable(f"is not a saved fit, or is damaged: {what}")
    stream = stream if seekable else io.BytesIO(start + stream.read())
    size = stream.seek(0, os.SEEK_END)
    try:
        with zipfile.ZipFile(stream) as archive:
            return _unpack(archive, size)
    except (Damaged, Unreadable):
        raise
    except MemoryError:
        raise Unreadable("is too large for the memory that is free") from None
    except Exception as error:  # zipfile, zlib, json and NumPy each have several of their own
        raise Damaged(f"it is cut short or corrupt ({str(error)[:200]})") from error


def read(file: Any) -> Record:
    if not _is_path(file, "read"):
        return _read_stream(file)
    with open(file, "rb") as stream:
        return _read_stream(stream)
