import itertools
import subprocess
import sys
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from helpers import slow
from helpers.slow import all_trees
from scipy import special, stats

import pymc_mpmrf as mp
from pymc_mpmrf.bayes.backend.compat import compare
from pymc_mpmrf.bayes.backend.compiled import Compiled, form_key
from pymc_mpmrf.bayes.model import Builder
from pymc_mpmrf.bayes.spec import specify

TREE = mp.Tree([("a", "b"), ("b", "c"), ("b", "d")])
LAM, ALPHA = np.array([4.0, 6.0, 3.0, 5.0]), np.array([0.5, 0.4, 0.6])
SAMPLE = ("chain", "draw")
QUIET = {"random_seed": 1, "progressbar": False, "checks": False}
# Draws differ between processors, so a stray divergence fails only the tests that ask about it.
pytestmark = pytest.mark.filterwarnings("default:.*Fit again with:pymc_mpmrf.MPMRFWarning")


def simulated(periods=60, seed=0, lam=LAM, **options):
    return mp.CountLaw(TREE, lam, ALPHA, **options).simulate(periods, random_seed=seed).to_pandas()


def with_amounts(counts, law, unit=1):
    cells = counts.stack().dropna().astype(int)
    amounts = cells.index.repeat(cells).to_frame(index=False, name=["period", "vertex"])
    amounts["amount"] = unit * (10 + law.rvs(len(amounts), random_state=0))
    return mp.Events(counts, amounts, thresholds=10 * unit)


def covers(fit, name, truth):
    """Within 4 posterior standard deviations: 1 false alarm in 15,000 for each value."""
    draws = fit.idata.posterior[name]
    assert (abs(draws.mean(SAMPLE) - truth) < 4 * draws.std(SAMPLE)).all()


def same_risk(first, second):
    xr.testing.assert_identical(first.thin(20).risk(), second.thin(20).risk())


def reloaded(fit, folder):
    fit.save(folder / "fit.nc")
    other = mp.load(folder / "fit.nc")
    for group in ("posterior", "sample_stats", "log_likelihood", "observed_data"):
        for name, array in fit.idata[group].data_vars.items():
            xr.testing.assert_equal(other.idata[group][name], array)
    pd.testing.assert_frame_equal(other.events.counts, fit.events.counts)
    pd.testing.assert_frame_equal(other.checks, fit.checks)
    assert (other.tree, other.settings, repr(other.events)) == (
        fit.tree,
        fit.settings,
        repr(fit.events),
    )
    return other


@pytest.fixture(scope="module")
def pareto_fit():
    return mp.fit(with_amounts(simulated(), stats.genpareto(0.2, scale=3)), TREE, **QUIET)


def test_the_posterior_of_a_pair_matches_quadrature():
    pair, counts = mp.Tree([("a", "b")]), simulated(25)[["a", "b"]]
    fit = mp.fit(
        counts, priors={"lam": pm.Gamma.dist(2, 0.3), "share": pm.Beta.dist(1, 1)}, **QUIET
    )
    grid = np.array(
        list(
            itertools.product(
                np.linspace(2, 7, 26), np.linspace(3, 9, 31), np.arange(0.02, 1, 0.04)
            )
        )
    )
    alpha = grid[:, 2:] * mp.alpha_max(grid[:, :2], pair)
    logp = mp.CountLaw(pair, grid[:, :2], alpha).logpmf(counts).values.sum(axis=1)
    weights = special.softmax(logp + stats.gamma.logpdf(grid[:, :2], 2, scale=1 / 0.3).sum(axis=1))
    drawn, exact = (
        np.dstack([fit.idata.posterior[n] for n in ("lam", "alpha")]),
        np.c_[grid[:, :2], alpha],
    )
    spread = np.sqrt(np.diag(np.cov(exact.T, aweights=weights, ddof=0)))
    np.testing.assert_allclose((drawn.mean(axis=(0, 1)) - weights @ exact) / spread, 0, atol=0.1)
    np.testing.assert_allclose(drawn.std(axis=(0, 1)), spread, rtol=0.07)


