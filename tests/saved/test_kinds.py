"""Each kind of result gives the same answers after saving, pickling and, where it can, compact."""

import pickle

import numpy as np
import pytest

import fastfit as ff
from tests.saved.answers import Refusal, answers, assert_same, reloaded
from tests.saved.cases import MAKERS, case

FROM_ROWS = {
    *("fitted", "residuals", "weighted_residuals", "weights", "catcher", "rows", "interval()"),
    *("linear_predictor", "deviance_residuals", "pearson_residuals", "lack_of_fit()"),
    *("drop_tests()", "marginal_means()", "x", "nonlinear_part", "partial_residuals"),
}
PARTS = {
    "broadcast": [(1, 2), (slice(None), [2, 2, 0])],
    "stack": [(1, slice(3, 36))],
    "groups": [1, [2, 0]],
    "batch of groups": [1, ([0, 2], [1, 4]), (slice(None), 3), slice(0)],
    "robust groups": [2],
    "theta": [1],
    "thetas": [0],
    "held": [slice(1, None)],
    "family": [2],
    "grid": [1],
    "searches": [1],
    "loess": [(1, 0), (slice(None), [1, 1])],
    "rolling": [-1],
    "expanding": [(1, slice(14, None, 4)), ([2, 0], [20, 23])],
    "lattices": [2],
    "responses": [(1, 2), 0],
    "absorb batch": [1, [1, 0, 1]],
    "formula theta": [1],
}


def pickled(fit):
    return pickle.loads(pickle.dumps(fit))


def check(fit, new):
    expected = answers(fit, new)
    copy = pickled(reloaded(pickled(fit)))
    assert type(copy) is type(fit)
    assert_same(answers(copy, new), expected)

    small = pickled(reloaded(fit.compact()).compact())
    assert type(small) is type(fit)
    found = answers(small, new)
    tried = expected.get("tried")
    refits = tried or getattr(fit, "smooths", None) or isinstance(fit, ff.GLMFit | ff.CurveFit)
    lost = FROM_ROWS | ({"anova()"} if refits else set())
    lost |= {"trace"} if isinstance(fit, ff.LatticeFit) and fit.shape else set()
    for name in expected.keys() - {"summary", "messages", "tried", *["repr"] * bool(tried)}:
        if name.split()[-1] in lost and isinstance(found[name], Refusal):
            assert "has no rows" in found[name] or isinstance(expected[name], Refusal), name
        else:
            assert_same(found[name], expected[name], name)
    assert not isinstance(found["summary"], Refusal)


@pytest.mark.parametrize("name", MAKERS)
def test_every_answer_is_kept(name):
    check(*case(name))


@pytest.mark.parametrize("name", ["named", "frame", "batch of groups", "stack", "variables"])
def test_no_field_of_the_problem_is_forgotten(name):
    fit = case(name)[0]
    before, after = (f._solution.problem._asdict() for f in (fit, reloaded(fit)))
    for key in before.keys() - {"x", "others", "groups", "row_labels"}:
        assert after[key] == before[key], key


def test_a_response_keeps_its_name():
    assert reloaded(case("named")[0][1, 2])._solution.problem.y_names == ("y2",)


@pytest.mark.parametrize(("name", "key"), [(n, key) for n, keys in PARTS.items() for key in keys])
def test_some_fits_of_a_batch(name, key):
    fit, new = case(name)
    check(fit[key], new and {"new": new["new"]})


@pytest.mark.parametrize("name", PARTS)
def test_a_batch_can_be_indexed_afterwards(name):
    fit, new = case(name)
    key, new = PARTS[name][0], new and {"new": new["new"]}
    assert_same(reloaded(fit)[key].residuals, fit[key].residuals)
    one = fit.compact()[key]
    assert_same(one.coef, fit[key].coef)
    assert str(one.summary())
    if new:
        np.testing.assert_allclose(one.interval(**new), fit[key].interval(**new), 1e-12)


@pytest.mark.parametrize("way", [{}, {"family": "poisson"}, {"robust": "huber"}, {"power": 1.5}])
def test_a_compact_nonlinear_formula_predicts_what_the_data_determine(rng, way):
    x, u = rng.uniform(0, 5, (2, 60))
    data = {"x": x, "u": u, "v": 2 * u, "y": rng.poisson(20 + 90 * np.exp(-x))}
    search = {"calculate": {"z": "exp(-k*x)"}, "start": {"k": 1}} | way
    with pytest.warns(ff.FitWarning, match="ALIASED"):
        fit = ff.fit("y ~ z + u + v", data, **search)
    new = {"x": [1, 1], "u": [2, 2], "v": [4, 0]}
    expected = ff.fit("y ~ z + u", data, **search).predict(new) * [1, np.nan]
    compact = fit.compact()
    for other in (fit, reloaded(fit), compact, reloaded(compact), compact.compact()):
        np.testing.assert_allclose(other.predict(new), expected, 1e-6)
