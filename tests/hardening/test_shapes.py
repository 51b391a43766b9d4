"""Random sizes, dtypes and strides must give what contiguous float64 gives.

FASTFIT_FUZZ is the number of problems of each kind, or a range of their seeds such as 700:710.
"""

import os
import zlib
from operator import attrgetter

import numpy as np
import pytest

import fastfit as ff
from fastfit._data import operands
from tests.hardening.layouts import Twins
from tests.hardening.problems import KINDS, ask, draw, table_of
from tests.support import quiet

SEEDS = range(*map(int, os.environ.get("FASTFIT_FUZZ", "40").split(":")))
BY_FIT = "coef", "se", "objective", "r2", "durbin_watson", "cov"
BY_ROW = "fitted", "residuals"


def attempt(function, *arguments):
    try:
        return function(*arguments)
    except ff.InputError as error:
        return error


def assert_near(found, truth, tolerance, name, chosen=...):
    assert type(found) is type(truth), (name, found, truth)
    if not isinstance(truth, ff.InputError):
        assert np.shape(found) == np.shape(truth), name
        found, truth = np.asarray(found)[chosen], np.asarray(truth)[chosen]
        scale = np.max(abs(truth), initial=1e-3, where=np.isfinite(truth))
        np.testing.assert_allclose(found, truth, 0, tolerance * scale, err_msg=name)


def sound(name, fit):
    """The fits that rounding cannot sway. Iteration needs more rows for that."""
    p = len(fit.names)
    return np.asarray(
        fit.ok & (fit.n_obs > (2 * p + 12 if KINDS[name].tolerance > 1e-8 else p + 3))
    )


def compare(name, odd, plain, arguments):
    tolerance, chosen = KINDS[name].tolerance, sound(name, plain)
    np.testing.assert_array_equal(odd.n_obs, plain.n_obs)
    np.testing.assert_array_equal(
        odd.status == ff.Status.TOO_FEW_POINTS, plain.status == ff.Status.TOO_FEW_POINTS
    )
    assert np.asarray(odd.ok)[chosen].all()
    questions = {key: attrgetter(key) for key in BY_FIT + BY_ROW if hasattr(type(plain), key)}
    if name == "l1":  # its coefficients need not be unique
        questions = {"objective": questions["objective"]}
    elif name not in ("lattice", "rolling"):
        questions["leverage"] = lambda fit: fit.influence().leverage
        questions["cooks"] = lambda fit: fit.influence().cooks_distance
        questions["interval"] = lambda fit: fit.interval().se
    for key, question in questions.items():
        found, truth = (attempt(question, fit) for fit in (odd, plain))
        if key in BY_FIT or "by" not in arguments or name == "rolling":
            assert_near(found, truth, tolerance, key, chosen)
        elif chosen.all():
            assert_near(found, truth, tolerance, key)
    if "leverage" in questions and not {"by", "offset"} & set(arguments):
        x, form = arguments["x"], table_of if name in ("formula", "smooth") else lambda new: new
        found, truth = attempt(odd.predict, form(x.odd)), attempt(plain.predict, form(x.plain))
        assert_near(found, truth, tolerance, "predict", chosen)


def compare_one_alone(rng, name, call, plain, arguments):
    """Both layouts might share a fault. One fit's own rows, by themselves, take another way."""
    if not len(candidates := np.argwhere(sound(name, plain))):
        return
    place = tuple(candidates[rng.integers(len(candidates))])
    own, rows = dict(arguments), slice(None)
    by = own.pop("by", None)
    if name == "rolling":
        rows = np.arange(place[-1] + 1)
        rows = rows if by is None else rows[by.plain[rows] == by.plain[place[-1]]]
        rows, call = rows[-(plain.window or len(rows)) :], ff.linear
    elif by is not None:
        rows = by.plain == plain.groups[place[-1]]
    position = place[: arguments["y"].plain.ndim - 1]
    for key, twins in own.items():
        whole = twins.plain if key in KINDS[name].one_design else twins.plain[position]
        own[key] = Twins(None, whole[rows])
    alone = ask(call, own, "plain")
    assert alone.n_obs == np.asarray(plain.n_obs)[place]
    found = np.asarray(plain.objective)[place].item()
    assert_near(found, alone.objective, KINDS[name].tolerance, "alone")
    if name not in ("l1", "lattice", "rolling"):
        member = plain[place] if place else plain
        for key in ("coef", "se", "durbin_watson", "press"):
            found, truth = (attempt(getattr, fit, key) for fit in (member, alone))
            assert_near(found, truth, KINDS[name].tolerance, f"{key} alone")
    if name in ("line", "linear", "prepare", "accumulator", "rolling"):
        assert_near(plain.coef[place], by_lapack(own, "Intercept" in plain.names), 1e-8, "LAPACK")


def by_lapack(arguments, intercept):
    given = {key: twins.plain for key, twins in arguments.items()}
    y = given["y"] - given.get("offset", 0)
    root = given.get("where", 1) * np.sqrt(given.get("weights", 1)) / given.get("y_err", 1)
    rows = np.column_stack([np.ones((len(y), int(intercept))), given["x"], y]).T * root
    rows = rows[:, np.isfinite(rows).all(axis=0)]
    return np.linalg.lstsq(rows[:-1].T, rows[-1])[0]


def check(name, seed, monkeypatch):
    """Say whether there was a sound fit to compare."""
    rng = np.random.default_rng([zlib.crc32(name.encode()), seed])
    values = 1 << (24 if seed % 200 == 199 else 19 if seed % 10 == 9 else 16)
    # Small inputs are copied, which would keep their strides from the kernels.
    monkeypatch.setattr(operands, "COPY_BYTES", 0 if seed % 4 else operands.COPY_BYTES)
    call, arguments = draw(rng, KINDS[name], values)
    try:
        odd, plain = (attempt(ask, call, arguments, form) for form in ("odd", "plain"))
        assert type(odd) is type(plain), (odd, plain)
        if isinstance(plain, ff.InputError):
            return False
        compare(name, odd, plain, arguments)
        if arguments["y"].plain.shape[-1] > 1:  # else (n, 1) was read as a vector
            compare_one_alone(rng, name, call, plain, arguments)
    except Exception as error:
        error.add_note(f"FASTFIT_FUZZ={seed}:{seed + 1} repeats this: {arguments}")
        raise
    return sound(name, plain).any()


@pytest.mark.parametrize("name", KINDS)
def test_any_layout_gives_the_plain_answer(name):
    compared = 0
    for seed in SEEDS:
        with quiet(), pytest.MonkeyPatch.context() as monkeypatch:
            compared += check(name, seed, monkeypatch)
    assert compared >= len(SEEDS) // 10
