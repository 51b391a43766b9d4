import io
import pickle

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest

import fastfit as ff
from fastfit import distributed as fd
from tests.chunks import Reads, assert_agree
from tests.support import assert_close, assert_same_fit, quiet

MODEL = "a + b*exp(-c*x)"
X = np.linspace(0, 4, 12)


@pytest.fixture
def decays(rng):
    return 1 + 3 * np.exp(-rng.uniform(0.5, 2, (10, 1)) * X) + rng.normal(0, 0.02, (10, 12))


def test_nothing_is_read_until_it_is_computed_and_then_once(decays):
    reads = Reads()
    fits = fd.line(X, reads.of(decays, (4, 12)))
    assert repr(fits) == "Lazy LinearFit: 10 fits in 3 chunks, of Intercept, x"
    assert fits.coef.chunks == ((4, 4, 2), (2,))
    assert reads.count == 0
    dask.compute(fits.coef, fits.se, fits.status)
    assert reads.count == 3
    fits.coef[-1].compute()
    assert reads.count == 4


@pytest.mark.parametrize("chunks", [(4, 12), (3, 5), (10, 4)])
def test_lines_are_those_in_memory(decays, chunks):
    decays[2, 3] = np.nan
    computed = fd.line(X, da.from_array(decays, chunks)).compute(scheduler="threads")
    assert type(computed) is ff.LinearFit
    assert_same_fit(computed, ff.line(X, decays), 1e-15)


def test_every_field_and_question(rng):
    design, y, w = rng.normal(size=(4, 3, 9, 2)), rng.normal(size=(4, 3, 9)), rng.random((3, 9))
    fits = fd.linear(da.from_array(design, (3, 2, 9, 1)), da.from_array(y, (2, 3, 9)), weights=w)
    expected = ff.linear(design, y, weights=w)
    assert_agree(fits, expected, "se", "t", "p_value", "cov", "corr", "rss", "r2", "adj_r2", "aic")
    assert_agree(fits, expected, "press", "vif", "ok", "durbin_watson")
    assert_agree(fits, expected, "fitted", "residuals", "catcher")
    assert_close(fits["x2"].compute(), expected["x2"])
    assert_close(fits.conf_int(0.9).compute(), expected.conf_int(0.9))
    assert_close(fits.influence().dfbetas.compute(), expected.influence().dfbetas)
    for new in (design[0, 0, :5], [1, 2], None):
        assert_close(fits.predict(new).compute(), expected.predict(new))
        assert_close(fits.interval(new).upper.compute(), expected.interval(new).upper)
    assert_agree(fits.persist(), expected)


def test_a_computed_result_goes_back_only_to_the_chunks_that_it_needs(decays):
    reads = Reads()
    computed = fd.poly(X, reads.of(decays, (4, 12)), 2, weights=1 + X).compute()
    expected = ff.poly(X, decays, 2, weights=1 + X)
    assert_agree(computed, expected, "se", "cov", "p_value")
    assert_close(computed.predict([5, 6]), expected.predict([5, 6]))
    assert reads.count == 3
    assert_close(computed[9].interval(5).upper, expected[9].interval(5).upper)
    assert reads.count == 4
    assert_agree(computed[::-3], expected[::-3], "aic", "press", "vif")
    assert "Analysis of variance" in str(computed[1].summary())
    with pytest.raises(ff.InputError, match="Ask the lazy result"):
        _ = computed.residuals

    file = io.BytesIO()
    computed.save(file)
    assert_agree(ff.load(file), expected, "aic", "cov")
    assert_agree(pickle.loads(pickle.dumps(computed)), expected, "cov")


def test_chunks_that_have_changed_are_not_mixed_with_the_old(decays, rng):
    noisy = da.from_array(decays, (5, 12)).map_blocks(
        lambda y: y + rng.random(y.shape), dtype=float
    )
    computed = fd.line(X, noisy).compute()
    with pytest.raises(ff.InputError, match="have changed"):
        _ = computed.press


def test_a_stack_of_images(rng):
    stack, weights = rng.integers(0, 999, (12, 5, 4), np.uint16), rng.random((12, 5, 1))
    offset = rng.random((1, 5, 4))
    options = dict(axis=0, weights=weights, where=slice(1, None))
    fits = fd.line(X, da.from_array(stack, (1, 3, 4)), offset=da.from_array(offset, 2), **options)
    expected = ff.line(X, stack, offset=offset, **options)
    assert_agree(fits, expected, "se", "residuals")
    for found in (fits, fits.compute()):
        assert_close(np.asarray(found.predict([7, 8, 9])), expected.predict([7, 8, 9]))