def test_the_irish_counts(irish_counts):
    with pytest.warns(mp.MPMRFWarning, match="likely too low") as caught:
        plain = mp.fit(irish_counts.dropna(), random_seed=1, progressbar=False)
    assert any(
        "variance of the total count" in str(w.message) and "shared_factor" in str(w.message)
        for w in caught
    )
    assert plain.convergence["r_hat"].max() <= 1.01
    assert plain.divergences == 0
    shared = mp.fit(irish_counts.dropna(), shared_factor=True, **QUIET)
    assert shared.checks["passed"].all()
    independent = mp.fit(irish_counts.dropna(), "independent", **QUIET)
    scores = compare(
        {"plain": plain.idata, "shared": shared.idata, "independent": independent.idata}
    )
    assert list(scores.index) == ["shared", "plain", "independent"]
    # The two maxima are 4.7 apart, and the factor costs about one parameter.
    assert scores.loc["plain", "difference"] == pytest.approx(-3.7, abs=1.5)
    assert az.compare({"plain": plain.idata, "shared": shared.idata}).index[0] == "shared"


def test_arviz_and_pymc_work_on_the_result(pareto_fit):
    assert {"lam[a]", "alpha[b-d]", "shape[c]"} <= set(az.summary(pareto_fit.idata).index)
    assert az.loo(pareto_fit.idata, pointwise=True).pareto_k.max() < 0.7
    assert az.plot_trace(pareto_fit.idata, var_names=["alpha"]) is not None
    few = pareto_fit.idata.isel(draw=slice(50))
    predicted = pm.sample_posterior_predictive(
        few, pareto_fit.model, random_seed=1, progressbar=False
    )
    # Each simulated record follows its own draw's rates, not fresh ones from the prior.
    surprise = predicted.posterior_predictive["counts"].mean("period") - few.posterior["lam"]
    assert abs(surprise).mean() < 0.3
    assert predicted.posterior_predictive["excess"].median() == pytest.approx(2.23, rel=0.15)
    with pareto_fit.model:
        assert abs(pm.sample_prior_predictive(50, random_seed=1).prior["shape"]).max() < 1


def test_same_seed_same_answer_and_the_unit_does_not_matter(pareto_fit):
    xr.testing.assert_identical(
        mp.fit(pareto_fit.events, TREE, **QUIET).idata.posterior["lam"],
        pareto_fit.idata.posterior["lam"],
    )
    rerooted = mp.Tree(TREE.edges[::-1], list("dcba"))
    other = mp.fit(
        with_amounts(simulated(), stats.genpareto(0.2, scale=3), unit=1e6), rerooted, **QUIET
    )
    bands = [
        mp.bands(fit.portfolio.thin(1000).risk(0.9))["contribution"] for fit in (pareto_fit, other)
    ]
    np.testing.assert_allclose(bands[1].sel(vertex=list("abcd")), 1e6 * bands[0], rtol=0.02)


def test_the_pareto_posterior_matches_quadrature_near_the_edge_of_its_support():
    events = with_amounts(simulated(12), stats.genpareto(-0.5, scale=3))
    fit, excess = (
        mp.fit(events, TREE, **QUIET),
        events.amounts.query("vertex == 'a'")["amount"].to_numpy() - 10,
    )
    shape, log_scale = np.meshgrid(np.linspace(-0.999, 0.6, 500), np.linspace(0, 2.2, 700))
    logp = stats.genpareto.logpdf(excess[:, None, None], shape, scale=np.exp(log_scale)).sum(axis=0)
    logp += stats.beta.logpdf((shape + 1) / 2, 3, 2.5) + stats.norm.logpdf(
        log_scale, np.log(np.median(excess) / np.log(2)), 2
    )
    for name, values in (("shape", shape), ("scale", np.exp(log_scale))):
        draws, mean = (
            fit.idata.posterior[name].sel(vertex="a"),
            (special.softmax(logp) * values).sum(),
        )
        assert abs(draws.mean() - mean) < 0.1 * draws.std()


