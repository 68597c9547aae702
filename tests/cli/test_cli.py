import base64
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers.paths import SAMPLES
from helpers.storms import REFERENCE
from scipy import stats

import pymc_mpmrf as mp
from pymc_mpmrf.api import fitting, running
from pymc_mpmrf.bayes.sampling.options import SamplerOptions
from pymc_mpmrf.cli.demo import storms

EXPLANATION = {"driving_parameters.csv", "bad_period.csv"}
RESULTS = {
    ".pymc-mpmrf.json",
    "fit.nc",
    "risk.csv",
    "allocation.csv",
    "return_periods.csv",
    "history.csv",
    *EXPLANATION,
    "results.xlsx",
    "report.html",
}
OWN_LEVELS = "return_periods_by_vertex.csv"
SHORT = ["--draws", "300", "--chains", "2"]


def counts_file(names=("a", "b", "c")):
    tree = mp.Tree([names[:2], names[1:]])
    counts = mp.CountLaw(tree, [4, 5, 3], 0.5).simulate(40, random_seed=0).to_pandas()
    counts.set_axis(pd.RangeIndex(1981, 2021, name="year")).to_csv("counts.csv")
    return "counts.csv"


@pytest.mark.slow
def test_occurrences(run, monkeypatch):
    monkeypatch.setattr("pymc_mpmrf.results.capital._OCCURRENCE_DRAWS", 12)
    monkeypatch.setattr("pymc_mpmrf.results.capital._OCCURRENCE_CURVE_DRAWS", 12)
    table = REFERENCE.table(stats.expon(5, [10, 20, 30]), np.ones(30), seed=0).reset_index()
    claims = table.reset_index(names="storm").melt(
        ["storm", "date"], var_name="line", value_name="paid"
    )
    claims.query("paid > 0").to_csv("claims.csv", index=False)
    words = (
        "fit",
        "claims.csv",
        "--threshold",
        5,
        "--plain",
        "--occurrences",
        "--no-shared-factor",
        "--out",
        "out",
    )
    assert "--occurrence-column" in run(*words, "--column", "paid", fails=True)
    printed = run(
        *words,
        "--details",
        "--occurrence-column",
        "storm",
        "--draws",
        50,
        "--tune",
        100,
        "--chains",
        2,
    )
    assert f"Occurrences: {len(table)};" in printed
    assert "Bands are from 12 of the 100 draws" in printed
    page = Path("out/report.html").read_text()
    assert "use 12 of the 100 draws, each with its TVaR to 0.1%" in page
    assert "one occurrence reaches" in page


def heavy_claims():
    rng = np.random.default_rng(0)
    claims = {"year": rng.integers(2011, 2021, 600), "line": rng.choice(["home", "motor"], 600)}
    paid = stats.genpareto(1.2, scale=10).rvs(600, random_state=rng).round(2) + 0.01
    pd.DataFrame(claims | {"paid": paid}).to_csv("claims.csv", index=False)
    return "fit", "claims.csv", "--out", "out", "--draws", 100, "--chains", 2


@pytest.mark.study
def test_a_tail_without_a_mean_leads_with_var(run):
    printed = run(*heavy_claims(), "--details")
    page, var = Path("out/report.html").read_text(), pd.read_csv("out/risk.csv").iloc[0]
    for text in (printed, re.sub("<.*?>", "", page)):
        assert f"for 2021 is {var['predictive']:,.0f}: the total loss that is exceeded" in text
        assert "VaR leads because" in text
        assert "If no claim can pass" in text


