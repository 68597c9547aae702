"""The public function `fit`, which goes from the data to a posterior."""

import inspect
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from ..bayes.backend.pm_sample import known_options
from ..bayes.choice import choose
from ..bayes.components.effect import Effect
from ..bayes.components.evidence import ReturnLevel
from ..bayes.options import UNNAMED
from ..bayes.sampling.options import SamplerOptions
from ..bayes.spec import Spec
from ..bayes.specify import specify
from ..core.arrays import Seed, seed_of
from ..core.labels import Values
from ..core.messages import listing, nearest_of
from .fit import Fit, warn_of_problems
from .running import run


def fit(
    data: Any,
    tree: Any = None,
    *,
    auto: bool = False,
    severity: Any = "auto",
    splice: Values | None = None,
    occurrences: bool = UNNAMED,
    shared_factor: bool = UNNAMED,
    own_factors: Iterable[Hashable] | None = None,
    drift: bool = UNNAMED,
    exposure: Any = None,
    covariates: Any = None,
    amount_covariates: Any = None,
    effects: Iterable[Effect] = (),
    attritional: pd.DataFrame | None = None,
    evidence: Sequence[ReturnLevel] | None = None,
    pool_shape: bool = UNNAMED,
    priors: Mapping[str, Any] | None = None,
    empty_periods: str | None = None,
    checks: bool = True,
    random_seed: Seed = None,
    progressbar: bool = True,
    **options: Any,
) -> Fit:
    """Fit the model by NUTS.

    Parameters
    ----------
    data : Events or pandas.DataFrame
        The events, or a (period, vertex) table of counts. Missing counts are summed out.
    tree : Tree or {"estimated", "average", "independent"}, optional
        None or "estimated" is the correlation tree, "average" the posterior over all trees, and
        "independent" no tree, as a baseline. With ``auto``, None is left to choose.
    auto : bool
        Choose the options that you do not name, to suit the data: occurrences where there are any,
        spliced claims, drift for claims and counts, a shared factor, own factors for volatile
        vertices, pooled shapes, and an average over trees for a small table of counts. This is
        what we recommend. Without it the model is the paper's.
    severity : str, distribution, list, dict or None
        A family to fit to the excesses: "spliced", "gpd", "exponential", "lognormal" or "gamma". Or
        fixed severities as in `Portfolio`, or None for counts alone. In the paper's model, "auto"
        is "gpd" if there are thresholds, "lognormal" for other amounts, and None if there are none.
    splice : float, or one for each vertex, optional
        For "spliced", the amount above which the GPD tail is fitted. By default the tail has the
        largest n^(2/3) of a vertex's n amounts.
    occurrences : bool, optional
        Fit the storms or fires themselves, where the data have them, and not only their counts. The
        posterior gains "hit" and "loading", as in `Portfolio`.
    shared_factor : bool, optional
        Multiply all the rates of a period by one gamma factor.
    own_factors : list of labels, optional
        The vertices that vary more than the rest. Each comes off the tree, and gets a gamma factor
        of its own and one that these share. With ``auto``, None is left to choose, and [] is none.
    drift : bool, optional
        Let the rates and the level of fitted amounts follow a trend and a random walk. The
        posterior's parameters and `Fit.portfolio` are then those of the period after the record's
        last. Without it they are those of its average period.
    exposure : pandas.Series or pandas.DataFrame, optional
        By period, or by period and vertex.
    covariates : pandas.DataFrame, optional
        By period. They act log-linearly on each vertex's rate. Text is categorical.
    amount_covariates : pandas.DataFrame or pandas.Series, optional
        By period. They act log-linearly on each vertex's excesses over its threshold. Give a
        covariate as both kinds if it also changes how many events pass that threshold.
    effects : list of Effect, optional
        Terms of your own in the log rates or the log amounts.
    attritional : pandas.DataFrame, optional
        Each period's total of the claims that are too small to be in ``data``, with a column for
        each vertex. They follow the exposure, and join every figure of the portfolio's total.
    evidence : list of ReturnLevel, optional
        Experts' views of large amounts. The record alone is sampled too, for `Fit.evidence`.
    pool_shape : bool, optional
        Pool the severity's shape partially across the vertices. "spliced" does so by default.
    priors : dict, optional
        Replacements for those that `Fit.priors` lists, by name. Each is like ``{"scale": 0.1}``,
        ``{"law": "Gamma", "alpha": 2, "beta": 1}`` or ``pm.Gamma.dist(2, 1)``; or is a function
        ``(name, dims)`` that makes the variable, or an object with ``create_variable``.
    empty_periods : {"missing", "zero"}, optional
        What a period with no event means, where the periods beside it are too busy for chance to
        explain that. Without it, such a period raises an error that asks which is meant.
    checks : bool
        Whether to run the posterior predictive checks now. `Fit.checks` runs them on demand.
    random_seed : int or numpy.random.Generator, optional
        The same seed gives the same fit. ``Fit.settings`` records the one used.
    progressbar : bool
        Whether to show progress.
    **options : dict
        Those of ``pm.sample``. The defaults are draws=1000, tune=500, chains=4, target_accept=0.9.
        An unknown one is refused.

    Returns
    -------
    Fit

    Warns
    -----
    MPMRFWarning
        For each reason not to trust the result.

    Examples
    --------
    Sixty simulated years at three sites. The other examples that need a fit go on from this one.

    >>> from scipy import stats
    >>> import pymc_mpmrf as mp
    >>> tree = mp.Tree([("a", "b"), ("b", "c")])
    >>> truth = mp.Portfolio(tree, [4, 5, 3], 0.7, stats.expon(scale=[10, 20, 30]))
    >>> events = mp.Events.from_claims(truth.simulate_events(60, random_seed=1))
    >>> fit = mp.fit(events, "average", severity="exponential", random_seed=1, progressbar=False)
    >>> mp.bands(fit.portfolio.counts.lam).sel(band="median").round().to_series().to_dict()
    {'a': 4.0, 'b': 5.0, 'c': 3.0}
    """
    _check_names(options)
    spec = spec_for(
        "fit",
        data,
        tree=tree,
        auto=auto,
        severity=severity,
        exposure=exposure,
        covariates=covariates,
        amount_covariates=amount_covariates,
        effects=effects,
        attritional=attritional,
        evidence=evidence,
        priors=priors,
        splice=splice,
        shared_factor=shared_factor,
        pool_shape=pool_shape,
        occurrences=occurrences,
        drift=drift,
        own_factors=own_factors,
        empty_periods=empty_periods,
    )
    fitted = run(spec, SamplerOptions.of(options), seed_of(random_seed), progressbar)
    warn_of_problems(fitted, checks, progressbar)
    return Fit(fitted)


