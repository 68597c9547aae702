"""Changed portfolios, against those that are built so from the start."""

import numpy as np
import pytest
from helpers.portfolios import ALPHA, GPD, LAM, ONE, TREE, discrete, random_pmfs
from helpers.storms import EXPONENTIAL, REFERENCE
from scipy import stats

import pymc_mpmrf as mp

STORMS, PLAIN = REFERENCE.portfolio(EXPONENTIAL), mp.Portfolio(TREE, LAM, ALPHA, GPD)
OTHER = mp.Tree([("x", "y")])


def same_risk(first, second):
    found, expected = first.risk(0.99), second.risk(0.99)
    for name, rel in (("contribution", 2e-4), ("VaR", 2e-3), ("variance", 1e-4)):
        assert found[name].values == pytest.approx(expected[name].values, rel=rel)


def test_scaled_rates_and_amounts():
    scaled = STORMS.scaled(rates=1.5, amounts={"c": 2, "a": 1.2, "b": 1})
    given = {"hit": REFERENCE.hit, "loading": REFERENCE.loading}
    law = stats.expon(scale=[12, 20, 60])
    same_risk(scaled, mp.Portfolio(TREE, 1.5 * REFERENCE.lam, REFERENCE.alpha, law, **given))
    pmfs = random_pmfs(0, 3)
    same_risk(
        mp.Portfolio(TREE, LAM, ALPHA, discrete(pmfs)).scaled(amounts=1.1),
        mp.Portfolio(TREE, LAM, ALPHA, discrete(pmfs, 1.1)),
    )


def test_the_ends_of_a_path_still_share_events_without_its_middle():
    found = PLAIN.without("b").risk(0.99)["contribution"].values[0]
    law = stats.genpareto([0.1, 0.2], loc=[1, 2], scale=[1, 2])
    ends = mp.Portfolio(mp.Tree([("a", "c")]), LAM[::2], ALPHA.prod(), law).risk(0.99)
    assert found == pytest.approx(np.insert(ends["contribution"].values[0], 1, 0), rel=2e-4)


def test_draws_stay_paired():
    before = mp.Portfolio(TREE, LAM * np.linspace(0.5, 2, 41)[:, None], ALPHA, GPD)
    risk = before.risk()
    change = mp.bands(before.scaled(amounts=1.1).risk() - risk)["TVaR"]
    assert change.values == pytest.approx(0.1 * mp.bands(risk)["TVaR"].values, rel=3e-3)


def pmf_of(portfolio):
    return portfolio.distribution(upper=150, step=1, allocations=True)


@pytest.mark.parametrize("factors", [(None, None), (3.0, None), (3.0, 8.0)])
def test_a_sum_is_the_convolution(factors):
    first = REFERENCE.portfolio(discrete(random_pmfs(0, 3)), factor_shape=factors[0])
    second = mp.Portfolio(OTHER, [1, 2], 0.5, discrete(random_pmfs(1, 2)), factor_shape=factors[1])
    ours, theirs = pmf_of(first), pmf_of(second)
    pmf = np.convolve(ours["pmf"], theirs["pmf"])
    paid = [np.convolve(row, theirs["pmf"]) for row in ours["allocation"].T]
    paid = np.array(paid + [np.convolve(row, ours["pmf"]) for row in theirs["allocation"].T])
    var = np.searchsorted(pmf.cumsum(), 0.95)
    inside = (pmf[: var + 1].sum() - 0.95) / pmf[var]
    risk = (first + second).risk(0.95)
    assert list(risk["vertex"].values) == list("abcxy")
    assert risk["VaR"].item() == var
    expected = (paid[:, var + 1 :].sum(axis=1) + inside * paid[:, var]) / 0.05
    assert risk["contribution"].values[0] == pytest.approx(expected, rel=1e-4)


def test_equal_odds_add_the_shapes_of_two_factors():
    """Also under a cover, and with a limit's atom among continuous amounts."""
    law, cover = stats.expon(scale=10), mp.Cover(attachment=8, limit=10, per="occurrence")
    first, second, whole = (
        mp.Portfolio(mp.Tree([], [name]), rate, 0, law, factor_shape=2 * rate).layer(limit=25)
        for name, rate in (("a", 0.5), ("b", 1.0), ("c", 1.5))
    )
    both = first + second
    for ours, theirs in ((both, whole), (both.reinsure(cover).net, whole.reinsure(cover).net)):
        expected = theirs.risk(0.99)["TVaR"].item() * np.array([1, 2]) / 3
        assert ours.risk(0.99)["contribution"].values[0] == pytest.approx(expected, rel=2e-4)
        for of in ("period", "occurrence"):
            found, chances = (p.exceedance([8, 20, 25], of=of) for p in (ours, theirs))
            assert found["probability"].values == pytest.approx(chances["probability"], rel=2e-3)


def test_fixed_parameters_join_every_draw():
    drawn = mp.Portfolio(TREE, LAM * np.linspace(0.5, 2, 6).reshape(2, 3, 1), ALPHA, GPD)
    fixed = mp.Portfolio(ONE, 2, 0, stats.expon())
    assert ((fixed + drawn).risk()["mean"] - drawn.risk()["mean"]).values == pytest.approx(2)


def test_changes_that_make_no_sense():
    drawn = mp.Portfolio(ONE, [[1], [2], [3]], 0)
    for call, message in [
        (lambda: PLAIN.scaled(rates=0), "use without"),
        (lambda: PLAIN.scaled(amounts=[1, -1, 1]), "amounts of vertex 'b'"),
        (lambda: PLAIN.scaled(amounts={"a": 2}), "has nothing for vertex 'b', 'c'"),
        (lambda: PLAIN.without("d"), "unknown vertex 'd'"),
        (lambda: PLAIN.without(["a", "b"], "c"), "keep at least one"),
        (lambda: drawn + mp.Portfolio(TREE, [LAM, LAM], 0), "different draws"),
        (lambda: drawn + PLAIN.reinsure(mp.Cover(share=0.5)).net, "cannot be added"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("storms", [{}, {"hit": 0.6, "loading": 0.5}])
def test_several_periods_are_the_convolution_of_one(storms):
    law = mp.Discrete([1, 2, 5])
    one = mp.Portfolio([("a", "b")], [1, 2], 0.5, law, factor_shape=2, **storms)
    pmf = one.distribution(upper=80, step=1)["pmf"].values
    three = np.convolve(np.convolve(pmf, pmf), pmf)[:81]
    np.testing.assert_allclose(one.over(3).distribution(upper=80, step=1)["pmf"], three, atol=1e-6)
    for periods in (0, 1.5):
        with pytest.raises(ValueError, match="periods must be a whole number"):
            one.over(periods)


def test_simulated_events_can_name_their_draw():
    lam = np.array([[[1.0], [30]], [[5], [0.01]]])
    portfolio = mp.Portfolio(mp.Tree([], ["a"]), lam, 0)
    table = portfolio.simulate_events(4000, by_draw=True, random_seed=0)
    by_draw = table.groupby(["chain", "draw"])
    assert (abs(by_draw.size() - 4000 * lam.ravel()) < 4 * np.sqrt(4000 * lam.ravel())).all()
    assert table.groupby("period")[["chain", "draw"]].nunique().max(axis=None) == 1
    assert (by_draw["period"].max() - by_draw["period"].min() < 4000).all()
