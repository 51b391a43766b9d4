"""Open a saved fit."""

import os
from typing import IO, Any

from fastfit._saved import archive
from fastfit._saved.fits import read_fit
from fastfit._saved.record import Damaged, Record
from fastfit._status import InputError


def _as_fit(record: Record) -> Any:
    try:
        return read_fit(record)
    except (Damaged, archive.Unreadable, ImportError):
        raise
    except Exception as error:  # from the checks that a call has, or from a label's constructor
        reason = str(error)[:300].rstrip(".") or type(error).__name__
        raise Damaged(f"its parts do not make a fit ({reason})") from error


def load(path: str | os.PathLike[str] | IO[bytes]) -> Any:
    """Open a result that was written by ``save``, in this release or an earlier one.

    Nothing in the file is run as code, and all of it is checked before use.

    Parameters
    ----------
    path : str, path or binary file
        It is read whole, and may be deleted afterwards.

    Returns
    -------
    The kind of result that was saved
        With its rows, unless it was compact.

    Raises
    ------
    InputError
        If the file is not a saved fit, is damaged, or needs a newer release.
    OSError
        If it cannot be opened.

    Examples
    --------
    >>> import io, fastfit as ff
    >>> file = io.BytesIO()
    >>> ff.fit("y ~ f", {"y": [1, 3, 4, 6], "f": list("aabb")}).save(file)
    >>> ff.load(file).predict({"f": "b"})
    5.0
    """
    subject = "The file"
    if isinstance(path, str | os.PathLike):
        subject = f"The file {os.fspath(path)!r}"
    try:
        return _as_fit(archive.read(path))
    except Damaged as error:
        text = f"{subject} is damaged: {error}. Copy it again, or fit and save again."
        raise InputError(text) from error.__cause__
    except archive.Unreadable as error:
        raise InputError(f"{subject} {error}.") from None
