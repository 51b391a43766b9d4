"""Where and how a file is written, and what it and a compact fit hold."""

import gc
import io
import json
import os
import pickle
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import fastfit as ff
from tests.saved.answers import assert_same, reloaded, saved
from tests.saved.cases import DECAY, TABLE, case, decay, x
from tests.support import python

LINE = ff.line(range(6), [1, 3, 2, 5, 4, 6])


@pytest.mark.parametrize("name", ["fit", "fit.npz", "a.b c", "n" * 255])
def test_exactly_the_path_given(tmp_path, name):
    LINE.save(tmp_path / name)
    LINE.save(str(tmp_path / name))
    assert os.listdir(tmp_path) == [name]
    assert ff.load(tmp_path / name)["x"] == 31 / 35


def test_numpy_and_json_alone_read_it():
    with np.load(io.BytesIO(saved(LINE)), allow_pickle=False) as file:
        metadata = json.loads(file["metadata"].item())
        assert [metadata[key] for key in ("format", "version", "kind")] == ["fastfit", 1, "linear"]
        assert dict(zip(metadata["names"], file["coef"], strict=True))["x"] == 31 / 35
        assert list(file["data/y/values"]) == [1, 3, 2, 5, 4, 6]
    assert saved(reloaded(LINE)) == saved(LINE)