def test_one_warning_has_the_counts_of_all_chunks(decays):
    decays[1, 1:], decays[8, 0] = np.nan, np.inf
    fits = fd.line(X, da.from_array(decays, (2, 12)))
    assert fits.status.compute(scheduler="threads").tolist() == [0, 2, 0, 0, 0, 0, 0, 0, 3, 0]
    with pytest.warns(ff.FitWarning) as caught:
        fits.compute(scheduler="threads")
    assert [(str(w.message).split(". ")[0], w.filename) for w in caught] == [
        ("2 of 10 fits not OK: 1 TOO_FEW_POINTS, 1 BAD_VALUES", __file__)
    ]


def test_masks_dates_names_and_unknown_sizes(decays):
    dates = pd.Series(pd.date_range("2024-01-01", periods=12), name="day")
    masked = np.ma.masked_greater(decays, 3)
    lazy = da.from_array(masked, (3, 12), asarray=False)
    assert_agree(fd.line(dates, lazy).compute(), ff.line(dates, masked), "se")
    lazy = da.from_array(decays, (3, 12))
    assert_agree(fd.line(X, lazy[lazy[:, 1] > 2.9]), ff.line(X, decays[decays[:, 1] > 2.9]))
    table = pd.DataFrame({"u": X, "v": X**2})
    assert_agree(fd.linear(table, [lazy[0], decays[1]]), ff.linear(table, decays[:2]))


@pytest.mark.parametrize("options", [{"robust": "huber"}, {"power": 1}, {"by": list("ba") * 6}])
def test_other_criteria_and_groups(decays, options):
    fits = fd.line(X, da.from_array(decays, (4, 6)), **options)
    expected = ff.line(X, decays, **options)
    assert_agree(fits, expected, "objective", "fitted")
    assert_agree(fits.compute(), expected, "objective", "cov")
    assert np.array_equal(fits.compute().groups, expected.groups)


def test_glms_with_a_theta_for_each(rng):
    y, theta = rng.poisson(np.exp(X / 2), (6, 12)), np.arange(1.0, 7)
    options = dict(family="negative_binomial", trace=True)
    fits = fd.glm(X, da.from_array(y, (4, 12)), theta=da.from_array(theta, 3), **options)
    expected, computed = ff.glm(X, y, theta=theta, **options), fits.compute()
    for found in (fits, computed, computed.compact()):
        assert_agree(found, expected, "se", "deviance", "null_deviance", "aic", "theta", "vif")
    assert_close(computed.trace.coef, expected.trace.coef)


def test_values_for_each_fit_are_cut_with_the_batch(decays):
    lazy, start, low = (
        da.from_array(decays, (4, 12)),
        np.linspace(1.5, 2, 10),
        np.linspace(0, 1.4, 10),
    )
    expected = ff.curve(
        MODEL, X, decays, {"c": start}, bounds={"c": (low, None)}, fixed={"a": start - 1}
    )
    assert expected.at_bound.any()
    fits = fd.curve(
        MODEL, X, lazy, {"c": da.from_array(start, 3)}, bounds={"c": (low, None)},
        fixed={"a": pd.Series(start - 1)},
    )  # fmt: skip
    for found in (fits, fits.compute()):
        assert_agree(found, expected, "se", "at_bound", "iterations", "cov")
    starts = np.c_[start, start, start]
    for given in (starts, da.from_array(starts, 2), [1, 2, da.from_array(start)]):
        assert_agree(fd.curve(MODEL, X, lazy, given), ff.curve(MODEL, X, decays, starts), rtol=1e-6)
    many = fd.curve(MODEL, X, decays[0], {"c": da.from_array(start, 4)})
    assert_agree(many, ff.curve(MODEL, X, decays[0], {"c": start}))


def test_a_lazy_lattice_starts_a_curve(decays):
    lazy, grid = da.from_array(decays, (4, 12)), {"b": [2, 3], "c": [0.5, 1, 2]}
    coarse = fd.lattice(MODEL, X, lazy, grid, fixed={"a": np.ones(10)}, surface=True)
    expected = ff.lattice(MODEL, X, decays, grid, fixed={"a": np.ones(10)}, surface=True)
    for found in (coarse, coarse.compute()):
        assert_agree(found, expected, "objective", "surface")
    assert_agree(fd.curve(MODEL, X, lazy, coarse), ff.curve(MODEL, X, decays, expected), "se")


