"""Forecasts of real records: python records.py priors|forecasts|doubts|table FOLDER

``priors`` fits each whole record under vague priors, and ``forecasts`` backtests each with the
priors that the other records give. ``doubts`` makes each whole record's headline, and ``table``
prints all that the folder has. Several processes may share a folder, and a run goes on from what
is there. With an earlier release on PYTHONPATH, ``released`` makes its forecasts for the table.
"""

import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
from common import DATA, quiet_fit, show
from scipy import special

import pymc_mpmrf as mp

#: Insurers' own files of claims. The others are of catastrophes, large accidents and crises.
ORDINARY = {"danishmulti", "frebiloss", "itamtpl", "norfire"}
# Both ends of ausauto are incomplete, so its years are not what a forecast is of.
FILES = {
    path.stem: path
    for folder in ("records", "claims", "danish-fire")
    for path in sorted((DATA / folder).glob("*.csv"))
    if path.stem != "ausauto"
}
PARTS = "trend", "walk", "own_trend", "own_walk"
SCALES = [f"{of}_{part}_sd" for of in ("rate", "amount") for part in PARTS]
SCALES += ["amount_noise_sd", "tail_trend_sd", "tail_walk_sd", "tail_noise_sd", "tail_size_sd"]
VAGUE, SIGMA = {"median": 0.05, "sigma": 1.5}, 1.0
#: The least medians of each candidate. Amounts inflate, and a record shows little of how its few
#: large ones vary. A record is scored with the one of least quantile loss on the other records.
CANDIDATES = {
    "likeliest": {},
    "guarded": {"rate_trend_sd": 0.02, "amount_trend_sd": 0.02, "amount_own_trend_sd": 0.01}
    | {"tail_trend_sd": 0.02, "tail_walk_sd": 0.1, "tail_noise_sd": 0.3, "tail_size_sd": 0.3},
}
SHORT = {"auto": True, "chains": 1, "tune": 200, "draws": 400, "random_seed": 1}


def each_record(folder, study):
    """The records that no process has begun, each with the file for its result."""
    (folder := Path(folder, study)).mkdir(parents=True, exist_ok=True)
    for name, path in FILES.items():
        try:
            (folder / f"{name}.csv").touch(exist_ok=False)
        except FileExistsError:
            continue
        yield name, mp.Events.read(path, repeats="keep"), folder / f"{name}.csv"


def results(folder, study):
    tables = {path.stem: pd.read_csv(path) for path in sorted(Path(folder, study).glob("*.csv"))}
    return pd.concat([own.assign(record=name) for name, own in tables.items()], ignore_index=True)


def scales_of(events):
    return [name for name in SCALES if events.counts.shape[1] > 1 or "own" not in name]


def priors(folder):
    for _, events, path in each_record(folder, "priors"):
        vague = dict.fromkeys(scales_of(events), VAGUE)
        draws = quiet_fit(events, priors=vague, **SHORT | {"draws": 1000}).idata.posterior
        pd.DataFrame({name: draws[name].values.ravel() for name in vague}).to_csv(path, index=False)


def medians(draws):
    """Each scale's lognormal prior under which these records are likeliest: empirical Bayes.

    A record's marginal likelihood comes from its draws, reweighted from the vague prior. That
    prior is also the median's own, which keeps a scale that no record shows from going to 0.
    """
    grid, found = np.linspace(-7, 0, 141)[:, None], {}

    def vague(logs):
        return -(((logs - np.log(VAGUE["median"])) / VAGUE["sigma"]) ** 2) / 2

    for name in SCALES:
        records = (
            np.log(own.to_numpy()) for _, own in draws[name].dropna().groupby(draws["record"])
        )
        weights = (-(((logs - grid) / SIGMA) ** 2) / 2 - vague(logs) for logs in records)
        score = vague(grid[:, 0]) + sum(special.logsumexp(own, axis=1) for own in weights)
        found[name] = float(np.exp(grid[score.argmax(), 0]))
    return found


def backtest(events, **options):
    origins = min(10, len(events.counts) - 5)
    return mp.backtest(events, origins=origins, progressbar=False, **SHORT, **options)


def prior_of(scale, likeliest, candidate):
    least = CANDIDATES[candidate].get(scale, 0)
    sigma = 0.7 if least and scale.startswith("tail") else SIGMA
    return {"median": max(likeliest[scale], least), "sigma": sigma}


def forecasts(folder):
    draws = results(folder, "priors")
    for candidate in CANDIDATES:
        for name, events, path in each_record(folder, candidate):
            others = medians(draws[draws["record"] != name])
            chosen = {scale: prior_of(scale, others, candidate) for scale in scales_of(events)}
            backtest(events, priors=chosen).to_csv(path)


