"""The model that is chosen for the data."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from helpers.fits import BRIEF, TOLERANT, TREE, simulated, with_amounts
from helpers.storms import EXPONENTIAL, REFERENCE
from scipy import stats

import pymc_mpmrf as mp
from pymc_mpmrf.bayes.choice import choose, why
from pymc_mpmrf.bayes.options import UNNAMED, ModelOptions

pytestmark = TOLERANT
WIDE = REFERENCE.table(EXPONENTIAL, np.ones(12), seed=1)
FIRES = mp.Events.from_claims(WIDE)
LONG = mp.Events(FIRES.counts, FIRES.amounts.drop(columns="occurrence"))
PEAKS = with_amounts(simulated(), stats.expon())


def chosen(data, **given):
    unset = {"tree": None, "severity": "auto", "exposure": None, "covariates": None, "priors": None}
    switches = dict.fromkeys(("occurrences", "shared_factor", "pool_shape", "drift"), UNNAMED)
    return choose(data, **unset | switches | given)


@pytest.mark.parametrize(
    ("data", "given", "expected"),
    [
        (FIRES, {}, ("estimated", "spliced", True, True, True)),
        (LONG, {}, ("average", "spliced", True, True, False)),
        (PEAKS, {}, ("average", "gpd", True, True, False)),
        (simulated(), {}, ("average", None, True, False, False)),
        (simulated()[["a", "b"]], {}, ("estimated", None, True, False, False)),
        (pd.DataFrame(np.ones((5, 21))), {}, ("estimated", None, True, False, False)),
        (FIRES, {"occurrences": False}, ("average", "spliced", True, True, False)),
        (FIRES, {"tree": "independent"}, ("independent", "spliced", True, True, False)),
        (
            FIRES,
            {"shared_factor": False, "pool_shape": False},
            ("estimated", "spliced", False, False, True),
        ),
        (FIRES, {"severity": "exponential"}, ("estimated", "exponential", True, False, True)),
        (LONG, {"tree": "estimated"}, ("estimated", "spliced", True, True, False)),
        (FIRES, {"severity": None}, ("estimated", None, True, False, True)),
        (PEAKS, {"tree": TREE, "splice": 11}, ("given", "spliced", True, True, False)),
        (simulated(), {"priors": {"share": None}}, ("estimated", None, True, False, False)),
    ],
)
def test_named_options_are_kept_and_the_rest_chosen(data, given, expected):
    assert chosen(data, **given).options == ModelOptions(*expected, drift=True)


def test_occurrences_that_are_not_fitted_are_accounted_for():
    few, atoms = (
        chosen(mp.Events.from_claims(WIDE[:15])),
        chosen(FIRES, severity=mp.Discrete([1, 2])),
    )
    assert not few.options.occurrences
    assert "under 20 occurrences" in why(few.reasons)
    assert "has mass on single amounts" in why(atoms.reasons)


@pytest.mark.slow
def test_too_many_gaps_for_an_average_give_one_tree():
    tree = mp.Tree([(n, n + 1) for n in range(14)])
    counts = mp.CountLaw(tree, 8, 0.85).simulate(60, random_seed=0).to_pandas()
    counts = counts.mask(np.random.default_rng(0).random(counts.shape) < 0.35)
    fit = mp.fit(counts, auto=True, drift=False, **BRIEF)
    assert "too many gaps" in fit.settings["why"]
    assert "the correlation tree, a shared factor" in repr(fit)


@pytest.mark.study
def test_the_danish_fires_hold_their_yardstick(data):
    """Each fire's total, resampled up to 10 and GPD above it (McNeil 1997), gives 1,592."""
    events = mp.Events.read(data / "danish-fire" / "danishmulti.csv")
    fits = [mp.fit(events, auto=True, drift=drift, **BRIEF) for drift in (False, True)]
    steady, drifting = (mp.bands(f.portfolio.thin(100).risk(0.99))["TVaR"].squeeze() for f in fits)
    assert 1000 < steady[0] < 1592 < steady[2] < 3000
    # The yardstick is of the average year, so next year's band need only hold it.
    assert drifting[0] < 1592 < drifting[2]
    assert (~fits[1].checks["passed"]).sum() <= 1


def test_drift_is_chosen_for_claims_and_counts_alone(rain_file):
    def drifts(data, **given):
        return chosen(data, **given).options.drift

    assert drifts(LONG.counts, priors={"lam": pm.Gamma.dist(2, 0.1)})
    assert not drifts(LONG, drift=False)
    assert not drifts(rain := mp.Events.read(rain_file, quantile=0.98))
    assert drifts(rain, drift=True)
    assert not drifts(LONG.counts.rename(index="week {}".format))
    assert not drifts(pd.DataFrame({"a": 3}, range(1, 1001)))
    assert not drifts(LONG, priors={"lam": lambda _, dims: pm.Gamma("lam", 2, 0.1, dims=dims)})
