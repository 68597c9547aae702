"""Next year's capital of simulated books, and the checks and questions on the way to it."""

import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from helpers.books import BOOKS, YEARS, Book, Line
from helpers.fits import BRIEF, QUIET, TOLERANT, reloaded, same_risk
from helpers.storms import REFERENCE
from scipy import stats

import pymc_mpmrf as mp
from pymc_mpmrf.bayes.families import FAMILIES
from pymc_mpmrf.report.doubts import warnings_of
from pymc_mpmrf.report.headline import headline
from pymc_mpmrf.report.record_tables import record_note
from pymc_mpmrf.report.tables import checks_text
from pymc_mpmrf.report.time_tables import movement_text
from pymc_mpmrf.results.at_risk import Scenario
from pymc_mpmrf.results.capital import Capital

pytestmark = [TOLERANT, pytest.mark.slow]
ASKS = pytest.mark.filterwarnings("ignore::pymc_mpmrf.MPMRFWarning")
OF_TIME = "trend|last periods"
MOVING = Book({"home": Line(40, 0.1, inflation=0.06), "motor": Line(60, sigma=0.7, inflation=0.06)})


@pytest.fixture(scope="module")
def moving():
    return mp.fit(MOVING.events(0), auto=True, **QUIET | {"chains": 2, "draws": 600})


def over_truth(portfolio, truth, figure="mean", prob=0.9):
    risk = portfolio.thin(200).risk(0.99, tolerance=3e-3)
    return mp.bands(risk[figure], prob).values.ravel() / truth.risk(0.99)[figure].item()


def with_studies(names, *long):
    return [pytest.param(name, marks=[pytest.mark.study] * (name in long)) for name in names]


def capital_of(fit, **at):
    return Capital(fit, (0.99,), 0.9, Scenario(**at))


@pytest.mark.parametrize(
    "name", with_studies(BOOKS, "new line", "threshold change", "late reports")
)
def test_next_years_mean_and_capital(name):
    """The 99.5% bands miss one of these 16 figures by chance less than one time in twelve."""
    fit, truth = mp.fit(BOOKS[name].events(1), auto=True, **BRIEF), BOOKS[name].truth()
    assert over_truth(fit.portfolio, truth)[1] == pytest.approx(1, abs=0.25)
    for figure in ("mean", "TVaR"):
        lower, _, upper = over_truth(fit.portfolio, truth, figure, 0.995)
        assert lower < 1 < upper
    assert fit.checks["passed"].all()


def test_any_period_of_the_record_or_after_it(moving):
    widths = []
    for year in (2010, 2017, 2025, 2030):
        lower, _, upper = over_truth(
            moving.portfolio_at(period=year), MOVING.truth(year), prob=0.99
        )
        assert lower < 1 < upper
        widths.append(upper / lower)
    assert widths[1] < widths[2] < widths[3]
    same_risk(moving.portfolio_at(period=2025), moving.portfolio)
    with pytest.raises(ValueError, match="2009 is neither in the record"):
        moving.portfolio_at(period=2009)


def test_the_posterior_is_of_the_period_at_risk(moving):
    posterior = moving.idata.posterior
    np.testing.assert_array_equal(moving.portfolio.counts.lam, posterior["lam"])
    # Far out, the mean excess of a GPD gives its scale.
    draw = posterior.isel(chain=0, draw=0).sel(vertex="home")
    start = (moving.idata.constant_data["splice"].sel(vertex="home") * draw["amount_level"]).item()
    tail = moving.portfolio.layer(deductible=start).risk(0)["contribution"].sel(vertex="home")
    odds = draw["tail_probability"] / (1 - draw["tail_probability"]) * np.exp(draw["tail_level"])
    scale = draw["scale"] * np.exp(draw["tail_size_level"])
    expected = draw["lam"] * odds / (1 + odds) * scale / (1 - draw["shape"])
    assert tail.values.flat[0] == pytest.approx(expected.item())


def test_the_engine_agrees_with_simulation_when_each_draw_has_its_own_body(moving):
    three = moving.portfolio.thin(3)
    cover = mp.Cover(attachment=30_000, limit=50_000, per="claim")
    losses = three.simulate(60_000, random_seed=0).sum("vertex")
    np.testing.assert_allclose(
        three.risk(0.9)["VaR"].squeeze(), losses.quantile(0.9, "period"), rtol=0.004
    )
    ceded = (
        three.layer(deductible=30_000, limit=50_000).simulate(60_000, random_seed=0).sum("vertex")
    )
    np.testing.assert_allclose(
        three.reinsure(cover).ceded.risk(0.9)["VaR"].squeeze(),
        ceded.quantile(0.9, "period"),
        rtol=0.01,
    )


