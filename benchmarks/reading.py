"""Reading claims and many sites, against pandas.read_csv with parsed dates: python reading.py"""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import seconds, show

import pymc_mpmrf as mp

# The growth of a fresh process's peak memory. Linux would pass ru_maxrss on from the parent.
MEMORY = r"""
import re, sys, pymc_mpmrf.data.events as events
peak = lambda: int(re.search(r"VmHWM:\s*(\d+)", open("/proc/self/status").read())[1])
before = peak()
events.Events.read(sys.argv[1])
print((peak() - before) / 2**10)
"""


def claims(count):
    rng, days = np.random.default_rng(0), pd.date_range("2005-01-01", "2024-12-31")
    columns = {
        "date": days[np.sort(rng.integers(len(days), size=count))],
        "line": rng.choice(["motor", "home", "liability", "marine", "travel"], count),
        "amount": rng.lognormal(7, 1.3, count).round(2),
    }
    return pd.DataFrame(columns)


def rain(sites):
    rng, days = np.random.default_rng(0), pd.date_range("2005-01-01", "2014-12-31", name="date")
    amounts = rng.exponential(6, (len(days), sites)) * (rng.random((len(days), sites)) < 0.5)
    return pd.DataFrame(amounts.round(1), days, [f"site {n}" for n in range(sites)])


def by_sites(folder):
    rows, path = [], Path(folder, "rain.csv")
    for sites in (100, 1000):
        wide = rain(sites).reset_index()
        for layout, table in (("wide", wide), ("long", wide.melt("date", None, "station", "rain"))):
            table.to_csv(path, index=False)
            theirs = seconds(partial(pd.read_csv, path, parse_dates=["date"]))
            ours = seconds(partial(mp.Events.read, path, quantile=0.98))
            row = {"sites": sites, "layout": layout, "pandas": theirs, "ours": ours}
            rows.append(row | {"ms a site": 1000 * ours / sites})
    show("Ten simulated years of daily rain, in seconds", rows)


if __name__ == "__main__":
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        by_sites(folder)
        for count in (250_000, 1_000_000, 4_000_000):
            claims(count).to_csv(path := Path(folder, "claims.csv"), index=False)
            theirs = seconds(partial(pd.read_csv, path, parse_dates=["date"]))
            ours = seconds(partial(mp.Events.read, path))
            memory = float(subprocess.check_output([sys.executable, "-c", MEMORY, path]))
            rows.append(
                {
                    "claims": count,
                    "pandas": theirs,
                    "ours": ours,
                    "ratio": ours / theirs,
                    "MB": memory,
                }
            )
    show("From a simulated file to Events, in seconds", rows)
