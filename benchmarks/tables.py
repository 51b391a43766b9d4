"""asv: `read_table` on a million rows, beside pandas, which checks nothing."""

from pathlib import Path

import numpy as np
import pandas as pd

import fastfit as ff

KINDS = ["numbers", "labels", "decimal commas"]


class ReadTable:
    """Three columns, of which one has 10,000 groups."""

    params = (KINDS,)
    param_names = ("kind",)
    timeout = 180

    def setup_cache(self):
        rng = np.random.default_rng(1)
        x, y = rng.standard_normal((2, 1_000_000))
        frame = pd.DataFrame({"g": rng.integers(10_000, size=len(x)), "x": x, "y": y})
        labelled = frame.assign(g="site" + frame["g"].astype(str))
        files = {}
        for kind in KINDS:
            dialect = {"sep": ";", "decimal": ","} if kind == "decimal commas" else {}
            path = str(Path(f"{kind}.csv").resolve())
            (labelled if kind == "labels" else frame).to_csv(path, index=False, **dialect)
            files[kind] = path, dialect
        return files

    def time_read_table(self, files, kind):
        ff.read_table(files[kind][0])

    def time_pandas(self, files, kind):
        path, dialect = files[kind]
        pd.read_csv(path, **dialect)
