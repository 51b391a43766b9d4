"""Dask collections that count their reads, and the comparison of a chunked fit with its twin."""

import dask.array as da
import numpy as np

from tests.support import assert_close


class Reads:
    """A source whose chunks note each time that they are made."""

    def __init__(self):
        self.count = 0

    def _note(self, chunk):
        self.count += 1
        return chunk

    def of(self, values, chunks):
        array = da.from_array(values, chunks)
        return array.map_blocks(self._note, meta=array._meta, name=f"reads-{id(self)}-{array.name}")


def assert_agree(found, expected, *names, rtol=1e-12):
    assert found.names == expected.names
    assert found.shape == expected.shape
    for name in ("coef", "status", "n_obs", *names):
        values = np.asarray(getattr(found, name))
        assert values.shape == np.shape(getattr(expected, name)), name
        assert_close(values.astype(float), np.asarray(getattr(expected, name), float), rtol)
