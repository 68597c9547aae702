"""The occurrences' likelihood and its gradient, against a list of every footprint."""

from dataclasses import replace
from functools import partial

import networkx as nx
import numpy as np
from helpers import slow
from helpers.storms import storms
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import pymc_mpmrf as mp
from pymc_mpmrf.frequency.occurrence_likelihood import by_period
from pymc_mpmrf.frequency.occurrences import Occurrences
from pymc_mpmrf.frequency.schedule import schedule_of
from pymc_mpmrf.frequency.tree import index_of

SPELLS, SHARES = np.array([[0, 0], [0, 1], [1, 1], [1, 2]]), np.array([0.7, 0.3, 0.2, 0.5])


def record(rng, width, count=5):
    """Occurrences in two periods under three patterns of gaps, and which amounts are known."""
    gaps = rng.random((3, width)) < [[0], [0.3], [0.5]]
    gaps[range(3), rng.integers(width, size=3)] = False
    period, pattern = SPELLS[rng.integers(4, size=count)].T
    scores = rng.random((count, width)) * ~gaps[pattern]
    occurrence, vertex = np.nonzero((scores > 0.6) | (scores == scores.max(axis=1, keepdims=True)))
    seen = Occurrences(gaps, period, pattern, occurrence, vertex, vertex * 0, SPELLS, SHARES, 0)
    known = rng.random(len(vertex)) < 0.7
    return seen, np.where(known, known.cumsum() - 1, -1)


def by_enumeration(model, seen, amount, censored, groups, vector):
    width = len(model.lam)
    sizes = np.cumsum([groups * width, groups * (width - 1), width, width, 1])
    lam, alpha, hit, loading, (variance,), log_chance = np.split(vector, sizes)
    logp = np.zeros(2)
    for period in range(2):
        rates = {
            "lam": lam.reshape(groups, -1)[period % groups],
            "alpha": alpha.reshape(groups, -1)[period % groups],
        }
        own = replace(model, hit=hit, loading=loading, **rates)
        for i in (found := np.flatnonzero(seen.period == period)):
            hits = {
                v: np.exp(log_chance[n]) if n >= 0 else None
                for v, n in np.c_[seen.vertex, amount][seen.occurrence == i]
            }
            gaps = np.flatnonzero(seen.gaps[seen.pattern[i]])
            logp[period] += own.log_rate(hits, gaps, seen.vertex[censored & (seen.occurrence == i)])
        expected = sum(
            share * own.visible(np.flatnonzero(seen.gaps[pattern]))
            for (when, pattern), share in zip(SPELLS, SHARES, strict=True)
            if when == period
        )
        if variance == 0:
            logp[period] -= expected
        else:
            k, n = 1 / variance, len(found)
            logp[period] += np.log(special.poch(k, n) * k**k) - (k + n) * np.log(k + expected)
    return logp


@settings(max_examples=25)
@given(storms(6, 2, inside=True), st.integers(0, 999), st.booleans(), st.sampled_from([0, 0.3]))
def test_value_and_gradient(model, seed, varying, variance):
    rng, groups = np.random.default_rng(seed), 1 + varying
    seen, amount = record(rng, len(model.lam))
    lam = model.lam * rng.uniform(0.5, 2, (groups, len(model.lam)))
    share = model.alpha / mp.alpha_max(model.lam / model.hit, model.tree)
    alpha, chances = share * mp.alpha_max(lam / model.hit, model.tree), rng.random(amount.max() + 1)
    vector = np.r_[lam.ravel(), alpha.ravel(), model.hit, model.loading, variance, np.log(chances)]
    censored = rng.random(len(amount)) < 0.25
    schedule = schedule_of(seen, index_of(model.tree).links, 2, varying, amount, censored)
    reference = partial(by_enumeration, model, seen, amount, censored, groups)
    logp, gradient = by_period(schedule.shares, vector[None], schedule.steps)
    np.testing.assert_allclose(logp, reference(vector), atol=2e-5)
    # Two random directions stand for all the coordinates.
    for direction in rng.normal(size=(2, len(vector))) * vector:
        (slope,) = slow.gradient(lambda t, d=direction: reference(vector + t * d).sum(), [0])
        np.testing.assert_allclose(gradient[0] @ direction, slope, rtol=1e-3, atol=1e-3)


def test_the_work_follows_the_hits_and_not_the_tree():
    def length(width, count):
        first = np.random.default_rng(0).integers(width - 3, size=count)
        occurrence, vertex = np.repeat(range(count), 2), np.c_[first, first + 3].ravel()
        zeros, spells = np.zeros(count, int), (np.zeros((1, 2), int), np.ones(1))
        seen = Occurrences(
            np.zeros((1, width), bool), zeros, zeros, occurrence, vertex, vertex, *spells, 0
        )
        links = index_of(mp.Tree(nx.path_graph(width))).links
        return len(schedule_of(seen, links, 1, False, np.arange(2 * count)).steps)

    small, large = (length(width, 4000) - length(width, 3000) for width in (10, 300))
    assert large < 1.02 * small


def test_a_storm_over_a_large_star_is_in_range():
    width = 400
    every, one = np.arange(width), np.zeros(1, int)
    seen = Occurrences(
        np.zeros((1, width), bool),
        one,
        one,
        0 * every,
        every,
        every,
        np.zeros((1, 2), int),
        np.ones(1),
        0,
    )
    schedule = schedule_of(seen, index_of(mp.Tree(nx.star_graph(width - 1))).links, 1, False, every)
    flat = np.ones(width)
    vector = np.r_[flat, 0.9 * flat[1:], 0.5 * flat, 0.8 * flat, 0, -6 * flat]
    logp, gradient = by_period(schedule.shares, vector[None], schedule.steps)
    assert logp[0] > 710
    step = np.eye(1, len(vector), 3 * width) * 1e-6
    change = by_period(schedule.shares, vector + step, schedule.steps)[0] - logp
    np.testing.assert_allclose(gradient @ step[0], change, rtol=1e-2)
