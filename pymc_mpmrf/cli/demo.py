"""The demo: simulated data, so that the truth can stand beside each figure."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from ..bayes.choice import choose
from ..bayes.sampling.options import UNTIL_SETTLED, SamplerOptions
from ..bayes.specify import specify
from ..data.events import Events
from ..data.example import example_model, simulated_events
from ..frequency.tree import Tree, alpha_max
from ..report import console
from ..risk.covers.terms import Cover
from ..risk.portfolio import Portfolio
from .job import Models, fit_and_write
from .request import Request

_GAUGES, _FIRST_YEAR, _YEARS = 5, 1985, 40
# So many days apart, two storms are never taken for one.
_APART = 5
_PROGRAMME = (Cover(attachment=200, limit=150, per="occurrence", name="storm layer"),)


def demo(request: Request, out: Path, seed: int, plain: bool) -> None:
    if plain:
        what, truth = "43 years from the paper's model of ten", Portfolio(*example_model())
        events, sampler = simulated_events(43, seed), SamplerOptions()
    else:
        what, truth = f"{_YEARS} years of storms at {_GAUGES}", storms()
        events, sampler = _record_of(truth, seed), UNTIL_SETTLED
        request = replace(request, covers=_PROGRAMME, aside=True)
    console.say(f"These data are simulated: {what} rain gauges.\n", "bold")
    console.show_events(events)
    models = Models((specify if plain else choose)(events))
    command = f"pymc-mpmrf demo --seed {seed}" + (" --plain" if plain else "")
    fit_and_write(models, sampler, seed, replace(request, truth=truth), out, command)


def storms() -> Portfolio:
    """The demo's true portfolio: five of the paper's gauges, hit by storms of varying intensity."""
    tree, lam, _, severity = example_model()
    lam = lam[:_GAUGES] / 2
    tree = Tree([edge for edge in tree.edges if {*edge} <= {*lam.index}], lam.index)
    laws = {name: values[:_GAUGES] for name, values in severity.kwds.items()}
    amounts = stats.genpareto(severity.args[0][:_GAUGES], **laws)
    return Portfolio(tree, lam, 0.9 * alpha_max(lam, tree), amounts, hit=0.5, loading=0.6)


def _record_of(truth: Portfolio, seed: int) -> Events:
    """Daily rain simulated from the true portfolio, with each storm on a day of its own."""
    rng = np.random.default_rng(seed)
    table = truth.simulate_events(_YEARS, random_seed=rng)
    peaks = table.pivot(index=["period", "occurrence"], columns="vertex", values="amount")
    dates = [
        pd.Timestamp(_FIRST_YEAR + period - 1, 1, 1) + pd.Timedelta(days=_APART * int(slot))
        for period, storms_of_year in peaks.groupby("period")
        for slot in rng.choice(365 // _APART, len(storms_of_year), replace=False)
    ]
    days = pd.date_range(f"{_FIRST_YEAR}-01-01", f"{_FIRST_YEAR + _YEARS - 1}-12-31")
    daily = peaks.set_axis(dates).reindex(days, columns=truth.tree.vertices).fillna(0)
    return Events.from_daily(daily, threshold=example_model().severity.kwds["loc"][:_GAUGES])