def test_ready_curves_functions_and_variables(decays):
    lazy = da.from_array(decays, (5, 12))
    assert_agree(
        fd.curve(ff.curves.exponential, X, lazy), ff.curve(ff.curves.exponential, X, decays)
    )
    x = {"u": X, "v": np.tile(X**2, (10, 1))}
    assert_agree(fd.curve("a*u + b*v", x, lazy).compute(), ff.curve("a*u + b*v", x, decays))

    def untraceable(x, a):
        return a * np.array([float(value) for value in x])

    with pytest.warns(ff.SlowModelWarning) as caught:
        computed = fd.curve(untraceable, X, lazy, [1]).compute()
    assert len(caught) == 1
    assert_close(computed.predict(2), 2 * decays @ X / (X @ X), 1e-7)


def test_a_formula_has_one_design_for_all_chunks(decays):
    data = {"x": X + 100, "f": list("abc") * 4}
    decays[:4] = np.nan
    with quiet():
        for formula in ("~ f + pol(x, 2)", "~ reg(x, 2)"):
            computed = fd.fit(formula, data, y=da.from_array(decays, (4, 12))).compute()
            expected = ff.fit(formula, data, y=decays)
            assert_agree(computed, expected, "se", "cov")
            assert_close(computed.predict(data), expected.fitted)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("~ sspline(x, df=3)", {}),
        ("~ x", {"absorb": "f"}),
        ("~ z", {"calculate": {"z": "exp(-k*x)"}, "start": {"k": np.ones(10)}}),
    ],
)
def test_formulas_that_go_their_own_way_have_lazy_fields(decays, formula, options):
    data = {"x": X, "f": list("abc") * 4}
    fits = fd.fit(formula, data, y=da.from_array(decays, (5, 12)), **options)
    assert_agree(fits, ff.fit(formula, data, y=decays, **options), "se", "fitted", rtol=1e-9)
    with pytest.raises(ff.InputError, match="cannot be joined"):
        fits.compute()


def test_curves_with_a_family(rng):
    y = rng.poisson(5 + 40 * np.exp(-X), (4, 12))
    options = dict(family="poisson", link="identity", bounds={"c": (0.1, 9)}, grid_lines=3)
    computed = fd.curve(MODEL, X, da.from_array(y, (3, 12)), **options).compute()
    expected = ff.curve(MODEL, X, y, **options)
    assert_agree(computed, expected, "se", "aic", "null_deviance")
    assert_close(computed.grid.deviance, expected.grid.deviance)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y: fd.line(X[:10], y), "pass axis=0"),
        (lambda y: fd.line(X, y, weights=np.ones(13)), "weights has 13 rows"),
        (lambda y: fd.line(X, y, weights=np.ones((3, 12))), "do not broadcast"),
        (lambda y: fd.line(X, y, axis=2), "axis is 2"),
        (lambda y: fd.line(X, y.astype(complex)), "complex"),
        (lambda y: fd.line(X, y, missing="skip"), "missing must be"),
        (lambda y: fd.line(X, y, progress=True), "ProgressBar"),
        (lambda y: fd.line(X, y, dim="t"), "dim is for xarray"),
        (lambda y: fd.glm(X, y, "poison"), "family"),
        (lambda y: fd.curve(MODEL, X, y, {"k": 1}), "not a parameter"),
        (lambda y: fd.line(X, y).predict(np.ones((10, 3))), "all its fits share"),
    ],
)
def test_a_wrong_call_is_refused_before_any_chunk_is_read(decays, call, message):
    reads = Reads()
    with pytest.raises(ff.InputError, match=message):
        call(reads.of(decays, (4, 12)))
    assert reads.count == 0


def test_rows_that_are_too_many_for_a_chunk_are_not_gathered(decays):
    lazy = da.from_array(decays[0], 4)
    assert_agree(fd.curve(MODEL, X, lazy, {"c": 1}), ff.curve(MODEL, X, decays[0], {"c": 1}))
    with dask.config.set({"array.chunk-size": "100B"}):
        for call in (lambda: fd.curve(MODEL, X, lazy, {"c": 1}), lambda: fd.line(X, lazy, power=1)):
            with pytest.raises(ff.InputError, match="needs all its rows at once"):
                call()
