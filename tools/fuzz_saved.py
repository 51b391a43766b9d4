"""Damage the saved fixtures at random, and report whatever `load` does but refuse or work.

    python tools/fuzz_saved.py [first seed] [number of seeds] [start of a fixture's name]

A seed changes a file's bytes, an entry of its metadata or one of its arrays. The last two keep the
checksums right, so they reach the checks behind those. A fit that loads is then asked questions.
Each runs in a child with limits on time and memory, and a finding is printed with its seed.
"""

import contextlib
import faulthandler
import io
import json
import mmap
import os
import random
import resource
import signal
import sys
import traceback
import warnings
from pathlib import Path

import numpy as np

import fastfit as ff

FOLDER = Path(__file__).parents[1] / "tests" / "saved" / "files"
SECONDS, BYTES = 5, 1 << 30
VALUES = [None, True, False, -1, 0, 1, 2, 3, 33, 10**4, 10**8, 2**31, 2**53, 10**30, 0.5, 1e308]
VALUES += ["", "x", "9**9**9", "pol(x, 8)", "C(x)", [], [0], [[]], [10**9, 0], [1] * 40, {}]
DTYPES = "?", "i1", "u1", "i4", ">i8", "u8", "f2", "f4", ">f8", "g", "M8[s]", "U2", "S1"
QUESTIONS = (
    lambda fit, new: (fit.predict(new), fit.interval(new)),
    lambda fit, new: (fit.residuals, fit.influence().cooks_distance),
    lambda fit, new: (fit.cov, fit.aic, fit.vif),
    lambda fit, new: (repr(fit), fit.groups, fit.to_frame()),
    lambda fit, new: fit.anova(),
    lambda fit, new: fit.summary().to_json(),
    lambda fit, new: (fit.trace, fit.surface),
    lambda fit, new: fit.one_step_ahead,
    lambda fit, new: (fit[-1:] if fit.shape else fit).compact().save(io.BytesIO()),
)


def places(entry, path=()):
    """Each container in the metadata, with one of its keys."""
    for key in range(len(entry)) if isinstance(entry, list) else entry:
        yield entry, key, (*path, key)
        if isinstance(entry[key], list | dict):
            yield from places(entry[key], (*path, key))


def change_metadata(rng, metadata, arrays):
    every = list(places(metadata))
    (parent, key, path), (other, its_key, _) = rng.choice(every), rng.choice(every)
    old = parent[key]
    near = [old[1:], old[:-1], old + old[-1:], old[::-1]] if isinstance(old, list) else []
    near += [not old] if isinstance(old, bool) else [old + 1, old - 1] if type(old) is int else []
    new = rng.choice(rng.choice([VALUES, near or VALUES, [None, other[its_key]]]))
    parent[key] = json.loads(json.dumps(new))
    text = json.dumps(metadata)
    for name in [name for name in arrays if f'"array": "{name}"' not in text]:
        del arrays[name]
    return f"{path} = {new!r:.80}"


def change_array(rng, metadata, arrays):
    name = rng.choice(list(arrays))
    values, how = arrays[name].copy(), rng.choice(["shape", "dtype", "one", "one", "all"])
    if how == "shape" or not values.size:
        shape = list(values.shape or [1])
        shape[rng.randrange(len(shape))] = rng.choice([0, 1, 2, shape[-1] + 1])
        shape = rng.choice([shape, shape, values.shape[::-1], (1, *shape), (), (10**9, *shape, 0)])
        values = np.resize(values, shape)
        how = f"shape {shape}"
    elif how == "dtype":
        with contextlib.suppress(ValueError, TypeError, RuntimeError):
            values = values.astype(how := rng.choice(DTYPES))
    elif values.dtype.kind in "biuf":
        extremes = [np.nan, np.inf, -np.inf, 1e308, 5e-324, 1e18, -1e18]
        if values.dtype.kind != "f":
            extremes = [2 ** (8 * values.itemsize - 1) - 1, -2, values.max(), values.size]
        at = rng.randrange(values.size) if how == "one" else slice(None)
        values.flat[at] = new = np.array(rng.choice([0, 1, -1, *extremes])).astype(values.dtype)
        how = f"{how} {new}"
    arrays[name] = values
    return f"{name}: {how}"


def damaged(rng, content, text, arrays):
    if rng.random() < 0.1:
        content, at = bytearray(content), rng.randrange(len(content))
        at = rng.choice([at, content.find(b"PK\1\2", at) + rng.randrange(46)])
        content[at : at + rng.choice([0, 1, 1, 4, 4, 99])] = rng.randbytes(rng.choice([1, 4]))
        return content, f"bytes at {at}"
    metadata, arrays, file = json.loads(text), dict(arrays), io.BytesIO()
    what = rng.choice([change_metadata, change_array])(rng, metadata, arrays)
    np.savez(file, metadata=json.dumps(metadata), **arrays)
    return file.getvalue(), what


def attempt(content, new, questions):
    """What went wrong, if anything."""
    try:
        fit = ff.load(io.BytesIO(content))
    except ff.InputError as error:
        if not isinstance(error.__cause__, MemoryError):
            return None
        return "MemoryError in load"
    for ask in questions:
        try:
            ask(fit, new)
        except ff.InputError:
            pass
        except Exception as error:  # but not every kind of fit has every attribute
            frame = traceback.extract_tb(error.__traceback__)[-1]
            if frame.filename != __file__ and "A curve has no" not in str(error):
                return f"{error!r:.120} at {Path(frame.filename).name}:{frame.lineno}"
    return None


def mutation(files, seed):
    rng = random.Random(seed)
    name, new, *parts = rng.choice(files)
    content, what = damaged(rng, *parts)
    return f"{seed} {name} {what}", (content, new, rng.sample(QUESTIONS, 4))


def child(files, seeds, reached):
    faulthandler.enable()
    size = int(Path("/proc/self/statm").read_text().split()[0]) * mmap.PAGESIZE + BYTES
    resource.setrlimit(resource.RLIMIT_AS, (size, size))
    for seed in seeds:
        reached[0] = seed
        signal.setitimer(signal.ITIMER_PROF, SECONDS)
        what, trial = mutation(files, seed)
        if finding := attempt(*trial):
            print(what, "->", finding, flush=True)
    os._exit(0)


def main(first=0, count=10_000, start=""):
    warnings.simplefilter("ignore")
    files, reached = [], np.frombuffer(mmap.mmap(-1, 8), np.int64)
    for path in sorted(FOLDER.glob(f"*/{start}*.npz")):
        arrays, new = dict(np.load(path)), json.loads(path.with_suffix(".json").read_text())["new"]
        files.append((path.stem, new, path.read_bytes(), arrays.pop("metadata").item(), arrays))
        if finding := attempt(path.read_bytes(), new, QUESTIONS):
            print(path.name, "->", finding, flush=True)
    seeds = range(int(first), int(first) + int(count))
    while seeds:
        if not (pid := os.fork()):
            child(files, seeds, reached)
        if not (code := os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])):
            break
        print(mutation(files, int(reached[0]))[0], "-> exit", code, flush=True)
        seeds = range(reached[0] + 1, seeds.stop)
    print("done")


if __name__ == "__main__":
    main(*sys.argv[1:])
