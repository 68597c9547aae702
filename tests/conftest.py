import os
import warnings
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from helpers.fits import BRIEF, QUIET, TREE, simulated, with_amounts
from helpers.storms import REFERENCE
from hypothesis import HealthCheck, settings
from scipy import stats

import pymc_mpmrf as mp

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


@pytest.fixture(scope="session")
def rain_file(tmp_path_factory):
    """Simulated daily rain at four sites, with shared storms, wet and dry years, and one gap."""
    rng, days = np.random.default_rng(0), pd.date_range("1985-01-01", "2024-12-31", name="date")
    wetness = rng.lognormal(0, 0.12, 40)[days.year - 1985, None]
    rain = wetness * (rng.exponential(3, (len(days), 4)) + rng.exponential(3, (len(days), 1)))
    table = pd.DataFrame(rain.round(1), days, ["north", "east", "south", "west"])
    table.loc["2001-03":"2001-08", "east"] = np.nan
    path = tmp_path_factory.mktemp("rain") / "rain.csv"
    table.to_csv(path)
    return path


@pytest.fixture(scope="session")
def gpd_fit():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*Fit again with", mp.MPMRFWarning)
        return mp.fit(with_amounts(simulated(), stats.genpareto(0.2, scale=3)), TREE, **QUIET)


@pytest.fixture(scope="session")
def storm_fit():
    """Of 150 simulated years of the reference occurrence model."""
    claims = REFERENCE.table(stats.expon(5, [10, 20, 30]), np.ones(150), seed=0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*Fit again with", mp.MPMRFWarning)
        events = mp.Events.from_claims(claims, threshold=5, start="1901-01-01", end="2050-12-31")
        return mp.fit(events, occurrences=True, **BRIEF)
