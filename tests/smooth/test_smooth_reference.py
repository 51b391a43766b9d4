"""R's smoothing splines, additive model and local regressions."""

import json

import pandas as pd
import pytest

import fastfit as ff
from tests.formula.test_formula_reference import compare
from tests.support import reference_data


def load(name):
    case = json.loads(reference_data("reference", f"{name}.json").read_text())
    return (
        case | {"rtol": 1e-10},
        case["options"],
        pd.read_csv(reference_data("reference", case["data"])),
    )


def at(case, fit):
    return fit.interval(case["expected"]["predictions"]["newdata"])


@pytest.mark.parametrize("name", ["spline_cars", "spline_mcycle"])
@pytest.mark.parametrize("setting", ["df", "smoothing"])
def test_spline(name, setting):
    case, options, data = load(name)
    value = options["df_excluding_constant"] if setting == "df" else case["expected"]["lambda"]
    fit = ff.fit(f"{options['response']} ~ sspline({options['x']}, {setting}={value})", data)
    found = {key: getattr(fit, key) for key in ("deviance", "df_resid", "dispersion", "fitted")}
    found |= {"hatvalues": fit.influence().leverage, "predictions.fit": at(case, fit).fit}
    found |= {"linear_part.(Intercept)": fit.coef[0], f"linear_part.{options['x']}": fit.coef[1]}
    compare(case, found | {"lambda": fit.smooths[options["x"]].smoothing})


def test_two_splines():
    case, _, data = load("additive_two_splines")
    fit = ff.fit("Ozone ~ sspline(Wind, 4) + sspline(Temp, 3)", data)
    found = {key: getattr(fit, key) for key in ("deviance", "df_resid", "dispersion", "fitted")}
    for name, coef in zip(("Wind", "Temp"), fit.coef[1:], strict=True):
        found[f"coefficients.{name}"], smooth = coef, fit.smooths[name]
        found[f"lambda.{name}"] = smooth.smoothing
        found[f"nonlinear_part.{name}"] = smooth.nonlinear_part + 0 * fit.residuals
    compare(case, found | {"n_used": fit.n_obs})


@pytest.mark.parametrize("name", ["1d_linear", "1d_quadratic", "2d_linear", "2d_quadratic"])
def test_loess(name):
    case, options, data = load(f"loess_{name}")
    term = f"loess({', '.join(options['x'])}, span={options['span']}, degree={options['degree']})"
    fit = ff.fit(f"{options['response']} ~ {term}", data)
    found = {"deviance": fit.deviance, "trace": fit.rank, "residual_scale": fit.sigma}
    found |= {"fitted": fit.fitted, "hatvalues": fit.influence().leverage}
    compare(
        case, found | {"predictions.fit": at(case, fit).fit, "predictions.se": at(case, fit).se}
    )
