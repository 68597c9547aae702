"""The spliced family, limits, and the checks of the severities."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers.fits import BRIEF, TOLERANT, TREE, covers, reloaded, same_risk, simulated, spec_of
from helpers.storms import REFERENCE
from hypothesis import given
from hypothesis import strategies as st
from pytensor.compile.mode import Mode
from scipy import stats

import pymc_mpmrf as mp
from pymc_mpmrf.bayes.estimates.splice import splice_point, untied
from pymc_mpmrf.bayes.families import FAMILIES
from pymc_mpmrf.bayes.model import build
from pymc_mpmrf.bayes.pointwise import pointwise
from pymc_mpmrf.bayes.sampling.density import Density
from pymc_mpmrf.results.severity_checks import severity_checks
from pymc_mpmrf.results.simulator import Simulator
from pymc_mpmrf.risk.portfolio import loss_model_of
from pymc_mpmrf.severity.base import law_of

pytestmark = TOLERANT
SPLICED, BURR = FAMILIES["spliced"], stats.burr12(2, 1.2, scale=10)


def claims(law, periods=60, seed=0, **options):
    cells = simulated(periods, seed).stack()
    table = cells.index.repeat(cells).to_frame(index=False, name=["date", "line"])
    paid = np.minimum(law.rvs(len(table), random_state=seed), options.get("limit", np.inf))
    table = table.assign(date=table["date"] + 1950, paid=paid)
    return mp.Events.from_claims(table, vertex="line", amount="paid", **options)


@pytest.fixture(scope="module")
def capped():
    return mp.fit(
        claims(stats.genpareto(1.5, scale=4), limit=3000), TREE, severity="spliced", **BRIEF
    )


@given(st.lists(st.sampled_from([1.0, 2.5, 7.0]) | st.floats(0.01, 1e6), min_size=1, max_size=60))
def test_any_amounts_give_one_law_in_every_form(amounts):
    table = pd.DataFrame({"vertex": "a", "amount": amounts})
    spec = spec_of(mp.Events(pd.DataFrame({"a": [len(amounts), 0]}), table), severity="spliced")
    (knots,), x = spec.constants["knots"], np.array(amounts)
    assert (np.diff(knots) > 0).all()
    assert knots[-1] <= max(amounts)
    draws = {
        "shape": 0.4,
        "scale": 3.0,
        "tail_probability": 0.2,
        "body_stop": [0.2, 0.1, 0.3, 0.4, 0.6],
    }
    draws = {name: np.array([[value]]) for name, value in draws.items()}
    law = law_of(
        SPLICED.law(np.zeros(1), knots=knots[None], **{n: d[None] for n, d in draws.items()})
    )
    np.testing.assert_allclose(
        np.exp(SPLICED.log_survival(x, knots=knots, **draws)), law.survival(x)[0]
    )
    between = np.r_[knots[1:] - np.diff(knots) / 2, 2 * knots[-1]]
    density = np.exp(SPLICED.log_density(between, knots=knots, **draws))
    np.testing.assert_allclose(density, law.density(between)[0], rtol=1e-6)
    assert density[0, :-1] @ np.diff(knots) == pytest.approx(0.8)


def test_the_splice_follows_the_rule_or_the_user():
    events = claims(BURR)
    own = events.amounts.query("vertex == 'c'")["amount"]
    spec = spec_of(events, tree=TREE, severity="spliced")
    assert (own > spec.splices[2]).sum() == round(len(own) ** (2 / 3))
    points = {"d": 20, "c": 15, "b": 25, "a": 12}
    assert spec_of(events, tree=TREE, severity="spliced", splice=points).splices.tolist() == [
        12,
        25,
        15,
        20,
    ]
    with pytest.raises(ValueError, match="splice point of 'a' must be"):
        spec_of(events, tree=TREE, severity="spliced", splice=1e4)
    with pytest.raises(ValueError, match="needs severity='spliced'"):
        spec_of(events, splice=20)


def test_the_body_keeps_the_datas_mean_and_the_tail_its_shape():
    fit = mp.fit(events := claims(BURR), TREE, severity="spliced", **BRIEF)
    covers(fit, "shape", 1 / 2.4)
    points = fit.idata.constant_data["splice"].to_pandas()
    amounts = np.minimum(events.amounts["amount"], points[events.amounts["vertex"]].to_numpy())
    below = fit.portfolio.layer(limit=points).risk(0)["mean"]
    assert below.mean() == pytest.approx(amounts.sum() / 60, rel=0.01)
    truth = mp.Portfolio(TREE, fit.portfolio.counts.lam.mean(("chain", "draw")), 0.4, BURR).risk()
    tvar = np.log(fit.portfolio.risk()["TVaR"])
    assert abs(tvar.mean() - np.log(truth["TVaR"])) < 3 * tvar.std()


def test_with_a_limit_the_shape_may_pass_1(capped):
    covers(capped, "shape", 1.5)
    assert (capped.idata.posterior["shape"] > 1).mean() > 0.5
    assert not [problem for problem in capped.problems if "TVaR" in problem]
    true = mp.Portfolio(TREE, [4, 6, 3, 5], [0.5, 0.4, 0.6], stats.genpareto(1.5, scale=4))
    tvar = capped.portfolio.thin(50).risk()["TVaR"]
    assert abs(tvar.mean() - true.layer(limit=3000).risk()["TVaR"]) < 4 * tvar.std()


def test_limits_and_splices_are_saved(capped, tmp_path):
    other = reloaded(capped, tmp_path)
    same_risk(other.portfolio, capped.portfolio)
    assert other.events.limits.tolist() == [3000] * 4


def test_it_takes_the_cached_route(capped):
    assert Density(build(spec_of(capped.events, severity="spliced"), reusable=True)).key is not None


@pytest.mark.parametrize(
    "spoil",
    [
        lambda x: np.ceil(x / 1000) * 1000,
        lambda x: np.where(x > 2500, (x / 5000).round() * 5000, x),
        lambda x: np.r_[[1e4] * 25, x[25:]],
        lambda x: np.r_[np.maximum((x[:300] / 5000).round(), 1) * 5000, x[300:]],
    ],
    ids=["rounded", "coarsely", "a standard reserve", "some rounded"],
)
def test_round_figures_leave_the_shape_as_it_was(spoil):
    def shape(amounts):
        point = splice_point(np.sort(amounts))
        return mp.fit_gpd(untied(amounts[amounts > point], point) - point, parsimonious=False).shape

    samples = stats.genpareto(0.5, scale=2000).rvs((40, 1000), random_state=0)
    assert abs(np.mean([shape(spoil(x)) - shape(x) for x in samples])) < 0.05


def test_lines_with_few_claims_or_a_fixed_benefit():
    paid = {"near": [50_000, 50_010], "fixed": [1000] * 200, "usual": BURR.rvs(300, random_state=0)}
    rows = pd.DataFrame([(v, x) for v in paid for x in paid[v]], columns=["line", "amount"])
    rows["date"] = 2000 + np.arange(len(rows)) % 10
    events = mp.Events.from_claims(rows, limit={"near": np.inf, "fixed": 1000, "usual": np.inf})
    fit = mp.fit(events, severity="spliced", **BRIEF)
    means = loss_model_of(fit.portfolio).severities.mean[:, fit.tree.vertices.index("fixed")]
    assert 980 < means.mean() <= 1000
    assert fit.idata.posterior["scale"].sel(vertex="near").median() > 2000
    assert "'fixed' share the largest amount" in repr(mp.Events.from_claims(rows))


def test_a_vertex_that_is_always_at_its_limit_is_refused():
    with pytest.raises(ValueError, match="no amounts below its limit"):
        spec_of(claims(stats.uniform(10, 1), 5, limit=5))


@pytest.mark.parametrize("occurrences", [False, True])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_graph_and_the_scores_censor_alike(family, occurrences):
    """Between two points, both change as the likelihood does that is written out from the law."""
    table = REFERENCE.table(stats.expon(scale=[10, 20, 30]), np.ones(6), seed=1).clip(upper=35)
    events = mp.Events.from_claims(table, limit=35, start="1901-01-01", end="1906-12-31")
    spec = spec_of(events, tree=REFERENCE.tree, severity=family, occurrences=occurrences)
    model, rng, found = build(spec).model, np.random.default_rng(0), []
    reported = [*model.free_RVs, *model.deterministics]
    outputs = [model.datalogp, *model.replace_rvs_by_values(reported)]
    run = model.compile_fn(outputs, inputs=model.value_vars, mode=Mode("py", None))
    for _ in range(2):
        point = {
            model.rvs_to_values[v].name: rng.normal(
                3 * (v.name in ("median", "mean") or (v.name, family) == ("scale", "exponential")),
                0.2,
                [len(model.coords[d]) for d in model.named_vars_to_dims.get(v.name, ())],
            )
            for v in model.free_RVs
        }
        logp, *values = run(point)
        posterior = posterior_of(model, reported, values)
        losses = loss_model_of(spec.portfolio_of(posterior)).losses
        (scores,) = pointwise(spec, posterior, losses.counts).data_vars.values()
        found.append([logp, scores.sum(), by_hand(spec, posterior, losses, occurrences)])
    np.testing.assert_allclose(*np.diff(found, axis=0)[0, :2], atol=1e-6)
    np.testing.assert_allclose(*np.transpose(found)[1:], atol=2e-3)


def posterior_of(model, variables, values):
    dims = {v.name: ("chain", "draw", *model.named_vars_to_dims.get(v.name, ())) for v in variables}
    arrays = {n: (dims[n], np.asarray(a)[None, None]) for n, a in zip(dims, values, strict=True)}
    return xr.Dataset(arrays, {n: list(model.coords[n]) for n in ("vertex", "edge")})


def by_hand(spec, posterior, losses, occurrences):
    draw, rows = posterior.squeeze(("chain", "draw")), spec.events.amounts
    place, just_below = spec.places_of(rows["vertex"]), rows["amount"].to_numpy() * (1 - 1e-11)
    laws = [losses.severities.law_at(v) for v in place]
    passed, density = (
        np.array(
            [getattr(law, what)(x[None]).item() for law, x in zip(laws, just_below, strict=True)]
        )
        for what in ("survival", "density")
    )
    censored = rows["censored"].to_numpy()
    total = np.log(density[~censored]).sum()
    if not occurrences:
        counts = mp.CountLaw(spec.tree, draw["lam"], draw["alpha"]).logpmf(spec.counts)
        return total + np.log(passed[censored]).sum() + counts.sum()
    storms = replace(REFERENCE, **{n: draw[n].values for n in ("lam", "alpha", "hit", "loading")})
    for own in rows.groupby("occurrence").indices.values():
        hits = dict(zip(place[own], passed[own], strict=True))
        total += storms.log_rate(hits, [], place[own][censored[own]])
    return total - len(spec.counts) * storms.visible([])


@pytest.mark.parametrize("limit", [np.inf, 40])
def test_the_checks_false_alarms(limit):
    """With known laws the stated 3% is exact; over 18 alarms in 300 has a chance of 1 in 500."""
    losses = loss_model_of(mp.Portfolio(TREE, 1, 0, BURR).layer(limit=limit)).losses
    rng, alarms = np.random.default_rng(0), []
    counts, vertex = simulated(2), np.repeat(list("abcd"), [5, 20, 40, 100])
    spec = spec_of(mp.Events(counts), tree=TREE, severity=BURR)
    for _ in range(150):
        amounts = {
            "vertex": vertex,
            "amount": np.minimum(BURR.rvs(len(vertex), random_state=rng), limit),
        }
        own = replace(spec, events=mp.Events(counts, pd.DataFrame(amounts)))
        alarms += [
            not check.passed for check in severity_checks(Simulator(own, None, losses), 400, rng)
        ]
    assert 1 <= sum(alarms) <= 18


def test_the_danish_lognormal_fails_them(data):
    fit = mp.fit(mp.Events.read(data / "danish-fire" / "danishmulti.csv"), **BRIEF)
    rows = fit.checks.loc[["largest amount at a vertex", "mean amount at a vertex"]]
    assert not rows["passed"].any()
    assert "('Building'" in rows["verdict"].iloc[0]
    assert "severity='spliced'" in rows["verdict"].iloc[0]
