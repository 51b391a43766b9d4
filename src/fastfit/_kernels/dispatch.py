"""Choose the instruction set, once, at import."""

import os
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from fastfit._kernels.cpu import supported

AVAILABLE = supported()
CHOSEN = os.environ.get("FASTFIT_SIMD", "").strip().lower() or AVAILABLE[0]
if CHOSEN not in AVAILABLE:
    raise ImportError(
        f"FASTFIT_SIMD is {CHOSEN!r}, but this build and processor offer {', '.join(AVAILABLE)}. "
        "Set it to one of those, or unset it."
    )


def load(name: str) -> ModuleType:
    """The chosen build of a vector module."""
    return import_module(f"fastfit._kernels.{name}_{CHOSEN}")


if TYPE_CHECKING:
    from fastfit._kernels import fitting as fitting
else:
    fitting = load("fitting")
