"""Layers side by side, franchises and aggregate limits."""

import numpy as np
import pytest
from helpers.portfolios import ONE
from helpers.storms import REFERENCE
from helpers.treaties import Sample, paid_by, years_of
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import pymc_mpmrf as mp
from pymc_mpmrf.risk.covers.claims import Claims, payments
from pymc_mpmrf.risk.covers.tower import tower_error
from pymc_mpmrf.severity.payoff import Payoff

LOMAX = stats.lomax(3, scale=10)
MATA = mp.Portfolio(ONE, 10, 0, LOMAX)
VERTICES, SCALES = REFERENCE.tree.vertices, [1.0, 2.0, 3.0]
STORMS = mp.Portfolio(
    REFERENCE.tree,
    REFERENCE.lam,
    REFERENCE.alpha,
    stats.expon(scale=SCALES),
    hit=REFERENCE.hit,
    loading=REFERENCE.loading,
)


def layer(limit, attachment, per="claim", **terms):
    return mp.Cover(attachment=attachment, limit=limit, per=per, **terms)


@pytest.mark.parametrize(
    ("covers", "in_order", "side_by_side"),
    [
        ([layer(10, 10), layer(25, 25)], 1.449, 2.693),
        ([layer(10, 10, share=0.6), layer(10, 10, share=0.4)], 1.790, 2.778),
    ],
)
def test_a_slip_is_a_tower_and_a_list_keeps_its_meaning(covers, in_order, side_by_side):
    with pytest.warns(mp.MPMRFWarning, match="look like layers of one tower.*mp.Tower"):
        listed = MATA.reinsure(covers)
    for book, expected in ((listed, in_order), (MATA.reinsure(mp.Tower(covers)), side_by_side)):
        summary = book.summary()
        assert summary["expected_loss"][1] == pytest.approx(expected, abs=6e-4)
        assert not [name for name in summary if name.endswith("_error")]


def test_which_lists_look_like_towers():
    with pytest.warns(mp.MPMRFWarning, match="Tower"):
        STORMS.reinsure(layer(2, 2, vertices=["a"]), layer(5, 4))
    # Warnings are errors here: from the top down, a drop-down, other lines, and another unit.
    for second in (layer(2, 0), layer(2, 2), layer(2, 4, vertices="b"), layer(2, 4, "occurrence")):
        assert len(STORMS.reinsure(layer(2, 2, vertices="a"), second).covers) == 2


@pytest.fixture(scope="module")
def claims():
    return years_of(REFERENCE, [stats.expon(scale=x) for x in SCALES], 100_000, seed=1)


TOWERS = {
    "claims": [mp.Tower(layer(2, 1, vertices=["b", "c"]), layer(4, 3, share=0.7))],
    "occurrences": [
        mp.Cover(share=0.2),
        mp.Tower(layer(3, 2, "occurrence", share=0.6), layer(8, 3, "occurrence", share=0.4)),
    ],
    "periods": [mp.Tower(layer(5, 15, "period"), layer(20, 20, "period", share=0.5))],
    "with a quota share": [mp.Tower(mp.Cover(share=0.3), layer(5, 4, "occurrence", share=0.7))],
    "two towers": [
        mp.Tower(layer(1, 2), layer(4, 3, share=0.5)),
        mp.Tower(layer(2, 3, "occurrence"), layer(3, 5, "occurrence")),
    ],
    "reinstated": [
        mp.Tower(
            layer(3, 2, "occurrence", reinstatements=1),
            layer(3, 2, "occurrence", aggregate_deductible=6),
            layer(6, 5, "occurrence", aggregate_limit=9),
        )
    ],
    "franchise on claims": [layer(5, 3, franchise=True)],
    "franchise on occurrences": [layer(4, 6, "occurrence", franchise=True, aggregate_limit=10)],
    "franchise on the period": [layer(1, 1), layer(25, 15, "period", franchise=True)],
    "capped quota share": [mp.Cover(share=0.5, aggregate_limit=20)],
}


@pytest.mark.parametrize("name", TOWERS)
def test_against_the_definition(claims, name):
    """Each figure may miss by five standard errors of 19 degrees: 1% over all of them."""
    book = STORMS.reinsure(TOWERS[name], periods=40_000)
    paid, summary = paid_by(TOWERS[name], claims, VERTICES), book.summary(0.9, tolerance=1e-3)
    assert "expected_loss_error" not in summary
    totals = np.stack([own.sum(axis=(1, 2)) for own in paid], axis=1)
    for figure, values in (("expected_loss", totals), ("attachment_probability", totals > 1e-9)):
        expected, error = Sample(values).of(lambda x: x.mean(axis=0))
        assert (abs(summary[figure] - expected) <= 5 * error + 1e-4).all(), figure
    for position, own in ((book.net, claims - sum(paid)), (book.ceded, sum(paid))):
        risk, (expected, error) = (
            position.risk(0.9, tolerance=1e-3),
            Sample(own.sum(axis=1)).tail(0.9),
        )
        noise = risk["contribution_error"][0] if "TVaR_error" in risk else 0
        assert (abs(risk["contribution"][0] - expected[:3]) < 5 * np.hypot(error[:3], noise)).all()
    saved = (book.gross.risk(0.9)["TVaR"] - book.net.risk(0.9, tolerance=1e-3)["TVaR"]).item()
    noise = summary.get("capital_saved_error", 0 * summary["capital_saved"]).sum()
    assert abs(summary["capital_saved"].sum() - saved) < 3 * noise + 0.02


