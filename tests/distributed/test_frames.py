import io

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import fastfit as ff
from fastfit import distributed as fd
from tests.chunks import assert_agree
from tests.support import assert_close, quiet


@pytest.fixture
def table(rng):
    n = 120
    table = pd.DataFrame(
        {
            "x": rng.random(n),
            "t": 1e6 + rng.random(n),
            "f": np.repeat(["c", "a", "b"], n // 3),  # each partition lacks some level
            "g": rng.choice(["north", "south", "east", "west"], n),
            "k": rng.integers(0, 2, n),
            "count": pd.array(rng.poisson(3, n), "Int64"),
            "y": rng.normal(size=n),
        }
    )
    table.loc[5, "g"], table.loc[50, "x"], table.loc[70, "count"] = None, np.nan, pd.NA
    return table


def partitioned(table, n=3):
    return dd.from_pandas(table, npartitions=n)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x*f + C(k)", {"reference": {"f": "b"}, "weights": "count"}),
        ("y ~ pol(t, 3) + g", {"where": "f != 'a'"}),
        ("y + x ~ C(f, 'sum')", {}),
        ("count ~ I(f == 'b') + log(x)", {"family": "poisson", "offset": "log(1 + k)"}),
    ],
)
def test_a_tall_formula(table, formula, options):
    fit, expected = (
        fd.fit(formula, partitioned(table), **options),
        ff.fit(formula, table, **options),
    )
    assert_agree(fit, expected, "se", "deviance", "aic", rtol=1e-9)
    assert fit.formula == expected.formula
    assert_close(fd.predict(fit, partitioned(table)).compute(), expected.predict(table), 1e-9)
    fit.save(file := io.BytesIO())
    assert_agree(ff.load(file), expected, "se", rtol=1e-9)
    assert fit.names[-1] in str(fit.summary())


def test_the_columns_of_a_frame_as_arrays(table):
    frame, expected = partitioned(table), ff.linear(table[["x", "k"]], table.y, weights=table.t)
    assert_agree(fd.linear(frame[["x", "k"]], frame.y, weights=frame.t), expected, "se")
    lazy = da.from_array(table.y.to_numpy(), 50)
    assert_agree(fd.linear(frame[["x", "k"]], lazy, weights=table.t), expected, "se")
    assert_agree(fd.line(frame.x, frame[["y"]]), ff.line(table.x, table.y))
    both = ["y", "t"]
    assert_agree(fd.line(frame.x, frame[both], axis=0), ff.line(table.x, table[both], axis=0))


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x + f", {"by": "g"}),
        ("y + x ~ pol(t, 2) + k", {"by": "g", "weights": "count"}),
        ("count ~ x", {"by": ["g", "k"], "family": "poisson"}),
        ("y ~ x", {"by": "f", "robust": "huber"}),
    ],
)
def test_groups_that_span_partitions(table, formula, options):
    fits, expected = (
        fd.fit(formula, partitioned(table), **options),
        ff.fit(formula, table, **options),
    )
    computed = fits.compute()
    assert fits.groups.tolist() == computed.groups.tolist() == expected.groups.tolist()
    assert_agree(computed, expected, "se", "cov", rtol=1e-9)
    pd.testing.assert_frame_equal(computed.to_frame(), expected.to_frame())
    by = options["by"]
    assert_close(fd.predict(computed, partitioned(table), by=by).compute(), expected.fitted, 1e-9)


def test_a_group_keeps_the_order_of_its_rows_and_a_categorical_that_of_its_labels(table):
    table["g"] = pd.Categorical(table.g, ["west", "none", "north", "south", "east"])
    frame, expected = partitioned(table), ff.line(table.x, table.y, by=table.g)
    fits = fd.line(frame.x, frame.y, by=frame.g)
    assert fits.groups.tolist() == ["west", "north", "south", "east"]
    np.testing.assert_array_equal(fits.durbin_watson.compute(), expected.durbin_watson)
    with pytest.raises(ff.InputError, match="shuffled"):
        _ = fits.fitted


def test_grouped_arrays_and_a_start_for_each_group(table):
    x, y, by = table.x.to_numpy(), np.exp(table.x * (1 + table.k)).to_numpy(), table.k.to_numpy()
    start = {"b": pd.Series([2.1, 1.1], [1, 0])}
    fits = fd.curve("exp(b*x)", da.from_array(x, 50), y, start, by=da.from_array(by, 70))
    assert_agree(fits.compute(), ff.curve("exp(b*x)", x, y, start, by=by), "iterations")
    X = np.c_[x, table.t]
    assert_agree(fd.linear(da.from_array(X, 50), y, by=list(table.g)), ff.linear(X, y, by=table.g))


def test_a_level_that_some_groups_lack_is_aliased_there(table):
    table["u"] = np.where(table.f == "a", 1e6, table.t)  # so its powers cannot all be shifted
    with quiet():
        for formula in ("y ~ x + C(f)", "y ~ u + pol(t, 2)"):
            computed = fd.fit(formula, partitioned(table), by="f").compute()
            expected = ff.fit(formula, table, by="f")
            assert computed.names == expected.names
            assert computed.status.tolist() == expected.status.tolist()


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ z", {}, "no column 'z'"),
        ("y ~ x", {"where": "f == 'd'"}, "f has no level 'd'. Its levels are 'a', 'b', 'c'"),
        ("y ~ f", {"reference": {"f": "d"}}, "reference level 'd'"),
        ("y ~ x", {"reference": {"x": 1}}, "not a factor"),
        ("y ~ k", {"by": "g", "missing": "raise"}, "by is missing"),
        ("y ~ log(x - 0.5)", {}, "undefined in row"),
        ("y ~ x", {"weights": np.ones(5)}, "weights has 5 rows"),
    ],
)
def test_wrong_calls(table, formula, options, message):
    with pytest.raises(ff.InputError, match=message):
        fd.fit(formula, partitioned(table), **options).compute()


def test_a_small_frame_is_gathered_for_a_model_that_needs_all_its_rows(table):
    fit = fd.fit("y ~ reg(x, 2)", partitioned(table), absorb="g")
    assert_agree(fit, ff.fit("y ~ reg(x, 2)", table, absorb="g"), "se")


def test_a_robust_fit_asks_the_chunks_about_its_design(table):
    table = table.assign(twice=2 * table.x)
    frame, new = dd.from_pandas(table, npartitions=3), {"x": 1, "t": 1e6, "twice": [2, 0]}
    formula, keywords = "y ~ x + t + twice", {"by": "k", "robust": "huber"}
    with pytest.warns(ff.FitWarning, match="ALIASED"):
        fit, expected = (
            fd.fit(formula, frame, **keywords).compute(),
            ff.fit(formula, table, **keywords),
        )
    assert np.isnan(expected.predict(new)).tolist() == [[False, True]] * 2
    for found in (fit, fit.compact()):
        np.testing.assert_allclose(found.predict(new), expected.predict(new), 1e-6)
        np.testing.assert_allclose(found.vif, expected.vif, 1e-6)


def test_a_mistake_is_explained_from_the_whole_frame(table):
    frame = dd.from_pandas(table, npartitions=3)
    with pytest.raises(ff.InputError, match="Did you mean count"):
        fd.fit("y ~ log(counts)", frame)
    with pytest.raises(ff.InputError, match="as a frame or a dict"):
        fd.fit("y ~ x", frame, by=[frame.f, frame.g])
    with pytest.raises(ff.InputError, match="by has 1 rows"):
        fd.fit("y ~ x", frame, by=[["f"]])
