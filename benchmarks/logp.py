"""The model's logp and gradient against the pmf written the textbook way: python logp.py

Both models have the same priors, and are called through `logp_dlogp_function` on numba.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from common import model_of, seconds, show, timed
from pytensor.compile.mode import get_mode

import pymc_mpmrf as mp
from pymc_mpmrf.frequency.tree import index_of


def textbook(lam, alpha, tree, counts):
    """Binomial and Poisson logp over a grid of k, with impossible terms masked, then logsumexp."""
    parent, child, edge = index_of(tree).links.T
    common = alpha[edge] * pt.sqrt(lam[parent] * lam[child])
    x, y = counts[:, parent, None], counts[:, child, None]
    every = np.arange(np.minimum(x, y).max() + 1)
    k = np.minimum(every, np.minimum(x, y))
    passed = pm.logp(pm.Binomial.dist(x, (common / lam[parent])[:, None]), k)
    own = pm.logp(pm.Poisson.dist((lam[child] - common)[:, None]), y - k)
    root = pm.logp(pm.Poisson.dist(lam[0]), counts[:, 0])
    terms = pt.where(k == every, passed + own, -np.inf)
    pm.Potential("counts", root.sum() + pt.logsumexp(terms, axis=-1).sum())


def ours(lam, alpha, tree, counts):
    mp.MPMRF("counts", lam, alpha, tree, observed=counts)


def with_factor(lam, alpha, tree, counts):
    factor = pm.Gamma("factor", 30, 30, shape=len(counts))
    mp.MPMRF("counts", factor[:, None] * lam, alpha, tree, observed=counts)


def measure(likelihood, tree, rates, counts, mode="NUMBA"):
    """Seconds to compile, the call, and the logp with its gradient."""
    with pm.Model(coords=tree.coords) as model:
        lam = pm.Gamma("lam", 2, 2 / rates.mean(), dims="vertex")
        likelihood(lam, pm.Beta("share", 1, 1, dims="edge") * mp.alpha_max(lam, tree), tree, counts)
    parts = [np.log(rates), np.full(len(rates) - 1, 0.4), np.zeros(len(counts))]
    point = np.concatenate(parts[: len(model.value_vars)])

    def build():
        function = model.logp_dlogp_function(ravel_inputs=True, mode=mode)
        function.set_extra_values({})
        return function, function(point)

    compiling, (function, values) = timed(build)
    return compiling, lambda: function(point), np.hstack(values)


def in_turns(*measured):
    """The fastest seconds of each. Taking turns gives them the same share of any other load."""
    return np.min([[seconds(own[1], budget=0.1) for own in measured] for _ in range(7)], axis=0)


def main():
    rows, variants = [], []
    for width, periods, rate, target in [
        (10, 43, 7, 6),
        (100, 100, 7, 40),
        (1000, 50, 7, 20),
        (10, 43, 300, 20),
    ]:
        tree, lam, alpha = model_of("random", width, rate)
        counts = mp.CountLaw(tree, lam, alpha).simulate(periods, random_seed=0).values
        base, fused = (measure(kind, tree, lam, counts) for kind in (textbook, ours))
        np.testing.assert_allclose(fused[2], base[2], rtol=1e-7, atol=1e-7)
        case = {"case": f"{width} x {periods}, rates near {rate}"}
        slow, fast = in_turns(base, fused)
        rows.append(
            case
            | {"baseline µs": 1e6 * slow, "ours µs": 1e6 * fast, "ratio": slow / fast}
            | {"target": target, "baseline compile s": base[0], "ours compile s": fused[0]}
        )
        gaps = np.where(np.random.default_rng(0).random(counts.shape) < 0.05, np.nan, counts)
        plain = get_mode("NUMBA").including("mpmrf_plain_graph")
        others = {
            "5% gaps": measure(ours, tree, lam, gaps),
            "shared factor": measure(with_factor, tree, lam, counts),
            "plain graph": measure(ours, tree, lam, counts, plain),
        }
        fast, *rest = in_turns(fused, *others.values())
        variants.append(case | {name: own / fast for name, own in zip(others, rest, strict=True)})
    show("Logp and gradient", rows)
    show("Cost as a multiple of ours above", variants)


if __name__ == "__main__":
    main()
