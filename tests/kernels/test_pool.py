import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import fastfit as ff
from fastfit._kernels import pool
from fastfit._kernels.limits import cpu_quota
from tests.support import assert_same_bits, python

SETUP = """
import os, signal, threading
import numpy as np, fastfit as ff
x, y = np.random.default_rng(0).normal(size=(2, 20_000, 30))
helpers = lambda: sum(t.name.startswith("fastfit") for t in threading.enumerate())
"""


def run(code):
    result = python(SETUP + code)
    assert result.returncode == 0, result.stderr
    return result.stdout.split()


def test_small_calls_start_no_thread():
    code = "ff.line(x[:50], y[:50], threads=4); print(helpers())\n"
    assert run(code + "ff.line(x, y, threads=4); print(helpers())") == ["0", "3"]


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="no affinity on this system")
def test_affinity_limits_the_threads():
    code = "os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])\n"
    assert run(code + "ff.line(x, y); print(helpers())") == ["0"]


def test_quota_limits_the_threads():
    code = "from fastfit._kernels import limits; limits.cpu_quota = lambda: 1\n"
    assert run(code + "ff.line(x, y); print(helpers())") == ["0"]


def test_fork_after_a_threaded_fit():
    code = """
before = ff.line(x, y, threads=2).coef
if (child := os.fork()) == 0:
    signal.alarm(30)
    same = (ff.line(x, y, threads=2).coef == before).all()
    os._exit(0 if same and helpers() == 1 else 1)
print(os.waitpid(child, 0)[1])
"""
    assert run(code) == ["0"]


@pytest.mark.parametrize("shapes", ["(10**6, 2000, 30), (10**6, 2000)", "(10**9, 30), (10**9,)"])
def test_interrupt(shapes):
    # Overlapping views make hours of work from no memory; unseen, the signal would time out.
    code = f"""
values = np.random.default_rng(0).normal(size=2 * 10**6)
X_shape, y_shape = {shapes}
steps = (8, 8, 8000) if len(y_shape) == 2 else (0, 8)
X = np.lib.stride_tricks.as_strided(values, X_shape, steps)
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores it
threading.Timer(0.3, os.kill, [os.getpid(), signal.SIGINT]).start()
try:
    ff.linear(X, np.broadcast_to(1.0, y_shape), threads=2)
except KeyboardInterrupt:
    print("interrupted", ff.line(x, y, threads=2).ok.all())
"""
    assert run(code) == ["interrupted", "True"]


def test_calls_from_many_threads(rng):
    x, y = rng.normal(size=(2, 20_000, 30))
    alone = ff.line(x, y, threads=1)
    with ThreadPoolExecutor(6) as executor:
        for fit in executor.map(lambda _: ff.line(x, y, threads=3), range(24)):
            assert_same_bits(fit, alone)


def test_a_helpers_error_reaches_the_caller():
    started = threading.Event()

    def task(chunk):
        if threading.current_thread() is threading.main_thread():
            started.wait(30)
        else:
            started.set()
            raise MemoryError

    with pytest.raises(MemoryError):
        pool.run(pool.Calls(task, 2), 2)


V1 = "cgroup cgroup rw,cpu,cpuacct", "4:cpu,cpuacct:"
V2 = "cgroup2 cgroup2 rw", "0::"


@pytest.mark.parametrize(
    ("version", "root", "group", "files", "expected"),
    [
        (V2, "/", "/", {"cpu.max": "100000 100000\n"}, 1),
        (V2, "/", "/", {"cpu.max": "max 100000\n"}, None),
        (V2, "/", "/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "250000 100000"}, 3),
        (V2, "/", "/../elsewhere", {"cpu.max": "20000 100000"}, 1),
        (V1, "/box", "/box", {"cpu.cfs_quota_us": "200000\n", "cpu.cfs_period_us": "100000\n"}, 2),
        (V1, "/", "/", {"cpu.cfs_quota_us": "-1\n", "cpu.cfs_period_us": "100000\n"}, None),
        (V2, "/", "/", {}, None),
    ],
)
def test_control_groups(tmp_path, version, root, group, files, expected):
    mount = tmp_path / "mount"
    for name, text in files.items():
        (mount / name).parent.mkdir(parents=True, exist_ok=True)
        (mount / name).write_text(text)
    (tmp_path / "mountinfo").write_text(f"30 25 0:26 {root} {mount} rw shared:4 - {version[0]}\n")
    (tmp_path / "cgroup").write_text(f"7:memory:/other\n{version[1]}{group}\n")
    assert cpu_quota(str(tmp_path)) == expected
