"""Race fastfit against its peers in one run: python -m benchmarks.race [workload ...]"""

import argparse
import importlib
import json
import os
import pkgutil
import platform
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path

import numpy as np

import fastfit as ff
from fastfit._kernels import dispatch

from . import workloads

ROW = "{:<30}{:<20}{:>10}{:>10}{:>10}{:>8}{:>8}{:>8}  {}"
PACKAGES = (
    "numpy", "scipy", "pandas", "numba", "duckdb", "statsmodels", "scikit-learn", "polars",
    "polars-ds", "pygam",
)  # fmt: skip


def gather():
    """The WORKLOADS of every module in this folder, by name."""
    found = dict(workloads.WORKLOADS)
    for module in pkgutil.iter_modules([Path(__file__).parent]):
        more = getattr(importlib.import_module(f".{module.name}", __package__), "WORKLOADS", {})
        for name, workload in more.items():
            if found.setdefault(name, workload) is not workload:
                raise ValueError(f"Two workloads are named {name!r}.")
    return found


def seconds(call):
    """The least time of a call over a spell of at least 0.2 s."""
    # OpenBLAS's threads spin for a while after a call, and would take a core from the next.
    time.sleep(0.15)
    best, deadline = np.inf, time.perf_counter() + 0.2
    while True:
        start = time.perf_counter()
        call()
        end = time.perf_counter()
        best = min(best, end - start)
        if end > deadline:
            return best


def reader(arrays, executor, threads):
    """A call that does nothing but read the arrays once."""
    if sum(array.nbytes for array in arrays) < 1 << 20:
        return lambda: [array.max() for array in arrays]
    parts = [part for array in arrays for part in np.array_split(array.ravel(), threads)]
    return lambda: list(executor.map(np.max, parts))


def show(duration):
    if duration > 1:
        return f"{duration:.2f} s"
    return f"{duration * 1e3:.1f} ms" if duration > 1e-3 else f"{duration * 1e6:.1f} us"


def race(workload, rounds):
    """The workload's record: its times in seconds and what they reach, or why it was skipped."""
    record = {field: getattr(workload, field) for field in ("title", "peer", "must", "aim")}
    try:
        case = workload.make()
        ours, peer = case.run, case.make_peer()
        answers = peer()
    except ModuleNotFoundError as error:
        return record | {"skipped": f"{error.name} is not installed"}
    for mine, theirs in zip(ours(), answers, strict=False):
        if theirs is not None:
            mine = mine[: round(case.share * len(mine))]
            atol = case.rtol / 100
            np.testing.assert_allclose(mine, theirs, rtol=case.rtol, atol=atol, equal_nan=False)
    threads = os.cpu_count()
    with ThreadPoolExecutor(threads) as executor:
        calls = ours, peer, reader(case.inputs, executor, threads)
        # Taking turns spreads the machine's moods over all three.
        times = np.min([[seconds(call) for call in calls] for _ in range(rounds)], axis=0)
    times[1] /= case.share
    ratio = times[1] / times[0]
    record["seconds"] = dict(zip(("fastfit", "peer", "read"), times, strict=True))
    if case.digits is not None:
        record["digits"] = dict(zip(("fastfit", "peer"), case.digits(), strict=True))
    reached = "aim" if ratio >= workload.aim else "must" if ratio >= workload.must else "SHORT"
    return record | {"ratio": ratio, "reached": reached}


def line(record):
    if "skipped" in record:
        return f"{record['title']:<30}skipped: {record['skipped']}"
    times = map(show, record["seconds"].values())
    ratios = (f"{record[field]:.3g}x" for field in ("ratio", "must", "aim"))
    text = ROW.format(record["title"], record["peer"], *times, *ratios, record["reached"])
    if "digits" in record:
        text += "; {fastfit:.1f} digits against {peer:.1f}".format(**record["digits"])
    return text


def machine():
    cpuinfo = Path("/proc/cpuinfo")
    facts = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    models = (fact.partition(":")[2].strip() for fact in facts if fact.startswith("model name"))
    return {
        "processor": next(models, platform.processor()),
        "cpus": os.cpu_count(),
        "simd": dispatch.CHOSEN,
        "platform": platform.platform(),
    }


def versions():
    found = {"fastfit": ff.__version__, "python": platform.python_version()}
    for name in PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def main():
    known = gather()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="workload", help=", ".join(known))
    parser.add_argument("--rounds", type=int, default=5, help="turns that each side takes")
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write the results here")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(known):
        parser.error(f"no workload named {', '.join(sorted(unknown))}")
    if arguments.rounds < 1:
        parser.error("--rounds must be at least 1")
    ff.show_config()
    print()
    header = "workload", "peer", "fastfit", "peer", "read", "ratio", "must", "aim", "reached"
    print(ROW.format(*header))
    records = {}
    report = {
        "date": datetime.now(UTC).isoformat(timespec="seconds"),
        "machine": machine(),
        "versions": versions(),
        "rounds": arguments.rounds,
        "workloads": records,
    }
    for name in arguments.names or known:
        records[name] = race(known[name], arguments.rounds)
        print(line(records[name]), flush=True)
        if arguments.json:  # after each, so that an interrupted race keeps what it has
            arguments.json.write_text(json.dumps(report, indent=2) + "\n")
    sys.exit(any(record.get("reached") == "SHORT" for record in records.values()))


if __name__ == "__main__":
    main()
