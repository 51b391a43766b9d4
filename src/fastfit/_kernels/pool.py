"""One pool of ordinary threads that help the calling thread through a job's chunks.

The caller works too, in short spells, and so sees Ctrl-C and reports progress. It never waits for
a helper that has not started, so calls from many threads, or from a callback, cannot deadlock.
"""

import math
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from queue import SimpleQueue

SPELL_SECONDS = 0.01


class Work(Protocol):
    @property
    def n_chunks(self) -> int: ...
    @property
    def finished(self) -> int: ...
    def work(self, worker: int, seconds: float) -> bool: ...
    def cancel(self) -> None: ...


class Calls:
    """A job whose chunks are calls of a function that releases the GIL."""

    def __init__(self, function: Callable[[int], object], n_chunks: int) -> None:
        self.n_chunks = n_chunks
        self.finished = 0
        self._function = function
        self._pending = list(reversed(range(n_chunks)))

    def work(self, worker: int, seconds: float) -> bool:
        try:
            chunk = self._pending.pop()
        except IndexError:
            return False
        self._function(chunk)
        self.finished += 1
        return True

    def cancel(self) -> None:
        self._pending.clear()


class _Ticket:
    """An invitation to help. Whoever holds its lock is working, or has withdrawn it."""

    def __init__(self, job: Work, worker: int) -> None:
        self.job: Work | None = job
        self.worker = worker
        self.error: Exception | None = None
        self.lock = threading.Lock()
        self.process = os.getpid()

    def serve(self) -> None:
        with self.lock:
            try:
                while self.job is not None and self.job.work(self.worker, math.inf):
                    pass
            except Exception as error:
                self.error = error

    def withdraw(self) -> None:
        if self.process == os.getpid():
            with self.lock:
                self.job = None
        else:  # a callback forked, and the helper is not in this process to finish its chunk
            self.job, self.error = None, RuntimeError("A fit cannot go on in a forked child.")


class _Pool:
    tickets: "SimpleQueue[_Ticket]"  # made with the first thread

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.size = 0
        self.lock = threading.RLock()  # a signal's handler may itself fit

    def grow(self, size: int) -> None:
        from queue import SimpleQueue

        with self.lock:
            if not self.size:
                self.tickets = SimpleQueue()
            while self.size < size:
                thread = threading.Thread(
                    target=self.serve, name=f"fastfit-{self.size}", daemon=True
                )
                try:
                    thread.start()
                except (RuntimeError, MemoryError):  # at a limit, or at exit: the caller copes
                    return
                self.size += 1

    def serve(self) -> None:
        while True:
            self.tickets.get().serve()


_pool = _Pool()
os.register_at_fork(after_in_child=_pool.reset)


def _stop(job: Work, tickets: list[_Ticket]) -> None:
    """No helper may write once the call has ended, however often Ctrl-C is pressed."""
    while True:
        with suppress(KeyboardInterrupt):
            job.cancel()
            for ticket in tickets:
                ticket.withdraw()
            return


def run(job: Work, workers: int, report: Callable[[float], None] | None = None) -> None:
    """Run every chunk on at most this many threads, reporting the fraction done."""
    tickets: list[_Ticket] = []
    try:
        if workers > 1:
            if _pool.size < workers - 1:
                _pool.grow(workers - 1)
            for worker in range(1, min(workers, job.n_chunks, _pool.size + 1)):
                tickets.append(_Ticket(job, worker))
                _pool.tickets.put(tickets[-1])
        while job.work(0, SPELL_SECONDS):
            if report is not None:
                report(job.finished / job.n_chunks)
        for ticket in tickets:
            ticket.withdraw()
    except BaseException:
        _stop(job, tickets)
        raise
    for ticket in tickets:
        if ticket.error is not None:
            raise ticket.error
