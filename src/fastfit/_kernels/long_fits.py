"""Share a batch of long iterative fits among the threads.

Such a fit is led from Python, a pass at a time. Its parts and their order follow from its size
alone, so its bits are the same whether the threads share each pass or take whole fits.
"""

from collections.abc import Callable
from typing import Any

from fastfit._kernels import pool
from fastfit._kernels.schedule import Report, part_of, workers_for

# A whole fit keeps Ctrl-C waiting, and each thread needs the room of a job.
_MOST_VALUES, _MOST_COLUMNS = 1 << 20, 32


def run_long_fits(
    new_job: Callable[[], Any],
    finish: Callable[[Any, int, int, Report | None], None],
    size: tuple[int, int] | None,
    threads: int | None,
    report: Report | None,
) -> int:
    """Call `finish(job, task, workers, report)` for each task, and return their number.

    `size` is the rows and columns of the longest, or None to lead them all from this thread.
    Reports count fits.
    """
    job = new_job()
    count: int = job.n_tasks
    sharing, apart = workers_for(job.n_parts, threads), workers_for(count, threads)
    small = size is not None and size[0] * size[1] <= _MOST_VALUES and size[1] <= _MOST_COLUMNS
    if apart < max(sharing, 2) or not small:
        job.reserve(sharing)
        for task in range(count):
            finish(job, task, sharing, part_of(report, task, 1))
        return count

    idle = [job, *(new_job() for _ in range(apart - 1))]
    for job in idle:
        job.reserve(1)

    def whole(task: int) -> None:
        job = idle.pop()
        try:
            finish(job, task, 1, None)
        finally:
            idle.append(job)

    pool.run(pool.Calls(whole, count), apart, part_of(report, 0, count))
    return count