@pytest.mark.parametrize(
    ("family", "law", "truth", "pooled"),
    [
        ("gpd", stats.genpareto(0.2, scale=3), {"shape": 0.2, "scale": 3}, True),
        ("exponential", stats.expon(scale=3), {"scale": 3}, False),
        ("lognormal", stats.lognorm(0.7, scale=3), {"sigma": 0.7, "median": 3}, False),
        ("gamma", stats.gamma(2.5, scale=3), {"shape": 2.5, "scale": 3}, True),
    ],
)
@pytest.mark.study
def test_severity_families(family, law, truth, pooled, pareto_fit):
    fit = mp.fit(with_amounts(simulated(), law), TREE, severity=family, pool_shape=pooled, **QUIET)
    for name, value in (truth | {"lam": LAM, "alpha": ALPHA}).items():
        covers(fit, name, value)
    mean = fit.portfolio.thin(200).risk(0)["mean"]
    assert abs(mean.mean() - LAM.sum() * (10 + law.mean())) < 4 * mean.std()
    if family == "gpd":
        assert (
            fit.idata.posterior["shape"].std(SAMPLE)
            < pareto_fit.idata.posterior["shape"].std(SAMPLE)
        ).all()


def test_a_shape_that_presses_on_its_bound_is_reported():
    with pytest.warns(mp.MPMRFWarning, match="presses on its bound"):
        mp.fit(with_amounts(simulated(), stats.genpareto(1.2)), TREE, **QUIET)


def test_poor_sampling_is_reported_with_a_remedy():
    with pytest.warns(mp.MPMRFWarning, match="Fit again with") as caught:
        mp.fit(simulated(), draws=30, tune=30, target_accept=0.05, **QUIET)
    assert {"target_accept=0.81", "draws=60"} <= {
        word.strip(",") for w in caught for word in str(w.message).split()
    }


def test_gaps_enter_the_likelihood_as_the_observed_cells(tmp_path):
    counts = simulated(40).mask(np.random.default_rng(0).random((40, 4)) < 0.2)
    counts.iloc[3] = np.nan
    fit = mp.fit(counts, TREE, severity=stats.gamma([1, 2, 3, 4]), **QUIET)
    lam, alpha = (fit.idata.posterior[name].values[2, 5] for name in ("lam", "alpha"))
    expected = [
        slow.logpmf_with_gaps(TREE, lam, alpha, row, 26)
        for row in counts.dropna(how="all").to_numpy()
    ]
    np.testing.assert_allclose(fit.idata.log_likelihood["counts"][2, 5], expected, atol=1e-6)
    same_risk(reloaded(fit, tmp_path).portfolio, fit.portfolio)


def test_one_vertex_a_constant_column_and_large_counts():
    alone = mp.fit(pd.DataFrame({"a": [3, 5, 4]}), **QUIET).idata.posterior["lam"]
    assert alone.mean() == pytest.approx(13 / (3 + 3 / 12.5), rel=0.03)
    assert mp.fit(simulated().assign(none=0, two=2), **QUIET).divergences == 0
    covers(mp.fit(simulated(20, lam=15_000 * LAM), TREE, **QUIET), "lam", 15_000 * LAM)


def test_the_shared_factor_is_found_or_shrinks_away(tmp_path):
    fit = mp.fit(simulated(150, factor_shape=6), TREE, shared_factor=True, **QUIET)
    covers(fit, "factor_sd", 6**-0.5)
    covers(fit, "alpha", ALPHA)
    lam, alpha, shape = (
        fit.idata.posterior[n].values[0, 0] for n in ("lam", "alpha", "factor_shape")
    )
    expected = mp.CountLaw(TREE, lam, alpha, factor_shape=shape).logpmf(fit.events.counts)
    np.testing.assert_allclose(fit.idata.log_likelihood["counts"][0, 0], expected)
    same_risk(reloaded(fit, tmp_path).portfolio, fit.portfolio)
    plain = mp.fit(simulated(150), TREE, shared_factor=True, **QUIET)
    assert plain.idata.posterior["factor_sd"].median() < 0.12


