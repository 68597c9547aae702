"""Which other model to try, and how the models compare."""

from dataclasses import replace

import pandas as pd

from ..bayes.problems import Side
from ..bayes.spec import Spec
from .capital import Capital
from .check import OF_AMOUNTS, OF_COUNTS, Check
from .risk_tables import ABOVE_MEAN, BAND, ERROR
from .view import fitted_of

#: The models' names in the table.
PLAIN, SECOND, CHOSEN = "plain", "shared factor", "chosen"


def alternative(spec: Spec, checks: list[Check]) -> Spec | None:
    """The same model with a shared factor, if the record's totals vary more than it allows.

    It is None if those checks passed, or if the model has a shared factor already.
    """
    failed = {check.kind for check in checks if check.side is Side.HIGH and not check.passed}
    if spec.options.shared_factor or not failed & {*OF_COUNTS, *OF_AMOUNTS}:
        return None
    return replace(spec, options=replace(spec.options, shared_factor=True))


def comparison(capitals: dict[str, Capital]) -> pd.DataFrame:
    """A table of each model's capital, and its leave-one-out score on counts or occurrences.

    Scores on counts and on occurrences cannot be compared, so a model has a score only if it is of
    the same kind as the first model's.
    """
    from ..bayes.backend.compat import compare

    kinds = {name: fitted_of(each.fit).spec.options.occurrences for name, each in capitals.items()}
    first = next(iter(kinds.values()))
    alike = {name: capitals[name].fit.idata for name, kind in kinds.items() if kind == first}
    try:
        scores = compare(alike, "occurrences" if first else "counts")
    except ValueError:
        # ArviZ refuses a fit of very few draws, and the headlines are worth having without it.
        scores = pd.DataFrame(
            columns=["elpd", "difference", "se", "unreliable_periods"], dtype=float
        )
    rows = {
        name: {
            **capital.tvar[~capital.tvar.index.str.startswith(("measure", ERROR, ABOVE_MEAN))],
            "checks_failed": (~capital.fit.checks["passed"]).sum(),
        }
        for name, capital in capitals.items()
    }
    table = pd.DataFrame.from_dict(rows, "index").join(
        scores.astype({"unreliable_periods": "Int64"})
    )
    # Where the VaR leads, the models are compared on that.
    for name, capital in capitals.items():
        var = capital.totals[capital.totals["measure"] == "VaR"].iloc[-1]
        for column in ("predictive", *BAND):
            table.loc[name, f"VaR_{column}"] = var[column]
    return table.rename_axis("model").reset_index()