@pytest.mark.slow
def test_the_chosen_model_leads_and_the_papers_stands_beside_it(run):
    index = pd.Series(1.02 ** np.arange(11), pd.RangeIndex(2011, 2022, name="year"), name="prices")
    index.to_csv("prices.csv")
    printed = run(
        *heavy_claims(), "--limit", 500, "--inflation", "prices.csv", "--no-pool-shape", "--details"
    )
    assert "Amounts are brought to 2021 by the index" in printed
    assert "drift in the rates and amounts, and spliced severities Why: Large claims" in printed
    assert "VaR leads" not in printed
    assert "lognormal" in repr(mp.load("out/plain/fit.nc"))
    page = Path("out/report.html").read_text()
    ours, papers = (pd.read_csv(f"{name}/risk.csv").iloc[1] for name in ("out", "out/plain"))
    assert f"2021 is <strong>{ours['predictive']:,.0f}</strong>" in page
    assert f"the paper's model</a> gives {papers['predictive']:,.0f} " in page


def test_a_comparison_that_fails_does_not_cost_the_answer(run, monkeypatch):
    real = fitting.run

    def failing(spec, *others, **named):
        if spec.reasons is None:
            raise mp.GridError("No grid.")
        return real(spec, *others, **named)

    monkeypatch.setattr(fitting, "run", failing)
    printed = run("fit", counts_file(), "--no-drift", "--out", "out", *SHORT)
    assert "That model is left out. No grid." in printed
    assert {path.name for path in Path("out").iterdir()} == RESULTS


@pytest.mark.study
def test_the_demo_has_the_truth_beside_each_figure(run, monkeypatch):
    monkeypatch.setattr("pymc_mpmrf.results.capital._OCCURRENCE_CURVE_DRAWS", 10)
    assert "Poisson occurrences" in run("demo", "--details", "--out", "out")
    assert {path.name for path in Path("out").iterdir()} > RESULTS | {OWN_LEVELS}
    years = storms().simulate(200_000, random_seed=0).sum("vertex")
    tvar = pd.read_csv("out/risk.csv").set_index("measure").loc["TVaR"]
    assert tvar["true"] == pytest.approx(np.sort(years)[-2000:].mean(), rel=0.01)
    assert tvar["median"] == pytest.approx(tvar["true"], rel=0.15)
    means = pd.read_csv("out/risk_by_position.csv").query("measure == 'mean'")["true"].tolist()
    assert means[0] == pytest.approx(means[1] + means[2], rel=1e-4)
    for name in ("covers", "return_periods"):
        assert pd.read_csv(f"out/{name}.csv")["true"].notna().all()
    own = pd.read_csv(f"out/{OWN_LEVELS}").query("return_period == 10")
    largest = storms().simulate_events(100_000, random_seed=0).groupby(["vertex", "period"])
    passed = largest["amount"].max().gt(own.set_index("vertex")["true"], level="vertex")
    np.testing.assert_allclose(passed.groupby("vertex").sum(), 10_000, rtol=0.05)


def test_the_plain_demo(run):
    assert "simulated" in run("demo", "--plain", "--out", "out")
    assert {path.name for path in Path("out").iterdir()} == RESULTS | {OWN_LEVELS}
    tvar = pd.read_csv("out/risk.csv").set_index("measure").loc["TVaR"]
    assert tvar["true"] == pytest.approx(5138, abs=1)
    assert abs(tvar["median"] - tvar["true"]) < tvar["upper"] - tvar["lower"] < 0.2 * tvar["true"]
    own = pd.read_csv(f"out/{OWN_LEVELS}").query("return_period == 10")
    _, lam, _, severity = mp.example_model()
    np.testing.assert_allclose(own["true"], severity.isf(-np.log(0.9) / lam.to_numpy()))
    allocation = pd.read_csv("out/allocation.csv")
    assert allocation["predictive"].sum() == pytest.approx(tvar["predictive"])
    run("risk", "out/fit.nc", "--out", "again")
    known = pd.read_csv("out/risk.csv").drop(columns=["true", "above_mean_true"])
    pd.testing.assert_frame_equal(pd.read_csv("again/risk.csv"), known)


