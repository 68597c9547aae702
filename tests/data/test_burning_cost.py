"""Covers applied to a record's own claims."""

import numpy as np
import pandas as pd
import pytest
from helpers.storms import REFERENCE
from helpers.treaties import covers, paid_by, years_of
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pymc_mpmrf as mp

VERTICES = REFERENCE.tree.vertices
YEARS = years_of(REFERENCE, [stats.expon(scale=2)] * 3, 30, seed=0)
LAYER = mp.Cover(attachment=50, limit=30, per="claim")
CLAIMS = pd.DataFrame(
    {"year": [2020, 2020, 2021, 2023], "line": [*"abab"], "paid": [90, 60, 70, 10]}
)


def events_of(claims=CLAIMS, **options):
    return mp.Events.from_claims(claims, date="year", vertex="line", amount="paid", **options)


@pytest.mark.filterwarnings("ignore:.*look like layers")
@given(st.lists(covers(VERTICES), min_size=1, max_size=3))
def test_it_is_the_definition_in_the_order_of_the_dates(programme):
    year, place, vertex = np.nonzero(YEARS)
    dates = pd.to_datetime((1990 + year).astype(str)) + pd.to_timedelta(10 * place, "D")
    table = {"date": dates, "event": 100 * year + place, "line": np.take(VERTICES, vertex)}
    table = (
        pd.DataFrame(table).assign(paid=YEARS[year, place, vertex]).sample(frac=1, random_state=0)
    )
    columns = {"vertex": "line", "amount": "paid", "occurrence": "event"}
    events = mp.Events.from_claims(table, **columns, start="1990-01-01", end="2019-12-31")
    found, ceded = events.burning_cost(programme), sum(paid_by(programme, YEARS, VERTICES))
    expected = np.stack([YEARS, ceded, YEARS - ceded]).sum(axis=(2, 3)).T
    np.testing.assert_allclose(found[["gross", "ceded", "net"]], expected, atol=1e-8)


def test_a_tower_inflation_and_a_year_without_claims():
    tower = mp.Tower(LAYER, mp.Cover(attachment=80, limit=100, per="claim", share=0.5))
    assert events_of().burning_cost(tower)["ceded"].to_dict() == {
        2020: 45,
        2021: 20,
        2022: 0,
        2023: 0,
    }
    found = events_of(inflation=0.1).burning_cost(LAYER)
    assert found.loc[2021, "gross"] == pytest.approx(70 * 1.1**3, rel=1e-3)
    assert found["ceded"].tolist() == [60, 30, 0, 0]


def test_a_loss_table_needs_no_fit():
    """Within four standard errors, which chance passes one time in 15,000."""
    portfolio = mp.Portfolio(REFERENCE.tree, 2, 0.5, stats.expon(scale=30))
    cover = mp.Cover(attachment=80, limit=100, per="occurrence", reinstatements=0)
    table = portfolio.simulate_events(5000, random_seed=1)
    ceded = mp.Events.from_claims(table, start=1, end=5000).burning_cost(cover)["ceded"]
    assert abs(ceded.mean() - portfolio.reinsure(cover).ceded.risk()["mean"]) < 4 * ceded.sem()


def test_missing_is_not_zero():
    events = events_of(CLAIMS.assign(paid=[90, np.nan, 70, 10]))
    assert events.burning_cost(LAYER).loc[2020].isna().all()
    own = events.burning_cost(mp.Cover(attachment=50, per="claim", vertices="a")).loc[2020]
    np.testing.assert_array_equal(own, [np.nan, 40, np.nan])
    with pytest.warns(mp.MPMRFWarning, match="too low in 2023"):
        events_of(development=[0.5]).burning_cost(LAYER)


def test_what_the_data_cannot_say_is_asked_for():
    with pytest.raises(ValueError, match="do not say which claims belong together"):
        events_of().burning_cost(mp.Cover(attachment=50, per="occurrence"))
    with pytest.raises(ValueError, match="needs each claim's amount and period"):
        mp.Events(events_of().counts).burning_cost(LAYER)
