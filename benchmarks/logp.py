"""The model's logp and gradient against the pmf written the textbook way: python logp.py

Both models have the same priors and are compiled for numba, as nutpie compiles them.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from common import model_of, seconds, show, timed
from pymc.pytensorf import compile as compile_graph
from pytensor.compile.mode import get_mode
from pytensor.graph import rewrite_graph

import pymc_mpmrf as mp
from pymc_mpmrf.frequency.tree import index_of


def textbook(lam, alpha, tree, counts):
    """Binomial and Poisson logp over a grid of k, then logsumexp."""
    parent, child, edge = index_of(tree).links.T
    common = alpha[edge] * pt.sqrt(lam[parent] * lam[child])
    x, y = counts[:, parent, None], counts[:, child, None]
    k = np.arange(np.minimum(x, y).max() + 1)
    passed = pm.logp(pm.Binomial.dist(x, (common / lam[parent])[:, None]), k)
    own = pm.logp(pm.Poisson.dist((lam[child] - common)[:, None]), y - k)
    root = pm.logp(pm.Poisson.dist(lam[0]), counts[:, 0])
    pm.Potential("counts", root.sum() + pt.logsumexp(passed + own, axis=-1).sum())


def ours(lam, alpha, tree, counts):
    mp.MPMRF("counts", lam, alpha, tree, observed=counts)


def with_factor(lam, alpha, tree, counts):
    factor = pm.Gamma("factor", 30, 30, shape=len(counts))
    mp.MPMRF("counts", factor[:, None] * lam, alpha, tree, observed=counts)


def measure(likelihood, tree, rates, counts, mode="NUMBA"):
    """Seconds to compile, seconds a call, and the logp with its gradient."""
    with pm.Model(coords=tree.coords) as model:
        lam = pm.Gamma("lam", 2, 2 / rates.mean(), dims="vertex")
        likelihood(lam, pm.Beta("share", 1, 1, dims="edge") * mp.alpha_max(lam, tree), tree, counts)
    point = [np.log(rates), np.full(len(rates) - 1, 0.4), np.zeros(len(counts))][
        : len(model.value_vars)
    ]

    def build():
        logp = rewrite_graph(model.logp(), include=("canonicalize", "stabilize"))
        outputs = [logp, *pt.grad(logp, model.value_vars)]
        function = compile_graph(model.value_vars, outputs, mode=mode).vm.jit_fn
        return function, function(*point)

    compiling, (function, values) = timed(build)
    return compiling, seconds(lambda: function(*point)), np.hstack(values)


def main():
    rows, variants = [], []
    for width, periods, rate, target in [
        (10, 43, 7, 6),
        (100, 100, 7, 20),
        (1000, 50, 7, 20),
        (10, 43, 300, 20),
    ]:
        tree, lam, alpha = model_of("random", width, rate)
        counts = mp.CountLaw(tree, lam, alpha).simulate(periods, random_seed=0).values
        base, fused = (measure(kind, tree, lam, counts) for kind in (textbook, ours))
        np.testing.assert_allclose(fused[2], base[2], rtol=1e-7, atol=1e-7)
        case = {"case": f"{width} x {periods}, rates near {rate}"}
        rows.append(
            case
            | {"baseline µs": 1e6 * base[1], "ours µs": 1e6 * fused[1], "ratio": base[1] / fused[1]}
            | {"target": target, "baseline compile s": base[0], "ours compile s": fused[0]}
        )
        gaps = np.where(np.random.default_rng(0).random(counts.shape) < 0.05, np.nan, counts)
        plain = get_mode("NUMBA").including("mpmrf_plain_graph")
        others = {
            "5% gaps": measure(ours, tree, lam, gaps),
            "shared factor": measure(with_factor, tree, lam, counts),
            "plain graph": measure(ours, tree, lam, counts, plain),
        }
        variants.append(case | {name: found[1] / fused[1] for name, found in others.items()})
    show("Logp and gradient", rows)
    show("Cost as a multiple of ours above", variants)


if __name__ == "__main__":
    main()