def spec_for(caller: str, data: Any, *, auto: bool = False, **options: Any) -> Spec:
    """Make the `Spec` from the arguments of `fit` that state the model.

    ``caller`` is the public function to name in errors.
    """
    known = set(inspect.signature(fit).parameters) - {
        "checks",
        "random_seed",
        "progressbar",
        "options",
    }
    _refuse_unknown(caller, options, known, "It takes the options of fit that state the model.")
    return (choose if auto else specify)(data, **options)


class _UnknownOption(TypeError, ValueError):
    """An unknown keyword: a TypeError as in Python, and a ValueError like our other bad input."""


def _refuse_unknown(
    caller: str, options: Mapping[str, Any], known: set[str], otherwise: str
) -> None:
    if unknown := sorted(set(options) - known):
        hint = nearest_of(unknown[0], known) or otherwise
        raise _UnknownOption(f"{caller} has no option {listing(unknown)}. {hint}")


def _check_names(options: Mapping[str, Any]) -> None:
    """Refuse unknown options of `fit`, which PyMC 5 would ignore and so fit the wrong model."""
    known = known_options() | set(inspect.signature(fit).parameters) - {"options"}
    _refuse_unknown("fit", options, known, "See help(fit) and help(pm.sample).")
    if options.get("model") is not None or options.get("return_inferencedata") is False:
        raise ValueError(
            "fit makes its own model and result; leave out model= and return_inferencedata=."
        )
