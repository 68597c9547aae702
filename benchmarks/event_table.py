"""A simulated event table of 100,000 events at 10 vertices: its answers, beside its reading.

Run with: python event_table.py
"""

import resource
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import show

import pymc_mpmrf as mp


def simulated(events, vertices=10):
    rng = np.random.default_rng(0)
    losses = rng.lognormal(5, 1.5, (events, 1)) * rng.lognormal(0, 0.7, (events, vertices))
    event, vertex = np.divmod(np.arange(losses.size), vertices)
    rates = 5 * rng.dirichlet(np.ones(events))
    columns = {"event": event, "vertex": vertex, "rate": rates[event], "loss": losses.ravel()}
    return pd.DataFrame(columns).round({"loss": 2})


def timed(work):
    start = time.process_time()
    return work(), time.process_time() - start


def measured(table, path):
    table.to_csv(path, index=False)
    portfolio, reading = timed(partial(mp.Portfolio.from_event_table, path))
    layer = mp.Cover(attachment=50_000, limit=100_000, per="occurrence")
    answers = {
        "risk at 0.99": partial(portfolio.risk, 0.99),
        "risk at 0.995": partial(portfolio.risk, 0.995),
        "return levels": partial(portfolio.return_levels, [10, 100, 250]),
        "net risk": partial(portfolio.reinsure(layer).net.risk, 0.995),
    }
    row = {"sd": "sd" in table, "reading, s": reading}
    row |= {name: timed(answer)[1] / reading for name, answer in answers.items()}
    return row | {"peak MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        path, table = Path(folder, "table.csv"), simulated(100_000)
        # The first compiles.
        measured(simulated(100), path)
        for own in (table, table.assign(sd=(0.8 * table["loss"]).round(2))):
            show("Each answer's processor time, over the reading's", [measured(own, path)])
