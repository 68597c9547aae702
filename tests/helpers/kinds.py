"""One small simulated record for each kind of model, with the options that make that kind."""

import zlib
from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
from scipy import stats

import pymc_mpmrf as mp

from .fits import TREE, simulated

YEARS = pd.RangeIndex(2011, 2023)
SPAN = {"start": "2011-01-01", "end": "2022-12-31"}
LINES = ["fire", "motor", "storm", "theft"]


def claims(lines=LINES, **options):
    rng, size = np.random.default_rng(0), 150 * len(lines)
    year = rng.choice(YEARS, size)
    table = pd.DataFrame(
        {
            "date": pd.to_datetime(year.astype(str))
            + pd.to_timedelta(rng.integers(360, size=size), "D"),
            "line": rng.choice(lines, size),
            "amount": (10 + rng.lognormal(2, 1, size) * 1.04 ** (year - 2011)).round(2),
        }
    )
    table["amount"] = table["amount"].clip(upper=options.get("limit"))
    if isinstance(floors := options.setdefault("threshold", 10), pd.Series):
        table = table[table["amount"] > floors[year].to_numpy()]
    return mp.Events.from_claims(table, vertex="line", amount="amount", **SPAN, **options)


def storms(closeness=0.0, **options):
    """Each of 150 storms hits some of three sites, with amounts of this correlation."""
    rng = np.random.default_rng(1)
    scores = closeness**0.5 * rng.normal(size=(150, 1)) + (1 - closeness) ** 0.5 * rng.normal(
        size=(150, 3)
    )
    amounts = (10 + np.exp(2 + scores)).round(2).clip(max=options.get("limit"))
    table = pd.DataFrame(amounts * (rng.random((150, 3)) < 0.7), columns=list("abc"))
    days = rng.choice(pd.date_range(*SPAN.values()), 150, replace=False)
    table = table.assign(date=days)[table.any(axis=1)]
    return mp.Events.from_claims(table, threshold=10, **SPAN, **options)


@cache
def kinds():
    """The data and the options of `mp.fit`, by the kind's name."""
    counts, rng = simulated(12).set_axis(YEARS), np.random.default_rng(2)
    gapped = counts.mask(np.eye(12, 4, dtype=bool))
    design = {
        "exposure": pd.Series(rng.uniform(50, 90, 12), YEARS),
        "covariates": pd.DataFrame({"heat": rng.normal(size=12), "phase": list("abc") * 4}, YEARS),
    }
    raised = pd.Series(np.where(YEARS < 2015, 14.0, 10.0), YEARS)
    own = {"lam": pm.Gamma.dist(2, 0.3), "share": pm.Beta.dist(1, 2)}
    return {
        "counts": (counts, {"tree": TREE}),
        "own priors": (counts, {"priors": own}),
        "independent": (gapped, {"tree": "independent", "shared_factor": True}),
        "design": (gapped, design | {"shared_factor": True}),
        "average": (gapped, {"tree": "average"}),
        "average, volatile": (gapped, {"tree": "average", "own_factors": ["d"], "drift": True}),
        "volatile alone": (counts, {"own_factors": ["a", "c"]}),
        "gpd": (claims(), {}),
        "gpd, limit": (claims(limit=60), {}),
        "gpd, pooled, limit": (claims(limit=60), {"pool_shape": True}),
        "exponential, limit": (claims(limit=60), {"severity": "exponential"}),
        "lognormal": (claims(), {"severity": "lognormal"}),
        "lognormal, raised": (
            claims(threshold=raised),
            {"severity": "lognormal", "pool_shape": True},
        ),
        "gamma, drift, limit": (claims(limit=60), {"severity": "gamma", "drift": True}),
        "gamma, pooled": (claims(), {"severity": "gamma", "pool_shape": True}),
        "fixed, raised": (claims(threshold=raised), {"severity": stats.expon(10, 12)}),
        "chosen": (claims(), {"auto": True}),
        "chosen, one line": (claims(LINES[:1]), {"auto": True}),
        "chosen, one volatile": (claims(LINES[:3]), {"auto": True, "own_factors": ["storm"]}),
        "chosen, everything": (
            claims(limit=60, threshold=raised, development=[0.5, 0.9]),
            design | {"auto": True, "own_factors": ["storm", "theft"]},
        ),
        "hits": (storms(), {"occurrences": True, "severity": None}),
        "storms": (storms(), {"occurrences": True, "shared_factor": True, "pool_shape": True}),
        "storms, fixed": (storms(), {"occurrences": True, "severity": stats.expon(10, 12)}),
        "storms, chosen, limit": (storms(limit=60), {"auto": True}),
        "storms, by ranks, limit": (storms(0.95, limit=60), {"occurrences": True}),
    }


def point_in(model):
    """Unconstrained values that depend on nothing but each variable's name and size."""
    point = {}
    for variable in model.free_RVs:
        shape = [len(model.coords[dim]) for dim in model.named_vars_to_dims.get(variable.name, ())]
        rng = np.random.default_rng(zlib.crc32(variable.name.encode()))
        centre = -2.0 if variable.name.endswith("_sd") else 0.0
        point[model.rvs_to_values[variable].name] = rng.normal(centre, 0.3, shape)
    return point
