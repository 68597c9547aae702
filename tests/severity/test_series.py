"""Discrete laws of the user's own class, and those that SciPy parametrises oddly."""

import numpy as np
import pytest
from helpers.portfolios import ONE
from scipy import special, stats

import pymc_mpmrf as mp

pytestmark = pytest.mark.filterwarnings("error")


def own(pmf, first=0):
    return type("Own", (stats.rv_discrete,), {"_pmf": lambda _, k: pmf(k)})(a=first)()


def test_a_second_hump_past_an_empty_stretch():
    law = own(lambda k: 0.9 * stats.poisson.pmf(k, 3) + 0.1 * stats.poisson.pmf(k, 500))
    portfolio = mp.Portfolio(ONE, 1, 0, law)
    assert portfolio.risk()["mean"] == pytest.approx(52.7)
    assert portfolio.exceedance(100)["probability"].item() == pytest.approx(1 - np.exp(-0.1))


@pytest.mark.parametrize("power", [2.5, 3.5])
def test_a_heavy_tail(power):
    law = own(lambda k: (1.0 * k) ** -power / special.zeta(power), first=1)
    ours, scipys = (mp.Portfolio(ONE, 2, 0, one).risk() for one in (law, stats.zipf(power)))
    for name in ("mean", "variance", "TVaR"):
        np.testing.assert_allclose(ours[name], scipys[name], rtol=1e-5)


def test_a_pmf_that_does_not_add_up():
    with pytest.raises(ValueError, match=r"adds up to 0\.9 "):
        mp.Portfolio(ONE, 1, 0, own(lambda k: 0.9 * 0.5 ** (k + 1))).risk()


def test_a_vector_is_not_taken_for_the_wrong_axis():
    pair = mp.Tree([("a", "b")])
    with pytest.raises(ValueError, match="list of laws"):
        mp.Portfolio(pair, 1, 0, stats.rv_discrete(values=([1, 7], [0.5, 0.5]))(loc=[0, 100]))
    both = mp.Portfolio(pair, 1, 0, stats.poisson_binom([0.2, 0.7]))
    np.testing.assert_allclose(both.risk(0)["contribution"], 0.9)
