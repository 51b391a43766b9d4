"""Check the arrays that a caller gives for results."""

from itertools import combinations
from typing import Any

import numpy as np

from fastfit._status import InputError


def _check_output(name: str, array: Any, shape: tuple[int, ...]) -> None:
    dtype = "int8" if name == "status" else "float64"
    remedy = f"Pass np.empty({shape}, np.{dtype})."
    if not isinstance(array, np.ndarray):
        raise InputError(f"{name} must be a NumPy array, not {type(array).__name__}. {remedy}")
    # A slice of one is the usual way to point at a place in a vector.
    if array.shape not in (shape, shape or (1,)):
        raise InputError(f"{name} has shape {array.shape}, but the result has {shape}. {remedy}")
    if array.dtype.kind not in "iu" if name == "status" else array.dtype != np.float64:
        raise InputError(f"{name} has dtype {array.dtype}. {remedy}")
    if not array.flags.writeable:
        raise InputError(f"{name} is read-only. {remedy}")
    repeats = any(n > 1 and not step for n, step in zip(array.shape, array.strides, strict=True))
    if repeats and array.size:
        raise InputError(f"{name} is broadcast, so its elements overlap. {remedy}")


def check_outputs(outputs: dict[str, Any], shapes: dict[str, tuple[int, ...]], y: Any) -> None:
    """Each must have its result's shape and dtype, and memory of its own."""
    for name, array in outputs.items():
        _check_output(name, array, shapes[name])
    arrays = outputs | {"y": y} if hasattr(y, "__array__") else outputs
    for (name, array), (other, second) in combinations(arrays.items(), 2):
        if np.shares_memory(array, second):
            raise InputError(f"{name} overlaps {other} in memory. Give it an array of its own.")
