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
