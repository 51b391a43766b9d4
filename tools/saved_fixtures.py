"""Write the saved fits that every later release must open, with the answers they must give.

Run it after adding a kind of result or a version of the format. A file that exists is never
written again: it stands for those that users have.
"""

import datetime
import json
from pathlib import Path

import numpy as np
import pandas as pd

import fastfit as ff
from fastfit._saved.archive import VERSION

FOLDER = Path(__file__).parents[1] / "tests" / "saved" / "files" / f"v{VERSION}"
CLASSES = "LinearFit", "GLMFit", "CurveFit", "LatticeFit", "FormulaFit", "RollingFit"

x = np.arange(1, 13) / 2
wobble = np.sin(7 * np.arange(1, 37) ** 2).reshape(3, 12)
z, w = wobble[2], 1 + np.arange(12) % 3
y = 1 + 2 * x - z + wobble[:2] / 2
decay = 1 + 4 * np.exp(-x / 2) + wobble[:2] / 20
counts = [1, 0, 4, 2, 9, 3, 2, 14, 6, 25, 9, 31]
X, days = np.c_[x, z], pd.date_range("2024-03-25", periods=12, tz="Europe/Paris")
TABLE = pd.DataFrame(
    {"y": y[0], "y2": y[1], "n": counts, "x": x, "year": 2000 + x, "z": z, "w": w}
    | {"f": list("abc") * 4, "g": pd.Categorical(["lo"] * 6 + ["hi"] * 6, ["lo", "hi"])},
    days,
)
ROWS = {"x": [1, 7], "year": [2001, 2007], "z": [0, 1], "w": [1, 2], "f": ["c", "a"]}
ROWS["g"] = ["hi", "lo"]
DECAY, POINTS, MATRIX = "a + b*exp(-c*x)", [0.25, 8], [[1, 0], [8, 1]]
LABELS = {"day": [datetime.date(2024, 1, 1), datetime.date(2024, 1, 2)] * 6, "k": [7, 9] * 6}


def traced(x, a, b, c):
    return a + b * np.exp(-c * np.maximum(x, 0))


def fits():
    """Each name, its fit, and new rows to predict."""
    yield "linear", ff.linear(TABLE[["x", "z"]], TABLE.y, weights=w), MATRIX
    yield "compact", ff.linear(X, y, y_err=w, intercept=False, offset=1).compact(), MATRIX
    yield "polynomial", ff.poly(x + 1e4, y.T, 2, axis=0, where=slice(1, None)), [1e4 + 1, 1e4 + 7]
    yield "groups", ff.line(x, np.ma.masked_less(y, 2), by=LABELS), POINTS
    yield "one_group", ff.line(x, y[0], by=TABLE.f)[1], POINTS
    yield "l1", ff.linear(X, y[0], power=1), MATRIX
    yield "robust", ff.linear(X, y[0], robust="huber").compact(), MATRIX
    yield "glm", ff.glm(X, counts, "binomial", trials=40, link="probit", trace=True), MATRIX
    yield "glm_compact", ff.glm(x, counts, "negative_binomial").compact(), POINTS
    held = {"fixed": {"a": [1, 0.9]}, "bounds": {"c": (0, 0.49)}}
    yield "curve", ff.curve(DECAY, x, decay, {"c": 0.3}, **held, trace=True), POINTS
    yield "traced", ff.curve(traced, x, decay[0], [1, 1, 1], power=1.5).compact(), POINTS
    grid = {"b": [3, 4, 5], "c": [0.25, 0.5, 1]}
    yield "lattice", ff.lattice(DECAY, x, decay[0], grid, fixed={"a": 1}, surface=True), None
    first = ff.fit("y ~ pol(year, 2) + f", TABLE, reference={"f": "b"}, weights="w", largest="g")
    yield "formula", first.add("z").drop("f"), ROWS
    text = "n ~ reg(x, 2) + C(f, contrasts='sum')"
    yield "formula_glm", ff.fit(text, TABLE, family="poisson", offset="log(w)").compact(), ROWS
    yield "absorbed", ff.fit("y + y2 ~ x + z", TABLE, absorb="f"), ROWS
    family = {"family": "poisson", "bounds": {"b": (0, 1)}, "grid_lines": 3}
    yield "glm_curve", ff.curve("a + exp(b*x)", x, counts, {"b": 0.2}, **family), POINTS
    search = {"calculate": {"u": lambda x, r: r**x, "v": "z*w"}, "start": {"r": 0.6}}
    yield "nonlinear", ff.fit("d ~ u:f + v", TABLE.assign(d=decay[0]), **search), ROWS
    yield "additive", ff.fit("y + y2 ~ sspline(x, df=3) + loess(z, span=0.9) + g", TABLE), ROWS
    text = "n ~ loess(x, z, span=1.5, degree=1)"
    yield "additive_glm", ff.fit(text, TABLE, family="poisson").compact(), ROWS
    yield "rolling", ff.rolling(X, y[0], window=6, min_obs=5, weights=w), MATRIX
    yield "rolling_compact", ff.rolling(x, TABLE.y, None, by=TABLE.g)[-3:].compact(), POINTS
    stream = ff.Accumulator()
    stream.update(X, y[0], weights=w)
    yield "accumulated", stream.fit(), MATRIX


def answers(fit, new):
    """By the attributes that lead to each. One that ends in () is called, with `new` if it says."""
    paths = "coef se cov status n_obs rss objective aic vif fitted theta surface trace.coef"
    paths += " grid.deviance one_step_ahead"
    paths += " influence().cooks_distance anova().term_f predict(new) interval(new).upper"
    for path in paths.split():
        found = fit
        try:
            for step in path.split("."):
                name, call, argument = step.partition("(")
                found = getattr(found, name)
                found = found(*[new] * (argument == "new)")) if call else found
        except (AttributeError, ff.InputError):
            continue
        if found is not None:
            yield path, np.asarray(found, float).tolist()


def main():
    FOLDER.mkdir(parents=True, exist_ok=True)
    for name, fit, new in fits():
        if (path := FOLDER / f"{name}.npz").exists():
            continue
        fit.save(path)
        groups = None if fit.groups is None else [str(label) for label in np.ravel(fit.groups)]
        classes = [name for name in CLASSES if isinstance(fit, getattr(ff, name))]
        head = {"classes": classes, "names": fit.names, "groups": groups, "new": new}
        entries = (head | dict(answers(fit, new))).items()
        lines = ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in entries)
        path.with_suffix(".json").write_text(f"{{\n{lines}\n}}\n")
        print(path.name, path.stat().st_size, "bytes")


if __name__ == "__main__":
    main()
