"""Posterior predictive checks: do records simulated from the fit look like the real one?"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from ..bayes.posterior import period_rates, replicate
from ..bayes.spec import Spec
from ..core.arrays import Array
from ..core.labels import label_index
from ..core.messages import listing
from ..risk.engine.losses import Losses

# A check's false alarms are at most the sum of these. Too little capital is the costlier error.
LEVEL_HIGH, LEVEL_LOW = 0.025, 0.005
_REPLICATES, _FEWEST_REPLICATES = 2000, 250
_FEWEST_PERIODS = 5
TOTAL_CHECKS = (
    "variance of the total count",
    "largest total count",
    "variance of the total amount",
    "largest total amount",
)

_FACTOR = "Try shared_factor=True (--shared-factor)."
_DRIVERS = "Look for a trend or a change in exposure (covariates=, exposure=)."
_MARGIN = "Allow a margin, or try another severity or a higher threshold."


@dataclass(frozen=True)
class Check:
    """A statistic of the real record and of the simulated ones. ``side`` −1 or 1 tests one tail."""

    observed: Array
    simulated: Array
    side: int = 0
    where: str = ""

    @property
    def is_high(self) -> bool:
        return bool(self.side > 0 if self.side else np.median(self.observed - self.simulated) > 0)

    @property
    def p_value(self) -> float:
        """The chance of a record as far out as the real one, on the same side."""
        beyond = (self.simulated - self.observed) * (1 if self.is_high else -1) >= -1e-12
        return float((1 + beyond.sum()) / (1 + len(beyond)))

    @property
    def passed(self) -> bool:
        return self.p_value >= (LEVEL_HIGH if self.is_high else LEVEL_LOW)


def _affordable(work: float) -> int:
    return int(np.clip(2e6 / max(work, 1), _FEWEST_REPLICATES, _REPLICATES))


def run_checks(spec: Spec, posterior: xr.Dataset, losses: Losses, seed: int) -> dict[str, Check]:
    counts, rng = spec.values, np.random.default_rng(seed)
    if len(counts) < _FEWEST_PERIODS:
        return {}
    seen, rates_of = np.isfinite(counts), period_rates(spec, posterior, with_factor=False)

    def rows(count: int) -> Array:
        return np.linspace(0, len(losses) - 1, count).round().astype(int)

    def records(count: int) -> Iterator[tuple[Array, Losses]]:
        for chunk in np.array_split(rows(count), min(1 + count * counts.size // 2**20, count)):
            yield replicate(spec, posterior, losses.counts, chunk, rng) * seen, losses.take(chunk)

    expected, real = (
        np.mean([rates_of(row) for row in rows(100)], axis=0) * seen,
        np.nan_to_num(counts)[None],
    )
    checks = _collected(
        [
            _count_statistics(record, expected, seen, drawn.counts.links)
            for record in (real, simulated)
        ]
        for simulated, drawn in records(_affordable(counts.size))
    )
    dispersion = checks.pop("dispersion")
    if (amounts := period_amounts(spec)) is not None:
        known = np.isfinite(amounts)
        totals, expected = np.nan_to_num(amounts), expected * known
        usual = expected * totals.sum(axis=0) / np.maximum(expected.sum(axis=0), 1e-300)
        checks |= _collected(
            [
                _total_statistics("amount", record, usual)
                for record in (totals[None], drawn.severities.totals(rng, simulated * known))
            ]
            for simulated, drawn in records(_affordable(real.sum()))
        )
    checks |= _dispersion_checks(spec, dispersion.observed[0], dispersion.simulated)
    return checks | _same_day_check(spec, rng)


def _collected(chunks: Iterable[list[dict[str, Array]]]) -> dict[str, Check]:
    """Join the statistics of the real and simulated records. The real may vary with the tree."""
    pairs: dict[str, list[Any]] = {}
    for real, simulated in chunks:
        for name, values in simulated.items():
            pairs.setdefault(name, []).append(np.broadcast_arrays(real[name], values))
    return {name: Check(*np.concatenate(parts, axis=1)) for name, parts in pairs.items()}


def period_amounts(spec: Spec) -> Array | None:
    """Each period's total at each vertex; NaN where some of its amounts are not known."""
    events = spec.events.amounts
    if spec.severity is None or events is None or "period" not in events:
        return None
    row, column = spec.counts.index.get_indexer(events["period"]), _vertex_places(spec, events)
    keep = (row >= 0) & events["amount"].notna().to_numpy()
    totals, found = np.zeros((2, *spec.values.shape))
    np.add.at(totals, (row[keep], column[keep]), events["amount"].to_numpy()[keep])
    np.add.at(found, (row[keep], column[keep]), 1)
    return np.where(found == spec.values, totals, np.nan) if keep.any() else None


def _vertex_places(spec: Spec, events: pd.DataFrame) -> Array:
    return spec.places.argsort()[
        spec.events.counts.columns.get_indexer(label_index(events["vertex"]))
    ]


def _total_statistics(what: str, values: Array, expected: Array) -> dict[str, Array]:
    """Totals are taken about what is expected, so that gaps and trends do not count as spread."""
    totals = (values - expected).sum(axis=2) + expected.sum(axis=1).mean()
    return {
        f"variance of the total {what}": totals.var(axis=1, ddof=1),
        f"largest total {what}": totals.max(axis=1),
    }


