"""The model of drift and of changing thresholds, against dense normal algebra and SciPy."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from helpers.books import BOOKS, OLD_THRESHOLD, YEARS
from helpers.fits import QUIET, TOLERANT, spec_of
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pymc_mpmrf as mp
from pymc_mpmrf.bayes.estimates.levels import SLOPE, Basis, amount_levels
from pymc_mpmrf.bayes.model import build
from pymc_mpmrf.data.timeline import Timeline
from pymc_mpmrf.results.view import fitted_of

SCALES = {"trend_sd": 0.06, "walk_sd": 0.08, "own_trend_sd": 0.03, "own_walk_sd": 0.05}


def fixed(name, **scales):
    """Priors that leave the scales no room."""
    return {f"{name}_{k}": pm.LogNormal.dist(np.log(x), 1e-3) for k, x in (SCALES | scales).items()}


def covariance(years, width):
    """Of the log levels (year, vertex), straight from the definition."""
    time = np.asarray(years, float) - min(years)
    parts = {"trend": np.outer(time, time), "walk": np.minimum.outer(time, time)}
    return sum(
        np.kron(part, SCALES[f"{k}_sd"] ** 2 + SCALES[f"own_{k}_sd"] ** 2 * np.eye(width))
        for k, part in parts.items()
    )


@given(st.sets(st.integers(1990, 2024), min_size=2, max_size=14))
def test_the_modes_add_up_to_a_random_walk(years):
    years = np.array(list(years))
    basis = Basis.of(Timeline.of(pd.Index(years)), 1)
    paths, centre = basis.paths.copy(), np.eye(len(years)) - 1 / len(years)
    paths[:, SLOPE] *= np.sqrt(basis.slope_variance)
    walk = centre @ (np.minimum.outer(years, years) - 1990) @ centre
    np.testing.assert_allclose(paths @ paths.T, walk, atol=1e-9)
    assert basis.step_variance == pytest.approx(1)


@TOLERANT
@pytest.mark.slow
def test_the_level_of_the_amounts_is_the_normal_posterior():
    """With the scales known, the mean log amounts are a linear model, solved here in full."""
    events, ahead = BOOKS["new line"].events(0), [*YEARS, 2025, 2028]
    priors = fixed("amount", noise_sd=0.02)
    fit = mp.fit(events, "independent", drift=True, priors=priors, **QUIET | {"chains": 2})
    signal = fitted_of(fit).spec.levels.signal
    seen = np.flatnonzero(signal.precision.ravel())
    whole = covariance(ahead, 3) + np.kron(np.ones((17, 17)), 1e4 * np.eye(3))
    noise = np.kron(np.eye(17), np.full((3, 3), 0.02**2))
    observed = (whole + noise)[np.ix_(seen, seen)] + np.diag(1 / signal.precision.ravel()[seen])
    gain = np.linalg.solve(observed, whole[seen]).T
    mean, spread = gain @ signal.measured.ravel()[seen], whole - gain @ whole[seen]

    def medians(period):
        return np.log(
            mp.Portfolio.risk(fit.portfolio_at(period=period), 0)["contribution"].squeeze()
            / fit.portfolio_at(period=period).counts.lam
        )

    start = medians(2022)
    for period in (2024, 2025, 2028):
        contrast = np.kron(np.equal(ahead, period) * 1.0 - np.equal(ahead, 2022), np.eye(3))
        variance = np.diag(contrast @ spread @ contrast.T) + 0.02**2 * (period > 2024)
        change = (medians(period) - start).values.reshape(-1, 3)
        # Over 1,000 effective draws: about 4 standard errors each.
        np.testing.assert_array_less(
            abs(change.mean(axis=0) - contrast @ mean), 0.13 * variance**0.5
        )
        np.testing.assert_allclose(change.std(axis=0), variance**0.5, rtol=0.1)


def test_the_guide_leaves_the_rates_prior_as_it_is():
    """The offsets' laws depend on the data. The paths that they make must not."""
    spec = spec_of(
        BOOKS["growth"].events(0).counts.loc[2017:],
        drift=True,
        shared_factor=True,
        priors=fixed("rate"),
    )
    model = build(spec).model
    modes, base, lam = pm.draw(
        [model[n] for n in ("rate_modes", "base_lam", "lam")],
        6000,
        random_seed=0,
        mode="FAST_COMPILE",
    )
    paths = spec.drift.path(modes)
    levels = np.concatenate([paths, np.log(lam / base)[:, None]], axis=1)
    changes = (levels[:, 1:] - levels[:, :1]).reshape(-1, 16)
    expected = covariance(range(2017, 2026), 2)[2:, 2:]
    scale = np.sqrt(np.diag(expected))
    assert abs(changes.mean(axis=0) / scale).max() < 0.05
    assert abs((np.cov(changes.T) - expected) / np.outer(scale, scale)).max() < 0.07