def released(folder):
    for _, events, path in each_record(folder, "released"):
        backtest(events).to_csv(path)


def doubts(folder):
    from pymc_mpmrf.api.fitting import run
    from pymc_mpmrf.bayes.choice import choose
    from pymc_mpmrf.bayes.sampling.options import UNTIL_SETTLED
    from pymc_mpmrf.results.at_risk import Scenario
    from pymc_mpmrf.results.capital import Capital

    for _, events, path in each_record(folder, "doubts"):
        fitted = run(choose(events), UNTIL_SETTLED, 1, False)
        (fit := mp.Fit(fitted)).save(path.with_suffix(".nc"))
        capital = Capital(fit, (0.99,), 0.9, Scenario(), stated_tolerance=0.01)
        grave = " ".join(problem.kind.name for problem in fitted.problems if problem.grave)
        row = {"provisional": capital.is_provisional, "leads": capital.measure, "why": grave}
        pd.DataFrame([row]).to_csv(path, index=False)


def _scores(table, prefix=""):
    """A share's standard error is the larger of the binomial one and that between records."""
    pit, row = table[f"{prefix}pit"], {"years": len(table)}
    events = {"below 10%": pit < 0.1, "above 90%": pit > 0.9, "above 95%": pit > 0.95}
    for name, passed in (events | {"outside": (pit < 0.1) | (pit > 0.9)}).items():
        share = passed.mean()
        error = max(_error(passed, table["record"]), np.sqrt(share * (1 - share) / len(pit)))
        row[name] = f"{share:.1%} ± {error:.1%}"
    row["quantile loss"] = _quantile_loss(table, prefix).mean()
    return row | {"CRPS": table[f"{prefix}crps"].mean()}


def _quantile_loss(table, prefix=""):
    """Of log(1 + total) at the levels 0.95 and 0.99, which are those that matter for capital."""
    gaps = np.log1p(table[["observed"]].values) - np.log1p(
        table[[f"{prefix}upper", f"{prefix}VaR"]]
    )
    return (gaps * (np.array([0.95, 0.99]) - (gaps < 0))).sum(axis=1)


def _error(values, records):
    """The standard error of a mean, where the years of one record go together."""
    sums = (values - values.mean()).groupby(records.to_numpy()).sum()
    return np.sqrt((sums**2).sum() * len(sums) / (len(sums) - 1)) / len(values)


def table(folder):
    each = {candidate: results(folder, candidate) for candidate in CANDIDATES}
    records = each["likeliest"]["record"]

    def best(kept):
        return min(each, key=lambda candidate: _quantile_loss(each[candidate])[kept].mean())

    choices = {name: best(records != name) for name in records.unique()}
    ours = pd.concat(each[own][records == name] for name, own in choices.items())
    likeliest, default = medians(results(folder, "priors")), best(records.notna())
    rows = [
        {"prior": s, "likeliest": likeliest[s], **prior_of(s, likeliest, default)} for s in SCALES
    ]
    show(
        f"The priors from all the records. Left out in turn: {Counter(choices.values())}",
        rows,
    )
    models = {"model": (ours, ""), "baseline": (ours, "baseline_")}
    models |= {candidate: (own, "") for candidate, own in each.items()}
    if Path(folder, "released").exists():
        models["released"] = results(folder, "released"), ""
    rows, is_ordinary = [], ours["record"].isin(ORDINARY)
    for kind, kept in {"all": ours.index, "ordinary": is_ordinary, "others": ~is_ordinary}.items():
        for name, (own, prefix) in models.items():
            gap = (own[f"{prefix}crps"] - ours["crps"]).loc[kept]
            worse = f"{gap.mean():+.3f} ± {_error(gap, ours['record'].loc[kept]):.3f}"
            scores = _scores(own.loc[kept], prefix)
            rows.append({"records": kind, "by": name, **scores, "less the model's": worse})
    show("Forecasts of the last ten years, or as many as leave five to fit", rows)
    crps = {name: own[f"{prefix}crps"] for name, (own, prefix) in models.items()}
    show("CRPS by record", pd.DataFrame(crps).groupby(ours["record"]).mean().reset_index())
    pits = ours.filter(regex="^pit of").stack().dropna()
    print(
        f"\nOf {len(pits)} years of single lines, {(abs(pits - 0.5) > 0.4).mean():.1%} are outside."
    )
    if Path(folder, "doubts").exists():
        show("The whole records' headlines", results(folder, "doubts").fillna(""))


if __name__ == "__main__":
    warnings.simplefilter("ignore", mp.MPMRFWarning)
    studies = {study.__name__: study for study in (priors, forecasts, released, doubts, table)}
    studies[sys.argv[1]](sys.argv[2])
