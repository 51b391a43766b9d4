"""Each keyword on each call, alone and in pairs: it has its meaning, or the call is refused."""

import inspect
import itertools
import warnings

import numpy as np
import pytest

import fastfit as ff
from tests.calls import CALLS, N, table
from tests.support import THOROUGH, about, quiet

ROWS = np.arange(N)
VALUES = {
    "weights": 1.0 + ROWS % 5 // 2,
    "y_err": 0.5 + ROWS % 7 / 4,
    "where": ROWS % 11 != 3,
    "offset": None,  # depends on the table
    "by": ROWS % 2,
    "axis": 0,
    "missing": "drop",
    "intercept": False,
    "power": 1.5,
    "robust": "bisquare",
    "tuning": 2.0,
    "max_iterations": 1,
    "tolerance": 0.05,
    "threads": 2,
    "progress": lambda done, total: None,
}
NONSENSE = (object(), "abc", 1j, -(10**400), [[1], [1, 2]], {1: 2}, np.array(["p", "q"]))
SLOW = ("curve slow", "fit loess", "fit spline glm", "fit calculated")  # in pairs, only if THOROUGH
PER_ROW = ("weights", "y_err", "where", "offset", "by")
CRITERIA = ("power", "robust", "tuning")
LIMITS = ("max_iterations", "tolerance")
ABSENT = {  # from the signature, by the first word of the call
    "glm": CRITERIA,
    "curve": ("intercept",),
    "lattice": ("intercept", "robust", "tuning", *LIMITS),
    "fit": ("intercept", "axis"),
    "rolling": (*CRITERIA, *LIMITS),
    "Accumulator": ("by", "progress", *CRITERIA, *LIMITS),
    "prepare": ("by", "progress", *CRITERIA, *LIMITS),
}


class Case:
    """A call, with its table and keywords."""

    def __init__(self, call, data, given):
        self.call, self.data, self.given = call, data, given
        self.family = "glm" in call
        self.smooth = "spline" in call or "loess" in call
        self.robust = "robust" in call or "robust" in given
        self.searches = call.startswith("curve") or "calculated" in call

    def refused(self):
        """Whether the keywords contradict the call or each other."""
        given = set(self.given)
        iterates = self.family or self.smooth or self.robust or self.searches or "power" in given
        squares_only = self.family or self.smooth or "absorbed" in self.call
        return bool(
            {"weights", "y_err"} <= given
            or (self.robust and "power" in given)
            or ("tuning" in given and not self.robust)
            or (squares_only and given & set(CRITERIA))
            or (not iterates and given & set(LIMITS))
        )

    def changed(self, without=None, rows=slice(None), y=None, **more):
        data = self.data if y is None else self.data | {"y": y}
        given = {k: v for k, v in (self.given | more).items() if k != without}
        given |= {k: v[rows] for k, v in given.items() if k in PER_ROW}
        return Case(self.call, {k: v[..., rows] for k, v in data.items()}, given)

    def fit(self):
        data = self.data | {"y": self.data["y"].T} if "axis" in self.given else self.data
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ff.FitWarning)
            warnings.simplefilter("ignore", ff.SlowModelWarning)
            fit = CALLS[self.call](data, **self.given)
        if self.call == "rolling":  # the last window has all the rows of its group
            return fit[..., -2:] if "by" in self.given else fit[..., -1]
        return fit


def same(fit, other, *fields):
    for name in fields or ("coef", "se", "objective", "n_obs", "status"):
        if name != "se" or not isinstance(fit, ff.LatticeFit):
            a, b = getattr(fit, name), getattr(other, name)
            np.testing.assert_allclose(a, b, rtol=2e-5, atol=1e-7, err_msg=name, strict=True)


def matters(case, fit, name):
    other = case.changed(name)
    if other.refused():
        return True
    other = other.fit()
    return np.any(fit.objective != other.objective) or np.any(fit.coef != other.coef)


def weights(case, fit):
    w = case.given["weights"]
    assert matters(case, fit, "weights")
    if set(case.given) & set(LIMITS):
        return
    kept = VALUES["where"][::-1]
    same(case.changed(weights=w * kept).fit(), case.changed(rows=kept).fit())
    # A robust scale and a neighbourhood count rows, not weights.
    if not case.robust and "loess" not in case.call:
        same(fit, case.changed("weights", ROWS.repeat(w.astype(int))).fit(), "coef", "objective")


def y_err(case, fit):
    other = case.changed("y_err", weights=case.given["y_err"] ** -2).fit()
    same(fit, other, "coef", "objective")
    if case.robust or "power" in case.given or case.call == "lattice":
        same(fit, other)
    else:
        np.testing.assert_array_equal(fit.dispersion, 1)
        np.testing.assert_allclose(fit.se, other.se / np.sqrt(other.dispersion)[..., None], 1e-5)


def where(case, fit):
    mask = case.given["where"]
    same(fit, case.changed("where", mask).fit())
    same(fit, Case(case.call, case.data, case.given | {"where": np.flatnonzero(mask)}).fit())


def offset(case, fit):
    assert matters(case, fit, "offset")
    if not case.family:
        same(fit, case.changed("offset", y=case.data["y"] - case.given["offset"]).fit())
    elif not set(case.given) & set(LIMITS):
        other, slope = case.changed("offset").fit(), "b" if "curve" in case.call else "x"
        np.testing.assert_allclose(fit[slope] + 0.25, other[slope], 1e-5)
        same(fit, other, "se", "objective")


def by(case, fit):
    for group in range(2):
        same(fit[..., group], case.changed("by", case.given["by"] == group).fit())


