import networkx as nx
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from helpers import slow
from pymc.distributions.distribution import support_point
from pytensor.compile.mode import get_mode
from pytensor.graph.traversal import ancestors
from scipy import special, stats

import pymc_mpmrf as mp
from pymc_mpmrf.bayes.backend.fused import LogDensityOp
from pymc_mpmrf.bayes.distributions.gpd import GPD_TERMS

TREE = mp.Tree([("c", "b"), ("b", "a"), ("d", "b")], list("abcd"))
LAM, ALPHA = np.array([2.0, 3.0, 1.5, 4.0]), np.array([0.5, 0.3, 0.6])
COUNTS = mp.CountLaw(TREE, LAM, ALPHA).simulate(30, random_seed=0).to_pandas()
GAPPED = COUNTS.mask(np.random.default_rng(0).random(COUNTS.shape) < 0.25)
BACKENDS = [("CVM", False), ("CVM", True), ("NUMBA", False), ("NUMBA", True), ("JAX", True)]


def compiled(inputs, outputs, backend, plain):
    if backend == "JAX":
        pytest.importorskip("jax")
    mode = get_mode(backend)
    mode = mode.including("mpmrf_plain_graph") if plain and backend != "JAX" else mode
    function = pytensor.function(inputs, outputs, mode=mode)
    assert (
        any(isinstance(node.op, LogDensityOp) for node in function.maker.fgraph.apply_nodes)
        != plain
    )
    return function


def logp_function(counts, backend, plain):
    lam, alpha = pt.dvector(), pt.dvector()
    with pm.Model() as model:
        mp.MPMRF("counts", lam, alpha, TREE, observed=counts)
    logp = model.logp(sum=False)[0]
    return compiled([lam, alpha], [logp, *pt.grad(logp.sum(), [lam, alpha])], backend, plain)


def textbook(counts, lam, alpha):
    rows = np.asarray(counts, dtype=float)
    return np.array([slow.logpmf_with_gaps(TREE, lam, alpha, row, 20) for row in rows])


@pytest.mark.parametrize(
    ("backend", "plain"),
    [pytest.param(*own, marks=[pytest.mark.slow] * own[1]) for own in BACKENDS],
)
@pytest.mark.parametrize("gaps", [False, True])
def test_logp_and_gradient_on_every_backend(backend, plain, gaps):
    if gaps and plain and backend == ("NUMBA" if pm.__version__ < "6" else "CVM"):
        pytest.skip("The scan is slow to compile, so each PyMC tests its own default backend")
    # Ordered so that the rows are possible with every alpha at its bound too.
    counts = np.array([[2, 3, 1, 5], [0, 0, 0, 0], [4, 4, 2, 4], [1, 2, 0, 7.0]])
    if gaps:
        counts[[0, 2, 2, 3], [1, 0, 1, 3]] = np.nan
    function, bound = logp_function(counts, backend, plain), mp.alpha_max(LAM, TREE)
    logp, by_lam, by_alpha = function(LAM, ALPHA)
    np.testing.assert_allclose(logp, textbook(counts, LAM, ALPHA), rtol=1e-9)
    expected = slow.gradient(lambda p: textbook(counts, p[:4], p[4:]).sum(), np.r_[LAM, ALPHA])
    np.testing.assert_allclose(np.r_[by_lam, by_alpha], expected, rtol=1e-6, atol=1e-6)
    for end, inward in ((0 * bound, 1e-8), (bound, -1e-8)):
        logp, by_lam, by_alpha = function(LAM, end)
        np.testing.assert_allclose(logp, textbook(counts, LAM, end), rtol=1e-9)
        moved = [textbook(counts, LAM, end + inward * unit).sum() for unit in np.eye(3)]
        np.testing.assert_allclose(
            by_alpha, (moved - textbook(counts, LAM, end).sum()) / inward, rtol=1e-4, atol=1e-4
        )
        np.testing.assert_allclose(by_lam, function(LAM, end + inward)[1], rtol=1e-4, atol=1e-4)
    for lam, alpha in (
        (LAM, bound * 1.001),
        (LAM, -ALPHA),
        (LAM * [1, 1, 0, 1], 0 * ALPHA),
        (-LAM, ALPHA),
    ):
        assert (np.asarray(function(lam, alpha)[0]) == -np.inf).all()


@pytest.mark.parametrize("plain", [False, True])
def test_large_counts(plain):
    lam, counts = LAM * 25_000, np.array([[50_100, 74_900, 37_600, 100_000], [0, 0, 0, 0]])
    logp, *gradient = logp_function(counts, "CVM", plain)(lam, ALPHA)
    np.testing.assert_allclose(logp, slow.logpmf(TREE, lam, ALPHA, counts), rtol=1e-9)
    scale = np.r_[lam, ALPHA]
    expected = slow.gradient(
        lambda p: slow.logpmf(TREE, p[:4] * lam, p[4:] * ALPHA, counts).sum(), np.ones(7), 1e-5
    )
    np.testing.assert_allclose(np.concatenate(gradient) * scale, expected, rtol=1e-5, atol=1e-2)


