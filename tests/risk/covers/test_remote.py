"""A simulation's error sees the layers that its periods did not reach."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

import pymc_mpmrf as mp

TREE, LARGE = mp.Tree([("a", "b")]), stats.genpareto(0.5, 20, 11)
# Each draw has its own periods, so equal draws are independent trials.
BOOK = mp.Portfolio(TREE, np.tile([20, 2], (40, 1)), 0, [stats.gamma(2, scale=20), LARGE])
REMOTE = mp.Cover(attachment=2000, limit=3000, per="claim", reinstatements=1)
PRICE = 2 * integrate.quad(LARGE.sf, 2000, 5000)[0]
pytestmark = pytest.mark.filterwarnings("ignore:This TVaR comes from", "ignore:.*look like layers")


def holds(result, name, truth, **at):
    """Within two errors in nine trials of ten, and no error is 0."""
    found, error = (result[own].sel(at).values.ravel() for own in (name, f"{name}_error"))
    assert (error > 0).all()
    assert (abs(found - truth) <= 2 * error).mean() >= 0.9
    return error


def test_a_layer_below_a_reinstated_one():
    above = replace(REMOTE, attachment=5000, limit=5000)
    summary = BOOK.reinsure(above, REMOTE, periods=2000).summary()
    assert pytest.approx(0.290, abs=1e-3) == PRICE
    assert holds(summary, "expected_loss", PRICE, cover="cover 2").max() < 0.01
    chance = -np.expm1(-2 * LARGE.sf(2000))
    holds(summary, "attachment_probability", chance, cover="cover 2")


@pytest.mark.parametrize("attachment", [2000, 500])
def test_a_layer_that_no_control_reaches(attachment):
    """Claims are single occurrences here, so the first cover takes 300 off each that matters."""
    first = mp.Cover(attachment=100, limit=300, per="occurrence")
    book = BOOK.reinsure(first, replace(REMOTE, attachment=attachment), periods=2000)
    truth = 2 * integrate.quad(LARGE.sf, attachment + 300, attachment + 3300)[0]
    holds(book.summary(), "expected_loss", truth, cover="cover 2")


def test_the_positions_under_a_remote_layer():
    """Claims are single occurrences, and three in the layer in one period too rare to matter."""
    low = mp.Cover(attachment=50, limit=50, per="claim", vertices="a")
    exact = BOOK.thin(1).reinsure(low, replace(REMOTE, reinstatements=None))
    book, load = (
        BOOK.reinsure(low, replace(REMOTE, per="occurrence"), periods=2000),
        mp.Distortion("ph", 1.5),
    )
    for side in ("ceded", "net"):
        ours, truth = getattr(book, side), getattr(exact, side)
        holds(ours.risk(), "TVaR", truth.risk()["TVaR"].item())
        holds(ours.price(load), "price", truth.price(load)["price"].item())
    saved = exact.summary()["capital_saved"].sel(cover="cover 2").item()
    holds(book.summary(), "capital_saved", saved, cover="cover 2")


def test_exact_means_steady_a_towers_net_capital():
    """The truth is the mean of all the trials, whose own error is a sixth of one's."""
    layers = (replace(REMOTE, attachment=x, limit=x, reinstatements=0) for x in (200, 400))
    book = BOOK.reinsure(mp.Tower(*layers), periods=2000)
    risk, summary = book.net.risk(), book.summary()
    holds(risk, "TVaR", risk["TVaR"].mean().item())
    for name in book.covers:
        truth = summary["capital_saved"].sel(cover=name).mean().item()
        assert holds(summary, "capital_saved", truth, cover=name).mean() < 0.05 * truth


def test_the_error_of_var_sees_a_jump_between_atoms():
    """With claims of one size the ceded total is 20·min(count, 5), whose law is known."""
    portfolio = mp.Portfolio(TREE, np.tile([1, 1], (200, 1)), 0, mp.Discrete([30]))
    covers = (
        mp.Cover(attachment=20, limit=10, per="claim", reinstatements=4),
        mp.Cover(attachment=10, limit=10, per="occurrence", reinstatements=4),
    )
    # Each level is a standard error below a jump.
    chances = stats.poisson.cdf([1, 2, 3, 4], 2)
    levels = chances - np.sqrt(chances * (1 - chances) / 2000)
    risk = portfolio.reinsure(covers, periods=2000).ceded.risk(levels)
    off = abs(risk["VaR"] - 20 * stats.poisson.ppf(levels, 2))
    assert risk.attrs["method"] == "simulation"
    assert (off > 1).mean() > 0.05
    assert (off > 3.01 * risk["VaR_error"]).mean() < 0.01


@pytest.mark.parametrize(("attachment", "limit"), [(15_000, 35_000), (10_000, 10_000)])
def test_var_at_the_full_limit_of_a_layer_that_some_lines_all_but_miss(attachment, limit):
    """Against Panjer's recursion for the total, with each claim rounded to a step of 25."""
    lam = np.array([16, 15, 16, 20])
    shapes = np.array([[0.6, shape, 0.1, 0.3] for shape in np.linspace(0.02, 0.2, 10)])
    claims = stats.genpareto(shapes, 250, [500, 200, 300, 350])
    tree = mp.Tree([("a", "b"), ("b", "c"), ("c", "d")])
    cover = mp.Cover(attachment=attachment, limit=limit, per="claim")
    points = np.arange(25, limit + 1, 25)
    passing = (claims.sf(attachment + points[:, None, None] - 12.5) * lam).sum(axis=2).T
    rates = -np.diff(passing, append=0)
    pmf = np.zeros((len(shapes), len(points) + 1))
    pmf[:, 0] = np.exp(-passing[:, 0])
    for n in range(1, len(points) + 1):
        pmf[:, n] = (points[:n] / 25 * rates[:, :n] * pmf[:, n - 1 :: -1][:, :n]).sum(axis=1) / n
    level = 1 - (1 - pmf[0].sum() + pmf[0, -1] / 2)
    shortfall = pmf @ (limit - np.r_[0, points])
    tvar = limit + (25 * passing.sum(axis=1) - limit + shortfall) / (1 - level)
    risk = mp.Portfolio(tree, lam, 0, claims).reinsure(cover).ceded.risk(level).squeeze("kappa")
    np.testing.assert_allclose(risk["VaR"], limit)
    np.testing.assert_allclose(risk["TVaR"], tvar, rtol=2e-4)
