import pandas as pd
import pytest

from pymc_mpmrf.data.timeline import Timeline

SUMMERS = [f"{year}-{month:02}" for year in (2019, 2020) for month in (6, 7, 8)]


@pytest.mark.parametrize(
    ("labels", "following", "per_year"),
    [
        ([2024, 2022, 2023], 2025, 1),
        (["2023", "2024"], "2025", 1),
        (["2018/19", "2019/20"], "2020/21", 1),
        (["2024-Q3", "2024-Q4"], "2025-Q1", 4),
        (["2024-11", "2024-12"], "2025-01", 12),
        (SUMMERS, "2021-06", 3),
        (pd.period_range("2023Q1", periods=6, freq="Q"), "2024-Q3", 4),
        (pd.date_range("2020", periods=3, freq="YS"), "2023-01", 1),
    ],
)
def test_the_period_after_the_last(labels, following, per_year):
    timeline = Timeline.of(pd.Index(labels))
    assert (timeline.following, timeline.per_year) == (following, per_year)
    assert timeline.month_of(following) == next(timeline.later())


@pytest.mark.parametrize("period", ["2019-05", "2020-01", "2021-09", 2021, "soon"])
def test_a_period_before_the_record_or_out_of_season_is_refused(period):
    with pytest.raises(
        ValueError, match="'2019-06' to '2020-08', nor a later one such as '2021-06'"
    ):
        Timeline.of(pd.Index(SUMMERS)).month_of(period)
