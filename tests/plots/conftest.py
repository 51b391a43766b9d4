import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def field():
    rng, n = np.random.default_rng(5), 40
    table = pd.DataFrame(
        {
            "dose": rng.uniform(1, 10, n),
            "rain": rng.normal(50, 10, n),
            "soil": np.resize(["clay", "loam", "sand"], n),
            "kind": np.resize(["A", "B"], n),
            "day": pd.date_range("2024-01-01", periods=n, freq="5D"),
            "area": rng.uniform(1, 5, n),
        },
        index=[f"plot {i}" for i in range(n)],
    )
    table["crop"] = 2 + table.dose + 3 * (table.soil == "clay") + rng.normal(size=n)
    table["pests"] = rng.poisson(table.area * np.exp(0.2 * table.dose))
    return table
