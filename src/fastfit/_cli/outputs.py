"""Output files that appear whole or not at all, and that replace no input.

Each is written as a hidden draft beside its place. The drafts are renamed once all are complete.
"""

import os
import shutil
import stat
import sys
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from fastfit import InputError


def _identity(path: str) -> Hashable:
    """The same for all the names and links of one file."""
    try:
        status = os.stat(path)
    except OSError:
        return os.path.realpath(path)
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else object()


def _stream_identity(stream: Any) -> Hashable:
    with suppress(AttributeError, OSError, ValueError):
        status = os.fstat(stream.fileno())
        if stat.S_ISREG(status.st_mode):
            return status.st_dev, status.st_ino
    return object()


class Outputs:
    """Claim each file before the work starts, and write them within a ``with`` block."""

    def __init__(self, inputs: Iterable[str]) -> None:
        self._owners: dict[Hashable, str] = {
            _stream_identity(sys.stdin) if path == "-" else _identity(path): "an input file"
            for path in inputs
        }
        self._drafts: dict[Path, Path] = {}

    def _take(self, identity: Hashable, what: str, owner: str) -> None:
        if identity in self._owners:
            raise InputError(f"{what} would overwrite {self._owners[identity]}. Name another file.")
        self._owners[identity] = owner

    def claim_standard_output(self) -> None:
        self._take(_stream_identity(sys.stdout), "Standard output", "standard output")

    def claim(self, path: str, flag: str, new_folder: bool = False) -> None:
        what, place = f"{flag} {path!r}", Path(os.path.realpath(path))
        self._take(_identity(path), what, f"the file of {flag}")
        folder = next(p for p in place.parents if p.exists()) if new_folder else place.parent
        if place.is_dir() or path.endswith(os.sep):
            raise InputError(f"{what} is a folder. Name a file.")
        if os.path.exists(path) and not os.path.isfile(path):
            return
        if not folder.is_dir():
            raise InputError(f"{what} cannot be written: there is no folder {str(folder)!r}.")
        if not all(os.access(part, os.W_OK) for part in (folder, place) if part.exists()):
            raise InputError(f"{what} cannot be written: permission denied.")

    @contextmanager
    def open(self, path: str) -> Iterator[BinaryIO]:
        place = Path(os.path.realpath(path))
        try:
            if os.path.exists(path) and not os.path.isfile(path):  # a device or a pipe
                with open(path, "wb") as file:
                    yield file
                return
            draft = place.with_name(f".fastfit-{os.urandom(8).hex()}")
            self._drafts[draft] = place
            with open(draft, "xb") as file:
                if place.exists():
                    shutil.copymode(place, draft)
                yield file
        except OSError as error:
            error.filename = path
            raise

    def write(self, path: str, pieces: Iterable[str]) -> None:
        with self.open(path) as file:
            file.writelines(piece.encode("utf-8", "backslashreplace") for piece in pieces)

    def copy(self, source: Path, path: str) -> None:
        with source.open("rb") as content, self.open(path) as file:
            shutil.copyfileobj(content, file)

    def __enter__(self) -> None:
        pass

    def __exit__(self, error: object, *_: object) -> None:
        try:
            for draft, place in self._drafts.items() if error is None else ():
                draft.replace(place)
        finally:
            for draft in self._drafts:
                draft.unlink(missing_ok=True)
