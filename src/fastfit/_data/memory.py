"""How much memory a call may count on."""

import os
import resource
from contextlib import suppress
from pathlib import Path

from fastfit._status import InputError

_ALWAYS = 1 << 26


def memory_limit() -> int:
    """The least of the machine's bytes, its container's and the process's own cap."""
    limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limit = min(limit, int(Path("/sys/fs/cgroup", name).read_text()))
    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    return limit if cap == resource.RLIM_INFINITY else min(limit, cap)


def exceeds_memory(size: int) -> bool:
    return size > _ALWAYS and size > memory_limit()


def memory_error(size: int, what: str, why: str) -> InputError:
    needed = f"{size / 2**30:,.1f}" if size < 2**70 else "over a trillion"
    return InputError(
        f"{what} needs {needed} GiB, and there are {memory_limit() / 2**30:,.1f}: {why}"
    )
