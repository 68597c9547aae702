"""The tape, against PyTensor's own evaluation of the model that users get."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from helpers.fits import TOLERANT, simulated, spec_of, with_amounts
from helpers.storms import REFERENCE
from scipy import stats

import pymc_mpmrf as mp
from pymc_mpmrf.bayes.backend.compiled import Compiled
from pymc_mpmrf.bayes.backend.form import form_key
from pymc_mpmrf.bayes.backend.taped import Tape, Untaped
from pymc_mpmrf.bayes.model import build

pytestmark = TOLERANT
X = pt.dvector("x")


def claims(years=12, **options):
    table = REFERENCE.table(stats.expon(5, [10, 20, 30]), np.ones(years), seed=0)
    return mp.Events.from_claims(table.clip(upper=options.get("limit")), threshold=5, **options)


def compiled(spec):
    builder = build(spec, reusable=True)
    return Compiled(builder, form_key(builder))


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (lambda: simulated(12).mask(np.eye(12, 4, dtype=bool)), {"shared_factor": True}),
        (lambda: simulated(8).iloc[:, :3], {"tree": "average"}),
        (claims, {"severity": "gamma", "pool_shape": True}),
        (lambda: claims(limit=40), {"severity": "lognormal"}),
        (lambda: claims(limit=40), {"severity": "exponential"}),
        (lambda: claims(limit=40), {"severity": "spliced"}),
        (claims, {"occurrences": True}),
    ],
)
def test_a_model_and_its_gradient(data, options):
    spec = spec_of(data(), **options)
    ours, model = compiled(spec), build(spec).model
    assert isinstance(ours.density.__self__, Tape)
    rng = np.random.default_rng(0)
    point = ours.start + rng.uniform(-0.2, 0.2, len(ours.start))
    shapes = [[len(model.coords[dim]) for dim in ours.dims[v.name]] for v in model.free_RVs]
    parts = np.split(point, np.cumsum([np.prod(shape, dtype=int) for shape in shapes]))
    given = {v.name: x.reshape(s) for v, x, s in zip(model.value_vars, parts, shapes, strict=False)}
    value, gradient = ours.density(point)
    assert value == pytest.approx(model.compile_logp(mode="FAST_COMPILE")(given), rel=1e-9)
    moves = 1e-5 * np.eye(len(point))
    slopes = [(ours.density(point + h)[0] - ours.density(point - h)[0]) / 2e-5 for h in moves]
    assert gradient == pytest.approx(slopes, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize(
    "function",
    [
        *(pt.exp, pt.expm1, pt.log, pt.log1p, pt.sigmoid, pt.softplus, pt.tanh, pt.gammaln),
        *(pt.erf, pt.erfc, pt.sqrt, pt.sqr, pt.reciprocal, pt.neg, pt.cumsum, pt.prod, pt.max),
        lambda x: abs(x - 1) ** x[::-1],
        lambda x: pt.minimum(x, 1) / pt.maximum(x, 0.5),
        lambda x: pt.switch((x > 1) & ~(x >= 20) | pt.eq(x, 0.3), x, -(x**2)),
        lambda x: (
            pt.switch((x < 1) | (x <= 3) & pt.neq(x, 2.5), x, 0) * ~pt.isnan(x) * ~pt.isinf(x)
        ),
        lambda x: pt.concatenate([x[[2, 2]], [7.0]])[:, None] * pt.stack([x[0], x[1]]),
    ],
)
def test_each_operation(function):
    cost, point = pt.sum(function(X) ** 3), np.array([0.3, 2.5, 30.0, 0.01])
    expected = pytensor.function([X], [cost, pt.grad(cost, X)], mode=pytensor.Mode("py", None))(
        point
    )
    for found, own in zip(
        Tape({X: np.arange(4)}, [cost]).with_gradient(point), expected, strict=True
    ):
        assert found == pytest.approx(own, rel=1e-10)


def test_an_illegal_parameter_is_impossible():
    tape = Tape({X: np.arange(1)}, [pm.logp(pm.Normal.dist(0, X[0]), 1.0)])
    assert tape.with_gradient(np.array([2.0]))[0] == pytest.approx(stats.norm.logpdf(1, 0, 2))
    assert tape.with_gradient(np.array([-2.0]))[0] == -np.inf


@pytest.mark.parametrize("cost", [pt.sin(X).sum(), X.astype("int64").sum(), pt.sort(X)[0]])
def test_what_the_machine_lacks_is_refused(cost):
    with pytest.raises(Untaped):
        Tape({X: np.arange(4)}, [cost])


def test_a_large_model_is_compiled_to_the_same(monkeypatch):
    spec = spec_of(with_amounts(simulated(), stats.genpareto(0.2, scale=3)))
    taped = compiled(spec)
    monkeypatch.setattr("pymc_mpmrf.bayes.backend.taped.MOST_STEPS", 10)
    large, point = compiled(spec), taped.start + 0.1
    assert not hasattr(large.density, "__self__")
    for name in ("density", "values"):
        for found, own in zip(
            getattr(taped, name)(point), getattr(large, name)(point), strict=True
        ):
            assert found == pytest.approx(own, rel=1e-9, abs=1e-9)
    monkeypatch.setattr("pymc_mpmrf.bayes.backend.compiled._loaded", {})
    monkeypatch.setattr("pymc.pytensorf.compile", lambda *_, **__: pytest.fail("It compiled again"))
    assert compiled(spec).density(point)[0] == large.density(point)[0]


@pytest.mark.parametrize("severity", ["lognormal", "gamma", "exponential"])
def test_the_sampler_gets_sufficient_statistics(severity):
    def numbers(scale):
        events = with_amounts(simulated() * scale, stats.gamma(2))
        inputs = build(spec_of(events, severity=severity), reusable=True).inputs
        return sum(variable.get_value().size for variable in inputs)

    assert numbers(1) == numbers(5)
