"""The figure that leads, its Monte Carlo error, and when it is in doubt."""

import re
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from helpers.paths import SAMPLES
from scipy import stats

import pymc_mpmrf as mp
from pymc_mpmrf.bayes.problems import Kind, Side
from pymc_mpmrf.bayes.sampling.options import SamplerOptions
from pymc_mpmrf.decisions.monte_carlo import monte_carlo_errors
from pymc_mpmrf.report.cover_tables import prices_text
from pymc_mpmrf.report.doubts import warnings_of
from pymc_mpmrf.report.figures import amount
from pymc_mpmrf.report.headline import headline
from pymc_mpmrf.report.tables import allocation_text
from pymc_mpmrf.results import wording
from pymc_mpmrf.results.at_risk import Scenario
from pymc_mpmrf.results.capital import Capital
from pymc_mpmrf.results.check import Check
from pymc_mpmrf.results.convergence import sampler_problems
from pymc_mpmrf.results.view import fitted_of
from pymc_mpmrf.risk.measures.instability import far_share
from pymc_mpmrf.risk.portfolio import loss_model_of

ONE = mp.Tree([], ["a"])


def by_draw(values):
    return xr.DataArray(np.asarray(values)[:, None], dims=("draw", "vertex"))


def saved(heavy=False):
    """With 200 draws. Two of a ``heavy`` one's have a tail that hardly has a mean."""
    fitted = fitted_of(mp.load(SAMPLES / "v1-amounts.nc"))
    draws = fitted.posterior.isel(chain=[0], draw=np.arange(200) % fitted.posterior.sizes["draw"])
    draws = draws.assign_coords(draw=range(200)).copy(deep=True)
    if heavy:
        draws["shape"][0, [50, 150], 0] = 0.99
    return mp.Fit(replace(fitted, groups=fitted.groups | {"posterior": draws}))


def capital_of(fit, **options):
    return Capital(fit, (0.9, 0.99), 0.9, Scenario(), stated_tolerance=1e-3, **options)