def test_a_limit_does_not_hide_inflation():
    rng, row = np.random.default_rng(0), np.repeat(np.arange(15), 2000)
    logs = rng.normal(0.1 * row, 1)
    basis = Basis.of(Timeline.of(pd.Index(YEARS)), 1)
    levels = amount_levels((row, 0 * row), np.minimum(logs, 1.5), logs >= 1.5, (15, 1), basis)
    np.testing.assert_allclose(np.log(levels.sizes[:, 0]), 0.1 * np.arange(-15, 0), atol=0.06)


@TOLERANT
@pytest.mark.parametrize("drift", [False, True])
def test_a_raised_threshold_thins_the_counts_and_truncates_the_amounts(drift):
    """The sampler's density and ArviZ's scores, against SciPy's."""
    events = BOOKS["threshold change"].events(0, start="2010-01-01", development=[0.96, 0.98])
    fit = mp.fit(
        events, severity="gpd", drift=drift, **QUIET | {"draws": 50, "tune": 100, "chains": 1}
    )
    draw, spec = fit.idata.posterior.isel(chain=0, draw=-1), fitted_of(fit).spec
    scale = draw["base_scale" if drift else "scale"].item() * spec.sizes[:-1, 0]
    rates = [fit.portfolio_at(period=year).counts.lam.values[0, -1, 0] for year in YEARS]
    passing = stats.genpareto.sf(OLD_THRESHOLD, draw["shape"].item(), 5000, scale)
    shown = passing * np.r_[np.ones(13), 0.98, 0.96]
    row = events.amounts["period"] - 2010
    density = stats.genpareto.logpdf(
        events.amounts["amount"], draw["shape"].item(), 5000, scale[row]
    )
    expected = stats.poisson.logpmf(events.counts["fraud"], rates * shown).sum()
    expected += (density - np.log(passing[row])).sum()
    scores = fit.idata.log_likelihood["counts_and_amounts"].isel(chain=0, draw=-1)
    assert scores.sum().item() == pytest.approx(expected)
    model = fit.model
    # The level of the amounts is fitted in a step of its own, which ArviZ does not score.
    terms = [model.logp([v for v in model.observed_RVs if v.name != "mean_log_amounts"])]
    values = {v: draw[v.name].values for v in model.free_RVs}
    point = {
        model.rvs_to_values[v].name: value
        if (transform := model.rvs_to_transforms[v]) is None
        else transform.forward(value, *v.owner.inputs).eval(
            {k: x for k, x in values.items() if k is not v},
            on_unused_input="ignore",
            mode="FAST_COMPILE",
        )
        for v, value in values.items()
    }
    found = model.compile_fn(
        model.replace_rvs_by_values(terms),
        inputs=model.value_vars,
        on_unused_input="ignore",
        mode="FAST_COMPILE",
    )(point)
    assert sum(found) - np.log(spec.sizes[row, 0]).sum() == pytest.approx(expected)


def test_a_changing_threshold_needs_a_severity_and_no_occurrences():
    claims = BOOKS["steady"].claims(0).assign(event=lambda table: table.index)
    events = mp.Events.from_claims(claims, threshold=OLD_THRESHOLD, occurrence="event")
    with pytest.raises(ValueError, match="the severity says how many claims it hid"):
        spec_of(events, severity=None)
    with pytest.raises(ValueError, match="does not go with occurrences=True"):
        spec_of(events, occurrences=True)


def test_drift_needs_an_order_in_time():
    counts = pd.DataFrame({"a": [3, 4]}, ["wet", "dry"])
    with pytest.raises(ValueError, match=r"do not say when they are.*leave drift out"):
        spec_of(counts, drift=True)
    with pytest.raises(ValueError, match="two periods or more"):
        spec_of(counts[:1].set_axis([2024]), drift=True)


def test_the_order_of_rows_and_columns_does_not_matter():
    events = BOOKS["one line grows"].events(0)
    mixed = mp.Events(events.counts.iloc[::-1, ::-1], events.amounts.iloc[::-1])
    first, second = (spec_of(each, drift=True) for each in (events, mixed))
    np.testing.assert_allclose(first.levels.sizes, second.levels.sizes[::-1, ::-1])
    np.testing.assert_allclose(first.rough_multiplier, second.rough_multiplier[::-1, ::-1])


def test_a_common_trend_does_not_pick_the_tree():
    rng, time = np.random.default_rng(0), np.arange(40)[:, None]
    counts = rng.poisson(20 * np.exp([0.06, 0.06, 0] * time)) + rng.poisson(20, (40, 1)) * [0, 1, 1]
    counts[:, 0] += rng.poisson(10, 40)
    counts[:, [0, 2]] += rng.poisson(40, (40, 1))
    table = pd.DataFrame(counts, range(1985, 2025), list("abc"))
    assert ("a", "b") in spec_of(table).tree.edges
    assert spec_of(table, drift=True).tree.edges == (("a", "c"), ("b", "c"))
