import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fastfit as ff
from fastfit.compat import dataplot
from tests.support import X6, Y6, assert_close, assert_same_fit, exact, quiet, reference_data

X8 = np.array([0.0, 0, 1, 1, 2, 2, 3, 4])
Y8 = np.array([0.0, 2, 4, 7, 2, 4, 8, 7])


def figure(text, label):
    (line,) = [line for line in text.splitlines() if line.startswith(label + ":")]
    return line.split()[-1]


@pytest.fixture
def berger():
    true, measured, _ = np.loadtxt(reference_data("dataplot", "BERGER1.DAT"), skiprows=25).T
    return dataplot.fit(measured, {"TRUE": true})


def test_berger1_report(berger):
    lines = str(berger).splitlines()
    assert [line.split()[-1] for line in lines if ": " in line] == [
        *["107", "1", "7.86476", "105", "448.67856"],
        *["6.47902", "68", "39", "2.34374", "99.88354", "37", "68"],
    ]
    assert {len(line) for line in lines if ": " in line} == {55}
    assert lines[-2:] == [
        "  1  A0                       -1.96750             1.57479   -1.2494",
        "  2  A1        TRUE            1.22297             0.04107   29.7781",
    ]
    assert dataplot.report(berger.fit) == str(berger) == repr(berger)


@pytest.mark.parametrize(
    ("name", "printed"),
    [
        ("A0", "-1.9674996"),
        ("A1", "1.2229676"),
        ("RESSD", "7.8647578"),
        ("RESDF", "105"),
        ("BIC", "448.678563"),
        ("REPSD", "6.4790191"),
        ("REPDF", "68"),
        ("LOFCDF", "0.99883537"),
        ("RSQUARE", "0.89412512"),
        ("ADJRSQUA", "0.89311678"),
        ("PRESSP", "6781.24799"),
        ("FSTAT", "886.736631"),
    ],
)
def test_berger1_parameters(berger, name, printed):
    assert f"{berger[name]:.{len(printed.partition('.')[2])}f}" == printed


def test_berger1_files(berger, tmp_path):
    table = np.loadtxt(berger.write_files(tmp_path, digits=12)[0], skiprows=1, usecols=(0, 1))
    np.testing.assert_allclose(table, [[-1.9674996, 1.5747871], [1.2229676, 0.0410693]], 0, 6e-8)


@pytest.mark.parametrize("constant", [True, False])
def test_every_parameter_against_its_formula(rng, constant):
    w = rng.uniform(0.5, 2, 8)
    A = np.column_stack([np.ones(8), X8][not constant :])
    truth, p = exact(X8, Y8, w, constant), A.shape[1]
    d, e, rss = 8 - p, truth.residuals, truth.rss
    h = w * np.diag(A @ np.linalg.inv(A.T * w @ A) @ A.T)
    total = w @ (Y8 - constant * np.average(Y8, weights=w)) ** 2
    pure = w @ (Y8 - [np.average(Y8, weights=w * (x == X8)) for x in X8]) ** 2
    expected = dict(zip(["A0", "A1"][not constant :], truth.coef, strict=True)) | {
        "RESSD": np.sqrt(rss / d),
        "RESDF": d,
        "REPSD": np.sqrt(pure / 3),
        "REPDF": 3,
        "LOFCDF": stats.f.cdf((rss - pure) / (d - 3) / (pure / 3), d - 3, 3),
        "RSQUARE": 1 - rss / total,
        "ADJRSQUA": 1 - rss / d / (total / (8 - constant)),
        "PRESSP": w @ (e / (1 - h)) ** 2,
        "RESSS": rss,
        "SSREG": total - rss,
        "SSTOTAL": total,
        "MSE": rss / d,
        "MSR": total - rss,
        "FSTAT": (total - rss) * d / rss,
        "FCV95": stats.f.ppf(0.95, 1, d),
        "FCV99": stats.f.ppf(0.99, 1, d),
        "PRED": truth.fitted,
        "RES": e,
        "BIC": 8 * np.log(rss / 8) + p * np.log(8),
    }
    result = dataplot.fit(Y8, X8, weights=w, constant=constant)
    assert list(result) == list(expected) and len(result) == len(expected)
    for name, value in expected.items():
        assert_close(result[name], value, 1e-9)
        assert_close(getattr(result, name), value, 1e-9)


