"""The predictive checks, and the problems that a fit reports."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers.fits import QUIET, TOLERANT, simulated

import pymc_mpmrf as mp
from pymc_mpmrf.bayes.options import ModelOptions
from pymc_mpmrf.bayes.problems import Kind, Problem, Remedy, Side
from pymc_mpmrf.data.nouns import Nouns
from pymc_mpmrf.results.check import Check, with_causes
from pymc_mpmrf.results.checks import run_checks
from pymc_mpmrf.results.view import fitted_of
from pymc_mpmrf.results.wording import TITLES, causes, sentences

pytestmark = TOLERANT


def test_poor_sampling_is_reported_with_a_remedy():
    with pytest.warns(mp.MPMRFWarning, match="Fit again with") as caught:
        mp.fit(simulated(), draws=30, tune=30, target_accept=0.05, **QUIET)
    assert {"target_accept=0.81", "draws=60"} <= {
        word.strip(",") for w in caught for word in str(w.message).split()
    }


def test_the_checks_do_not_depend_on_the_threads(gpd_fit, monkeypatch):
    def p_values(threads):
        monkeypatch.setattr("pymc_mpmrf.core.threads.cores", lambda: threads)
        return [(c.kind, c.p_value) for c in run_checks(fitted_of(gpd_fit).simulator, 1)]

    assert p_values(1) == p_values(3)


@pytest.mark.study
def test_checks_are_quiet_on_the_model_and_loud_off_it():
    """At 3% a check, 10 or more alarms among these 120 has a chance of about 1 in 300."""
    alarms = [
        ~mp.fit(simulated(43, seed), draws=500, chains=2, **QUIET).checks["passed"]
        for seed in range(20)
    ]
    assert np.sum(alarms) < 10
    loud = mp.fit(simulated(factor_shape=3), **QUIET).checks
    assert not loud["passed"][
        ["variance of the total count", "highest dispersion at a vertex"]
    ].any()
    steady = mp.fit(simulated().assign(e=[4, 5] * 30), **QUIET).checks.loc[
        "lowest dispersion at a vertex"
    ]
    assert "('e') is lower" in steady["verdict"]
    assert "too high" in steady["verdict"]


@pytest.mark.parametrize("together", [False, True])
def test_amounts_of_one_day(together):
    rng = np.random.default_rng(0)
    dates = pd.Timestamp("2000-01-01") + pd.to_timedelta(rng.choice(7300, 300, replace=False), "D")
    sizes = rng.lognormal(size=(300, 3)) * (rng.lognormal(size=(300, 1)) if together else 1)
    claims = pd.DataFrame(sizes * (rng.random((300, 3)) < 0.6), dates, list("xyz"))
    checks = mp.fit(mp.Events.from_claims(claims), **QUIET).checks
    assert checks["passed"]["correlation of amounts on one day"] != together


@pytest.mark.parametrize("kind", Kind)
def test_every_problem_and_remedy_has_its_words(kind):
    names = ("found", "limit", "draws", "tune", "target_accept", "observed", "model")
    names += ("last", "share", "before", "window", "lag", "return_period", "both")
    names += ("expert_lower", "expert_upper", "record_lower", "record_upper")
    problem = Problem(kind, tuple(Remedy), dict.fromkeys(names, 2), ("{a}",), Side.HIGH)
    text = sentences(problem)
    alone = [sentences(replace(problem, remedies=(remedy,))) for remedy in Remedy]
    assert len(set(alone)) == len(Remedy)
    assert text[0].isupper() or text.startswith("2 draws")


@pytest.mark.parametrize("remedy", Remedy)
def test_every_remedy_has_one_cause(remedy):
    figures = dict.fromkeys(("draws", "tune", "target_accept", "observed", "model", "window"), 2)
    kinds = Kind.COUNT_VARIANCE, Kind.ON_TREE
    problems = [Problem(kind, (remedy, Remedy.SPLICE), figures) for kind in kinds]
    (cause,) = causes(problems, Nouns("line", "lines", "year"))
    assert len(cause.findings) == 2


@pytest.mark.parametrize(
    ("failed", "occurrences", "remedies"),
    [
        ([Kind.AMOUNT_VARIANCE, Kind.LARGEST_CLAIM], False, {Remedy.SPLICE}),
        ([Kind.SAME_DAY, Kind.ON_TREE], True, {Remedy.MIND_THE_SHARES}),
        ([Kind.SAME_DAY, Kind.ON_TREE, Kind.LARGE_OCCURRENCES], True, {Remedy.OTHER_EVENTS}),
        ([Kind.SAME_DAY], False, {Remedy.NAME_THE_EVENTS}),
    ],
)
def test_checks_are_read_together(failed, occurrences, remedies):
    options, simulated = ModelOptions(occurrences=occurrences), np.linspace(0, 1, 200)
    checks = [Check(kind, np.array([0.5 + (kind in failed)]), simulated) for kind in TITLES]
    found = [check.problem(options) for check in with_causes(checks, options) if not check.passed]
    assert {problem.remedies[0] for problem in found} == remedies