@pytest.mark.slow
def test_a_failed_check_on_the_total_brings_a_second_fit(run, data):
    folder = data / "ireland"
    printed = run(
        "fit",
        folder / "daily_mm.csv",
        "--quantile",
        0.98,
        "--plain",
        "--out",
        "out",
        "--coordinates",
        folder / "stations.csv",
    )
    assert "Periods: 60" in printed
    assert "Fitting a shared factor too" in printed
    assert len(pd.read_csv("out/allocation.csv")) == 10
    written = {path.name for path in Path("out/shared-factor").iterdir()}
    assert written == (RESULTS - EXPLANATION) | {OWN_LEVELS, "resampled.csv"}
    assert "by a window of 2 days, chosen from the lags" in printed
    assert pd.read_csv("out/resampled.csv")["record"][0] == pytest.approx(4540, rel=0.01)
    table = pd.read_csv("out/comparison.csv", index_col="model")
    assert (
        table.loc["shared factor", ["median", "elpd"]] > table.loc["plain", ["median", "elpd"]]
    ).all()
    assert mp.load("out/fit.nc").convergence["r_hat"].max() <= 1.01


def test_danish_fires_by_month(run, data):
    printed = run(
        "fit",
        data / "danish-fire" / "danishmulti.csv",
        "--period",
        "month",
        "--plain",
        "--no-shared-factor",
        "--out",
        "out",
    )
    assert "'Total' is the sum of the others" in printed
    assert pd.read_csv("out/allocation.csv")["vertex"].tolist() == [
        "Building",
        "Contents",
        "Profits",
    ]
    fit = mp.load("out/fit.nc")
    assert (fit.divergences, fit.convergence["r_hat"].max() <= 1.01) == (0, True)


def test_names_stay_text(run):
    names = ("<script>alert(1)</script>", "=1+1", "[red]$x^$ 雨")
    assert names[2] in run("fit", counts_file(names), "--plain", "--out", "out", *SHORT)
    assert pd.read_csv("out/allocation.csv")["vertex"].tolist() == [names[0], "'=1+1", names[2]]
    page = Path("out/report.html").read_text(encoding="utf-8")
    images = [base64.b64decode(code).decode() for code in re.findall(r'base64,([^"]+)', page)]
    assert "&lt;script&gt;" in page
    assert not any("<script" in text for text in (page, *images))
    assert any(names[2] in image for image in images)
    assert not re.search(r'(src|href)="(?!data:)', page)


def test_trend_exposure_and_a_given_tree(run):
    pd.Series(
        np.linspace(1, 2, 40), pd.RangeIndex(1981, 2021, name="year"), name="policies"
    ).to_csv("exposure.csv")
    Path("tree.csv").write_text("from,to\na,c\nc,b\n")
    words = [
        "fit",
        counts_file(),
        "--plain",
        "--trend",
        "--exposure",
        "exposure.csv",
        "--tree",
        "tree.csv",
        "--out",
        "out",
        *SHORT,
    ]
    assert "--at-exposure" in run(*words, fails=True)
    assert "at exposure 2.0; trend = 2021" in run(*words, "--at-exposure", 2, "--details")
    assert mp.load("out/fit.nc").tree.edges == (("a", "c"), ("c", "b"))
    run("risk", "out/fit.nc", "--at-exposure", 6, "--at", "trend=2021", "--out", "more")
    means = [
        pd.read_csv(f"{name}/risk.csv", index_col=0).loc["mean", "median"]
        for name in ("out", "more")
    ]
    assert means[1] == pytest.approx(3 * means[0])


def test_dry_run(run, rain_file):
    printed = run("fit", rain_file, "--threshold", 20, "--season", "4-10", "--dry-run")
    assert "year (April to October): 1985 to 2024" in printed
    assert "Assumptions at each site" in printed
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["fit", "absent.csv"], "absent.csv: No such file"),
        (["fit", "counts.csv", "--out", "counts.csv/out"], "Cannot write to"),
        (["fit", "counts.csv", "--kappa", "99"], "0.99 for 99%"),
        (["fit", "counts.csv", "--quantile", "0.9"], "read as counts"),
        (["fit", "counts.csv", "--tree", "best"], "a file of edges"),
        (["fit", "counts.csv", "--limit", "5"], "read as counts"),
        (["fit", "counts.csv", "--inflation", "3%"], "needs a number"),
        (["fit", "counts.csv", "--splice", "5"], "needs severity='spliced'"),
        (["risk", "counts.csv"], "damaged, or is not a fit"),
    ],
)
def test_errors_are_short(run, words, message):
    counts_file()
    error = run(*words, fails=True)
    assert message in error
    assert "\n" not in error