def _count_statistics(
    counts: Array, expected: Array, seen: Array, links: Array
) -> dict[str, Array]:
    """Statistics of records (row, period, vertex), in time linear in the vertices."""
    result, size = _total_statistics("count", counts, expected), seen.sum(axis=0)
    residuals = (counts - expected) / np.sqrt(np.where(seen, expected, 1))
    residuals = (residuals - residuals.sum(axis=1, keepdims=True) / size) * seen
    squares = (residuals**2).sum(axis=1)
    result["dispersion"] = np.where(size >= _FEWEST_PERIODS, squares / np.maximum(size - 1, 1), 1)
    standard = residuals / np.sqrt(np.maximum(squares, 1e-9) / size)[:, None]

    def on_edges(values: Array) -> Array:
        above, below = (np.take_along_axis(values, links[:, None, :, end], 2) for end in (0, 1))
        return (above * below).sum(axis=(1, 2))

    def on_all_pairs(values: Array) -> Array:
        return (values.sum(axis=2) ** 2 - (values**2).sum(axis=2)).sum(axis=1) / 2

    present = seen[None].astype(float)
    on, on_pairs = on_edges(standard), on_edges(present)
    off, off_pairs = on_all_pairs(standard) - on, on_all_pairs(present) - on_pairs
    for name, total, pairs in (("on", on, on_pairs), ("off", off, off_pairs)):
        if pairs.min() > 0:
            result[f"correlation {name} the tree"] = total / pairs
    return result


def _dispersion_checks(spec: Spec, observed: Array, simulated: Array) -> dict[str, Check]:
    """The extremes over the vertices, which allows for there being many."""
    checks = {}
    for name, side in (("highest", 1), ("lowest", -1)):
        extremes = side * (side * simulated).max(axis=1)
        beyond = side * observed >= min(
            np.quantile(side * extremes, 1 - (LEVEL_HIGH if side > 0 else LEVEL_LOW)),
            (side * observed).max(),
        )
        where = f" ({listing(spec.counts.columns[beyond])})"
        value = np.atleast_1d(side * (side * observed).max())
        checks[f"{name} dispersion at a vertex"] = Check(value, extremes, side, where)
    return checks


def _same_day_check(spec: Spec, rng: np.random.Generator) -> dict[str, Check]:
    """The rank correlation of different vertices' amounts on one day, against shuffled amounts."""
    if spec.severity is None or spec.events.amounts is None or "date" not in spec.events.amounts:
        return {}
    events = spec.events.amounts.dropna(subset=["amount", "date"])
    events = events.assign(place=_vertex_places(spec, events)).sort_values("place", kind="stable")
    by_vertex = events.groupby("place")["amount"]
    scores = stats.norm.ppf(by_vertex.rank() / (by_vertex.transform("size") + 1))
    day, cell = (events.groupby(keys).ngroup().to_numpy() for keys in ("date", ["date", "place"]))

    def across_vertices(values: Array) -> float:
        return float((np.bincount(day, values) ** 2).sum() - (np.bincount(cell, values) ** 2).sum())

    if (pairs := across_vertices(np.ones(len(scores)))) < 20:
        return {}
    parts = np.split(scores, by_vertex.size().cumsum().to_numpy()[:-1])
    shuffled = [
        across_vertices(np.concatenate([rng.permutation(p) for p in parts]))
        for _ in range(_affordable(len(scores)))
    ]
    check = Check(np.array([across_vertices(scores) / pairs]), np.array(shuffled) / pairs)
    return {"correlation of amounts on one day": check}


def summarise(spec: Spec, checks: dict[str, Check]) -> pd.DataFrame:
    rows = {}
    for name, check in checks.items():
        lower, median, upper = np.quantile(check.simulated, [0.05, 0.5, 0.95])
        passed = check.passed
        verdict = "Consistent with the model." if passed else _verdict(spec, name, check)
        rows[name] = (check.observed.mean(), median, lower, upper, check.p_value, passed, verdict)
    columns = ["observed", "model", "lower", "upper", "p_value", "passed", "verdict"]
    table = pd.DataFrame.from_dict(rows, "index", columns=columns)
    return table.astype({"passed": bool}).rename_axis("check")


def _verdict(spec: Spec, name: str, check: Check) -> str:
    if "one day" in name:
        advice = "The model has no option for this, so allow a margin."
    elif not check.is_high:
        advice = "Check the data for capped, repeated or smoothed values."
    elif spec.dependence == "independent":
        advice = "Fit a tree instead of tree='independent'."
    elif "on the tree" in name:
        advice = "Alpha cannot pass its bound, which is low between unequal rates. " + (
            "" if spec.shared_factor else _FACTOR
        )
    elif spec.shared_factor:
        advice = _MARGIN if "amount" in name else _DRIVERS
    else:
        advice = _FACTOR + (" " + _DRIVERS if "dispersion" in name else "")
    than, off = ("higher", "low") if check.is_high else ("lower", "high")
    observed, model = figures_text(check.observed.mean(), np.median(check.simulated))
    return (
        f"The {name}{check.where} is {than} than the model allows ({observed} against {model}), "
        f"so capital is likely too {off}. {advice.strip()}"
    )


def figures_text(observed: float, *others: float) -> list[str]:
    """A statistic and the figures it is compared with, all to the same decimals."""
    return [f"{value:z,.{0 if abs(observed) >= 30 else 2}f}" for value in (observed, *others)]
