"""A child has none of its parent's threads, and must not wait for them."""

import os
import re
import signal
import sys
import threading
import traceback
from functools import partial
from pathlib import Path

import pytest

import fastfit as ff
from fastfit._kernels import pool
from tests.hardening.calls import CALLS, bits, data
from tests.hardening.test_interrupts import endless

STANDARD_CACHE = r"functools( import .*|\.)cached_property"


def in_a_child(function):
    if (child := os.fork()) == 0:
        signal.alarm(100)
        try:
            function()
        except BaseException:
            traceback.print_exc()
            os._exit(1)
        os._exit(0)
    assert os.waitpid(child, 0)[1] == 0


def every_call():
    return [bits(name, 20, threads=2) for name in CALLS] + [bits("lines", 9000, threads=2)]


def fork_beside_busy_threads():
    """One has a helper at its job. The other is in the midst of filling a cache."""
    before, arrived, never = every_call(), threading.Semaphore(0), threading.Event()

    def stay(*_):
        arrived.release()
        never.wait()

    def watch(frame, event, _):
        if event == "call" and frame.f_back.f_code.co_name == "__get__":
            stay()

    def diagnose():
        sys.setprofile(watch)
        bits("glm", 20)

    def check():
        assert every_call() == before
        assert any(thread.name.startswith("fastfit") for thread in threading.enumerate())

    for function in (partial(pool.run, pool.Calls(stay, 2), 2), diagnose):
        threading.Thread(target=function, daemon=True).start()
    for _ in range(3):
        arrived.acquire()
    in_a_child(check)


def fork_during_a_fit():
    before, going, done = bits("lines", 9000, threads=2), threading.Event(), threading.Event()

    def report(*_):
        going.set()
        if done.is_set():
            sys.exit()

    def check():
        assert bits("lines", 9000, threads=2) == before

    options = {"threads": 2, "progress": report}
    threading.Thread(target=ff.linear, args=endless(10**5, 2000, 30), kwargs=options).start()
    going.wait()
    try:
        in_a_child(check)
    finally:
        done.set()


@pytest.mark.parametrize("function", [fork_beside_busy_threads, fork_during_a_fit])
def test_a_fork_while_other_threads_fit(in_a_new_process, function):
    in_a_new_process(function)


def fork_from_a_callback():
    parent, working, forked = os.getpid(), threading.Event(), threading.Event()

    def task(chunk):
        if threading.current_thread() is threading.main_thread():
            working.wait()
        else:
            working.set()
            forked.wait()

    def fork(fraction):
        if child := os.fork():
            forked.set()
            assert os.waitpid(child, 0)[1] == 0
        signal.alarm(100)

    try:
        pool.run(pool.Calls(task, 2), 2, fork)
    except RuntimeError as error:
        assert os.getpid() != parent
        assert "forked child" in str(error)
        assert ff.line(data(9000).x, data(9000).Y, threads=2).ok.all()
    else:
        assert os.getpid() == parent


def test_a_child_that_returns_into_its_parents_fit_is_told(in_a_new_process):
    in_a_new_process(fork_from_a_callback)


def test_no_module_caches_under_a_lock_that_a_child_could_inherit():
    package = Path(ff.__file__).parent
    users = [p.name for p in package.rglob("*.py") if re.search(STANDARD_CACHE, p.read_text())]
    assert users == ["_cached.py"]