def test_second_derivatives():
    lam = pt.dvector()
    logp = pm.logp(mp.MPMRF.dist(lam, ALPHA, TREE), COUNTS.to_numpy()).sum()
    first = pt.grad(logp, lam)
    function = pytensor.function([lam], [first, pt.grad(first[1], lam)], mode="FAST_COMPILE")
    np.testing.assert_allclose(
        function(LAM)[1], slow.gradient(lambda p: function(p)[0][1], LAM), rtol=1e-5, atol=1e-7
    )


@pytest.mark.parametrize("dtype", ["int64", "float64"])
def test_the_graph_does_not_grow_with_the_tree(dtype):
    def nodes(width):
        variable = mp.MPMRF.dist(
            pt.dvector(), pt.dvector(), mp.Tree(nx.path_graph(width)), dtype=dtype
        )
        logp = pm.logp(variable, pt.matrix(dtype=dtype))
        node = next(
            v.owner for v in ancestors([logp]) if v.owner and isinstance(v.owner.op, LogDensityOp)
        )
        return len(list(ancestors([logp, *node.op.expand(node.inputs)])))

    assert nodes(4) == nodes(5000)


@pytest.mark.parametrize(
    ("lam_batch", "alpha_batch", "size", "shape"),
    [
        ((), (), None, ()),
        ((), (), (5,), (5,)),
        ((2, 1), (3,), None, (2, 3)),
        ((1,), (3,), (2, 3), (2, 3)),
    ],
)
def test_batches(lam_batch, alpha_batch, size, shape):
    rng = np.random.default_rng(0)
    lam = LAM * rng.uniform(1, 2, (*lam_batch, 1))
    alpha = ALPHA * rng.uniform(0, 1, (*alpha_batch, 1))
    variable = mp.MPMRF.dist(lam, alpha, TREE, size=size)
    drawn = pm.draw(variable, random_seed=1, mode="FAST_COMPILE")
    assert drawn.shape == support_point(variable).eval(mode="FAST_COMPILE").shape == (*shape, 4)
    lam, alpha = np.broadcast_to(lam, (*shape, 4)), np.broadcast_to(alpha, (*shape, 3))
    expected = [slow.logpmf(TREE, lam[at], alpha[at], drawn[at]) for at in np.ndindex(shape)]
    logp = pm.logp(variable, drawn).eval(mode="FAST_COMPILE")
    np.testing.assert_allclose(logp, np.reshape(expected, shape), strict=True)


def test_one_bad_row_spoils_only_itself():
    variable = mp.MPMRF.dist(LAM, [ALPHA, ALPHA + 1, ALPHA], TREE)
    logp = pm.logp(variable, [[1, 1, 1, 1], [1, 1, 1, 1], [1, -1, 1, 1]]).eval(mode="FAST_COMPILE")
    assert np.isfinite(logp).tolist() == [True, False, False]


def test_one_vertex():
    variable = mp.MPMRF.dist([2.5], [], mp.Tree([], ["a"]), size=3)
    np.testing.assert_allclose(
        pm.logp(variable, [[0], [3], [9]]).eval(), stats.poisson.logpmf([0, 3, 9], 2.5)
    )
    assert pm.draw(variable).shape == (3, 1)


@pytest.mark.parametrize("backend", ["CVM", "NUMBA"])
@pytest.mark.filterwarnings("error::UserWarning")
def test_draws_fit_the_pmf_jointly_or_raise(backend):
    """False alarms: 1 in 1,000 for each backend."""
    drawn = pm.draw(mp.MPMRF.dist(LAM / 2, ALPHA, TREE, size=100_000), random_seed=1, mode=backend)
    cells, found = np.unique(drawn, axis=0, return_counts=True)
    expected = 1e5 * np.exp(slow.logpmf(TREE, LAM / 2, ALPHA, cells))
    found, expected = (
        np.r_[n[expected > 30], 1e5 - n[expected > 30].sum()] for n in (found, expected)
    )
    assert stats.chisquare(found, expected).pvalue > 1e-3
    with pytest.raises(ValueError, match="alpha_max"):
        pm.draw(mp.MPMRF.dist(LAM, 0.95, TREE), mode=backend)


@pytest.mark.parametrize(
    ("observed", "message"),
    [
        ([[1, 2.7, 1, 1]], "2.7 for vertex 'b' in row 0"),
        ([[1, 1, 1, -1]], "-1 for vertex 'd'"),
        ([[1, 1, 1]], "3 entries.*needs 4"),
        (pd.DataFrame([[1, 1, 1, 1]], columns=list("abcx")), "unknown vertex 'x'"),
    ],
)
@pytest.mark.parametrize("as_data", [False, True])
def test_bad_observations_are_refused(observed, message, as_data):
    with pm.Model():
        if as_data and not isinstance(observed, pd.DataFrame):
            observed = pm.Data("data", np.array(observed))
        with pytest.raises(ValueError, match=message):
            mp.MPMRF("counts", LAM, ALPHA, TREE, observed=observed)


def test_coordinates_in_another_order_are_refused():
    with pm.Model(coords={"site": list("dcba")}):
        lam = pm.Gamma("lam", 2, 1, dims="site")
        with pytest.raises(ValueError, match=r"coords=tree\.coords"):
            mp.MPMRF("counts", lam, 0, TREE)


