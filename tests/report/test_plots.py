"""The plots show the right numbers. They work on the saved sample fit."""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers.paths import SAMPLES
from scipy import stats

import pymc_mpmrf as mp
from pymc_mpmrf.report.check_plots import _bins


@pytest.fixture(scope="module")
def fit():
    return mp.load(SAMPLES / "v1-amounts.nc")


@pytest.fixture
def ax():
    yield plt.subplots()[1]
    plt.gcf().canvas.draw()
    plt.close("all")


def line(ax, label):
    return next(line.get_xydata() for line in ax.lines if line.get_label() == label)


def test_tvar(fit, ax):
    assert mp.plots.tvar(fit, kappa=[0.99, 0.9], ax=ax) is ax
    for label, risk in (
        ("Posterior median", fit.portfolio.risk),
        ("Predictive", fit.portfolio.predictive_risk),
        ("If independent", fit.portfolio.independent().risk),
    ):
        expected = mp.bands(risk([0.9, 0.99]))["TVaR"].sel(band="median")
        np.testing.assert_allclose(line(ax, label), np.c_[[1, 2], expected], rtol=3e-3)


def test_exceedance(fit, ax):
    mp.plots.exceedance(fit, ax=ax)
    totals = fit.events.amounts.groupby("period")["amount"].sum()[fit.events.counts.dropna().index]
    np.testing.assert_allclose(line(ax, "Observed")[:, 0], np.sort(totals))


def test_the_exceedance_curve_is_the_portfolios(ax):
    portfolio = mp.Portfolio(*mp.example_model())
    x, y = line(mp.plots.exceedance(portfolio, ax=ax), "Model").T
    np.testing.assert_allclose(y, portfolio.exceedance(x)["probability"], rtol=0.01)


def test_occurrences(fit, ax):
    storms = mp.load(SAMPLES / "v3-occurrences.nc")
    x, y = line(mp.plots.occurrences(storms, ax=ax), "Observed").T
    totals = storms.events.amounts.groupby("occurrence")["amount"].sum().nlargest(3)
    np.testing.assert_allclose(np.c_[x, y][:3], np.c_[[30, 15, 10], totals])
    # In the middle of the record's range, its own model is near it.
    np.testing.assert_allclose(line(ax, "Model, median")[-20:, 1], y[-20:], rtol=0.15)
    with pytest.raises(ValueError, match="no occurrences"):
        mp.plots.occurrences(fit, ax=ax)


def test_exceedance_of_counts(ax):
    x, y = line(mp.plots.exceedance(mp.Portfolio(mp.Tree([], ["a"]), 4, []), ax=ax), "Model").T
    np.testing.assert_allclose(y, stats.poisson.sf(x, 4))


def test_contributions(fit, ax):
    risk = fit.portfolio.risk([0.9, 0.99])
    mp.plots.contributions(risk, kappa=0.9, ax=ax)
    names = [label.get_text() for label in ax.get_yticklabels()]
    expected = (
        risk["contribution"].sel(kappa=0.9, vertex=names).quantile([0.05, 0.95], ("chain", "draw"))
    )
    np.testing.assert_allclose(np.array(ax.collections[0].get_segments())[..., 0], expected.T)


@pytest.mark.parametrize("measure", ["VaR", "TVaR"])
def test_contributions_are_named_after_what_they_add_up_to(measure, ax):
    portfolio = mp.Portfolio([("a", "b")], 20, 0.3, stats.expon())
    risk = portfolio.risk(allocate=measure)
    assert mp.plots.contributions(risk, ax=ax).get_xlabel().startswith(f"Contribution to {measure}")
    assert f"contribution to {measure}." in mp.plots.tree(portfolio, risk=risk).get_title()


def test_an_infinite_contribution_is_marked(ax):
    risk = mp.Portfolio([("a", "b")], 2, 0.3, stats.genpareto([0.1, 1.2])).risk()
    assert line(mp.plots.contributions(risk, ax=ax), "Infinite")[:, 1].tolist() == [1]


