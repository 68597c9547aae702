"""The model before it is sampled, and what its priors alone imply."""

from collections.abc import Hashable
from typing import Any

import pandas as pd

from ..bayes import model as statement
from ..bayes.sampling.draws import prior_draws
from ..core.arrays import Seed, seed_of
from ..core.messages import whole_number
from ..results.at_risk import Scenario, portfolio_in
from ..results.finishing import settings_of, with_all_variables
from ..results.fitted import Fitted
from ..results.prior_table import prior_table
from ..risk.portfolio import Portfolio
from .fitting import spec_for


def build(data: Any, tree: Any = None, **options: Any) -> Any:
    """The PyMC model that `fit` would sample.

    It is made of named random variables, so PyMC's functions work on it. `Fit.from_idata` turns its
    draws into a fit, also after you have added to it or changed it with ``pm.do``.

    Parameters
    ----------
    data : Events or pandas.DataFrame
        As in `fit`.
    tree : Tree or str, optional
        As in `fit`.
    **options : dict
        Those of `fit` that state the model, from ``auto`` to ``empty_periods``.

    Returns
    -------
    pymc.Model

    Examples
    --------
    >>> import pandas as pd
    >>> import pymc_mpmrf as mp
    >>> counts = pd.DataFrame({"home": [20, 25, 29, 37, 41]}, range(2020, 2025))
    >>> model = mp.build(counts, shared_factor=True)
    >>> model.free_RVs, model.observed_RVs
    ([factor_sd, lam, factor], [counts])
    """
    return statement.build(spec_for("build", data, tree=tree, **options)).model


class PriorDraws:
    """Draws from a model's priors, as `prior` returns them.

    Attributes
    ----------
    model : pymc.Model
        The model, as `build` gives it.
    priors : pandas.DataFrame
        Its priors, as `Fit.priors` lists them.
    draws : xarray.Dataset
        The draws of its parameters, in one chain.

    Examples
    --------
    >>> import pandas as pd
    >>> import pymc_mpmrf as mp
    >>> mp.prior(pd.DataFrame({"home": [20, 25, 29]}), draws=50).draws["lam"].shape
    (1, 50, 1)
    """

    def __init__(self, fitted: Fitted, model: Any) -> None:
        self._fitted, self.model, self.draws = fitted, model, fitted.posterior
        self.priors = prior_table(fitted)

    @property
    def portfolio(self) -> Portfolio:
        """The `Portfolio` of every draw, for the period after the record's last.

        Examples
        --------
        >>> import pandas as pd
        >>> import pymc_mpmrf as mp
        >>> mp.prior(pd.DataFrame({"home": [20, 25, 29]}), draws=50).portfolio.counts.lam.shape
        (1, 50, 1)
        """
        return self.portfolio_at()

    def portfolio_at(
        self, *, period: Hashable | None = None, exposure: Any = None, covariates: Any = None
    ) -> Portfolio:
        """The portfolio of every draw, for this period, exposure and covariates.

        Parameters
        ----------
        period : label, optional
            As in `Fit.portfolio_at`.
        exposure, covariates : float, dict or pandas.Series, optional
            As in `Fit.portfolio_at`.

        Returns
        -------
        Portfolio

        Examples
        --------
        >>> import pandas as pd
        >>> import pymc_mpmrf as mp
        >>> prior = mp.prior(pd.DataFrame({"home": [20, 25, 29]}), draws=50)
        >>> (prior.portfolio_at(exposure=2).counts.lam / prior.draws["lam"]).max().round(6).item()
        2.0
        """
        return portfolio_in(self._fitted, Scenario(exposure, covariates, period))


def prior(
    data: Any, tree: Any = None, *, draws: int = 500, random_seed: Seed = None, **options: Any
) -> PriorDraws:
    """Draws from the priors alone, to see what capital they imply before the data are fitted.

    The data still centre the priors of the rates and the scales, and give what is fixed before
    sampling, such as the splice points.

    Parameters
    ----------
    data : Events or pandas.DataFrame
        As in `fit`.
    tree : Tree or str, optional
        As in `fit`.
    draws : int
        The number of draws.
    random_seed : int or numpy.random.Generator, optional
        The same seed gives the same draws.
    **options : dict
        As in `build`.

    Returns
    -------
    PriorDraws

    Examples
    --------
    >>> import pandas as pd
    >>> import pymc_mpmrf as mp
    >>> priors = {"lam": {"law": "Gamma", "mu": 30, "sigma": 1}}
    >>> prior = mp.prior(pd.DataFrame({"home": [20, 25, 29]}), priors=priors, random_seed=1)
    >>> round(prior.portfolio.risk(0.99)["mean"].mean().item())
    30
    """
    builder = statement.build(spec_for("prior", data, tree=tree, **options))
    seed = seed_of(random_seed)
    groups = {"posterior": prior_draws(builder, whole_number("draws", draws), seed)}
    spec, groups = with_all_variables(builder.spec, groups, seed, observed=False)
    fitted = Fitted(
        spec, groups, settings_of(builder, seed, {}), pd.DataFrame(), frozenset(spec.priors)
    )
    return PriorDraws(fitted, builder.model)
