"""Priors as data: listed, replaced, saved, and kept for the fits of earlier releases."""

import re

import numpy as np
import pymc as pm
import pytest
from helpers.fits import BRIEF, TOLERANT, TREE, reloaded, simulated
from helpers.kinds import kinds, point_in
from helpers.paths import ROOT, SAMPLES
from scipy import stats

import pymc_mpmrf as mp
from pymc_mpmrf.api.fitting import spec_for
from pymc_mpmrf.bayes.backend.evaluating import NO_COMPILER
from pymc_mpmrf.bayes.model import build
from pymc_mpmrf.bayes.priors import DEFAULTS
from pymc_mpmrf.cli.toml_files import read_priors

pytestmark = TOLERANT


def logp_of(model, name, value):
    return pm.logp(model[name], value).eval(mode=NO_COMPILER)


def whole_logp(model):
    return sum(map(np.sum, model.compile_logp(sum=False, mode=NO_COMPILER)(point_in(model))))


def test_every_listed_prior_has_its_words_and_can_be_replaced():
    for kind in ("chosen, everything", "storms", "gpd", "gamma, pooled", "lognormal"):
        data, options = kinds()[kind]
        listed = build(spec_for("fit", data, **options)).priors
        assert all(prior.law and prior.unit and prior.reason for prior in listed.values())
        parents = {
            x for prior in listed.values() for x in prior.arguments.values() if isinstance(x, str)
        }
        for names in (listed.keys() - parents - {"shape_unit"}, parents):
            priors = {name: {"law": "Beta", "alpha": 2, "beta": 3} for name in names}
            builder = build(spec := spec_for("fit", data, **options, priors=priors))
            for name in names:
                found = logp_of(builder.model, spec.sampled_name(name), 0.3)
                np.testing.assert_allclose(found, stats.beta.logpdf(0.3, 2, 3), 1e-6)


def test_the_manual_names_every_default():
    text = (ROOT / "docs" / "model.md").read_text()
    names = {re.sub(r".*\.|pooled_", "", name) for name in DEFAULTS}
    assert {name for name in names if f"`{name}`" not in text} == set()


def test_numbers_go_by_label_and_amend_the_default():
    priors = {"lam": {"scale": {"d": 4, "c": 3, "b": 2, "a": 1}}, "share_spread": {"median": 2}}
    model = mp.build(simulated(), TREE, priors=priors)
    np.testing.assert_allclose(logp_of(model, "lam", 2.0), stats.expon.logpdf(2, 0, [1, 2, 3, 4]))
    assert logp_of(model, "share_spread", 1.0) == pytest.approx(stats.lognorm.logpdf(1, 0.5, 0, 2))


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"share_sprad": {"sigma": 1}}, "no prior 'share_sprad' .* Did you mean 'share_spread'"),
        ({"joint_sd": {"sigma": 1}}, "no prior 'joint_sd'"),
        ({"lam": {"law": "Gama"}}, "no law 'Gama'. Did you mean 'Gamma'"),
        (
            {"lam": {"sigma": 1}},
            "'sigma' in the prior of 'lam' is unknown: Exponential takes 'scale'",
        ),
        ({"lam": {"law": "Gamma", "shape": 2}}, "'shape' in the prior of 'lam' is unknown"),
        ({"lam": {"law": "Gamma", "alpha": 2}}, "prior of 'lam', Gamma.alpha=2., is no law"),
        ({"lam": {"scale": "2"}}, "must be a number, or a table"),
        ({"lam": {"scale": {"a": 1}}}, "'b', 'c', 'd'"),
        ({"lam": {"law": "LogNormal", "mu": 1, "median": 2}}, "multiple values .* 'mu'"),
        ({"lam": {"scale": -1}}, "is no law"),
        ({"share_spread": {"median": -1}}, "is no law"),
        ({"share_mean": {"sigma": 0}}, "is no law: sigma > 0"),
    ],
)
def test_a_wrong_prior_is_refused(priors, message):
    with pytest.raises(ValueError, match=message):
        mp.build(simulated(), TREE, priors=priors)


def test_a_file_of_priors(tmp_path):
    (path := tmp_path / "priors.toml").write_text('[lam]\nlaw = "Gamma"\nmu = {a = 1}\nsigma = 2')
    assert read_priors(path) == {"lam": {"law": "Gamma", "mu": {"a": 1}, "sigma": 2}}
    path.write_text("factor_sd = 0.3")
    with pytest.raises(ValueError, match="'factor_sd' outside any prior"):
        read_priors(path)


def test_a_fit_saves_its_priors(tmp_path):
    counts = simulated()
    priors = {"lam": pm.Gamma.dist(2, 0.3), "share": {"law": "Beta", "alpha": 1, "beta": 1}}
    fit = mp.fit(counts, TREE, priors=priors, **BRIEF)
    assert fit.priors.loc["share"].tolist()[:2] == ["Beta", "alpha=1, beta=1"]
    loaded = reloaded(fit, tmp_path)
    assert loaded.priors.equals(fit.priors)
    assert whole_logp(loaded.model) == pytest.approx(whole_logp(fit.model), abs=1e-9)


@pytest.mark.parametrize("name", ["v1-amounts", "v4-84ed4ce-claims", "v5-claims"])
def test_a_saved_model_stays_when_the_defaults_change(name, monkeypatch):
    before = whole_logp(mp.load(SAMPLES / f"{name}.nc").model)
    changed = DEFAULTS["share_mean"]._replace(arguments={"mu": 1, "sigma": 3})
    monkeypatch.setitem(DEFAULTS, "share_mean", changed)
    fit = mp.load(SAMPLES / f"{name}.nc")
    assert whole_logp(fit.model) == before
    assert fit.priors.loc["share_mean", "numbers"] == "mu=0, sigma=1.5"
    assert logp_of(mp.build(simulated()), "share_mean", 0.0) == pytest.approx(
        stats.norm.logpdf(0, 1, 3)
    )
