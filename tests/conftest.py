import os
from pathlib import Path

import matplotlib
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=30,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real data, which is not part of the repository."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("PYMC_MPMRF_DATA", default))
    if not folder.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"No real data in {folder}")
    return folder


@pytest.fixture(scope="session")
def irish_counts(data):
    return pd.read_csv(data / "ireland" / "counts_q98.csv", index_col=0)


@pytest.fixture(scope="session")
def danish_counts(data):
    fires = pd.read_csv(data / "danish-fire" / "danishmulti.csv", index_col=0)
    return (fires.drop(columns="Total") > 0).groupby(fires.index.str[:7]).sum()
