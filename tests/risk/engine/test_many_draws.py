"""Many draws go to the Laplace solver. Each alone goes to the lattice, which is its control."""

import networkx as nx
import numpy as np
import pytest
import xarray as xr
from helpers.portfolios import ALPHA, LAM, TREE
from scipy import stats

import pymc_mpmrf as mp
from pymc_mpmrf.risk.engine.laplace.trial import Trial

SPREAD = np.random.default_rng(0).lognormal(0, 0.15, (2, 64, 3))
LAWS = {
    "light": lambda scale: stats.genpareto(-0.2, 2, scale),
    "heavy": lambda scale: stats.genpareto(0.7, 0, scale * [1, 30, 0.1]),
    "narrow": lambda scale: stats.gamma(300, scale=scale**0.1 / 300),
    "peaked at 0": lambda scale: stats.gamma(0.2, scale=scale),
}
# Where the solver declines the chances, so that the guard is what is tested.
TOO_ROUGH = {("light", 8), ("narrow", 8)}


@pytest.mark.parametrize("rates", [0.3, 8])
@pytest.mark.parametrize(("name", "limit"), [*((name, np.inf) for name in LAWS), ("light", 3.1)])
def test_each_draw_is_as_it_is_alone(name, limit, rates):
    def portfolio(rows):
        given = rates * LAM * SPREAD[0, rows], ALPHA / 2, LAWS[name](SPREAD[1, rows])
        whole = mp.Portfolio(TREE, *given, factor_shape=20)
        return whole if limit == np.inf else whole.layer(limit=limit)

    levels, every = [0.5, 0.995], portfolio(slice(None))
    risk = every.risk(levels)
    amounts = risk["VaR"].median("draw").values * [1.1, 1.3]
    passed = every.exceedance(amounts)
    used = "Laplace" in risk.attrs["solver"], passed.attrs["solver"] == "Laplace"
    assert used == (True, (name, rates) not in TOO_ROUGH)
    for row in (5, 40):
        alone = portfolio(row).risk(levels, tolerance=1e-5)
        assert alone.attrs["solver"] == "automatic lattice"
        assert risk["contribution"][row].values == pytest.approx(
            alone["contribution"].values, rel=1.1e-4
        )
        assert risk["VaR"][row].values == pytest.approx(alone["VaR"].values, rel=1.3e-3)
        alone = portfolio(row).exceedance(amounts, tolerance=2e-4)
        for figure in ("probability", "stop_loss"):
            assert passed[figure][row].values == pytest.approx(
                alone[figure].values, rel=1.2e-3, abs=1e-9
            )


@pytest.mark.parametrize("storms", [{}, {"hit": 0.6, "loading": 0.5}])
def test_the_mixture_reuses_the_draws_transforms(storms, monkeypatch):
    def portfolio():
        law = stats.genpareto(0.1, 2, SPREAD[1])
        return mp.Portfolio(TREE, 8 * LAM * SPREAD[0] ** 0.2, ALPHA / 2, law, **storms)

    fresh, used, rows, totals = portfolio().predictive_risk(), portfolio(), [], Trial.totals
    used.risk()
    monkeypatch.setattr(Trial, "totals", lambda self, own: rows.extend(own) or totals(self, own))
    xr.testing.assert_identical(used.predictive_risk(), fresh)
    assert len(set(rows)) == 3
    # What it has left behind serves no other tolerance, and no cover.
    net = [p.reinsure(mp.Cover(attachment=9, per="occurrence")).net for p in (used, portfolio())]
    xr.testing.assert_identical(*(own.predictive_risk() for own in net))
    xr.testing.assert_identical(*(p.predictive_risk(tolerance=1e-3) for p in (used, portfolio())))


def test_a_few_draws_of_a_wide_portfolio():
    scale = np.random.default_rng(0).lognormal(0, 0.3, (2, 150))

    def risk(rows, **options):
        law = stats.genpareto(0.2, 1, scale[rows])
        return mp.Portfolio(nx.path_graph(150), 4, 0.5, law).risk(**options)

    both, alone = risk(slice(None)), risk(1, tolerance=1e-5)
    assert (both.attrs["solver"], alone.attrs["solver"]) == ("Laplace", "automatic lattice")
    np.testing.assert_allclose(both["contribution"][1], alone["contribution"], rtol=1.1e-4)