@pytest.mark.parametrize(
    ("width", "gaps", "factor"), [(4, 0, False), (5, 0, False), (4, 12, False), (4, 3, True)]
)
@pytest.mark.study
def test_tree_average_matches_enumeration(width, gaps, factor, tmp_path):
    """The reference weighs every tree by importance sampling with the exact likelihood."""
    rng = np.random.default_rng(3)
    counts = simulated(25, seed=4).assign(e=rng.poisson(4, 25)).iloc[:, :width].astype(float)
    counts.iloc[:gaps, 1] = np.nan
    priors = {"lam": pm.Gamma.dist(2, 0.4)}
    fit = mp.fit(
        counts, "average", shared_factor=factor, priors=priors, chains=2, tune=200, **QUIET
    )
    size, proposal = (
        2000 if width == 5 or factor else 6000,
        stats.gamma(counts.sum() / 2, scale=2 / counts.count()),
    )
    lam = proposal.rvs((size, width), rng)
    base = (stats.gamma.logpdf(lam, 2, scale=2.5) - proposal.logpdf(lam)).sum(axis=1)
    logits = rng.normal(0, 1.5, (size, 1)) + rng.lognormal(
        np.log(0.5), 0.5, (size, 1)
    ) * rng.normal(size=(size, width - 1))
    shape = rng.exponential(0.25, size) ** -2 if factor else None
    chance, totals = np.zeros((width, width)), np.zeros(2)
    for edges in all_trees(width):
        tree = mp.Tree(edges, range(width))
        alpha = special.expit(logits) * mp.alpha_max(lam, tree)
        law = mp.CountLaw(tree, lam, alpha, factor_shape=shape)
        weights = np.exp(base + law.logpmf(counts.to_numpy()).values.sum(axis=1) + 200)
        chance[tuple(np.transpose(edges))] += weights.sum()
        totals += weights.sum(), weights @ law.covariance().values.sum(axis=(1, 2))
    np.testing.assert_allclose(fit.edge_probabilities, (chance + chance.T) / totals[0], atol=0.06)
    assert fit.portfolio.risk(0)["variance"].mean() == pytest.approx(
        totals[1] / totals[0], rel=0.04
    )
    same_risk(reloaded(fit, tmp_path).portfolio, fit.portfolio)
    draw = fit.idata.posterior.isel(chain=1, draw=9)
    edges = [name.split("-") for name in draw["edge"].values[draw["linked"] == 1]]
    one = mp.Portfolio(
        mp.Tree(edges, counts.columns),
        draw["lam"],
        draw["alpha"].values[draw["linked"] == 1],
        factor_shape=draw.get("factor_shape"),
    )
    np.testing.assert_allclose(
        fit.portfolio.risk()["contribution"][1, 9], one.risk()["contribution"], rtol=1e-8
    )


def test_the_density_stays_smooth_as_the_factor_vanishes():
    model = Builder(specify(simulated(), shared_factor=True), reusable=True)
    compiled, place = Compiled(model, form_key(model)), len(LAM)
    for log_sd in (-12, -20, -30):
        here, lower = (
            np.r_[compiled.start[:place], x, compiled.start[place + 1 :]]
            for x in (log_sd, log_sd - 1)
        )
        # All that is left is the Jacobian of the logarithm.
        assert compiled.density(here)[0] - compiled.density(lower)[0] == pytest.approx(1, abs=1e-3)


def test_tree_average_refuses_what_it_cannot_make_exact(data):
    counts = pd.read_csv(data / "ireland" / "counts_q98.csv", index_col=0)
    with pytest.raises(ValueError, match="cannot be made exact"):
        mp.fit(
            counts.mask(np.random.default_rng(0).random(counts.shape) < 0.4),
            "average",
            chains=1,
            tune=100,
            draws=200,
            **QUIET,
        )