def test_it_is_a_read_only_mapping():
    result = dataplot.fit(Y6, X6, alpha=0.9)
    assert "A1" in dir(result) and "A2" not in result and result.get("A2") is None
    with pytest.raises(KeyError, match="They are A0, A1, RESSD"):
        result["A2"]
    assert not hasattr(result, "A2")
    with pytest.raises(AttributeError):
        result.A1 = 0
    copy = pickle.loads(pickle.dumps(result))
    assert (str(copy), copy.alpha) == (str(result), 0.9)


@pytest.mark.parametrize(
    ("word", "degree"),
    [("LINEAR", 1), ("quadratic", 2), ("Third-Degree", 3), ("eight-degree", 8), ("dexic", 10)],
)
def test_degree_words(rng, word, degree):
    x, y = rng.normal(size=(2, 30))
    assert_same_fit(dataplot.fit(y, x, degree=word).fit, ff.poly(x, y, degree))


def test_variables_keep_their_order_and_names(rng):
    frame = pd.DataFrame(rng.normal(size=(20, 4)), columns=["y", "a", "b", "a long\nname"])
    X, y = frame.to_numpy()[:, 1:], frame["y"]
    result = dataplot.fit(y, frame["a"], X[:, 1:2], frame.iloc[:, 3:], subset=y > -1)
    assert result.fit.names == ("Intercept", "a", "x2", "a long\nname")
    assert_same_fit(result.fit, ff.linear(X, y, where=y > -1))
    assert len({len(line) for line in str(result).splitlines()[-6:]}) == 1
    assert figure(str(result), "Sample Size") == str((y > -1).sum())
    assert dataplot.fit(y, frame["a"], degree=2).fit.names[1:] == ("a", "a**2")
    records = frame[["a", "b"]].to_records(index=False)
    assert dataplot.fit(y, records).fit.names[1:] == ("a", "b")


@pytest.mark.parametrize(("x", "degree"), [((), 1), ((), 0), ((X6,), 0)])
def test_the_constant_fit(x, degree):
    result = dataplot.fit(Y6, *x, degree=degree)
    assert_close([result.A0, result.RESSD], [Y6.mean(), Y6.std(ddof=1)])
    assert "A1" not in result and np.isnan(result.FSTAT)
    assert figure(str(result), "Number of Variables") == "0"


def test_a_column_named_intercept_is_not_the_constant():
    result = dataplot.fit(Y6, {"Intercept": X6}, constant=False)
    assert next(iter(result)) == "A1"


def test_without_replicates():
    result = dataplot.fit(Y6, X6)
    assert np.isnan([result.REPSD, result.LOFCDF]).all() and result.REPDF == 0
    assert "Replication" not in str(result)


def test_replicates_without_a_spare_x():
    result = dataplot.fit([1, 3, 4, 8], [0, 0, 1, 1])
    assert_close([result.REPSD, result.REPDF, result.LOFCDF], [np.sqrt(5), 2, np.nan])
    assert figure(str(result), "Number of Distinct Subsets") == "2"
    assert "No lack of fit test" in str(result) and "F Ratio" not in str(result)


def test_an_aliased_variable_is_named():
    x = pd.Series(X6, name="x")
    with pytest.warns(ff.FitWarning):
        result = dataplot.fit(Y6, x, x, X6**2)
    assert np.isnan(result.A2) and "A2 is not estimated" in str(result)
    without = dataplot.fit(Y6, X6, degree=2)
    assert_close([result.A3, result.BIC], [without.A2, without.BIC])


