"""Ctrl-C is seen in any long call, and spoils nothing."""

import inspect
import itertools
import pickle
import signal
import sys
import threading
from contextlib import contextmanager
from functools import cache, partial

import numpy as np
import pytest
from numpy.lib.stride_tricks import as_strided

import fastfit as ff
from fastfit._kernels import pool
from tests.hardening.calls import DECAY, bits


@cache
def _noise():
    return np.random.default_rng(0).uniform(1, 2, 2 * 10**6)


def endless(*shape):
    """X of this shape and its y. Overlapping views make hours of work from no memory."""
    steps = [8] * (len(shape) - 1)
    return as_strided(_noise(), shape, [*steps, 8000]), as_strided(
        _noise()[777:], shape[:-1], steps
    )


@contextmanager
def ticking(handler):
    """Ticks count the processor's time, so a busy machine changes nothing."""
    signal.signal(signal.SIGPROF, handler)
    signal.setitimer(signal.ITIMER_PROF, 0.005, 0.005)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def interrupt(call, is_due):
    """Raise KeyboardInterrupt from a signal, at the third tick in a row that is due."""
    streak = 0

    def handler(_, frame):
        nonlocal streak
        streak = streak + 1 if is_due(frame) else 0
        if streak == 3:
            signal.setitimer(signal.ITIMER_PROF, 0)
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), ticking(handler):
        call()


def long_calls():
    """Unseen, the signal would let any of these run into the time limit."""
    before = bits("lines", 9000, threads=2)
    batch, (x, Y) = endless(10**5, 3000, 40), endless(10**6, 10**4, 1)
    tall = [np.broadcast_to(part, (10**9, *part.shape[1:])) for part in endless(1, 30)]
    grid = dict.fromkeys("abc", np.linspace(0, 1, 1000))
    for call in (
        partial(ff.linear, *batch, power=1),
        partial(ff.linear, *batch, power=1.1),
        partial(ff.linear, *batch, robust="bisquare"),
        partial(ff.glm, *batch, "gamma"),
        partial(ff.glm, *tall, "gamma"),
        partial(ff.curve, DECAY, x[..., 0], Y, {"c": 1}),
        partial(ff.lattice, DECAY, x[0, :, 0], Y[0], grid, power=1.3),
        partial(ff.lattice, DECAY, x[..., 0], Y, {"a": [1, 2], "b": [1, 2], "c": grid["c"][:99]}),
        partial(ff.Accumulator().update, *tall),
    ):
        print(call.func, call.keywords)
        interrupt(partial(call, threads=2), lambda frame: frame.f_code is pool.run.__code__)
        assert bits("lines", 9000, threads=2) == before
    X, y = np.split(_noise()[: 99 * 61].reshape(99, 61), [60], axis=1)
    interrupt(ff.linear(X, y).best_subsets, lambda frame: "subsets" in frame.f_code.co_filename)


def test_a_long_call_is_interrupted(in_a_new_process):
    in_a_new_process(long_calls)


def long_chunks():
    """These have work that cannot be cut up, and must run the signal's handler in its midst."""
    u, v, w, y = _noise()[: 4 * 10**5].reshape(4, -1)
    table, before = {"u": u, "v": u + v / 20, "w": u + w / 20, "y": y}, bits("smooth", 18)
    for kind, call in (
        ("Penalties", partial(ff.fit, "y ~ sspline(u, df='gcv')", table)),
        (
            "Backfits",
            partial(ff.fit, "y ~ sspline(u, 30) + sspline(v, 30) + sspline(w, 30)", table),
        ),
        ("Roll", partial(ff.rolling, *endless(10**5, 90), 50_000)),
    ):
        places = [None]

        def is_due(frame, kind=kind, places=places):
            job = frame.f_locals.get("job")
            places.append(type(job).__name__ == kind and (job, job.finished))
            return places[-1] and places[-1] == places[-2] and job.finished < job.n_chunks

        print(kind)
        interrupt(partial(call, threads=2), is_due)
    assert bits("smooth", 18) == before


def test_a_long_chunk_is_interrupted(in_a_new_process):
    in_a_new_process(long_chunks)


def waiting_caller():
    working, cancelled, ended = threading.Event(), threading.Event(), []

    class Job(pool.Calls):
        def cancel(self):
            super().cancel()
            cancelled.set()

    def task(chunk):
        if threading.current_thread() is threading.main_thread():
            working.wait()
            return
        working.set()
        main = threading.main_thread().ident
        while sys._current_frames()[main].f_code.co_name != "withdraw":
            cancelled.wait(0.001)
        while not cancelled.wait(0.01):
            signal.pthread_kill(main, signal.SIGINT)
        cancelled.wait(0.01)
        ended.append(chunk)

    def once(*_):
        signal.signal(signal.SIGINT, lambda *_: None)
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, once)
    with pytest.raises(KeyboardInterrupt):
        pool.run(Job(task, 2), 2)
    assert ended


def test_an_interrupt_while_the_caller_waits_stops_the_helpers_first(in_a_new_process):
    in_a_new_process(waiting_caller)


def interrupted_at(step, call):
    """Whether the call got as far as this one of the places at which Python looks for signals."""
    steps = itertools.count()

    def watch(frame, event, _):
        if frame.f_code.co_flags & inspect.CO_GENERATOR:
            return  # it may be being closed, where Python ignores an exception
        ours = frame.f_globals.get("__name__", "").startswith("fastfit")
        if ours and event in ("call", "c_return") and next(steps) == step:
            raise KeyboardInterrupt

    try:
        sys.setprofile(watch)
        call()
    except KeyboardInterrupt:
        return True
    finally:
        sys.setprofile(None)
    return False


def state(rows):
    fit = rows.fit()
    return fit.n_obs.tobytes() if fit.shape else fit.n_obs, np.array([fit.rss, fit.aic]).tobytes()


@pytest.mark.parametrize("count", [3, 11_000])
@pytest.mark.parametrize("how", ["update", "merge"])
def test_an_accumulator_is_changed_wholly_or_not_at_all(rng, how, count):
    x, Y, w = rng.normal(size=5), rng.normal(size=(count, 5)), rng.uniform(1, 2, 5)
    start = pickle.dumps(ff.Accumulator(threads=2).update(x, Y))
    other = ff.Accumulator().update(x, Y, weights=w)

    def change(rows):
        return rows.update(x, Y, weights=w) if how == "update" else rows.merge(other)

    allowed = state(pickle.loads(start)), state(change(pickle.loads(start)))
    for step in itertools.count():
        rows = pickle.loads(start)
        stopped = interrupted_at(step, partial(change, rows))
        assert state(rows) in allowed, step
        if not stopped:
            break
    assert step > 10