@pytest.mark.parametrize("error", [OSError("No space left"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch, error):
    def fail(descriptor):
        raise error

    (path := tmp_path / "fit.npz").write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(error)):
        LINE.save(path)
    assert (os.listdir(tmp_path), path.read_bytes()) == (["fit.npz"], b"old")


def test_links_modes_and_pipes_stay_what_they_are(tmp_path):
    (target := tmp_path / "target").touch(0o600)
    (link := tmp_path / "link").symlink_to(target)
    LINE.save(link)
    assert link.is_symlink()
    assert (target.stat().st_mode & 0o777, ff.load(target).n_obs) == (0o600, 6)
    os.mkfifo(pipe := tmp_path / "pipe")
    with ThreadPoolExecutor(1) as pool:
        read = pool.submit(ff.load, pipe)
        LINE.save(pipe)
    assert read.result().n_obs == 6


def test_wrong_paths(tmp_path):
    for call in (LINE.save, ff.load):
        with pytest.raises(FileNotFoundError, match=r"absent/fit\.npz"):
            call(tmp_path / "absent" / "fit.npz")
        with pytest.raises(IsADirectoryError):
            call(tmp_path)
        for wrong in (None, 1, io.StringIO()):
            with pytest.raises(ff.InputError, match="binary mode"):
                call(wrong)


def test_a_function_that_is_called_back(tmp_path):
    rate = [1.0]

    def stepwise(x, a, b):
        return np.array([a * np.exp(-b * rate[0] * float(value)) for value in x])

    with pytest.warns(ff.SlowModelWarning):
        fit = ff.curve(stepwise, x, decay, [1, 1], bounds={"b": (0, 9)})
    small = fit.compact()
    assert_same(small.interval([1, 2]), fit.interval([1, 2]))
    for result in (fit, small):
        with pytest.raises(ff.InputError, match=r"stepwise\(x, a, b\) cannot be saved.*Python"):
            result.save(tmp_path / "fit.npz")
    assert not os.listdir(tmp_path)
    rate[0] = 2
    with pytest.raises(ff.InputError, match="other values"):
        small.predict(1)


def test_a_fresh_process_can_unpickle_results(tmp_path):
    fits = [case(name)[0] for name in ("shifted", "absorb", "spline", "search", "curve robust")]
    (path := tmp_path / "fits").write_bytes(pickle.dumps([*fits, *(f.compact() for f in fits)]))
    code = f"import pickle; print([f.cov.tolist() for f in pickle.load(open({str(path)!r}, 'rb'))])"
    assert python(code).stdout.strip() == str([fit.cov.tolist() for fit in fits] * 2)


def test_a_wide_design(rng):
    X, y = rng.normal(size=(120, 100)), rng.normal(size=(2, 120))
    fit = ff.linear(X, y)
    assert_same(reloaded(fit).influence().leverage, fit.influence().leverage)
    small = reloaded(fit.compact())
    assert_same((small.cov, small.interval(X[:2])), (fit.cov, fit.interval(X[:2])))


def test_a_batch_that_keeps_no_factors(rng, monkeypatch):
    monkeypatch.setattr("fastfit._solvers.engine._ROOT_VALUES", 0)
    monkeypatch.setattr("fastfit._saved.kept._PIECE_VALUES", 100)
    fit = ff.line(rng.normal(size=(3, 5, 20)), rng.normal(size=(3, 5, 20)))
    for other in (reloaded(fit), fit.compact()):
        assert_same((other.cov, other.durbin_watson), (fit.cov, fit.durbin_watson))


@pytest.mark.parametrize(
    "call",
    [
        lambda x, y, f: ff.line(x, y, weights=x, offset=x, by=f),
        lambda x, y, f: ff.glm(x, y, "gamma", link="log"),
        lambda x, y, f: ff.lattice(DECAY, x, y, {"a": [1], "b": [1], "c": [1, 2]}),
        lambda x, y, f: ff.fit("y ~ x", {"x": x, "y": y, "f": f}, absorb="f"),
    ],
)
def test_a_compact_fit_is_small_and_free_of_the_data(rng, call):
    arrays = [*(rng.uniform(1, 2, 70_000) for _ in "xy"), np.arange(70_000) // 35_000]
    fit = call(*arrays)
    small, references = fit.compact(), list(map(weakref.ref, arrays))
    arrays[1][0] += 1
    with pytest.raises(ff.InputError, match="changed"):
        saved(fit)
    del fit, arrays
    gc.collect()
    assert not any(reference() is not None for reference in references)
    assert max(len(saved(small)), len(pickle.dumps(small))) < 12_000


def test_a_changed_factor_is_noticed():
    codes = np.arange(70_000) % 3
    fit = ff.fit("y ~ C(f)", {"y": codes * 1.0, "f": codes})
    codes[:3] = 2, 1, 0
    with pytest.raises(ff.InputError, match="changed"):
        saved(fit)


def test_one_fit_of_a_batch_is_saved_alone(rng):
    y = rng.normal(size=(400, 20))
    y[7, 3] = 50
    fits = ff.line(np.arange(8000) % 20, y.ravel(), by=np.arange(8000) // 20)
    assert len(saved(fits[7])) < 10_000 > len(saved(ff.line(range(20), y)[7]))
    assert reloaded(reloaded(fits[5:9])[2]).messages[0].rows == (143,)


def test_what_is_kept_of_a_table():
    fit = ff.fit("y ~ x + f", TABLE, largest="z*g")
    again = reloaded(fit)
    with np.load(io.BytesIO(saved(fit))) as file:
        assert "person" not in file["metadata"].item()
    for change in (lambda f: f.add("z*g + I(x**2):z"), lambda f: f.step("x + f + z*g")):
        assert_same(change(again).anova(), change(fit).anova())
    with pytest.raises(ff.InputError, match=r"no column 'w'.*largest="):
        again.add("w")


def test_calculations():
    given = {"u": "exp(-r*x)", "v": "u*z", "rank": lambda w: np.argsort(w)}
    fit = ff.fit("y2 ~ u + f", TABLE, calculate=given, start={"r": 1}, bounds={"r": (0.1, 2)})
    linear = fit.drop("u")
    assert_same(reloaded(linear).add("v").coef, linear.add("v").coef)
    ranked = fit.add("rank")
    assert_same(ranked.compact().predict(TABLE), ranked.predict(TABLE))
    with pytest.raises(ff.InputError, match=r"calculation rank = <lambda>\(w\) cannot be saved"):
        saved(ranked)


def test_a_compact_formula_refuses_other_models():
    small = case("formula")[0].compact()
    for name in ("add", "switch", "try_terms", "step"):
        with pytest.raises(ff.InputError, match="has no rows"):
            getattr(small, name)("z")
    for ask in (small.step, lambda: small.drop("log(x)"), lambda: small.influence().leverage):
        with pytest.raises(ff.InputError, match="has no rows"):
            ask()
    with pytest.raises(ff.InputError, match="did not see"):
        small.predict(pd.concat([TABLE[:1], TABLE[:1].assign(f="new")]))


def test_polars_columns_that_numpy_cannot_hold():
    pl = pytest.importorskip("polars")
    table = pl.DataFrame({"y": [1, 3, 2, 5, 4, 7], "x": range(6), "f": list("aabbab")})
    for kind in (pl.Int128, pl.Decimal(20, 2)):
        fit = ff.fit("y ~ x + f", table.cast({"x": kind}))
        assert_same(reloaded(fit).residuals, fit.residuals)
