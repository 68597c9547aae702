"""The Laplace solver under covers, against a convolution of each footprint on a fine lattice."""

from dataclasses import replace

import numpy as np
import pytest
from helpers.portfolios import ALPHA, GPD, LAM, TREE, discrete, random_pmfs
from helpers.storms import REFERENCE, WEIGHTS, Storms, storms
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pymc_mpmrf as mp
from pymc_mpmrf.risk.engine.laplace.solver import Laplace

STEP, SIZE = 0.02, 2**14
AMOUNTS = STEP * np.arange(SIZE)
LAWS = [stats.expon(scale=2), stats.gamma(3), stats.genpareto(0.05, loc=0.5), stats.lognorm(0.5)]
PLAIN = Storms(TREE, LAM, ALPHA, np.ones(3), np.zeros(3))


def convolved(model, laws, covered, kept, others=1, factor_shape=None):
    """The pmf of S and E[X_v; S = s]. ``kept`` maps the covered sum's lattice points."""
    nodes = slice(None, None, 4) if model.loading.any() else slice(80, 81)
    weights = WEIGHTS[nodes] / WEIGHTS[nodes].sum()
    cuts = [(AMOUNTS + STEP / 2) / (1 if v in covered else others) for v in range(len(laws))]
    above = [model.passing(v, law.sf(cuts[v]))[nodes] for v, law in enumerate(laws)]
    pmfs = -np.diff(above, prepend=1)
    plain, biased = np.fft.rfft(pmfs), np.fft.rfft(pmfs * AMOUNTS)
    points = kept(np.arange(SIZE))

    def mapped(transform, scale=1):
        masses = np.fft.irfft(transform) * scale
        return np.fft.rfft([np.bincount(points, own, SIZE) for own in masses])

    psi, parts = 0, np.zeros((len(laws), SIZE // 2 + 1), complex)
    for members, rate in model.footprints():
        inside, outside = ([v for v in members if (v in covered) == on] for on in (True, False))
        first, second = mapped(plain[inside].prod(axis=0)), plain[outside].prod(axis=0)
        psi = psi + rate * weights @ (first * second - 1)
        for v in members:
            own = biased[v] * plain[
                [u for u in (inside if v in covered else outside) if u != v]
            ].prod(axis=0)
            share = points / np.maximum(np.arange(SIZE), 1)
            parts[v] += (
                rate * weights @ (mapped(own, share) * second if v in covered else own * first)
            )
    base = 1 - psi / (factor_shape or np.inf)
    total = base**-factor_shape if factor_shape else np.exp(psi)
    return np.fft.irfft(total), np.fft.irfft(parts * total / base)


def net_of(attachment, limit):
    return lambda j: (
        (j - np.clip(j - round(attachment / STEP), 0, limit / STEP)).round().astype(int)
    )


def tail_of(pmf, paid, kappa):
    var = np.searchsorted(pmf.cumsum(), kappa)
    inside = (pmf[: var + 1].sum() - kappa) / pmf[var]
    parts = (paid[:, var + 1 :].sum(axis=1) + inside * paid[:, var]) / (1 - kappa)
    return (var + 0.5 - inside) * STEP, parts, paid[:, var] / pmf[var]


@st.composite
def cases(draw):
    model = draw(storms(most=4).filter(lambda model: len(model.lam) > 2))
    width = len(model.lam)
    covered = draw(st.sets(st.integers(0, width - 1), min_size=2))
    terms = draw(st.sampled_from([(3, 4), (5, np.inf), (1.5, 1), (0, 2)]))
    laws = [draw(st.sampled_from(LAWS)) for _ in range(width)]
    return model, laws, sorted(covered), terms, draw(st.sampled_from([None, 6.0]))


def check(model, laws, covered, terms, factor_shape):
    vertices = [model.tree.vertices[v] for v in covered]
    cover = mp.Cover(attachment=terms[0], limit=terms[1], per="occurrence", vertices=vertices)
    net = model.portfolio(laws, factor_shape=factor_shape).reinsure(cover).net
    pmf, paid = convolved(model, laws, covered, net_of(*terms), factor_shape=factor_shape)
    var, parts, _ = tail_of(pmf, paid, 0.97)
    risk, mean = net.risk(0.97), pmf @ AMOUNTS
    assert risk.attrs["solver"] == "Laplace" or len(covered) == len(laws)
    assert risk.attrs["method"] == "fft"
    assert risk["VaR"].item() == pytest.approx(var, rel=1e-3, abs=STEP / 2)
    assert risk["contribution"].values[0] == pytest.approx(parts, rel=2e-4)
    assert risk["mean"].item() == pytest.approx(mean, rel=1e-4)
    covariance = paid @ (AMOUNTS - mean)
    assert risk["variance"].item() == pytest.approx(covariance.sum(), rel=3e-4)
    found = net.risk(0.97, rule="covariance")["contribution"].values[0]
    spread = covariance / covariance.sum() * (parts.sum() - mean)
    assert found == pytest.approx(paid.sum(axis=1) + spread, rel=3e-4)


@settings(max_examples=8)
@given(cases())
def test_a_cover_on_some_vertices(case):
    check(*case)


@pytest.mark.parametrize("model", [PLAIN, REFERENCE])
def test_the_other_figures_of_two_sums(model):
    """The far vertices are covered, and a quota share takes half of the one between."""
    net = (
        model.portfolio(LAWS[:3])
        .reinsure(
            mp.Cover(attachment=3, limit=4, per="occurrence", vertices=["a", "c"]),
            mp.Cover(share=0.5, vertices=["b"]),
        )
        .net
    )
    pmf, paid = convolved(model, LAWS[:3], [0, 2], net_of(3, 4), others=0.5)
    at_var = net.risk(0.99, allocate="VaR")
    assert at_var["contribution"].values[0] == pytest.approx(tail_of(pmf, paid, 0.99)[2], rel=2e-3)
    places = np.array([250, 800, 2500])
    found = net.exceedance((places + 0.5) * STEP)
    assert (found.attrs["method"], at_var.attrs["method"]) == ("fft", "fft")
    assert found["probability"].values == pytest.approx(1 - pmf.cumsum()[places], rel=1e-3)
    premiums = np.maximum(AMOUNTS - found["loss"].values[:, None], 0) @ pmf
    assert found["stop_loss"].values == pytest.approx(premiums, rel=1e-3)


def test_the_mixture_of_draws_with_two_sums():
    factors = [1.2, 0.5, 1, 2]
    cover = mp.Cover(attachment=3, limit=4, per="occurrence", vertices=["a", "b"])
    net = mp.Portfolio(TREE, np.outer(factors, LAM), ALPHA, LAWS[:3]).reinsure(cover).net
    each = [convolved(replace(PLAIN, lam=LAM * f), LAWS[:3], [0, 1], net_of(3, 4)) for f in factors]
    expected = np.array([tail_of(*own, 0.9)[1] for own in each])
    assert net.risk(0.9)["contribution"].values[:, 0] == pytest.approx(expected, rel=2e-4)
    pmf, paid = (np.mean(arrays, axis=0) for arrays in zip(*each, strict=True))
    risk = net.predictive_risk(0.9)
    assert risk["contribution"].values[0] == pytest.approx(tail_of(pmf, paid, 0.9)[1], rel=1e-4)
    assert risk["variance"].item() == pytest.approx(pmf @ (AMOUNTS - pmf @ AMOUNTS) ** 2, rel=1e-4)


def test_atoms():
    """A period whose occurrences are all in the layer costs a multiple of the attachment."""
    cover = mp.Cover(attachment=1, limit=20, per="occurrence", vertices=["a", "b"])
    model = replace(PLAIN, lam=LAM / [5, 5, 500], alpha=np.array([0.6, 0.05]))
    net = model.portfolio(LAWS[:3], factor_shape=4).reinsure(cover, periods=200_000).net
    pmf, paid = convolved(model, LAWS[:3], [0, 1], net_of(1, 20), factor_shape=4)
    risk = net.risk(0.97)
    assert (risk.attrs["method"], risk["VaR"].item()) == ("fft", 3)
    # At an atom, the control errs in proportion to its step.
    assert risk["contribution"].values[0] == pytest.approx(tail_of(pmf, paid, 0.97)[1], rel=2e-3)
    found = net.exceedance([1, 2.51])
    assert risk.attrs["solver"] == found.attrs["solver"] == "Laplace"
    assert found["probability"].values == pytest.approx(1 - pmf.cumsum()[[50, 125]], rel=2e-3)


def test_a_total_that_is_too_rough_is_simulated():
    pmfs = random_pmfs(1, 3)
    cover = mp.Cover(attachment=2, limit=3, per="occurrence", vertices=["a", "b"])
    net = mp.Portfolio(TREE, LAM, ALPHA, discrete(pmfs)).reinsure(cover, periods=5000).net
    assert net.risk(0.9).attrs["method"] == net.exceedance(12).attrs["method"] == "simulation"


@pytest.mark.parametrize(
    ("rates", "severity", "attachment", "solver"),
    [
        (10, GPD, 4, "Laplace"),
        # Nearly every occurrence costs the attachment, so the total is nearly a comb.
        (10, stats.gamma(5), 1.2, "multiresolution"),
        # So do claims of nearly one size, and a few of them leave ripples that no filter sees.
        (1.2, stats.uniform(1, 0.1), 20, "multiresolution"),
        (1.2, stats.uniform(0.57, 0.057), 20, "multiresolution"),
        # Two claims at their limit are exactly the attachment.
        (10, "limited", 2, "multiresolution"),
        (3, mp.Spliced(stats.uniform(0, 3), stats.genpareto(0.4), 3, 0.2), 5, "Laplace"),
        (10, stats.lognorm(1), 9, "Laplace"),
    ],
)
def test_it_agrees_with_the_whole_law_or_declines(rates, severity, attachment, solver, monkeypatch):
    if severity == "limited":
        portfolio = mp.Portfolio(TREE, LAM * rates, ALPHA, stats.gamma(0.3)).layer(limit=1)
    else:
        portfolio = mp.Portfolio(TREE, LAM * rates, ALPHA, severity)
    cover, levels = mp.Cover(attachment=attachment, limit=30, per="occurrence"), [0, 0.5, 0.995]
    found = portfolio.reinsure(cover).net.risk(levels)
    monkeypatch.setattr(Laplace, "supports", lambda *_: False)
    expected = portfolio.reinsure(cover).net.risk(levels, tolerance=2e-5)
    assert (found.attrs["solver"], expected.attrs["solver"]) == (solver, "multiresolution")
    for name, rel in (("contribution", 1.2e-4), ("VaR", 1.4e-3), ("variance", 2e-4)):
        assert found[name].values == pytest.approx(expected[name].values, rel=rel)