def missing(case, fit):
    same(fit, case.changed(missing="raise").fit())
    gappy = case.changed(y=np.where(ROWS == 4, np.nan, case.data["y"]))
    same(gappy.fit(), case.changed(rows=ROWS != 4).fit())
    with pytest.raises(ff.InputError, match="row 4"):
        gappy.changed(missing="raise").fit()


def threads(case, fit):
    np.testing.assert_array_equal(fit.coef, case.changed(threads=1).fit().coef)
    with pytest.raises(ff.InputError, match="threads"):
        case.changed(threads=0).fit()


def progress(case, fit):
    seen = []
    same(fit, case.changed(progress=lambda *counts: seen.append(counts)).fit())
    assert seen[0][0] == 0 < seen[-1][0] == seen[-1][1]
    assert seen == sorted(set(seen))


def intercept(case, fit):
    assert ("Intercept", *fit.names) == case.changed("intercept").fit().names


def power(case, fit):
    assert matters(case, fit, "power")
    assert fit.power == 1.5


def axis(case, fit):
    same(fit, case.changed("axis").fit())


MEANINGS = {
    check.__name__: check
    for check in (
        weights,
        y_err,
        where,
        offset,
        by,
        axis,
        missing,
        intercept,
        power,
        threads,
        progress,
    )
}


def check(call, batch, names):
    data = table(batch)
    given = {name: data["x"] / 4 if name == "offset" else VALUES[name] for name in names}
    case = Case(call, data, given)
    if case.refused():
        with pytest.raises(ff.InputError, match="|".join(names)):
            case.fit()
        return
    fit = case.fit()
    assert fit.shape == batch + (2,) * ("by" in names)
    for name in names:
        if name in MEANINGS:
            MEANINGS[name](case, fit)
        elif set(names) != set(LIMITS):  # of which the first to be met hides the other
            assert matters(case, fit, name), name
    if batch:
        same(fit[1], case.changed(y=data["y"][1]).fit())


def keywords(call):
    return [name for name in VALUES if name not in ABSENT.get(call.split()[0], ())]


@pytest.mark.parametrize("call", CALLS)
def test_keywords_alone_and_in_pairs(call):
    groups = [*zip(keywords(call)), *itertools.combinations(keywords(call), 2)]
    for names, batch in itertools.product(groups, [(), (2,)]):
        if len(names) == 1 or THOROUGH or (batch and call not in SLOW):
            with about(f"{names} in a batch of shape {batch}"):
                check(call, batch, names)


@pytest.mark.parametrize("call", CALLS)
def test_other_keywords_are_not_taken(call):
    for name in set(VALUES) - set(keywords(call)):
        with pytest.raises(TypeError, match=name):
            CALLS[call](table(), **{name: VALUES[name]})


@pytest.mark.parametrize("call", CALLS)
def test_values_that_no_keyword_takes(call):
    public, data = getattr(ff, call.split()[0]), table()
    named = inspect.signature(public).parameters.values()
    names = {p.name for p in named if p.kind == p.KEYWORD_ONLY} | set(keywords(call))
    for name, value in itertools.product(names - {"y", "trace"}, NONSENSE):
        with about(f"{name}={value!r:.20}"), pytest.raises(ff.InputError):
            Case(call, data, {name: value}).fit()


@pytest.mark.parametrize("call", CALLS)
def test_keywords_with_a_value_for_each_fit_or_a_gap(call):
    data = table((2,))
    for name in ("weights", "y_err", "where", "offset"):
        values = data["z"] ** 2 / 9 if name == "offset" else VALUES[name]
        gappy = np.ma.array(values, mask=ROWS == 4)
        with about(name):
            whole = Case(call, data, {name: values})
            same(whole.changed(**{name: gappy}).fit(), whole.changed(rows=ROWS != 4).fit())
            if call.startswith("fit"):
                same(Case(call, data | {"k": values}, {name: "k"}).fit(), whole.fit())
            if call == "prepare":  # whose one design is the point
                continue
            both = np.stack([values[::-1], values])
            same(Case(call, data, {name: both}).fit()[1], whole.fit()[1])
            if "axis" in keywords(call):
                same(Case(call, data, {name: both.T, "axis": 0}).fit()[1], whole.fit()[1])


@pytest.mark.parametrize("batch", [(), (2,)])
@pytest.mark.parametrize(
    "given",
    [
        {"family": "binomial", "trials": 40 + ROWS % 9, "link": "cloglog"},
        {"family": "bernoulli", "trials": 50, "dispersion": "deviance"},
        {"family": "negative_binomial", "theta": 7, "link": "sqrt"},
        {"family": "negative_binomial"},
        {"family": "geometric", "link": "logratio"},
        {"family": "exponential", "link": 0.25},
        {"family": "inverse_gaussian", "link": "log", "dispersion": 0.5},
        {"family": "gaussian", "link": "log"},
        {"family": "normal", "dispersion": 3},
    ],
    ids=lambda given: given["family"],
)
def test_a_family_means_the_same_on_every_call(given, batch):
    data = table(batch)
    x, y, terms = data["x"], data["y"], {"calculate": {"u": "c*x"}, "start": {"c": 0}}
    given = given | {name: VALUES[name] for name in ("weights", "where", "by")}
    truth = ff.glm(x, y, **given)
    for fit in (
        ff.curve("a + b*x", x, y, **given),
        ff.fit("~ x", data, y=y, **given),
        ff.fit("~ sspline(x, df=1)", data, y=y, **given),
        ff.fit("~ 1", data, y=y, offset="u", **terms, **given),
    ):
        with about(fit.model), quiet():
            same(fit, truth, "coef", "se", "deviance", "dispersion", "p_value", "fitted", "aic")
    with pytest.raises(ff.InputError, match="absorb"):
        ff.fit("~ x", data, y=y, absorb="f", **given)
