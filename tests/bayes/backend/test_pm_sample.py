"""What ``settings`` records is what ran, under either PyMC."""

import numpy as np
import pytest
from helpers.fits import BRIEF, TOLERANT, TREE, simulated

import pymc_mpmrf as mp

pytestmark = TOLERANT


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shared_factors": True}, "no option 'shared_factors'. Did you mean 'shared_factor'"),
        ({"target_acept": 0.9}, "Did you mean 'target_accept'"),
        ({"seed": 1}, "Did you mean 'random_seed'"),
        ({"cores": 0}, "cores must be"),
        ({"var_names": ["lam"]}, "leaves out 'alpha'"),
        ({"return_inferencedata": False}, "its own model and result"),
        ({"target_accept": 0.8, "nuts": {"target_accept": 0.9}}, "given twice"),
        ({"nuts_sampler": "nutpie", "init": "adapt_diag"}, "would ignore 'init'"),
        ({"nuts": {"max_treedeph": 1}}, "unknown to nutpie. Did you mean 'max_treedepth'"),
        ({"nuts_sampler": "pymc", "nuts": {"maxdepth": 1}}, "unknown to pymc. Did you mean"),
        ({"max_treedepth": 1, "nuts": {"max_treedepth": 8}}, "sets too"),
        ({"nuts": {"num_tune": 500}}, "sets too"),
        ({"initvals": {"alpha": 0.1}}, "'alpha', which NUTS does not sample"),
    ],
)
def test_a_wrong_option_is_refused_before_sampling(options, message, monkeypatch):
    monkeypatch.setattr("nutpie.sample", lambda *_, **__: pytest.fail("It sampled"))
    with pytest.raises(ValueError, match=message):
        mp.fit(simulated(), **options)


def test_the_options_reach_the_sampler(monkeypatch):
    import nutpie

    seen, sample = {}, nutpie.sample

    def spy(model, **options):
        seen.update(options, start=model.initial_point_func(0)[:4])
        return sample(model, **options)

    monkeypatch.setattr("nutpie.sample", spy)
    options = {"target_accept": 0.99, "nuts": {"max_treedepth": 3}, "cores": 1}
    with pytest.warns(mp.MPMRFWarning, match="The chains disagree|effective draws"):
        fit = mp.fit(simulated(), TREE, initvals={"lam": np.full(4, 300.0)}, **options, **BRIEF)
    assert (seen["target_accept"], seen["maxdepth"], seen["cores"]) == (0.99, 3, 1)
    # nutpie moves the start by up to 1, on the log scale.
    np.testing.assert_allclose(seen["start"], np.log(300), atol=1)
    recorded = fit.settings["sampler"]
    assert (recorded["target_accept"], recorded["nuts_sampler"]) == (0.99, "nutpie")
