"""A simulated book with attritional losses, from its files to the decision in the report."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from typer.testing import CliRunner

import pymc_mpmrf as mp
from pymc_mpmrf.bayes.leaving_out import other_period_scores
from pymc_mpmrf.bayes.specify import specify
from pymc_mpmrf.cli import app
from pymc_mpmrf.results.at_risk import Scenario
from pymc_mpmrf.results.decision import Question
from pymc_mpmrf.results.outside import Outside
from pymc_mpmrf.results.representative import representative
from pymc_mpmrf.results.view import fitted_of

LINES, YEARS = ["fire", "=motor <b>", "storm"], pd.RangeIndex(1985, 2025, name="year")
RATIO, SD = np.array([[0.4, 0.6, 0], [0.15, 0.05, 0.1]])
PREMIUM = pd.DataFrame(np.outer(np.linspace(0.5, 1, 40), [1000, 2000, 500]), YEARS, LINES)
PLAN = mp.Plan(dict(zip(LINES, [1500, 1800, 500], strict=True)), 0.2)
# The smallest model with all the parts that the totals meet.
MODEL = {"severity": stats.expon(loc=20, scale=30), "drift": True, "exposure": PREMIUM}
QUOTES = """
[[cover]]
name = "layer"
per = "claim"
attachment = 80
limit = 100
premium = 60
[[cover]]
name = "rival"
per = "claim"
attachment = 100
limit = 100
premium = 400
"""


def simulated():
    rng = np.random.default_rng(3)
    counts = pd.DataFrame(rng.poisson(PREMIUM * [0.004, 0.002, 0.008]), YEARS, LINES)
    normal = 0.8 * rng.normal(size=(40, 1)) + 0.6 * rng.normal(size=(40, 3))
    # The first line's loss ratio reaches 0.4 in 2025, after rising by 2% a year.
    trend = np.outer(YEARS - 2025, [0.02, 0, 0])
    small = PREMIUM * RATIO * np.exp(trend + SD * normal - SD**2 / 2)
    small.iloc[:3, 0] = np.nan
    return counts, small


COUNTS, SMALL = simulated()


@pytest.fixture(scope="module")
def fit():
    # In another order than the claims', and with a period left out.
    small, options = SMALL.iloc[:0:-1, ::-1], {"checks": False}
    options |= {"random_seed": 1, "progressbar": False}
    return mp.fit(COUNTS, "independent", attritional=small, **MODEL, **options)


def test_the_totals_likelihood_is_lognormal_with_one_factor():
    model = mp.build(COUNTS, "independent", attritional=SMALL, **MODEL)
    sd, loading, trend = np.array([[0.2, 0.1, 1], [0.7, 0.5, 0.5], [0.01, -0.01, 0]])
    mean = np.array([250.0, 900, 1])
    given = {"mean": mean, "sd": sd, "loading": loading, "trend": trend}
    model = pm.do(model, {f"attritional_{name}": values for name, values in given.items()})
    parts = [model["attritional_offset"], model["attritional"]]
    logp = model.compile_logp(parts, mode="FAST_COMPILE")
    # The offsets are standard normal given the rest, which integrates them out.
    found = logp(model.initial_point() | {"attritional_offset": np.ones(40)})
    found -= 40 * stats.norm.logpdf(1)

    logs = np.log(SMALL.iloc[:, :2])
    years = YEARS.to_numpy()[:, None] - [2006, 2004.5]
    centre = (
        np.log(mean * PREMIUM / PREMIUM.mean()).iloc[:, :2] + trend[:2] * years - sd[:2] ** 2 / 2
    )
    covariance = np.outer(sd[:2], sd[:2]) * [[1, 0.35], [0.35, 1]]
    rest = (logs - centre).to_numpy()
    right = stats.multivariate_normal(cov=covariance).logpdf(rest[3:]).sum()
    right += stats.norm(scale=0.1).logpdf(rest[:3, 1]).sum() - logs.sum().sum()
    assert found == pytest.approx(right, abs=1e-6)


def test_the_fit_finds_next_periods_totals_and_saves_them(fit, tmp_path):
    portfolio = fit.portfolio_at(exposure=PLAN.premium).thin(200)
    totals = portfolio.simulate(200, random_seed=1)
    large = portfolio.counts.lam * 50
    small = (portfolio.risk()["expected"] - large).mean("draw")
    # Least squares on each line's log loss ratios.
    logs = (np.log(SMALL[line] / PREMIUM[line]).iloc[1:].dropna() for line in LINES[:2])
    ratios = np.exp([stats.linregress(own.index - 2025, own).intercept for own in logs])
    assert_allclose(small, PLAN.premium * [*ratios * np.exp(SD[:2] ** 2 / 2), 0], rtol=0.025)
    assert_allclose(totals.mean(["draw", "period"]), small + large.mean("draw"), rtol=0.02)
    draws = fit.idata.posterior
    assert_allclose(draws["attritional_sd"].median(["chain", "draw"])[:2], SD[:2], rtol=0.3)
    assert draws["attritional_loading"][..., :2].prod("vertex").median() == pytest.approx(
        0.6, abs=0.2
    )
    assert fit.divergences == 0
    assert fit.priors.loc["attritional_sd", "numbers"] == "median=0.1, sigma=1"

    # What a period's totals add to the log-likelihood, for the capital without that period.
    own, scores = fitted_of(fit), []
    for row in (0, 1):
        residual, alone, shared = (
            x[row, -1, :2] for x in own.spec.attritional.residuals(own.spec, own.posterior)
        )
        scores += [
            stats.multivariate_normal(cov=np.diag(alone**2) + np.outer(shared, shared)).logpdf(
                residual
            )
        ]
    found = other_period_scores(own.spec, own.posterior)[:2, -1]
    assert_allclose(found - np.log(2 * np.pi), scores)

    fit.save(tmp_path / "fit.nc")
    loaded = mp.load(tmp_path / "fit.nc")
    again = loaded.portfolio_at(exposure=PLAN.premium).thin(200)
    xr.testing.assert_identical(again.risk(), portfolio.risk())
    assert "attritional" in loaded.model.named_vars


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (SMALL.drop(columns="storm"), {}, "attritional has nothing for vertex 'storm'"),
        (SMALL.assign(other=1), {}, "unknown vertex 'other'"),
        (SMALL.set_axis(YEARS + 1), {}, "the period 2025, which the claims lack"),
        (pd.concat([SMALL, SMALL[-1:]]), {}, "repeats the period 2024"),
        (SMALL.fillna(0), {}, "is 0 for 'fire' in period 1985.*leave the cell empty"),
        (SMALL.fillna(-1), {}, "negative or infinite for 'fire' in period 1985"),
        (SMALL[:5], {}, "under 3 totals for 'fire'"),
        (SMALL, {"severity": None}, "this model counts events"),
    ],
)
def test_faulty_totals_are_refused(table, options, message):
    with pytest.raises(ValueError, match=message):
        mp.build(COUNTS, attritional=table, **MODEL | options)


def test_the_report_opens_with_the_decision(fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pymc_mpmrf.results.capital._CURVE_DRAWS", 20)
    fit.save("fit.nc")
    pd.concat([PLAN.premium, PLAN.expenses], axis=1).rename_axis("line").to_csv("plan.csv")
    Path("quotes.toml").write_text(QUOTES)

    def run(*more):
        words = ["risk", "fit.nc", "--plan", "plan.csv", "--kappa", "0.95", *more]
        return " ".join(CliRunner().invoke(app, words, catch_exceptions=False).output.split())

    printed = run("--covers", "quotes.toml", "--budget", "100", "--measure", "VaR", "--out", "out")
    portfolio = representative(fit.portfolio_at(exposure=PLAN.premium), 0.95, 20)
    right = portfolio.predictive_result(PLAN, 0.95)["return_on_capital"].squeeze()
    table = pd.read_csv("out/result.csv").query("figure == 'return_on_capital'")
    assert_allclose(table.query("position == 'gross'")["predictive"], right)
    assert pd.read_csv("out/renewal.csv")["covers"].tolist() == ["layer", "no cover", "rival"]
    quotes = pd.read_csv("out/quotes.csv").set_index("quote").loc["layer"]
    paid = portfolio.counts.lam.sum("vertex").mean() * 30 * (np.exp(-2) - np.exp(-16 / 3))
    assert_allclose(quotes[["expected_loss", "cost"]].astype(float), [paid, 60 - paid], rtol=1e-4)
    page = Path("out/report.html").read_text("utf-8")
    least = f"{right.idxmin().item()} earns least".replace("<", "&lt;").replace(">", "&gt;")
    assert (
        page.index("Buy layer, for a premium of 60") < page.index(least) < page.index("capital n")
    )
    assert "<b>" not in page
    assert "(the predictive VaR 95%)" in printed
    assert "VaR leads because" not in printed
    assert "premium is taken as the exposure for 2025" in printed
    sheets = openpyxl.load_workbook("out/results.xlsx")
    assert {"Result", "Renewal", "Quotes"} <= set(sheets.sheetnames)
    assert sheets["About"]["B3"].value.startswith("Buy layer")

    with pytest.raises(ValueError, match="chooses among quotes"):
        run("--budget", "100")
    Path("plan.csv").write_text("line,premium,expenses\n" + "".join(f"{v},9e4,0\n" for v in LINES))
    with pytest.raises(ValueError, match="Is the fit's exposure the premium\\? For 'storm'"):
        run()


def test_a_line_with_no_premium_has_no_claims(fit):
    plan = mp.Plan(PLAN.premium * [1, 0, 1], 0.2)
    _, at = Question(plan).put_to(fitted_of(fit).spec, Scenario(), Outside())
    found, whole = (
        fit.portfolio_at(exposure=premium).thin(5).risk(0.95)["expected"]
        for premium in (at.exposure, PLAN.premium)
    )
    assert_allclose(found, whole * [1, 0, 1])


def test_a_closed_line_earns_no_premium():
    dates = pd.date_range("2015-01-01", "2024-12-31", freq="W")
    claims = pd.DataFrame({"date": dates, "line": np.resize(["a", "b"], len(dates)), "amount": 1})
    events = mp.Events.from_claims(
        claims, date="date", vertex="line", amount="amount", end={"b": "closed"}
    )
    spec = specify(events, "independent", severity=None)
    with pytest.raises(ValueError, match="premium for 'b', which closed"):
        Question(mp.Plan({"a": 30, "b": 30}, 0.2)).put_to(spec, Scenario(), Outside())


def test_covers_without_a_budget_are_one_programme(fit, tmp_path, monkeypatch):
    monkeypatch.setattr("pymc_mpmrf.results.capital._CURVE_DRAWS", 5)
    monkeypatch.setattr("pymc_mpmrf.report.page._image", lambda *_: "data:,")
    quota = mp.Cover(share=0.5, premium=1300)
    fit.report(tmp_path / "page.html", covers=quota, exposure=PLAN.premium, kappa=0.9)
    draws = representative(fit.portfolio_at(exposure=PLAN.premium), 0.9, 5)
    cost = 1300 - draws.risk()["mean"].mean().item() / 2
    page = (tmp_path / "page.html").read_text("utf-8")
    assert f"The covers as quoted have an expected cost of {cost:.1f} after" in page
    assert "There is no burning cost. A quota share" in page
