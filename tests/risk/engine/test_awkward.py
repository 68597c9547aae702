"""On awkward severities, the true error is within the tolerance.

For a long run, set PYMC_MPMRF_EXAMPLES to the number of portfolios for each test.
"""

import os

import numpy as np
import pytest
import xarray as xr
from helpers import awkward
from hypothesis import assume, given, settings
from hypothesis import strategies as st

pytestmark = pytest.mark.filterwarnings("error")
many = settings(max_examples=int(os.environ.get("PYMC_MPMRF_EXAMPLES", "12")))


def near_an_atom(case, data, moves):
    totals, columns = case.atoms
    likely = totals[(totals > 1000) & (totals < 60_000) & (columns[0] > 1e-7)]
    base = data.draw(st.sampled_from(list(likely) or [5000.0, 12_000.0]))
    return round(base + data.draw(st.sampled_from(moves)), 7)


@many
@given(awkward.cases(), st.data())
def test_exceedance(case, data):
    moves = [0, 5e-7, -5e-7, 0.3, -0.3, -700]
    amounts = list({near_an_atom(case, data, moves) for _ in range(3)})
    found = case.portfolio.exceedance(amounts)
    for amount in amounts:
        below, own = case.below(amount), found.sel(loss=amount)
        premium = case.means.sum() - below[1:].sum() - amount * (1 - below[0])
        assert own["probability"].item() == pytest.approx(1 - below[0], rel=1e-3, abs=2e-11)
        assert own["stop_loss"].item() == pytest.approx(premium, rel=1e-3, abs=1e-6)
    alone = case.portfolio.exceedance(amounts[:1])
    xr.testing.assert_allclose(alone, found.isel(loss=[0]), rtol=1e-12)


@many
@given(awkward.cases(), st.data())
def test_risk(case, data):
    amount = near_an_atom(case, data, [0])
    start, end = case.below(amount, strictly=True)[0], case.below(amount)[0]
    # Inside the atom, or a little to either side of it.
    level = start + (end - start) * data.draw(st.sampled_from([0.5, 0.1, 0.9]))
    level += (1 - level) * data.draw(st.sampled_from([0, 0, 0.03, -0.03]))
    assume(case.below(0)[0] + 1e-6 < level < min(0.9999, case.below(62_000)[0] - 1e-9))
    # On a stretch with no mass, any amount is a quantile.
    assume(case.risk(level + 1e-9)[0] - case.risk(level - 1e-9)[0] < 1)
    (var, parts), found = case.risk(level), case.portfolio.risk(level)
    assert found.attrs["error"] <= found.attrs["tolerance"] == 1e-4
    assert found["VaR"].item() == pytest.approx(var, rel=1e-3)
    np.testing.assert_allclose(found["contribution"][0], parts, rtol=1e-4, atol=1e-8 * var)


@many
@given(awkward.cases(), st.data())
def test_share(case, data):
    amount, (totals, columns) = near_an_atom(case, data, [0, 0, 0.5, -0.5, -700.5]), case.atoms
    weights = columns[:, abs(totals - amount) < 1e-7].sum(axis=1)
    # The reference has the density exactly at halves, and at an edge it has two values.
    assume(weights[0] > 1e-9 or abs(amount % 1 - 0.5) < 0.01)
    if weights[0] <= 1e-9:
        weights = case.density[:, 2 * int(amount) : 2 * int(amount) + 2].mean(axis=1)
    # Between these, neither the reference nor the engine is clear of rounding.
    assume(not 1e-14 <= weights[0] <= 1e-8)
    found = case.portfolio.share(amount).values[0]
    if weights[0] < 1e-14:
        assert np.isnan(found).all()
    else:
        expected = amount * weights[1:] / weights[1:].sum()
        np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-4 * amount)


@many
@given(awkward.cases())
def test_distribution(case):
    law = case.portfolio.distribution(upper=45_000)
    loss, (totals, columns) = law["loss"].values, case.atoms
    atoms = np.r_[0, columns[0].cumsum()][np.searchsorted(totals, loss + 1e-7)]
    # The lattice gives each point the continuous mass up to half a step past it.
    smooth = np.interp(
        2 * loss + law.attrs["step"], np.arange(2 * awkward.TOP + 1), case.running[0]
    )
    blur = law.attrs["step"] * case.density[0].max()
    np.testing.assert_allclose(law["cdf"], atoms + smooth, atol=blur + 1e-9)