INTERRUPT_WHILE_SAMPLING = """
import contextlib, signal
from pymc_mpmrf.core import progress

@contextlib.contextmanager
def interrupting(description, total, shown):
    def move(done):
        if 0 < done < total:
            print("sampling", flush=True)
            signal.raise_signal(signal.SIGINT)
    yield move

progress.progress = interrupting
# A shell that starts the tests in the background leaves Ctrl-C ignored.
signal.signal(signal.SIGINT, signal.default_int_handler)
from pymc_mpmrf.cli import main
main()
"""


def test_ctrl_c_loses_no_earlier_result(run):
    run("fit", counts_file(), "--plain", "--out", "out", *SHORT)
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    words = ["fit", "counts.csv", "--plain", "--out", "out", "--tune", "5000000"]
    command = [sys.executable, "-c", INTERRUPT_WHILE_SAMPLING, *words]
    process = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert process.stdout.split()[-1] == "sampling"
    assert process.stderr.strip() == "Interrupted. Whatever was finished is kept."
    assert process.returncode == 130
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("import pymc_mpmrf.cli as c; c.app(['fit', '--help'], standalone_mode=False)", "numpy"),
        ("import pymc_mpmrf as mp; mp.Portfolio(*mp.example_model()).risk()", "pytensor"),
        (f"import pymc_mpmrf as mp; repr(mp.load({str(SAMPLES / 'v1-amounts.nc')!r}))", "pytensor"),
    ],
    ids=["help", "fixed parameters", "saved fit"],
)
def test_light_work_stays_light(code, unwanted):
    script = f"{code}; import sys; print({unwanted!r} in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split()[-1] == "False"


@pytest.mark.parametrize("is_cached", [True, pytest.param(False, marks=pytest.mark.study)])
def test_chains_go_on_until_they_have_settled(run, monkeypatch, is_cached):
    brief = SamplerOptions(draws=40, tune=150, most_draws=100)
    monkeypatch.setattr("pymc_mpmrf.cli.commands.UNTIL_SETTLED", brief)
    monkeypatch.setattr("pymc_mpmrf.bayes.sampling.density.are_tested_versions", lambda: is_cached)
    words = "fit", counts_file(), "--plain", "--no-comparison", "--out"
    run(*words, "short", "--draws", 40, "--tune", 150)
    monkeypatch.setattr(running, "draws_needed", lambda table, draws: draws + 40)
    assert "4 chains of 100" in run(*words, "long", "--details")
    short, long = (mp.load(f"{name}/fit.nc") for name in ("short", "long"))
    assert long.settings["sampler"]["draws"] == long.idata.log_likelihood.sizes["draw"] == 100
    assert long.idata.sample_stats["diverging"].shape == (4, 100)
    first, lam = (fit.idata.posterior["lam"].values for fit in (short, long))
    np.testing.assert_array_equal(lam[:, :40], first)
    assert len(np.unique(lam[:, 40:].mean(axis=1), axis=0)) == 4
    # Over five standard errors, for the mean of 160 draws against that of 240.
    assert (abs(lam[:, 40:].mean((0, 1)) - first.mean((0, 1))) < 0.6 * first.std((0, 1))).all()


@pytest.mark.parametrize(
    ("r_hat", "ess", "draws"),
    [(1.005, 500, 600), (1.02, 500, 1650), (1.005, 300, 1100), (1.5, 9, 600), (np.nan, 9, 600)],
)
def test_longer_chains_are_for_what_they_can_mend(r_hat, ess, draws):
    table = pd.DataFrame({"r_hat": [r_hat, r_hat], "ess_bulk": 900, "ess_tail": [900, ess]})
    assert running.draws_needed(table, 600) == draws