def test_no_residual_degrees_of_freedom():
    result = dataplot.fit([1, 3], [0, 1])
    assert dict(result)["A1"] == 2
    assert np.isnan([result.RESSD, result.BIC, result.FSTAT, result.PRESSP]).all()
    assert str(result).endswith("no residual degrees of freedom.")


def test_known_errors_give_the_standard_deviations():
    fit = ff.line(X6, Y6, y_err=2)
    assert f"{2 / np.sqrt(17.5):.5f}" in dataplot.report(fit).splitlines()[-1]
    saved = dataplot.parameters(fit)
    assert_close([saved.FSTAT, saved.FCV95], [saved.MSR, stats.chi2.ppf(0.95, 1)])


def test_a_batch_has_the_parameters_of_its_fits():
    x = np.array([X8, np.arange(8), X8 > 1, X8 * np.nan])
    with pytest.warns(ff.FitWarning):
        batch = dataplot.fit(Y8, x)
    for i in range(3):
        for name, value in dataplot.fit(Y8, x[i]).items():
            assert_close(batch[name][i], value)
            assert_close(dataplot.parameters(batch.fit[i])[name], value)
    assert np.isnan([batch.A0[3], batch.REPSD[3], batch.BIC[3]]).all()
    assert "TOO_FEW_POINTS" in dataplot.report(batch.fit[3])
    assert str(batch) == repr(batch.fit)
    with pytest.raises(ff.InputError, match=r"batch of shape \(4,\).*fit\[0\]"):
        dataplot.report(batch.fit)


def test_a_batch_in_several_variables(rng):
    u, y = rng.normal(size=(2, 3, 8))
    assert_same_fit(dataplot.fit(y, u, X8).fit[1], dataplot.fit(y[1], u[1], X8).fit)
    assert_close(dataplot.fit(y).A0, y.mean(axis=1))


def test_groups():
    fits = ff.line(np.r_[X8, X6], np.r_[Y8, Y6], by=[0] * 8 + [1] * 6)
    assert dataplot.parameters(fits).REPDF.tolist() == [3, 0]
    assert dataplot.report(fits[0]) == str(dataplot.fit(Y8, X8))


def test_changed_data_are_not_taken_for_a_lack_of_replicates(rng):
    x, y = rng.normal(size=(2, 100_000))
    result = dataplot.fit(y, x)
    y[0] += 1
    with pytest.raises(ff.InputError, match="changed"):
        result["REPSD"]


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        ((X6,), {"degree": "square"}, "degree is 'square'"),
        ((X6,), {"degree": 1.5}, "degree is 1.5"),
        ((X6,), {"degree": -1}, "degree is -1"),
        ((X6, Y6), {"degree": 2}, "there are 2 x variables"),
        ((), {"degree": 2}, "there are 0 x variables"),
        ((np.ones((6, 2)),), {}, "each as its own argument"),
        (({},), {}, "table without columns"),
        ((), {"constant": False}, "constant=False"),
        ((X6,), {"constant": "off"}, "constant must be"),
        ((X6,), {"alpha": 0.05}, "alpha is 0.05"),
        ((X6,), {"subset": [9]}, "subset holds position 9"),
        ((X6, np.ones((2, 5))), {}, r"shapes \(6,\), \(2, 5\)"),
        ((np.ones((3, 6)), np.ones((2, 6))), {}, "broadcast"),
    ],
)
def test_wrong_calls(x, options, message):
    with pytest.raises(ff.InputError, match=message), quiet():
        dataplot.fit(Y6, *x, **options)


@pytest.mark.parametrize("function", [dataplot.report, dataplot.parameters])
def test_the_functions_need_a_linear_fit(function):
    with pytest.raises(ff.InputError, match="fit is a Result"):
        function(dataplot.fit(Y6, X6))