@pytest.mark.parametrize("plot", [mp.plots.shares, mp.plots.sharing])
def test_shares_of_many_vertices_add_up(plot, ax):
    portfolio = mp.Portfolio(nx.random_labeled_tree(64, seed=0), 1, 0.5, stats.expon())
    plot(portfolio, ax=ax)
    np.testing.assert_allclose(sum(line.get_ydata() for line in ax.lines), 1)
    assert ax.get_legend().get_texts()[-1].get_text() == "54 others"


def test_tree_on_coordinates(fit, ax):
    places = pd.DataFrame({"lat": [50, 51, 52], "lon": [1, 3, 2]}, fit.tree.vertices)
    mp.plots.tree(fit, coordinates=places[::-1], ax=ax)
    np.testing.assert_array_equal(ax.collections[1].get_offsets(), places[["lon", "lat"]])
    alpha = fit.idata.posterior["alpha"].median(("chain", "draw")).values
    assert {f"{value:.2f}" for value in alpha} <= {text.get_text() for text in ax.texts}
    with pytest.raises(ValueError, match="nothing for vertex"):
        mp.plots.tree(fit, coordinates=places[1:], ax=ax)


def test_correlations(fit, ax):
    on_tree = mp.plots.correlations(fit, ax=ax).collections[1].get_offsets()
    expected = [fit.events.counts.corr().loc[edge] for edge in fit.tree.edges]
    np.testing.assert_allclose(np.sort(on_tree[:, 1]), np.sort(expected))


def test_checks(fit):
    axes = mp.plots.checks(fit).ravel()[: len(fit.checks)]
    np.testing.assert_allclose([ax.lines[0].get_xdata()[0] for ax in axes], fit.checks["observed"])
    plt.close("all")


def test_plots_of_one_vertex(fit, ax):
    vertex = fit.tree.vertices[1]
    counts = fit.events.counts[vertex].dropna()
    x, times = line(mp.plots.rootogram(fit, vertex), "Observed").T
    assert x @ times == counts.sum()
    assert abs(np.diff(line(mp.plots.pit(fit, vertex), "Observed"))).max() < 0.2
    observed = line(mp.plots.tail(fit, vertex, ax=ax), "Observed")
    assert (
        abs(np.interp(observed[:, 0], *line(ax, "Posterior median").T) - observed[:, 1]).max()
        < 0.15
    )
    curves = fit.events.threshold_curves(vertex)
    for plot, name in (
        (mp.plots.mean_residual_life, "mean_excess"),
        (mp.plots.shape_stability, "shape"),
    ):
        np.testing.assert_allclose(line(plot(fit.events, vertex), "Estimate")[:, 1], curves[name])


def test_the_report_opens_with_the_answer(fit, tmp_path):
    fit.report(tmp_path / "report.html", kappa=0.95, title="A & B")
    opening = (tmp_path / "report.html").read_text(encoding="utf-8").partition("<h2>")[0]
    assert "A &amp; B" in opening
    lower, _, upper = mp.bands(fit.portfolio.risk(0.95))["TVaR"].values.ravel()
    assert f"<strong>{fit.portfolio.predictive_risk(0.95)['TVaR'].item():,.1f}</strong>" in opening
    assert f"{lower:,.1f} to {upper:,.1f}" in opening


@pytest.mark.parametrize("most", [0, 9, 59])
def test_evenly_spread_whole_numbers_make_a_flat_histogram(most):
    values = np.arange(most + 1.0).repeat(20)
    assert len(set(np.histogram(values, _bins(values))[0])) == 1


def test_long_names_stay_distinct_and_printable():
    names = [
        f"The gauge on the upper river, {side} bank, below the weir" for side in ("l", "r\x07")
    ]
    portfolio = mp.Portfolio(mp.Tree([names]), [1, 2], 0, stats.expon())
    labels = [
        label.get_text() for label in mp.plots.contributions(portfolio.risk()).get_yticklabels()
    ]
    assert {" ".join(label.split()) for label in labels} == {
        name.replace("\x07", "\ufffd") for name in names
    }
