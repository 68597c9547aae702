"""Risk per draw against the paper's algorithms, and against `aggregate`: python risk.py

The last comparison needs ``pip install aggregate``.
"""

import networkx as nx
import numpy as np
from common import seconds, show, timed
from scipy import stats

import pymc_mpmrf as mp
from pymc_mpmrf.frequency.tree import index_of

TREE, LAM, ALPHA, SEVERITY = mp.example_model()
SHAPE, LOC, SCALE = (
    np.asarray(x) for x in (*SEVERITY.args, SEVERITY.kwds["loc"], SEVERITY.kwds["scale"])
)
STEP, SIZE, DRAWS, KAPPA = 0.1, 2**17, 4000, 0.99


def rounded(shape, scale):
    cuts = (np.arange(SIZE)[:, None] + 0.5) * STEP
    return np.diff(stats.genpareto.cdf(cuts, shape, LOC, scale), axis=0, prepend=0).T.copy()


def baseline(lam, alpha, pmfs, means):
    """The paper's Algorithms 1 and 3, vectorised over frequencies: one rooting for each vertex."""
    graph = nx.Graph(
        [(u, v, {"alpha": a}) for (u, v), a in zip(index_of(TREE).ends, alpha, strict=True)]
    )
    phi = np.fft.rfft(pmfs)

    def sweep(root, at_root):
        eta, psi = dict(enumerate(phi)) | {root: at_root}, 0
        for u, v in reversed(list(nx.bfs_edges(graph, root))):
            common = graph[u][v]["alpha"] * np.sqrt(lam[u] * lam[v])
            eta[u] = eta[u] * (1 - common / lam[u] + common / lam[u] * eta[v])
            if at_root is phi_of_first:
                psi = psi + (lam[v] - common) * (eta[v] - 1)
        return eta[root], psi

    phi_of_first = phi[0]
    eta, psi = sweep(0, phi_of_first)
    total = np.exp(psi + lam[0] * (eta - 1))
    pmf = np.fft.irfft(total)
    var = np.searchsorted(pmf.cumsum(), KAPPA)
    inside, parts = (KAPPA - pmf[:var].sum()) / pmf[var], []
    for v, rate in enumerate(lam):
        biased = np.fft.rfft(pmfs[v] * np.arange(SIZE) * STEP)
        allocation = rate * np.fft.irfft(sweep(v, biased)[0] * total)
        parts.append(rate * means[v] - allocation[:var].sum() - inside * allocation[var])
    return var * STEP, np.array(parts) / (1 - KAPPA)


def posterior():
    """Simulated draws with about the spread of a fit to 43 years."""
    rng = np.random.default_rng(0)
    lam = LAM.to_numpy() * rng.lognormal(0, 0.06, (DRAWS, 10))
    share = (ALPHA.to_numpy() / mp.alpha_max(LAM, TREE) + rng.normal(0, 0.08, (DRAWS, 9))).clip(
        0, 1
    )
    shape, scale = (
        SHAPE + rng.normal(0, 0.06, (DRAWS, 10)),
        SCALE * rng.lognormal(0, 0.08, (DRAWS, 10)),
    )
    return lam, share * mp.alpha_max(lam, TREE), shape, scale


def against_the_paper():
    lam, alpha, shape, scale = posterior()
    rows = []
    for name, c, s, target in [
        ("fixed", SHAPE, SCALE, 1000),
        ("differing by draw", shape, scale, 400),
    ]:
        portfolio = mp.Portfolio(TREE, lam, alpha, stats.genpareto(c, LOC, s))
        first, risk = timed(lambda p=portfolio: p.risk(KAPPA))
        errors, own = [], portfolio.thin(10)
        exact = own.risk(KAPPA, tolerance=1e-7)["contribution"]
        for row in range(0, DRAWS, 400):
            one = [np.broadcast_to(x, lam.shape)[row] for x in (c, s)]
            given = lam[row], alpha[row], rounded(*one), stats.genpareto.mean(one[0], LOC, one[1])
            errors.append(abs(risk["contribution"].values[row, 0] / baseline(*given)[1] - 1).max())
        base = seconds(lambda given=given: baseline(*given))
        ours = seconds(lambda p=portfolio: p.risk(KAPPA))
        rows.append(
            {"severities": name, "baseline ms a draw": 1e3 * base, "ours s for all": ours}
            | {
                "ratio": DRAWS * base / ours,
                "target": target,
                "difference": max(errors),
                "our error": abs(
                    risk["contribution"].values[np.linspace(0, DRAWS - 1, 10).round().astype(int)]
                    / exact.values
                    - 1
                ).max(),
            }
            | {
                "first call s": first,
                "predictive s": seconds(lambda p=portfolio: p.predictive_risk(KAPPA)),
            }
        )
    show(f"VaR, TVaR and contributions for {DRAWS} draws", rows)


def against_aggregate():
    import aggregate

    units = [
        f"agg S{n} {rate} claims sev {scale} * genpareto {shape} + {loc} poisson"
        if shape
        else f"agg S{n} {rate} claims sev {scale} * expon + {loc} poisson"
        for n, (rate, shape, loc, scale) in enumerate(zip(LAM, SHAPE, LOC, SCALE, strict=True))
    ]
    theirs = aggregate.build("port Stations\n\t" + "\n\t".join(units), update=False)
    base = seconds(lambda: theirs.update(log2=16, bs=0.125, padding=1, remove_fuzz=True))
    portfolio = mp.Portfolio(TREE, LAM, 0, SEVERITY)

    def risk():
        return portfolio.risk(KAPPA, step=0.125, discretize="round")

    row = {
        "aggregate s": base,
        "ours s": seconds(risk),
        "target": 5,
        "our FFT size": risk().attrs["size"],
    }
    row |= {
        "ratio": base / row["ours s"],
        "their VaR": str(theirs.q(KAPPA)),
        "our VaR": str(risk()["VaR"].item()),
    }
    show(
        f"One independent portfolio at step 0.125, against aggregate {aggregate.__version__}", [row]
    )


if __name__ == "__main__":
    against_the_paper()
    against_aggregate()