def test_a_fit_with_drift_is_saved_whole(moving, tmp_path):
    other = reloaded(moving, tmp_path)
    for year in (2012, 2025, 2027):
        same_risk(other.portfolio_at(period=year), moving.portfolio_at(period=year))


def test_a_process_that_finds_the_model_compiled_gets_the_same_draws(moving, tmp_path):
    moving.save(tmp_path / "fit.nc")
    script = (
        "import pymc_mpmrf as mp; events = mp.load('fit.nc').events; "
        f"mp.fit(events, auto=True, **{QUIET}, chains=2, draws=600).save('again.nc')"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    again = mp.load(tmp_path / "again.nc")
    np.testing.assert_array_equal(again.idata.posterior["lam"], moving.idata.posterior["lam"])


def test_the_report_says_which_observed_figures_are_restated(moving):
    largest = moving.checks.loc["largest amount at a vertex"]
    assert largest["observed"] not in moving.events.amounts["amount"].values
    assert "restated" in largest["verdict"]
    assert "Largest amount at a vertex, restated*" in checks_text(moving)["Check"].values


def test_the_answer_names_its_period_and_its_movement(moving):
    capital = capital_of(moving)
    assert " for 2025 is " in str(headline(capital))
    assert movement_text(capital).startswith("The book is growing: its expected loss changes by +1")
    truth = MOVING.truth(2026).risk()["mean"] / MOVING.truth().risk()["mean"] - 1
    assert capital.movement.loss[0] < truth < capital.movement.loss[2]
    table = capital.history.set_index("period")
    claims = MOVING.claims(0)
    np.testing.assert_allclose(
        table["total"][:-1], claims.groupby(claims["date"].dt.year)["amount"].sum()
    )
    for name in ("count", "total"):
        assert table[name].between(table[f"{name}_lower"], table[f"{name}_upper"]).sum() >= 12
    ahead = moving.portfolio.predictive_risk([0.05, 0.5, 0.95], tolerance=3e-3)["VaR"]
    np.testing.assert_allclose(table.loc["2025"].filter(like="total_"), ahead, rtol=0.03)
    above = mp.bands(capital.risk["TVaR"] - capital.risk["mean"]).values.ravel()
    np.testing.assert_allclose(
        capital.tvar[[f"above_mean_{end}" for end in ("lower", "median", "upper")]].astype(float),
        above,
    )


@pytest.mark.parametrize("severity", with_studies(FAMILIES, "exponential", "lognormal", "gamma"))
def test_every_family_drifts_above_a_threshold_and_under_a_limit(severity):
    rng, year = (
        np.random.default_rng(0),
        np.repeat(YEARS, np.random.default_rng(1).poisson(150, 15)),
    )
    scale = 10 * 1.08 ** (year - 2010)
    law = stats.lognorm(1) if severity == "lognormal" else stats.expon()
    claims = pd.DataFrame(
        {"date": year, "fire": np.minimum(5 + scale * law.rvs(len(year), rng), 60)}
    )
    events = mp.Events.from_claims(claims, threshold=5, limit=60)
    fit = mp.fit(events, severity=severity, drift=True, **BRIEF)
    mean = 5 + law.expect(lambda x: np.minimum(10 * 1.08**15 * x, 55))
    found = fit.portfolio.risk(0)["mean"] / fit.portfolio.counts.lam.squeeze()
    assert found.median() == pytest.approx(mean, rel=0.06)
    assert fit.checks["passed"].filter(regex=f"amount at a vertex|{OF_TIME}").all()


def test_drift_is_what_remains_after_exposure_covariates_and_gaps():
    rng, time = np.random.default_rng(0), np.arange(20)
    exposure, wet = (
        pd.Series(100 * 1.1**time, 2005 + time),
        pd.Series(rng.normal(size=20), 2005 + time, name="wet"),
    )
    rates = np.outer(exposure * np.exp(0.3 * wet), [0.5, 0.8]) * np.exp(np.outer(time, [-0.05, 0]))
    counts = pd.DataFrame(rng.poisson(rates), 2005 + time, ["a", "b"]).mask(np.eye(20, 2, -7) > 0)
    fit = mp.fit(counts, drift=True, exposure=exposure, covariates=wet, **BRIEF)
    lam = fit.portfolio_at(exposure=1000, covariates={"wet": 0}).counts.lam
    lower, _, upper = mp.bands(lam, 0.95).values.T / [500 * np.exp(-1), 800]
    assert ((lower > 0.7) & (lower < 1) & (upper > 1) & (upper < 1.5)).all()
    own = fit.portfolio_at(period=2020).counts.lam.median(("chain", "draw"))
    np.testing.assert_allclose(own, rates[15], rtol=0.1)
    with pytest.raises(ValueError, match="say which period the risk is for"):
        fit.portfolio_at(period=2025)


@pytest.mark.study
def test_occurrences_drift():
    laws, growth = stats.expon(5, [10, 20, 30]), 2 * 1.1 ** np.arange(25)
    claims = REFERENCE.table(laws, growth, seed=0)
    events = mp.Events.from_claims(claims, threshold=5, start="1901-01-01", end="1925-12-31")
    fit = mp.fit(events, occurrences=True, drift=True, severity="exponential", **BRIEF)
    lam = fit.portfolio.counts.lam.median(("chain", "draw"))
    np.testing.assert_allclose(lam, 2 * 1.1**25 * np.array([2, 3, 1.5]), rtol=0.25)
    assert fit.checks["passed"].all()
    largest = fit.events.amounts.groupby("occurrence")["amount"].sum().max()
    note = record_note(capital_of(fit))
    assert float(re.search(r"largest so far, ([\d.]+) \(as resampled", note)[1]) == pytest.approx(
        largest, abs=0.1
    )


@ASKS
def test_the_records_trend_leaves_out_a_period_without_a_count():
    claims = REFERENCE.table(stats.expon(5, [10, 20, 30]), 4 * 1.05 ** np.arange(25), seed=0)
    rain = claims.groupby("date").max().reindex(pd.date_range("1901", "1925-12-31"), fill_value=0.0)
    rain.loc["1910-03":"1910-09"] = np.nan
    events = mp.Events.from_daily(rain, threshold=0, gap=0, window=1)
    assert events.counts.loc[1910].isna().all()
    fit = mp.fit(events, REFERENCE.tree, occurrences=True, **BRIEF)
    assert capital_of(fit).movement.number[1] == pytest.approx(0.05, abs=0.02)


def test_late_large_claims_do_not_steer_the_level():
    claims = Book({"injury": Line(300)}).claims(0)
    shares = claims["date"].dt.year.map({2024: 0.3, 2023: 0.6, 2022: 0.9}).fillna(1)
    seen = claims[stats.lognorm(1, scale=5000).cdf(claims["amount"]) < shares]
    fit = mp.fit(mp.Events.from_claims(seen, development=[0.3, 0.6, 0.9]), drift=True, **BRIEF)
    assert over_truth(fit.portfolio, Book({"injury": Line(300)}).truth())[1] == pytest.approx(
        1, abs=0.1
    )


def test_a_closed_line_has_no_losses_after_its_end():
    events = BOOKS["steady"].events(0, end={"motor": "2019-12-31"})
    fit = mp.fit(events, "independent", drift=True, **BRIEF)
    means = {
        p: fit.portfolio_at(period=p).predictive_risk(0)["contribution"].sel(vertex="motor").item()
        for p in (2019, 2020, None)
    }
    assert means == {2019: pytest.approx(50 * 5000 * np.exp(0.5), rel=0.2), 2020: 0, None: 0}


@ASKS
@pytest.mark.parametrize(
    ("book", "failing", "words"),
    [
        (BOOKS["growth"], "counts", "is higher"),
        (BOOKS["shrinking"], "counts", "is lower"),
        (BOOKS["inflation"], "amounts", "is higher"),
        (Book({"up": Line(40, 0.07), "down": Line(105, -0.07)}), "counts", "('"),
    ],
)
def test_a_steady_fit_of_a_moving_book_fails_and_names_drift(book, failing, words):
    fit = mp.fit(book.events(0), shared_factor=True, **BRIEF)
    checks = fit.checks.filter(regex=OF_TIME, axis=0)
    assert all(failing in name for name in checks.index[~checks["passed"]])
    verdict = checks.loc[f"trend of the {failing}", "verdict"]
    assert words in verdict
    assert "--drift" in verdict
    # A steady fit of a book that shrinks holds too much capital, which needs only a note.
    assert capital_of(fit).is_provisional == (words != "is lower")
    assert verdict in repr(fit)


def test_a_change_in_the_last_periods_alone_is_seen():
    rates = np.r_[np.full(37, 50), 80, 80, 80]
    counts = pd.DataFrame({"a": np.random.default_rng(0).poisson(rates)}, range(1985, 2025))
    fit = mp.fit(counts, shared_factor=True, **BRIEF)
    assert not fit.checks.loc["level of the last periods' counts", "passed"]


@pytest.mark.study
def test_steady_records_pass_at_the_stated_rate():
    """Rare and overdispersed counts at dependent vertices. Over 14 of 240 has a chance of 0.6%."""
    tree = mp.Tree([("a", "b"), ("b", "c")])
    truth = mp.Portfolio(tree, [0.8, 2, 6], 0.45, stats.lognorm(1), factor_shape=6)
    failed = 0
    for seed in range(60):
        events = mp.Events.from_claims(truth.simulate_events(20, random_seed=seed), end=20)
        brief = BRIEF | {"chains": 1, "draws": 100, "tune": 100}
        with pytest.warns(mp.MPMRFWarning):
            fit = mp.fit(events, tree, shared_factor=True, empty_periods="zero", **brief)
        failed += (~fit.checks["passed"].filter(regex=OF_TIME)).sum()
    assert failed <= 14


def test_a_fall_is_asked_about_with_the_figure_before_it():
    book = BOOKS["late reports"]
    with pytest.warns(mp.MPMRFWarning, match="has the book shrunk.*--development complete"):
        fit = mp.fit(book.events(0, development=None, end="2024-12-31"), drift=True, **QUIET)
    capital, truth = capital_of(fit), book.truth().risk()["TVaR"].item()
    assert capital.lead["median"] < 0.75 * truth
    assert capital.before_fall["median"] == pytest.approx(truth, rel=0.15)
    assert str(headline(capital)).startswith("A provisional estimate")
    text = " ".join(warnings_of(capital))
    assert f"the figure is {capital.before_fall['predictive']:,.0f}" in text


def test_an_exposure_explains_a_fall():
    events = BOOKS["shrinking"].events(0, development=None)
    fit = mp.fit(events, exposure=pd.Series(0.88 ** np.arange(15), YEARS), **BRIEF)
    assert not any("shrunk" in problem for problem in fit.problems)


@pytest.mark.parametrize(
    ("name", "question"),
    [
        pytest.param("new line", "open late", marks=pytest.mark.study),
        ("threshold change", "threshold change"),
    ],
)
def test_other_breaks_make_the_answer_provisional(name, question):
    with pytest.warns(mp.MPMRFWarning, match=question):
        mp.fit(mp.Events.from_claims(BOOKS[name].claims(0)), auto=True, **BRIEF)


@ASKS
def test_a_real_record_of_settled_claims_is_asked_about(data):
    events = mp.Events.read(data / "claims" / "ausauto.csv", date="date", columns=["amount"])
    fit = mp.fit(events, auto=True, **BRIEF)
    assert any("In 1998 there are 22% as many claims" in problem for problem in fit.problems)
    capital = capital_of(fit)
    assert capital.before_fall["median"] > 2 * capital.lead["median"]


def test_options_written_for_a_steady_model_still_serve():
    counts = BOOKS["steady"].events(0).counts
    options = {
        "initvals": {"lam": np.array([30.0, 50.0])},
        "var_names": ["lam", "alpha", "factor", "factor_shape"],
    }
    fit = mp.fit(counts, auto=True, priors={"lam": pm.Gamma.dist(2, 0.05)}, **options, **BRIEF)
    lam = fit.portfolio_at(period=2020).counts.lam.median(("chain", "draw"))
    xr.testing.assert_allclose(lam, lam.copy(data=[30, 50]), rtol=0.2)


@ASKS
def test_the_figure_before_a_stop_is_that_of_the_record_up_to_it():
    claims = BOOKS["steady"].claims(0).query("date < '2022'")
    stopped, up_to = (
        capital_of(mp.fit(mp.Events.from_claims(claims, end=end), auto=True, **BRIEF))
        for end in ("2024-12-31", "2021-12-31")
    )
    assert stopped.before_fall["median"] == pytest.approx(up_to.lead["median"], rel=0.1)
    assert "no clear trend" not in movement_text(stopped)


@ASKS
def test_a_season_is_named_and_not_taken_for_a_volatile_line():
    claims = BOOKS["steady"].claims(0)
    home, winter = claims["line"] == "home", claims["date"].map(lambda day: day.replace(month=1))
    events = mp.Events.from_claims(
        claims.assign(date=winter.where(home, claims["date"])), period="quarter"
    )
    fit = mp.fit(events, auto=True, **BRIEF)
    assert "own_weight" not in fit.idata.posterior
    assert any(
        text.startswith("The events of 'home' depend on the season") for text in fit.problems
    )
    assert not any("own_factors" in text for text in fit.problems)
