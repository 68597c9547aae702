"""From data to posterior."""

import numbers
import platform
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

from ..bayes.model import Builder, typical_rates

# isort: split
import numpy as np
import xarray as xr

from ..bayes.averaging import check_gaps, with_trees
from ..bayes.posterior import log_likelihood
from ..bayes.sampling import DEFAULTS, sample
from ..bayes.spec import specify
from ..core.messages import warn, whole_number
from ..core.progress import progress
from ..risk.portfolio import loss_model_of
from .fit import Fit

_LIBRARIES = ("pymc-mpmrf", "pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy")


def fit(
    data: Any,
    tree: Any = None,
    *,
    severity: Any = "auto",
    shared_factor: bool = False,
    exposure: Any = None,
    covariates: Any = None,
    pool_shape: bool = False,
    priors: Mapping[str, Any] | None = None,
    checks: bool = True,
    random_seed: Any = None,
    progressbar: bool = True,
    **options: Any,
) -> Fit:
    """Fit the model by NUTS. An `MPMRFWarning` gives each reason not to trust the result.

    Parameters
    ----------
    data
        `Events`, or a (period, vertex) table of counts. Missing counts are summed out.
    tree
        A `Tree`; None for the correlation tree; "average" for the posterior over all trees; or
        "independent" for no tree, as a baseline.
    severity
        A family to fit to the excesses: "gpd", "exponential", "lognormal" or "gamma". Or fixed
        severities as in `Portfolio`, or None for counts alone. "auto" is "gpd" if there are
        thresholds, "lognormal" for other amounts, and None if there are no amounts.
    shared_factor
        Multiply all the rates of a period by one gamma factor.
    exposure
        A Series by period, or a DataFrame by period and vertex.
    covariates
        A DataFrame by period, acting log-linearly on each vertex's rate. Text is categorical.
    pool_shape
        Pool the severity's shape partially across the vertices.
    priors
        Replacements by name. Each is like ``pm.Gamma.dist(2, 1)``, a function ``(name, dims)``
        that makes the variable, or an object with ``create_variable``.
    checks
        Whether to run the posterior predictive checks now. `Fit.checks` runs them on demand.
    random_seed
        The same seed gives the same fit. `Fit.settings` records the one used.
    **options
        Those of ``pm.sample``. The defaults are draws=1000, tune=500, chains=4, target_accept=0.9.
    """
    spec = specify(data, tree, severity, shared_factor, exposure, covariates, pool_shape, priors)
    options = DEFAULTS | {name: value for name, value in options.items() if value is not None}
    _check(options)
    rng = np.random.default_rng(random_seed)
    seed = int(random_seed if isinstance(random_seed, numbers.Integral) else rng.integers(2**31))
    builder = Builder(spec, reusable=True)
    if spec.dependence == "average":
        check_gaps(spec, typical_rates(spec), seed)
    groups = sample(builder, seed, options, progressbar)
    settings = {
        "random_seed": seed,
        "sampler": {name: _recorded(value) for name, value in options.items()},
        "priors": builder.priors,
        "versions": {"python": platform.python_version(), **{n: version(n) for n in _LIBRARIES}},
    }
    with progress("Checking the fit", None, progressbar):
        if spec.dependence == "average":
            spec, groups["posterior"] = with_trees(spec, groups["posterior"], seed)
        result = Fit(spec, groups, settings)
        groups["log_likelihood"] = log_likelihood(
            spec, groups["posterior"], loss_model_of(result._reference).losses.counts
        )
        coords = {dim: list(spec.coords[dim]) for dim in ("period", "vertex")}
        groups["observed_data"] = xr.Dataset(
            {"counts": (tuple(coords), spec.counts.to_numpy())}, coords
        )
        problems = result.problems if checks else result._fitting_problems
    for problem in problems:
        warn(problem)
    return result


def _check(options: dict[str, Any]) -> None:
    for name in ("draws", "tune", "chains"):
        options[name] = whole_number(name, options[name])
    if not 0 < options["target_accept"] < 1:
        raise ValueError(
            f"target_accept must be between 0 and 1; got {options['target_accept']!r}."
        )


def _recorded(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    return value if isinstance(value, str | int | float) else repr(value)
