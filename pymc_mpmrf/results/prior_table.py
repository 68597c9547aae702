"""A fit's priors as a table."""

import pandas as pd

from ..bayes.priors import Prior, in_words
from .fitted import Fitted


def prior_table(fitted: Fitted) -> pd.DataFrame:
    """The table `Fit.priors`. A prior from a user's code is described as the fit recorded it."""
    from ..bayes.model import build

    priors, recorded = build(fitted.spec).priors, fitted.settings["priors"]
    if custom := {name: words for name, words in recorded.items() if words.startswith("your own")}:
        units = {name: prior.unit for name, prior in priors.items()}
        priors |= {
            n: Prior(words, {}, units.get(n, ""), "Your own.") for n, words in custom.items()
        }
        priors = {name: priors[name] for name in recorded}
    rows = [(law, in_words(numbers), *rest) for law, numbers, *rest in priors.values()]
    return pd.DataFrame(rows, pd.Index(priors, name="prior"), ["law", "numbers", "unit", "reason"])
