"""On a real cluster: separate processes, on the loopback address."""

import os
import signal

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import fastfit as ff
from fastfit import distributed as fd
from fastfit._kernels.limits import usable_cpus
from tests.chunks import assert_agree
from tests.support import digits, exact

PATIENCE = 300  # seconds

pytestmark = [
    # The sockets of a worker that was killed are left to the garbage collector.
    pytest.mark.filterwarnings("ignore::ResourceWarning"),
]


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    settings = {
        "distributed.comm.timeouts.connect": PATIENCE,
        "distributed.comm.timeouts.tcp": PATIENCE,
        "distributed.scheduler.worker-ttl": None,
        "distributed.worker.profile.enabled": False,
        "temporary-directory": str(tmp_path_factory.mktemp("cluster")),
    }
    with (
        dask.config.set(settings),
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            memory_limit=None,
        ) as cluster,
        Client(cluster, timeout=PATIENCE) as client,
    ):
        client.wait_for_workers(2, PATIENCE)
        yield client


@pytest.fixture(autouse=True)
def _scheduler(client):
    # By name, since the configuration is sent to a worker that is restarted.
    with dask.config.set(scheduler="distributed"):
        yield


@pytest.fixture
def table(rng):
    x, g = rng.normal(size=400), rng.integers(0, 7, 400)
    return pd.DataFrame({"x": x, "g": g, "y": rng.poisson(np.exp(x / 2))})


def test_the_answers_are_those_in_memory(rng, table):
    x, Y = np.arange(9), rng.normal(size=(20, 9))
    fits = fd.curve(lambda x, a, b: a + np.sin(x) * b, x, da.from_array(Y, (6, 4))).compute()
    assert_agree(fits, ff.curve("a + sin(x)*b", x, Y), "se", "press")
    frame = dd.from_pandas(table, npartitions=4)
    for by in (None, "g"):
        fits = fd.fit("y ~ x", frame, family="poisson", by=by).compute()
        assert_agree(fits, ff.fit("y ~ x", table, family="poisson", by=by), "se", rtol=1e-10)


def test_a_task_takes_one_thread(client, rng):
    def threads_after_a_fit():
        from threading import enumerate as threads

        ff.line(np.arange(32), np.ones((50_000, 1)) * np.arange(32))
        return usable_cpus(), [t.name for t in threads() if t.name.startswith("fastfit")]

    fd.line(np.arange(32), da.ones((50_000, 1), chunks=-1) * np.arange(32)).compute()
    for worker in client.nthreads():
        assert client.submit(threads_after_a_fit, workers=worker, pure=False).result(PATIENCE) == (
            1,
            [],
        )


def test_a_worker_dies_in_the_middle_of_a_fit(client, rng, tmp_path):
    """It is killed as it reads a chunk: once in a tall fit's second pass, and once in a batch."""

    def fatal(values, chunks, reading):
        folder = tmp_path / str(reading)
        folder.mkdir()

        def read(chunk, block_id=None):
            if block_id[0] == 2:
                count = len(list(folder.iterdir())) + 1
                (folder / str(count)).write_text(str(os.getpid()))
                if count == reading:
                    os.kill(os.getpid(), signal.SIGKILL)
            return chunk

        return da.from_array(values, chunks).map_blocks(read, meta=values[:0]), folder

    x = np.linspace(1, 2, 50)
    y = rng.normal(size=(8, 50))
    lazy, tall = fatal(y[0], 10, 2)
    assert digits(fd.poly(x, lazy, 6).coef, exact(x, y[0], degree=6).coef) > 14
    lazy, batch = fatal(y, (2, 50), 1)
    assert_agree(fd.poly(x, lazy, 2).compute(), ff.poly(x, y, 2), "se")
    for folder, reading in ((tall, 2), (batch, 1)):
        killed, heir = ((folder / str(n)).read_text() for n in (reading, reading + 1))
        assert str(os.getpid()) != killed != heir
    client.wait_for_workers(2, PATIENCE)
