import csv
import io
import json
import shlex
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from fastfit._cli.main import run_command


def _refuse(constant):
    raise AssertionError(f"{constant} is not JSON")


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=_refuse)

    @property
    def table(self):
        return list(csv.DictReader(io.StringIO(self.out, newline="")))


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        found = Run(run_command(shlex.split(line)), *capsys.readouterr())
        assert status in (None, found.status), found.err
        return found

    return run


@pytest.fixture
def data(tmp_path, rng):
    """Saved as data.csv. Its first row is on line 2, and line 5 lacks y."""
    x = np.tile(np.arange(8.0), 3)
    frame = pd.DataFrame(
        {
            "x": x,
            "dose rate": rng.random(24).round(2),
            "y": (1 + 4 * np.exp(-x / 2) + 0.05 * rng.standard_normal(24)).round(3),
            "z": rng.standard_normal(24).round(2),
            "site": np.repeat(["north", "east", "south"], 8),
            "plot": np.arange(24) % 2,
            "count": rng.poisson(4, 24),
            "w": 1 + np.arange(24) % 5,
        }
    )
    frame.loc[3, "y"] = np.nan
    frame.to_csv(tmp_path / "data.csv", index=False)
    return frame