def test_data_that_turn_fractional_are_impossible():
    with pm.Model() as model:
        mp.MPMRF("counts", LAM, ALPHA, TREE, observed=pm.Data("data", np.ones((2, 4))))
        logp = model.compile_logp(mode="FAST_COMPILE")
        pm.set_data({"data": COUNTS.to_numpy(float)})
        assert logp({}) == pytest.approx(textbook(COUNTS, LAM, ALPHA).sum())
        pm.set_data({"data": np.full((2, 4), 2.7)})
        assert logp({}) == -np.inf


def own_model(counts):
    with pm.Model(coords=TREE.coords | {"period": counts.index}) as model:
        lam = pm.Gamma("lam", 2, 0.3, dims="vertex")
        share = pm.Beta("share", 1, 1, dims="edge")
        alpha = pm.Deterministic("alpha", share * mp.alpha_max(lam, TREE), dims="edge")
        mp.MPMRF(
            "counts", lam=lam, alpha=alpha, tree=TREE, observed=counts, dims=("period", "vertex")
        )
    return model


@pytest.mark.slow
@pytest.mark.parametrize(
    ("counts", "options"),
    [
        (COUNTS, {"nuts_sampler": "pymc", "mp_ctx": "spawn", "cores": 2}),
        (GAPPED, {"nuts_sampler": "nutpie"}),
    ],
    ids=["spawned", "gaps"],
)
def test_the_whole_workflow_in_your_own_model(counts, options):
    with own_model(counts[list("dbca")]) as model:
        idata = pm.sample(300, tune=300, chains=2, random_seed=1, progressbar=False, **options)
        pm.compute_log_likelihood(idata, progressbar=False)
        predicted = pm.sample_posterior_predictive(idata, random_seed=1, progressbar=False)
        prior = pm.sample_prior_predictive(20, random_seed=1)
    assert [variable.name for variable in model.free_RVs] == ["lam", "share"]
    lam, alpha = (idata.posterior[name].values for name in ("lam", "alpha"))
    np.testing.assert_allclose(
        idata.log_likelihood["counts"][1, 7], textbook(counts, lam[1, 7], alpha[1, 7]), atol=1e-7
    )
    np.testing.assert_allclose(lam.mean(axis=(0, 1)), counts.mean(), rtol=0.15)
    np.testing.assert_allclose(
        predicted.posterior_predictive["counts"].mean(("chain", "draw", "period")),
        lam.mean(axis=(0, 1)),
        rtol=0.05,
    )
    assert prior.prior_predictive["counts"].shape == (1, 20, 30, 4)
    risk = mp.Portfolio.from_posterior(idata, TREE, None).risk(0.9)
    np.testing.assert_allclose(risk["mean"], lam.sum(axis=-1))


def test_mixture():
    parts = [(LAM, ALPHA), (3 * LAM, 0 * ALPHA)]
    mixture = pm.Mixture.dist([0.3, 0.7], [mp.MPMRF.dist(*part, TREE) for part in parts], size=30)
    expected = special.logsumexp(
        [textbook(COUNTS, *part) for part in parts], axis=0, b=[[0.3], [0.7]]
    )
    np.testing.assert_allclose(pm.logp(mixture, COUNTS.to_numpy()).eval(), expected)
    batched = pm.Mixture.dist(
        [0.3, 0.7], mp.MPMRF.dist(*map(np.array, zip(*parts, strict=True)), TREE)
    )
    np.testing.assert_allclose(pm.logp(batched, COUNTS.to_numpy()).eval(), expected)
    drawn = pm.draw(mixture, 200, random_seed=1)
    np.testing.assert_allclose(drawn.mean(axis=(0, 1)), 2.4 * LAM, rtol=0.05)


@pytest.mark.parametrize(("backend", "plain"), [("CVM", False), ("CVM", True), ("JAX", True)])
def test_gpd_likelihood_at_shape_zero_and_the_edge_of_its_support(backend, plain):
    excess, parameters = np.array([0.5, 3.0, 1.0, 2.0, 7.0]), pt.dmatrix()
    function = compiled([parameters], GPD_TERMS(excess, parameters, [0, 2, 5]), backend, plain)

    def by_scipy(point):
        scale, shape = np.repeat(point.reshape(2, 2), [2, 3], axis=0).T
        return np.add.reduceat(stats.genpareto.logpdf(excess, shape, scale=scale), [0, 2])

    for shape in (0, 1e-9, -3e-5, 2e-4, 0.8, -0.499):
        point = np.array([1.5, shape, 4, shape])
        logp, scores = function(point.reshape(2, 2))
        np.testing.assert_allclose(logp, by_scipy(point), rtol=1e-12)
        expected = slow.gradient(lambda p: by_scipy(p).sum(), point, 1e-7)
        np.testing.assert_allclose(np.ravel(scores), expected, rtol=1e-5, atol=1e-7)
    assert np.isfinite(function([[1.5, -0.5], [4, -0.5]])[0]).tolist() == [False, True]
