"""Covers against the gross risk of the same draws, and against other tools: python covers.py

The last two comparisons need ``pip install gemact aggregate``.
"""

from dataclasses import replace
from functools import partial
from unittest import mock

import numpy as np
from common import seconds, show, timed
from risk import LOC, SCALE, SHAPE, TREE, posterior
from scipy import stats

import pymc_mpmrf as mp
from pymc_mpmrf.risk.measures import prices

COVER = mp.Cover(attachment=150, limit=200, per="occurrence")
MATA = mp.Portfolio(mp.Tree([], ["a"]), 10, 0, stats.lomax(3, scale=10))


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


def towers():
    lam, alpha, shape, scale = posterior()
    drawn = mp.Portfolio(TREE, lam, alpha, stats.genpareto(shape, LOC, scale)).thin(200)
    cases = {
        "four on claims": (drawn, "claim", [(80, 20), (100, 30), (130, 50), (180, 100)]),
        "four on occurrences": (
            drawn,
            "occurrence",
            [(300, 50), (350, 50), (400, 100), (500, 200)],
        ),
        "Mata's two": (MATA, "claim", [(10, 10), (20, 10)]),
    }
    rows = []
    for name, (portfolio, per, slices) in cases.items():
        layers = [mp.Cover(attachment=a, limit=b, per=per, reinstatements=1) for a, b in slices]
        portfolio.thin(2).reinsure(mp.Tower(layers), periods=2000).summary()
        gross, book = seconds(portfolio.risk), portfolio.reinsure(mp.Tower(layers))
        # The capital saved is the only figure that is simulated.
        with mock.patch.object(prices, "_savings", wraps=partial(clocked, spent := [])):
            whole = timed(book.summary)[0]
        row = {"tower": name, "gross, s": gross, "summary, s": whole}
        rows.append(row | {"exact columns": (whole - spent[0]) / gross, "all": whole / gross})
    show("A tower with one reinstatement in each layer, as multiples of the gross time", rows)


def clocked(spent, *arguments, savings=prices._savings):
    took, result = timed(partial(savings, *arguments))
    spent.append(took)
    return result


def tower_against_other_tools():
    import aggregate
    import gemact

    slices, rows = [(10, 10, 0.8), (20, 30, 0.5)], []
    covers = [mp.Cover(attachment=a, limit=b, share=s, per="claim") for a, b, s in slices]
    theirs = [
        gemact.Layer(cover=b, deductible=a, share=s, n_reinst=1, reinst_percentage=1.0)
        for a, b, s in slices
    ]
    priced = gemact.LossModel(
        gemact.Severity(dist="genpareto", par={"c": 1 / 3, "scale": 10 / 3}),
        gemact.Frequency(dist="poisson", par={"mu": 10}),
        gemact.PolicyStructure(theirs),
        aggr_loss_dist_method="fft",
        n_aggr_dist_nodes=2**16,
        sev_discr_method="massdispersal",
        sev_discr_step=0.01,
        n_sev_discr_nodes=3001,
    )
    book = MATA.reinsure(mp.Tower([replace(cover, reinstatements=1) for cover in covers]))
    for ours, other in zip(
        book.summary()["pure_premium"].values, priced.pure_premium_dist, strict=True
    ):
        rows.append({"figure": "GEMAct's premium", "apart": ours / other - 1})
    ceded = aggregate.build(
        "agg A 10 claims 60 xs 0 sev 10 * lomax 3 occurrence ceded to "
        "80% po 10 xs 10 and 50% po 30 xs 20 poisson",
        bs=1 / 128,
        log2=16,
    )
    position = MATA.reinsure(mp.Tower(covers)).ceded
    wang = aggregate.Distortion("wang", 0.25).g(ceded.density_df["S"].clip(0, 1)).sum() * ceded.bs
    for figure, ours, other in (
        ("aggregate's mean", position.risk(0.99)["mean"], ceded.est_m),
        ("aggregate's TVaR 0.99", position.risk(0.99)["TVaR"], ceded.tvar(0.99)),
        ("aggregate's Wang price", position.price(mp.Distortion("wang", 0.25))["price"], wang),
    ):
        rows.append({"figure": figure, "apart": ours.item() / other - 1})
    show("A tower of two partly placed layers", rows)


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
    towers()
    against_other_tools()
    tower_against_other_tools()
