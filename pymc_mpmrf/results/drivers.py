"""`Fit.drivers`: the capital without a claim or a period, and under a weaker or stronger prior.

Each is found by Pareto-smoothed importance sampling (Vehtari et al. 2024, Journal of Machine
Learning Research 25), or by a new fit where its diagnostic fails. A prior is raised to a power, as
in Kallioinen et al. (2024), Statistics and Computing 34.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..bayes import leaving_out
from ..bayes.spec import Spec
from ..core.arrays import Array
from ..core.messages import listing, muted, plain, warn
from ..core.progress import progress
from ..decisions.drivers import Tails, shares_of_uncertainty
from .capital import Capital
from .fitted import Fitted
from .for_arviz import scores_of_periods
from .parameter_groups import parameter_groups
from .risk_tables import ERROR
from .view import FitView, fitted_of

# How many of the largest claims are left out in turn, overall and per vertex; how many are listed.
_LARGEST, _LARGEST_OF_VERTEX, _LISTED = 20, 2, 10
_POWERS = {"weaker": 0.8, "stronger": 1.25}
REWEIGHTED, REFITTED, UNKNOWN = "reweighted", "refitted", "not known"


class _Case(NamedTuple):
    """One what-if case: the fit without a claim or a period, or with a changed prior.

    It has the first ``cells`` of its row in a ``table``, each draw's importance log-weight, and a
    function that makes the model to refit.
    """

    table: str
    cells: dict[str, Any]
    log_weights: Array
    spec: Callable[[], Spec]


def parameter_table(capital: Capital) -> pd.DataFrame | None:
    """Each group of parameters' share of the uncertainty in the capital.

    It is None if there are too few draws, or if they all have the same capital.
    """
    spec, risk = fitted_of(capital.fit).spec, capital.risk.sel(kappa=capital.levels[-1])
    parts = risk["contribution"].sel(vertex=list(spec.tree.coords["vertex"]))
    weights = np.median(parts.values.reshape(-1, len(spec.places)), axis=0).clip(max=1e300)
    groups = parameter_groups(capital.fitted, spec, weights)
    return shares_of_uncertainty(risk[capital.measure].values.ravel(), groups, capital.prob)


def case_tables(
    capital: Capital, refit: Callable[[Spec], Fitted], refits: int
) -> dict[str, pd.DataFrame]:
    """The tables "claims" and "priors": how the capital moves in each what-if case.

    Cases where reweighting the draws fails are fitted again, up to ``refits`` of them.
    """
    from ..bayes.backend.compat import smoothed

    fitted, level = fitted_of(capital.fit), capital.levels[-1]
    used = fitted.losses.evenly(capital.risk["mean"].size)
    var = capital.positions["gross"].predictive["VaR"].sel(kappa=level).item()
    tails = Tails.of(capital.portfolio, capital.risk.sel(kappa=level), var, capital.measure)
    cases, rows = [*_claims(fitted), *_periods(fitted), *_priors(fitted)], []
    for case in cases:
        weights, shape = smoothed(case.log_weights[used])
        rows.append((case.table, *tails.change(weights), shape))
    found = pd.DataFrame(rows, columns=["table", "change", "error", "pareto_k"])
    # A figure that the diagnostic rejects still says which cases matter most.
    found = found.loc[found["change"].abs().sort_values(ascending=False, na_position="first").index]
    found = found[(found["table"] != "claims") | (found.groupby("table").cumcount() < _LISTED)]
    lead, most = capital.lead, min(1 - 1 / np.log10(len(used) + 1), 0.7)
    # Sound weights can still fall on a few draws with heavy tails, where a new fit is much surer.
    is_noisy = found["error"] > 2 * lead[ERROR]
    is_sound = (found["pareto_k"] <= most) & found["change"].notna() & ~is_noisy
    found = found.assign(method=np.where(is_sound, REWEIGHTED, UNKNOWN))
    guessed = found["change"].copy()
    found.loc[~is_sound, ["change", "error"]] = np.nan
    again = found.index[~is_sound][:refits]
    with progress("Fitting again", len(again), len(again) > 0) as show:
        for done, index in enumerate(again, 1):
            if (row := _refitted(capital, cases[index], refit)) is not None:
                change, error = (
                    row["predictive"] - lead["predictive"],
                    np.hypot(row[ERROR], lead[ERROR]),
                )
                found.loc[index, ["change", "error", "method"]] = change, error, REFITTED
            show(done)
    if len(left := found.index[~is_sound][refits:]):
        warn(
            f"Reweighting the draws fails for {len(left)} more cases than were fitted again, which "
            "are given as NaN. In Python, raise refits= in Fit.drivers."
        )
    found.insert(1, "capital", lead["predictive"] + found["change"])
    size = found["change"].fillna(guessed).abs().sort_values(ascending=False, na_position="first")
    return _tables(found.loc[size.index], cases)


def _tables(found: pd.DataFrame, cases: list[_Case]) -> dict[str, pd.DataFrame]:
    """Split the cases' results into the tables "claims" and "priors", keeping their order.

    The first table has the omitted claims and then the omitted periods.
    """

    def table(*names: str) -> pd.DataFrame:
        rows = pd.concat([found[found["table"] == name] for name in names]).drop(columns="table")
        cells = pd.DataFrame([cases[n].cells for n in rows.index], rows.index, dtype=object)
        return cells.infer_objects().join(rows).reset_index(drop=True)

    return {"claims": table("claims", "periods"), "priors": table("priors")}


def _refitted(capital: Capital, case: _Case, refit: Callable[[Spec], Fitted]) -> pd.Series | None:
    """Fit one what-if case again; return its VaR or TVaR with its band, or None if that fails."""
    try:
        with muted():
            other = replace(
                capital, fit=FitView(refit(case.spec())), stated_measure=capital.measure
            )
            return other.lead
    except ValueError as error:
        warn(f"The refit for the case {listing([*case.cells.values()][:1])} failed. {error}")
        return None


def _claims(fitted: Fitted) -> Iterator[_Case]:
    spec = fitted.spec
    if spec.options.family is None or spec.events.amounts is None:
        return
    sizes = pd.Series(spec.amounts.excess + spec.thresholds[spec.amounts.vertex])
    of_each = sizes.groupby(spec.amounts.vertex).rank("first", ascending=False)
    is_large = (sizes.rank(method="first", ascending=False) <= _LARGEST) | (
        of_each <= _LARGEST_OF_VERTEX
    )
    for index in np.flatnonzero(is_large).tolist():
        claim = spec.events.amounts.astype(object).iloc[spec.recorded.source[index]]
        when = claim.get("date", claim.get("period"))
        when = str(when.date()) if isinstance(when, pd.Timestamp) else plain(when)
        name = f"{claim['vertex']}, {when}, {round(claim['amount'], 2):,.12g}".replace(
            ", None,", ","
        )
        cells = {
            "without": name,
            "date": when,
            "vertex": claim["vertex"],
            "amount": claim["amount"],
        }
        scores = leaving_out.claim_scores(spec, fitted.posterior, index)
        yield _Case("claims", cells, -scores, partial(leaving_out.without_claim, spec, index))


def _periods(fitted: Fitted) -> Iterator[_Case]:
    spec = fitted.spec
    scores = scores_of_periods(fitted) + leaving_out.other_period_scores(spec, fitted.posterior)
    for period, score in zip(spec.counts.index, scores.T, strict=True):
        cells = {
            "without": f"the period {period}",
            "date": plain(period),
            "vertex": None,
            "amount": np.nan,
        }
        yield _Case("periods", cells, -score, partial(leaving_out.without_period, spec, period))


def _priors(fitted: Fitted) -> Iterator[_Case]:
    for name, log_prior in fitted.groups.get("log_prior", {}).items():
        logs = (
            log_prior.transpose("chain", "draw", ...)
            .values.reshape(len(fitted.losses), -1)
            .sum(axis=1)
        )
        for made, power in _POWERS.items():
            scaled = partial(replace, fitted.spec, powers={str(name): power})
            yield _Case("priors", {"prior": name, "made": made}, (power - 1) * logs, scaled)
