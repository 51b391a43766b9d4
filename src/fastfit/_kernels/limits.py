"""How many processors this process may use."""

import math
import os
import sys
from collections.abc import Iterator
from functools import cache


def _read(folder: str, name: str) -> str:
    try:
        with open(os.path.join(folder, name), encoding="utf-8", errors="replace") as file:
            return file.read()
    except OSError:
        return ""


def _control_groups(proc: str) -> Iterator[str]:
    """The folders of this process's CPU control groups and of their ancestors."""
    paths = {}
    for line in _read(proc, "cgroup").splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers:
            paths["cgroup2"] = path
        elif "cpu" in controllers.split(","):
            paths["cgroup"] = path
    for line in _read(proc, "mountinfo").splitlines():
        mount, _, system = (part.split() for part in line.partition(" - "))
        if len(mount) < 5 or not system or system[0] not in paths:
            continue
        # A container usually has its own group mounted as the root.
        parts = os.path.relpath(paths[system[0]], mount[3]).split("/")
        for depth in range(1 if ".." in parts else len(parts) + 1):
            yield os.path.join(mount[4], *parts[:depth])


@cache
def cpu_quota(proc: str = "/proc/self") -> int | None:
    """The tightest CPU quota of the control groups (version 1 or 2), in whole processors."""
    quotas = []
    for folder in _control_groups(proc):
        words = _read(folder, "cpu.max").split() or [
            _read(folder, name).strip() for name in ("cpu.cfs_quota_us", "cpu.cfs_period_us")
        ]
        if len(words) == 2 and all(word.isdigit() and int(word) for word in words):
            quotas.append(math.ceil(int(words[0]) / int(words[1])))
    return min(quotas, default=None)


def _in_dask_task() -> bool:
    """Whether this thread is one of a Dask worker's, which runs a task for each of its cores."""
    state = getattr(sys.modules.get("distributed.worker"), "thread_state", None)
    return hasattr(state, "execution_state")


def usable_cpus() -> int:
    """The processors in the affinity mask, or the quota if that is less."""
    if _in_dask_task():
        return 1
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(count or 1, cpu_quota() or count or 1)
