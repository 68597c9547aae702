"""Periods whose small claims are added up, against the same periods claim by claim."""

import pytest
import xarray as xr
from helpers.small_claims import BOOK, CLAIMS

import pymc_mpmrf as mp
from pymc_mpmrf.risk.covers import periods, programme

LAYER = mp.Cover(attachment=40, limit=30, per="claim", reinstatements=0)
STORM = mp.Cover(attachment=70, limit=50, per="occurrence", aggregate_deductible=10)
PROGRAMMES = {
    "layer, then storm": [LAYER, STORM],
    "quota share on one": [mp.Cover(share=0.6, vertices=["c"]), LAYER],
    "quota share beside": [mp.Tower(mp.Cover(share=0.3), mp.Cover(**vars(STORM) | {"share": 0.7}))],
    "capped quota share": [mp.Cover(share=0.5, aggregate_limit=150), LAYER],
    "franchise": [mp.Cover(attachment=50, per="claim", franchise=True)],
    "from the ground up": [mp.Cover(limit=15, per="claim", aggregate_limit=60)],
    "stop loss on one": [LAYER, mp.Cover(attachment=80, limit=300, per="period", vertices=["a"])],
}


@pytest.mark.filterwarnings("ignore:This TVaR comes from")
@pytest.mark.parametrize("portfolio", [CLAIMS, BOOK], ids=["claims", "attritional"])
@pytest.mark.parametrize("name", PROGRAMMES)
def test_adding_up_small_claims_changes_no_figure(name, portfolio, monkeypatch):
    def figures():
        book, rough = portfolio.reinsure(PROGRAMMES[name], periods=3000), {"tolerance": 0.01}
        found = [book.net.risk(0.9, **rough), book.net.return_levels([2, 10], **rough)]
        return [*found, book.ceded.return_levels([2, 10], **rough)]

    quick = figures()
    monkeypatch.setattr(programme, "floor_of", lambda *_: 0.0)
    monkeypatch.setattr(periods, "_MOST_ENTRIES", 0)
    for ours, theirs in zip(quick, figures(), strict=True):
        xr.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-6)
