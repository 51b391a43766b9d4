"""Each member of each kind of result: it is right, or it is refused."""

import operator

import numpy as np
import pytest

import fastfit as ff
from tests.calls import CALLS, N, columns, table
from tests.support import THOROUGH, about, quiet
from tests.test_keywords import ROWS, VALUES, Case, keywords

ESTIMATES = "coef se t p_value cov corr conf_int"
QUALITY = """status ok n_obs rank df_resid rss sigma r2 adj_r2 deviance dispersion log_likelihood
    aic bic durbin_watson press iterations objective vif fitted residuals"""
INFLUENCE = """leverage residual_variance standardized studentized_internal studentized_external
    deleted cooks_distance dffits dfbetas covratio"""
QUESTIONS = {name: operator.attrgetter(name) for name in f"{ESTIMATES} {QUALITY}".split()}
QUESTIONS |= {name: lambda f, n=name: getattr(f.influence(), n) for name in INFLUENCE.split()}
QUESTIONS |= {
    "conf_int": lambda fit: fit.conf_int(0.9, method="bonferroni"),
    "interval": lambda fit: fit.interval(kind="observation").upper,
    "anova": lambda fit: fit.anova().p_value,
    "lack_of_fit": lambda fit: fit.lack_of_fit().f,
}
OUTPUTS = {
    "summary": lambda fit: (repr(fit), str(fit.summary()), fit.summary().to_json(), fit.messages),
    "to_frame": lambda fit: (fit.to_frame(), fit.to_frame("fits")),
    "rows": lambda fit: fit.to_frame("rows"),
}
NO_LIKELIHOOD = {"deviance", "dispersion", "log_likelihood", "aic", "bic"}
OF_SQUARES = {"press", "interval", "lack_of_fit"}
OF_ROWS = {*INFLUENCE.split(), *OF_SQUARES, "durbin_watson"}


def refused(case):
    """The questions that have no answer for this kind of fit."""
    if case.call == "lattice":
        kept = "coef status ok n_obs df_resid objective fitted residuals"
        return set(QUESTIONS) - {*kept.split(), *["lack_of_fit"] * ("power" not in case.given)}
    names = OF_SQUARES.copy() if case.family else set()
    if case.robust or "power" in case.given:
        names |= NO_LIKELIHOOD | OF_ROWS - {"leverage", "durbin_watson"} | {"anova"}
        names -= {"standardized"} if case.robust else set()
    if case.searches:
        names |= {"vif", "anova"} if "curve" in case.call else {"vif"}
    if case.call in ("rolling", "Accumulator"):
        names |= OF_ROWS | ({"vif"} if "intercept" in case.given else set())
    return names | ({"fitted", "residuals"} if case.call == "Accumulator" else set())


def answers(fit, questions=QUESTIONS):
    found = {}
    for name, question in questions.items():
        with about(name), quiet():
            try:
                found[name] = question(fit)
            except ff.InputError:
                continue
    return found


def agree(found, truth, pick=...):
    for name, value in found.items():
        np.testing.assert_allclose(np.asarray(value)[pick], truth[name], 1e-4, 1e-7, err_msg=name)


def replicated(batch):
    data = table(batch)
    return data | {"x": np.round(data["x"] * 1.5) / 1.5 + 0.1, "z": np.round(data["z"] * 2) / 2}


def consistent(case, fit, found):
    data, close = case.data, np.testing.assert_allclose
    if "se" in found:
        close(found["t"] * found["se"], fit.coef)
        close(found["corr"] * np.outer(fit.se, fit.se), fit.cov, atol=1e-12)
        close(found["conf_int"].mean(axis=-1), fit.coef)
    if "leverage" in found:
        close(fit.fitted + fit.residuals, data["y"])
        new = data if case.call.startswith("fit") else columns(data)
        new, offset = data["x"] if case.call in ("line", "poly") else new, case.given.get("offset")
        close(fit.predict(new, offset=offset), fit.fitted, 1e-7)
        close(fit.interval(new, offset=offset).se, fit.interval().se, 1e-6)
        if not case.smooth:
            close(np.nansum(found["leverage"]), fit.rank)


@pytest.mark.parametrize("call", CALLS)
def test_members_alone_and_in_a_batch(call):
    data = replicated((2,))
    tried = ("weights", "y_err", "where", "offset", "intercept") if THOROUGH else ("where",)
    for name in (name for name in (*tried, "power", "robust") if name in keywords(call)):
        case = Case(call, data, {name: data["x"] / 4 if name == "offset" else VALUES[name]})
        if case.refused():
            continue
        with about(name):
            alone = case.changed(y=data["y"][1])
            fit, fits = alone.fit(), case.fit()
            truth = answers(fit)
            assert set(QUESTIONS) - set(truth) == refused(case)
            consistent(alone, fit, truth)
            agree(answers(fits), truth, 1)
            agree(answers(fits[1].compact()), truth)
            if "by" in keywords(call):
                twice = alone.changed(rows=ROWS.repeat(2))
                twice.given["by"] = np.arange(2 * N) % 2
                twice.data["y"][::2] += ROWS % 3
                agree(answers(twice.fit()[1]), truth)


@pytest.mark.parametrize("call", CALLS)
def test_members_of_fits_that_failed(call):
    data = replicated((3,))
    data["y"][0, 1:], data["y"][2, 5] = np.nan, np.inf
    case = Case(call, data, {})
    fits = case.fit()
    assert fits.status.tolist() == [ff.Status.TOO_FEW_POINTS, 0, ff.Status.BAD_VALUES]
    agree(answers(fits), answers(case.changed(y=data["y"][1]).fit()), 1)
    for fit in (fits[0], fits[2], fits[:0], fits):
        found = answers(fit, QUESTIONS | OUTPUTS)
        assert {"summary", "to_frame"} <= set(found)
        for name in {"coef", "se", "p_value", "objective", "aic", "r2", "leverage"} & set(found):
            assert fit is fits or np.isnan(found[name]).all(), name


def test_an_absorbed_factor_or_a_linear_curve_changes_no_answer():
    data, given = replicated(()), {name: VALUES[name] for name in ("weights", "where")}
    line = answers(ff.line(data["x"], data["y"], **given))
    agree(
        {
            k: v
            for k, v in answers(ff.curve("a + b*x", data["x"], data["y"], **given)).items()
            if k != "iterations"
        },
        line,
    )
    absorbed = answers(ff.fit("y ~ x + z", data, absorb="f", **given))
    within = {*ESTIMATES.split(), "r2", "adj_r2", "vif", "anova", "dfbetas"}
    full = answers(ff.fit("y ~ f + x + z", data, **given))
    agree({name: absorbed[name] for name in set(absorbed) - within}, full)


def test_a_member_that_a_kind_lacks_is_absent_too():
    data = table()
    for call, name in (("curve", "vif"), ("curve glm", "anova"), ("lattice", "se")):
        fit = CALLS[call](data)
        assert not hasattr(fit, name)
        with pytest.raises(ff.InputError, match=f"has no {name}"):
            getattr(fit, name)
        with pytest.raises(AttributeError, match="no attribute 'nonsense'"):
            _ = fit.nonsense
