"""Memory that runs out, and memory that is not given back."""

import ctypes
import gc
import mmap
import resource
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from tests.hardening.calls import CALLS, bits, data

pytestmark = pytest.mark.skipif(
    not hasattr(ctypes.CDLL(None), "mallinfo2"), reason="needs the allocator of glibc"
)


@contextmanager
def room_for(size):
    usual = resource.getrlimit(resource.RLIMIT_AS)
    used = int(Path("/proc/self/statm").read_text().split()[0]) * mmap.PAGESIZE
    resource.setrlimit(resource.RLIMIT_AS, (used + size, usual[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, usual)


def starve():
    """With ever more room, one allocation after another is the first to fail."""
    before = bits("line", 9000, threads=1)
    threading.stack_size(1 << 30)
    with room_for(1 << 28):
        assert bits("line", 9000, threads=4) == before
    assert threading.active_count() == 1
    threading.stack_size(0)
    assert bits("line", 9000, threads=2) == before
    assert threading.active_count() == 2

    # NumPy itself crashes if a ufunc gets no buffer, so make those small and leave holes for them.
    np.setbufsize(256)
    walls = [bytearray(6000) for _ in range(4000)]
    del walls[::2]
    failed = set()
    for name in sorted(set(CALLS) - {"saved"}):  # a BytesIO that cannot grow closes itself
        before = bits(name, 700, threads=2)
        for size in 2 ** np.arange(14, 28, 0.5):
            try:
                with room_for(int(size)):
                    found = bits(name, 700, threads=2)
                break
            except MemoryError:
                failed.add(name)
        assert found == before, name
    assert len(failed) > len(CALLS) / 2


def test_a_failed_allocation_is_a_memory_error_and_no_more(in_a_new_process):
    # Each block is then mapped by itself, and cannot come from what was freed earlier.
    in_a_new_process(starve, MALLOC_MMAP_THRESHOLD_="8192", MALLOC_ARENA_MAX="1")


class Allocated(ctypes.Structure):
    _fields_ = (("counts", ctypes.c_size_t * 10),)


def holdings(watched):
    """Python's blocks, malloc's bytes in units of its least block, and references."""
    gc.collect()
    sys._clear_type_cache()
    read = ctypes.CDLL(None).mallinfo2
    read.restype = Allocated
    counts = read().counts
    mapped, in_heap = counts[4], counts[7]
    return [sys.getallocatedblocks(), (mapped + in_heap) / 32, *map(sys.getrefcount, watched)]


def repeat(calls=8):
    """A leak shows in every round, and a cache that is filling only in some."""
    for name in CALLS:
        bits(name, 2)
    gc.freeze()
    for name, m in [*((name, 2) for name in CALLS), ("line", 9000), ("lines", 3000)]:
        watched = [None, *vars(data(m)).values(), *data(m).table.values()]
        least = np.inf
        for _ in range(12):
            before = holdings(watched)
            for _ in range(calls):
                bits(name, m, threads=2)
            least = np.minimum(least, np.subtract(holdings(watched), before))
            if (least < calls / 2).all():
                break
        assert (least < calls / 2).all(), (name, least)


def test_no_call_leaks_memory_or_references(in_a_new_process):
    in_a_new_process(repeat)
