"""Which other model to try, and how the models compare."""

from dataclasses import replace

import pandas as pd

from ..bayes.problems import Side
from ..bayes.spec import Spec
from .capital import Capital
from .checks import OF_AMOUNTS, OF_COUNTS, Check
from .fit import fitted_of


def alternative(spec: Spec, checks: list[Check]) -> Spec | None:
    """The model with a shared factor, if this one has none and its total varies too little."""
    failed = {check.kind for check in checks if check.side is Side.HIGH and not check.passed}
    if spec.options.shared_factor or not failed & {*OF_COUNTS, *OF_AMOUNTS}:
        return None
    return replace(spec, options=replace(spec.options, shared_factor=True))


def comparison(capitals: dict[str, Capital]) -> pd.DataFrame:
    """Each model's headline beside its leave-one-out score on the counts, or the occurrences."""
    from ..bayes.backend.compat import compare

    fits = {name: capital.fit for name, capital in capitals.items()}
    scored = (
        "occurrences"
        if any(fitted_of(f).spec.options.occurrences for f in fits.values())
        else "counts"
    )
    scores = compare({name: fit.idata for name, fit in fits.items()}, scored)
    rows = {
        name: {
            **capital.headline.drop("measure"),
            "checks_failed": (~capital.fit.checks["passed"]).sum(),
        }
        for name, capital in capitals.items()
    }
    return pd.DataFrame.from_dict(rows, "index").join(scores).rename_axis("model").reset_index()
