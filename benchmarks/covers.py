"""Covers against the gross risk of the same draws, and against other tools: python covers.py

The last comparison needs ``pip install gemact aggregate``.
"""

from dataclasses import replace

import numpy as np
from common import seconds, show, timed
from risk import LOC, SCALE, SHAPE, TREE, posterior
from scipy import stats

import pymc_mpmrf as mp

COVER = mp.Cover(attachment=150, limit=200, per="occurrence")


def against_gross():
    lam, alpha, shape, scale = posterior()
    drawn = stats.genpareto(shape, LOC, scale)
    portfolios = {
        "fixed severities": mp.Portfolio(TREE, lam, alpha, stats.genpareto(SHAPE, LOC, SCALE)),
        "drawn severities": mp.Portfolio(TREE, lam, alpha, drawn),
        "occurrence model": mp.Portfolio(TREE, lam, alpha, drawn, hit=0.6, loading=0.7),
    }
    rows = []
    for name, portfolio in portfolios.items():
        portfolio = portfolio.thin(200 if name == "occurrence model" else 1000)
        gross, book = seconds(portfolio.risk), portfolio.reinsure(COVER)
        row = {"portfolio": name, "draws": portfolio.risk()["mean"].size, "gross, s": gross}
        for side in ("net", "ceded"):
            # The first call compiles. A book remembers its figures, so the second is timed once.
            getattr(portfolio.thin(2).reinsure(COVER), side).risk()
            row[side] = timed(getattr(book, side).risk)[0] / gross
        some = replace(COVER, vertices=TREE.vertices[:5])
        portfolio.thin(2).reinsure(some).net.risk()
        rows.append(
            row | {"net, half covered": timed(portfolio.reinsure(some).net.risk)[0] / gross}
        )
    show("One occurrence cover, as multiples of the gross time", rows)


def against_other_tools():
    import aggregate
    import gemact

    portfolio, rows = mp.Portfolio(mp.Tree([], ["a"]), 6, 0, stats.genpareto(0.5, scale=20)), []
    for deductible, rates in ((20, [1, 0.5]), (0, [1.0])):
        terms = {"reinstatements": len(rates), "reinstatement_rates": rates}
        book = portfolio.reinsure(
            mp.Cover(
                attachment=50, limit=100, per="claim", aggregate_deductible=deductible, **terms
            )
        )
        layer = gemact.Layer(
            cover=100,
            deductible=50,
            aggr_deductible=deductible,
            n_reinst=len(rates),
            reinst_percentage=np.array(rates),
        )
        priced = gemact.LossModel(
            gemact.Severity(dist="genpareto", par={"c": 0.5, "scale": 20}),
            gemact.Frequency(dist="poisson", par={"mu": 6}),
            gemact.PolicyStructure(layer),
            aggr_loss_dist_method="fft",
            n_aggr_dist_nodes=2**17,
            sev_discr_method="massdispersal",
            sev_discr_step=0.025,
            n_sev_discr_nodes=4001,
        )
        ceded = aggregate.build(
            "agg A 6 claims 150 xs 0 sev 40 * lomax 2 occurrence ceded to 100 xs 50 poisson "
            f"aggregate ceded to {100 * (len(rates) + 1)} xs {deductible}",
            bs=1 / 64,
            log2=18,
        )
        risk = book.ceded.risk(0.9)
        for figure, ours, theirs in (
            ("GEMAct's premium", book.summary()["pure_premium"], priced.pure_premium_dist[0]),
            ("aggregate's mean", risk["mean"], ceded.est_m),
            ("aggregate's TVaR 0.9", risk["TVaR"], ceded.tvar(0.9)),
        ):
            rows.append({"rates": rates, "figure": figure, "apart": ours.item() / theirs - 1})
    show("Layers with reinstatements", rows)


if __name__ == "__main__":
    against_gross()
    against_other_tools()
