"""A body joined to a tail, against integration of its definition and against Panjer's recursion."""

import numpy as np
import pytest
from helpers import slow
from helpers.portfolios import ONE
from helpers.storms import REFERENCE
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import pymc_mpmrf as mp
from pymc_mpmrf.risk.portfolio import loss_model_of
from pymc_mpmrf.severity.histogram import HistogramLaw

BODIES = [stats.lognorm(0.8, scale=3), stats.uniform(1, 20), stats.gamma(0.6, scale=5)]


def survival(body, tail, point, chance, x):
    below = 1 - (1 - chance) * body.cdf(x) / body.cdf(point)
    return np.where(x < point, below, chance * tail.sf(x - point))


@settings(max_examples=12)
@given(
    st.sampled_from(BODIES),
    st.sampled_from([-0.3, 0, 0.2, 0.45]),
    st.floats(3, 12),
    st.floats(0.01, 0.6),
)
def test_the_law_is_its_definition(body, shape, point, chance):
    tail = stats.genpareto(shape, scale=4)
    portfolio = mp.Portfolio(ONE, 1, [], mp.Spliced(body, tail, point, chance))
    law, x = loss_model_of(portfolio).severities.law_at(0), np.array([1.5, point, 13, 19])
    expected = survival(body, tail, point, chance, x)
    np.testing.assert_allclose(law.survival(x).ravel(), expected, atol=1e-11)
    for order in (1, 2):
        integral = integrate.quad(
            lambda t, n=order: n * t ** (n - 1) * survival(body, tail, point, chance, t),
            0,
            15,
            points=[1, point],
        )[0]
        assert law.limited_moment(np.array([15.0]), order).item() == pytest.approx(
            integral, rel=1e-6
        )
    mean = (1 - chance) * body.expect(ub=point, conditional=True) + chance * (point + tail.mean())
    assert law.moment(1).item() == pytest.approx(mean, rel=1e-6)
    inside, cells = expected > 0, np.zeros((2, (expected > 0).sum()), int)
    np.testing.assert_allclose(law.inverse_survival(expected[inside], *cells), x[inside], rtol=1e-6)


@pytest.mark.parametrize("tail", [stats.genpareto(0.1, scale=3), stats.genpareto(0.1, 8, 3)])
def test_risk_with_a_tail_of_the_excess_or_of_the_amount(tail):
    step, body = 0.02, BODIES[0]
    edges = (np.arange(12_000) + 0.5) * step
    above = survival(body, stats.genpareto(0.1, scale=3), 8, 0.1, edges)
    pmf = slow.panjer(5, -np.diff(above, prepend=1), len(edges))
    excess = [np.maximum(np.arange(len(pmf)) - k, 0) @ pmf for k in range(2000, 4000)]
    expected = step * np.min(np.arange(2000, 4000) + np.array(excess) / 0.01)
    risk = mp.Portfolio(ONE, 5, [], mp.Spliced(body, tail, 8, 0.1)).risk(0.99)
    assert risk["TVaR"].item() == pytest.approx(expected, rel=2e-4)


def test_a_sample_as_the_body_keeps_its_atoms():
    law = mp.Spliced(mp.Discrete([1, 2, 5, 40], [0.25] * 4), stats.expon(scale=3), 5, 0.1)
    cdf = mp.Portfolio(ONE, 1, [], law).exceedance([0.999, 1, 2])["cdf"]
    np.testing.assert_allclose(cdf, np.exp(-1) * np.array([1, 1.3, 1.6 + 0.3**2 / 2]), rtol=1e-3)


def test_the_faded_route_agrees_with_a_fine_lattice():
    law = mp.Spliced(stats.uniform(0, 4), stats.genpareto(0.3, scale=5), 4, 0.4)
    many = REFERENCE.tree, 12 * REFERENCE.lam, REFERENCE.alpha, law
    portfolio = mp.Portfolio(*many, hit=REFERENCE.hit, loading=REFERENCE.loading)
    fast, fine = portfolio.risk(0.99), portfolio.risk(0.99, step=0.05)
    np.testing.assert_allclose(fast["contribution"], fine["contribution"], rtol=2e-4)


def test_a_histogram_is_scipys():
    knots, masses = np.array([1, 1.5, 4, 9.0]), np.array([0.2, 0.5, 0.3])
    ours = HistogramLaw(knots[None, None], np.r_[1, 0.8, 0.3, 0][None, None])
    theirs, x = stats.rv_histogram((masses, knots), density=False), np.array([0.5, 1.2, 4.1, 10])
    np.testing.assert_allclose(ours.survival(x).ravel(), theirs.sf(x), atol=1e-14)
    np.testing.assert_allclose(ours.density(x).ravel(), theirs.pdf(x))
    assert [ours.moment(n).item() for n in (1, 2)] == pytest.approx([*map(theirs.moment, (1, 2))])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"tail": stats.genpareto(0.2, 3)}, "'a' has a tail that starts neither"),
        ({"tail": stats.poisson(3)}, "continuous SciPy law"),
        ({"tail_probability": {"b": 1, "a": 0.1}}, "'b' needs a tail_probability"),
        ({"threshold": -1}, "positive threshold"),
        ({"body": stats.uniform(20, 5)}, "next to no mass"),
    ],
)
def test_refusals(change, message):
    sound = {"body": BODIES[0], "tail": stats.expon(), "threshold": 8, "tail_probability": 0.1}
    with pytest.raises(ValueError, match=message):
        mp.Portfolio([("a", "b")], 1, 0, mp.Spliced(**sound | change))
