"""asv: the command as a process, beside the scripts that it is measured against."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

# What a report cannot do without. The command takes at most 1.5 times as long.
IMPORTS = "import numpy, pandas, scipy.special"
# The command takes at most twice as long.
READ = "import pandas; pandas.read_csv({!r}, float_precision='round_trip')"


def seconds(*arguments):
    start = time.perf_counter()
    python = [sys.executable, "-W", "ignore"]
    subprocess.run([*python, *arguments], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def ratio(ours, theirs, repeats):
    """Of the best times, taken in turn so that both see the same machine."""
    times = [(seconds(*ours), seconds(*theirs)) for _ in range(repeats)]
    best = np.min(times, axis=0)
    return best[0] / best[1]


def write_table(name, rows, groups, prefix=None):
    rng = np.random.default_rng(1)
    x = rng.standard_normal(rows)
    columns = {"g": rng.integers(groups, size=rows), "x": x, "y": 2 * x + rng.standard_normal(rows)}
    if prefix:
        columns["g"] = np.char.add(prefix, columns["g"].astype(str))
    pd.DataFrame(columns).to_csv(name, index=False)
    return str(Path(name).resolve())


class SmallFile:
    """100 rows, from the start of the process to the end of the report."""

    def setup_cache(self):
        return write_table("small.csv", 100, 4)

    def time_command(self, path):
        seconds("-m", "fastfit", path, "y ~ x")

    def time_help(self, path):
        seconds("-m", "fastfit", "--help")

    def track_over_imports(self, path):
        return ratio(["-m", "fastfit", path, "y ~ x"], ["-c", IMPORTS], 7)

    track_over_imports.unit = "ratio"


class MillionRows:
    """1,000,000 rows in 10,000 shuffled groups, with every group's estimates printed."""

    params = (["text", "json", "csv"], ["numbers", "words"])
    param_names = ("format", "labels")
    timeout = 180

    def setup_cache(self):
        prefixes = {"numbers": None, "words": "site"}
        return {k: write_table(f"{k}.csv", 1_000_000, 10_000, p) for k, p in prefixes.items()}

    def arguments(self, path, form):
        return ["-m", "fastfit", path, "y ~ x", "--by", "g", "--format", form]

    def time_command(self, paths, form, labels):
        seconds(*self.arguments(paths[labels], form))

    def track_over_reading(self, paths, form, labels):
        path = paths[labels]
        return ratio(self.arguments(path, form), ["-c", READ.format(path)], 3)

    track_over_reading.unit = "ratio"