def test_exposure_and_covariates(tmp_path):
    rng, years = np.random.default_rng(0), pd.RangeIndex(1941, 2021)
    exposure = pd.DataFrame(rng.uniform(50, 200, (80, 4)), years, list("abcd"))
    covariates = pd.DataFrame(
        {"year": years, "phase": pd.Categorical(rng.choice([1, 7], 80))}, years
    )

    def rates(exposure, year, phase):
        return LAM / 100 * exposure * np.exp(0.01 * (year - 1980) + 0.3 * (phase == 7))

    lam = np.array([rates(exposure.loc[y].to_numpy(), *covariates.loc[y]) for y in years])
    counts = mp.CountLaw(TREE, lam, 0.6 * mp.alpha_max(lam, TREE)).simulate(1, random_seed=0)
    counts = pd.DataFrame(counts.squeeze(), years, list("abcd"))
    exposure.iloc[0, 0] = counts.iloc[0, 0] = 0
    fit = mp.fit(counts, exposure=exposure.iloc[::-1, ::-1], covariates=covariates[::-1], **QUIET)
    assert fit.tree.hamming(TREE) == 0
    assert fit.checks["passed"].all()
    covers(fit, "effect", np.array([[0.01], [0.3]]))
    covers(fit, "share", 0.6)
    at = {
        "exposure": {"d": 10, "c": 300, "b": 100, "a": 900},
        "covariates": {"phase": 7, "year": 2021},
    }
    future = fit.portfolio_at(**at).counts.lam
    assert (
        abs(future.mean(SAMPLE) - rates(np.array([900, 100, 300, 10]), 2021, 7))
        < 4 * future.std(SAMPLE)
    ).all()
    last = fit.portfolio_at(exposure=exposure.loc[2020], covariates=covariates.loc[2020]).counts
    np.testing.assert_allclose(
        fit.idata.log_likelihood["counts"].sel(period=2020), last.logpmf(counts.loc[2020])
    )
    same_risk(reloaded(fit, tmp_path).portfolio_at(**at), fit.portfolio_at(**at))
    with pytest.raises(ValueError, match="portfolio_at"):
        fit.portfolio  # noqa: B018
    with pytest.warns(mp.MPMRFWarning, match="'year' is far outside"):
        fit.portfolio_at(exposure=1, covariates={"year": 21, "phase": 1})
    with pytest.raises(ValueError, match="never 'damp'"):
        fit.portfolio_at(exposure=1, covariates={"year": 1, "phase": "damp"})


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


def test_own_priors_and_pymc_options(tmp_path):
    def hierarchical(name, dims):
        return pm.Truncated(name, pm.Gamma.dist(2, 1), lower=8, dims=dims)

    fit = mp.fit(
        simulated(10), priors={"lam": hierarchical}, nuts_sampler="pymc", cores=1, chains=2, **QUIET
    )
    assert fit.idata.posterior["lam"].min() > 8
    with pytest.raises(ValueError, match="your own code"):
        reloaded(fit, tmp_path).model  # noqa: B018


def builder(counts, **priors):
    return Builder(specify(counts, priors=priors), reusable=True)


def test_compiled_code_is_shared_by_form_and_by_nothing_else():
    first, second = builder(simulated()), builder(simulated(31, 1).iloc[:, :3])
    assert form_key(first) == form_key(second) is not None
    priors = [pm.Gamma.dist(2, 1), pm.Gamma.dist(2, 1.000001), pm.Weibull.dist(2, 1)]
    assert len({form_key(first), *(form_key(builder(simulated(), lam=p)) for p in priors)}) == 4
    for one in (first, second):
        compiled = Compiled(one, form_key(one))
        sizes = np.cumsum([value.size for value in one.model.initial_point().values()])
        parts = zip(
            one.model.initial_point().items(), np.split(compiled.start + 0.1, sizes), strict=False
        )
        point = {name: part.reshape(value.shape) for (name, value), part in parts}
        assert compiled.density(compiled.start + 0.1)[0] == pytest.approx(
            one.model.compile_logp(mode="FAST_COMPILE")(point)
        )