@pytest.mark.parametrize("repeats", [1, 4])
def test_the_monte_carlo_error_is_the_spread_between_posteriors(repeats):
    """Draws that repeat are worth fewer. From 40 posteriors a spread is known to 11%."""
    rng, found, errors = np.random.default_rng(0), [], []
    for _ in range(40):
        lam = by_draw(rng.gamma(100, 0.2, 160 // repeats).repeat(repeats))
        portfolio = mp.Portfolio(ONE, lam, 0, stats.expon(scale=10))
        risk, pooled = (
            f(0.99, tolerance=1e-3) for f in (portfolio.risk, portfolio.predictive_risk)
        )
        found.append(pooled[["VaR", "TVaR", "mean"]])
        errors.append(monte_carlo_errors(portfolio, risk, pooled))
    ratio = xr.concat(errors, "seed").mean("seed") / xr.concat(found, "seed").std("seed")
    np.testing.assert_allclose(ratio.to_dataarray(), 1, atol=0.3)


@pytest.mark.parametrize(
    "shapes",
    [np.r_[np.full(98, 0.3), 0.99, 0.99], np.linspace(0.88, 0.92, 100)],
    ids=["few", "all"],
)
def test_heavy_draws_make_the_tvar_unstable_unless_claims_have_a_limit(shapes):
    portfolio = mp.Portfolio(ONE, 5, 0, stats.genpareto(by_draw(shapes)))
    with pytest.warns(mp.MPMRFWarning, match="TVaR is unstable"):
        pooled = portfolio.predictive_risk(0.99, tolerance=1e-3)
    var = pooled["VaR"].item()
    capped = portfolio.layer(limit=10 * var).predictive_risk(0.99, tolerance=1e-3)
    found = far_share(loss_model_of(portfolio).losses, 0.99, var)
    assert found == pytest.approx(1 - (capped["TVaR"] / pooled["TVaR"]).item(), rel=0.05)
    assert far_share(loss_model_of(portfolio.layer(limit=1e4 * var)).losses, 0.99, var) == 0


def test_the_predictive_tvar_leads_and_its_allocation_adds_up():
    capital = capital_of(fit := saved())
    expected = fit.portfolio.predictive_risk(0.99)["TVaR"].item()
    text = headline(capital)
    assert float(text.figure.replace(",", "")) == pytest.approx(expected, rel=2e-3)
    assert re.search(r"the average .* in the worst 1% of .*the predictive TVaR 99%", text.after)
    assert re.search(r"±[\d.]+ \(the Monte Carlo error", text.remarks)
    assert capital.carriers["predictive"].sum() == pytest.approx(capital.lead["predictive"])
    assert list(allocation_text(capital))[1:3] == ["Predictive", "Share"]
    assert not {"maximum_loss", "allocation_of_var"} & capital.tables.keys()


@pytest.mark.slow
def test_the_var_leads_where_a_few_draws_decide_the_tvar():
    capital = capital_of(fit := saved(heavy=True))
    years = fit.portfolio.simulate(5000, random_seed=0).sum("vertex").values.ravel()
    assert capital.lead["predictive"] == pytest.approx(np.quantile(years, 0.99), rel=0.01)
    assert "the predictive VaR 99%" in headline(capital).after
    assert "VaR leads because" in warnings_of(capital)[-1]
    assert capital.carriers["predictive"].sum() == pytest.approx(capital.lead["predictive"])
    assert capital.allocation.query("kappa == 0.99")["predictive"].sum() == pytest.approx(
        capital.tvar["predictive"]
    )
    table = capital.tables["maximum_loss"]
    assert (np.diff([*table["TVaR"], capital.tvar["predictive"]]) > 0).all()
    capped = fit.portfolio.layer(limit=table["maximum_loss"][0]).simulate(5000, random_seed=0)
    worst = np.sort(capped.sum("vertex").values.ravel())[-10_000:]
    assert table["TVaR"][0] == pytest.approx(worst.mean(), rel=0.02)


def test_a_remote_layers_expected_loss_is_the_mean_of_the_draws():
    cover = mp.Cover(attachment=100, limit=500, per="claim")
    capital = capital_of(fit := saved(), covers=(cover,))
    draws = fit.portfolio.layer(deductible=100, limit=500).risk(0, tolerance=1e-3)["mean"]
    assert draws.mean() > 1.2 * draws.median()
    row = capital.prices.set_index("measure").loc["expected_loss"]
    assert row["mean"] == pytest.approx(draws.mean().item(), rel=2e-3)
    cells = prices_text(capital).set_index("Figure").iloc[:, 0]
    for name in ("Expected loss", "Pure premium"):
        assert cells[name].startswith(amount(row["mean"], max(row["mean"], row["upper"] / 10)))


@pytest.mark.parametrize(("observed", "side"), [(9.0, Side.HIGH), (-9.0, Side.LOW)])
def test_only_a_misfit_that_understates_the_capital_is_grave(observed, side):
    fit = saved()
    check = Check(Kind.COUNT_VARIANCE, np.array([observed]), np.linspace(-1, 1, 1000))
    vars(fitted := fitted_of(fit))["checks"] = [check]
    is_high = side is Side.HIGH
    assert [p.grave for p in fitted.problems if p.kind is check.kind] == [True] * is_high
    assert ["likely too high" in note for note in wording.notes(fitted)] == [True] * (not is_high)


@pytest.mark.parametrize(
    ("r_hat", "ess", "divergences", "grave"),
    [(1.02, 300, 3, False), (1.2, 500, 0, True), (1.0, 40, 0, True), (1.0, 900, 100, True)],
)
def test_a_slight_fault_of_the_sampler_is_not_grave(r_hat, ess, divergences, grave):
    table = fitted_of(saved()).convergence.assign(r_hat=r_hat, ess_bulk=ess, ess_tail=ess)
    problems = sampler_problems(table, divergences, SamplerOptions())
    assert {problem.grave for problem in problems} == {grave}
