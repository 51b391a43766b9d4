import io

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fastfit as ff
from fastfit import distributed as fd
from tests.chunks import Reads, assert_agree
from tests.support import assert_close

FIGURES = "se", "one_step_ahead"


@pytest.mark.parametrize("lengths", [(40,), (13, 14, 13), (3, 0, 2, 1, 20, 2, 12)])
def test_windows_reach_back_over_any_number_of_chunks(rng, lengths):
    X, y, w = rng.normal(size=(40, 2)), np.ma.array(rng.normal(size=40)), rng.random(40)
    X[11, 0], y[24] = 1e9, np.ma.masked
    reads = Reads()
    fits = fd.rolling(
        reads.of(X, (lengths, 2)), da.from_array(y, 9, asarray=False), 8, 6, weights=w
    )
    assert (reads.count, fits.window, fits.min_obs, fits.groups) == (0, 8, 6, None)
    expected, computed = ff.rolling(X, y, 8, 6, weights=w), fits.compute()
    assert reads.count <= len(lengths)
    assert_agree(fits, expected, *FIGURES, "residuals", "cov", rtol=1e-9)
    assert_agree(computed, expected, *FIGURES, "aic", rtol=1e-9)
    assert_close(computed[-1].predict(X[:2]), expected[-1].predict(X[:2]), 1e-9)
    computed.save(file := io.BytesIO())
    assert_agree(ff.load(file), expected, *FIGURES, rtol=1e-9)


@pytest.mark.parametrize(
    ("limit", "options"),
    [
        ("1MB", {"window": 5}),
        ("100B", {"window": 5}),
        ("1MB", {"window": None}),
        ("1MB", {"window": 4, "by": [None, *"ab" * 9, "a"]}),
    ],
)
def test_a_batch_of_series(rng, limit, options):
    x, Y = rng.normal(size=20), rng.normal(size=(20, 3))
    options = options | {"axis": 0, "offset": rng.random((1, 3))}
    with dask.config.set({"array.chunk-size": limit}):
        fits = fd.rolling(x, da.from_array(Y, (7, 2)), **options)
    expected = ff.rolling(x, Y, **options)
    for found in (fits, fits.compute()):
        assert_agree(found, expected, *FIGURES, rtol=1e-9)
        assert np.array_equal(found.groups, expected.groups)
        assert_close(np.asarray(found.predict([1, 2])), expected.predict([1, 2]), 1e-9)


def test_a_frame_and_its_warning(rng):
    table = pd.DataFrame(rng.normal(size=(30, 3)), columns=["u", "v", "y"])
    table.loc[15, "y"] = np.nan
    frame = dd.from_pandas(table, npartitions=4)
    with pytest.warns(ff.FitWarning, match="5 of 30 windows") as caught:
        computed = fd.rolling(frame[["u", "v"]], frame.y, 5).compute()
        expected = ff.rolling(table[["u", "v"]], table.y, 5)
    assert len({(str(w.message), w.filename) for w in caught}) == 1
    assert_agree(computed, expected, *FIGURES, rtol=1e-9)
    with (
        dask.config.set({"array.chunk-size": "100B"}),
        pytest.raises(ff.InputError, match="window=None"),
    ):
        fd.rolling(frame.u, frame.y, None)


def test_a_dataset_keeps_the_dimension(rng):
    y = xr.DataArray(rng.normal(size=(9, 2)), {"t": np.arange(9.0), "site": ["a", "b"]})
    expected = ff.rolling(y.t.values, y.values.T, 4)
    for given in (y, y.chunk(site=1, t=4)):
        fits = fd.rolling(y.t, given, 4, fields=["coef", "one_step_ahead"])
        assert fits.coef.dims == ("site", "t", "term")
        assert fits.t.equals(y.t)
        assert_close(fits.coef, expected.coef)
        assert_close(fits.one_step_ahead, expected.one_step_ahead)