@pytest.mark.parametrize("limit", [8, 40, np.inf])
def test_a_franchise_in_closed_form(limit):
    summary = MATA.reinsure(layer(limit, 20, franchise=True), periods=2000).summary(0.9)
    above = integrate.quad(LOMAX.sf, 20, max(limit, 20))[0]
    assert summary["expected_loss"] == pytest.approx(10 * (min(limit, 20) * LOMAX.sf(20) + above))
    reaching = LOMAX.sf([20, max(limit, 20)])
    chances = [summary[f"{end}_probability"].item() for end in ("attachment", "exhaustion")]
    np.testing.assert_allclose(chances, -np.expm1(-10 * reaching), rtol=1e-6)


@pytest.mark.parametrize("per", ["claim", "period"])
def test_a_loss_must_pass_a_franchise(per):
    portfolio = mp.Portfolio(ONE, 0.5, 0, mp.Discrete([2, 3]))
    pmf = portfolio.distribution(upper=60)["pmf"]
    expected = (
        0.5 * 1.5 if per == "claim" else pmf @ pmf["loss"].where(pmf["loss"] > 2, 0).clip(max=5)
    )
    ceded = portfolio.reinsure(layer(5, 2, per, franchise=True)).ceded.risk(0.9)
    assert ceded["mean"] == pytest.approx(float(expected))


payoffs = st.builds(
    Payoff.layer, st.sampled_from([0, 1, 2.5, 4]), st.sampled_from([1, 2.5, np.inf]), st.booleans()
)


@given(payoffs, payoffs, payoffs)
def test_payoffs_with_jumps_compose(first, second, third):
    x, both = np.arange(0, 12, 0.125), first.times(0.5).plus(second, 0.25)
    np.testing.assert_allclose(both(x), first(x) / 2 + second(x) / 4, atol=1e-12)
    np.testing.assert_allclose(third.after(both)(x), third(both(x)), atol=1e-12)
    np.testing.assert_allclose(both.after(third)(x), both(third(x)), atol=1e-12)
    assert both.times(3).multiple_of(both) == pytest.approx(3)


@st.composite
def layers(draw, per):
    terms = {
        "vertices": draw(st.none() | st.lists(st.sampled_from(VERTICES), min_size=1, unique=True)),
        "share": draw(st.sampled_from([1, 0.5])),
        "franchise": draw(st.integers(0, 5)) == 5,
    }
    return layer(
        draw(st.sampled_from([1, 2, 9])), draw(st.sampled_from([1, 2, 3, 5])), per, **terms
    )


towers = st.sampled_from(["claim", "occurrence", "period"]).flatmap(
    lambda per: st.lists(layers(per), min_size=2, max_size=3)
)


@settings(max_examples=100)
@given(towers)
def test_no_tower_that_is_let_pass_pays_more_than_a_claim(claims, covers):
    assume(not tower_error(covers))
    some = claims[:300] * np.random.default_rng(0).lognormal(0, 1, claims[:300].shape)
    year, place, vertex = np.nonzero(some)
    (periods, width, _), amount = some.shape, some[year, place, vertex]
    when = np.repeat(range(periods), width), np.tile(np.arange(width) / width, periods)
    record = Claims(periods, *when, year * width + place, vertex, amount)
    clauses = STORMS.reinsure(mp.Tower(covers)).net._holding.programme.clauses
    paid = payments(record, clauses)
    assert (sum(paid) <= amount * (1 + 1e-9)).all()
    alone = [paid_by([cover], some, VERTICES)[0].sum(axis=(1, 2)) for cover in covers]
    np.testing.assert_allclose([np.bincount(year, own, periods) for own in paid], alone, atol=1e-8)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: mp.Tower(layer(10, 10), layer(10, 15)), "just above 15, it places 200%"),
        (lambda: mp.Tower(layer(10, 10), mp.Cover(share=0.1)), "more than the loss"),
        (lambda: mp.Tower(layer(5, 1), layer(10, 20, franchise=True)), "more than the loss"),
        (
            lambda: mp.Tower(layer(9, 1, reinstatements=1), layer(9, 1, aggregate_deductible=9)),
            "more than the loss",
        ),
        (
            lambda: mp.Tower(
                *(layer(10, 0, "occurrence", vertices=v) for v in "ab"), layer(99, 10, "occurrence")
            ),
            "could pay more than the loss",
        ),
        (lambda: mp.Tower(layer(5, 5), layer(5, 10, "period")), "per 'claim', 'period'"),
        (lambda: mp.Cover(franchise=True), "needs the attachment"),
        (lambda: layer(5, 5, franchise=5), "true or false"),
        (lambda: layer(5, 5, aggregate_limit=0), "must be positive"),
        (lambda: layer(5, 5, aggregate_limit=3), "no loss could get the limit"),
        (lambda: layer(5, 5, "period", aggregate_limit=9), "give it alone"),
        (lambda: layer(5, 5, reinstatements=1, aggregate_limit=15), "aggregate limit of 10"),
    ],
)
def test_contradictory_terms(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_an_exact_saving_has_no_error():
    book = MATA.reinsure(mp.Cover(share=0.3), layer(10, 10, reinstatements=0), periods=2000)
    assert (book.summary(0.9)["capital_saved_error"] > 0).values.tolist() == [[False, True]]


def test_a_tower_in_words():
    with pytest.raises(TypeError, match="no other Tower"):
        mp.Tower(mp.Tower(layer(5, 5)))
    tower = mp.Tower(layer(4, 5, name="low", franchise=True), layer(5, 10, aggregate_limit=8))
    assert repr(MATA.reinsure(tower)).splitlines()[1:] == [
        "low: up to 4 of each claim that passes 5",
        "cover 2: 5 over 10 on each claim, at most 8 in a period, beside low",
    ]