def test_an_edited_kernel_is_not_served_from_the_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    start = "from pymc_mpmrf.core.compiling import kernel\n"
    (tmp_path / "outer.py").write_text(
        f"{start}from inner import f\n@kernel\ndef g():\n    return f()\nprint(g())"
    )
    for value in (1, 22):
        (tmp_path / "inner.py").write_text(f"{start}@kernel\ndef f():\n    return {value}\n")
        assert (
            subprocess.check_output([sys.executable, "outer.py"], cwd=tmp_path, text=True)
            == f"{value}\n"
        )
    assert len(list(tmp_path.rglob("outer.g*.nbi"))) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": simulated().assign(c=np.nan)}, "'c' is missing in every period"),
        ({"data": simulated().assign(c=2.7)}, "2.7 for vertex 'c'"),
        ({"data": simulated().assign(c="x")}, "'x' in column 'c'"),
        ({"tree": [("a", "b")]}, "unknown vertex 'c'"),
        ({"tree": "mean"}, "'average'"),
        ({"severity": "gpd"}, "no amounts"),
        ({"priors": {"rate": pm.Gamma.dist(1, 1)}}, "no prior 'rate'"),
        ({"exposure": pd.Series(1.0, range(59))}, "nothing for the period 59"),
        ({"exposure": pd.Series(0.0, range(60))}, "exposure is 0 for 'a' in period 0"),
        ({"covariates": pd.DataFrame({"x": np.nan}, range(60))}, "no finite value for 'x'"),
        (
            {"data": with_amounts(simulated(), stats.expon()), "severity": stats.expon()},
            "whole amount",
        ),
        ({"draws": 0}, "draws must be"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(ValueError, match=message):
        mp.fit(**{"data": simulated(), **options})


def test_any_labels_and_fixed_severities_survive_saving(tmp_path):
    labels = [("x", 1), 2, "=3", frozenset([4])]
    counts = simulated(12).set_axis(pd.Index(labels, tupleize_cols=False), axis=1)
    laws = [mp.Discrete([1, 4, 4]), mp.MixedErlang([0.5, 0.5], 2), None, stats.poisson(3)]
    fit = mp.fit(
        counts.set_axis(pd.period_range("2020-01", periods=12, freq="M")),
        severity=dict(zip(labels, laws, strict=True)),
        **QUIET,
    )
    other = reloaded(fit, tmp_path)
    assert other.tree.vertices == tuple(labels)
    same_risk(other.portfolio, fit.portfolio)


def test_damaged_and_newer_files(pareto_fit, tmp_path):
    path = tmp_path / "fit.nc"
    same_risk(reloaded(pareto_fit, tmp_path).portfolio, pareto_fit.portfolio)
    sound = path.read_bytes()
    at = sound.index(pareto_fit.idata.posterior["lam"].values.tobytes()[:8])
    for content in (
        b"",
        b"text",
        sound[: len(sound) // 2],
        sound[:at] + b"\xff" * 4 + sound[at + 4 :],
    ):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="damaged"):
            mp.load(path)
    path.write_bytes(sound)
    with h5py.File(path, "r+") as file:
        file.attrs["pymc_mpmrf_format_version"] = 99
    with pytest.raises(ValueError, match="Upgrade"):
        mp.load(path)


def test_a_failed_save_keeps_the_older_file(pareto_fit, tmp_path, monkeypatch):
    def interrupted(self, path, **options):
        Path(path).write_bytes(b"half")
        raise KeyboardInterrupt

    (tmp_path / "fit.nc").write_bytes(b"older")
    monkeypatch.setattr(xr.DataTree, "to_netcdf", interrupted)
    with pytest.raises(KeyboardInterrupt):
        pareto_fit.save(tmp_path / "fit.nc")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"older"]
