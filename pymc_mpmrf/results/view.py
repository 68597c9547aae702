"""`FitView`: the public properties and methods of a fit, apart from its report."""

import os
from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..bayes.components.own_effect import OwnEffect
from ..bayes.options import Dependence
from ..bayes.posterior import edge_probabilities
from ..bayes.priors import is_code
from ..core.arrays import Seed
from ..core.messages import listing
from ..data.events import Events
from ..frequency.tree import Tree
from ..risk.portfolio import Portfolio
from . import storage, wording
from .at_risk import Scenario, portfolio_in
from .fitted import Fitted
from .for_arviz import groups_for
from .prior_table import prior_table


class FitView:
    """The base class of `Fit`, with everything but the report, which is built from it."""

    def __init__(self, fitted: Fitted) -> None:
        self._fitted, self.settings = fitted, fitted.settings

    @cached_property
    def idata(self) -> Any:
        """The draws, as a DataTree under ArviZ 1 and as an InferenceData before.

        Examples
        --------
        Going on from the example of `pymc_mpmrf.fit`:

        >>> fit.idata.posterior["lam"].shape
        (4, 1000, 3)
        """
        from ..bayes.backend.compat import to_idata

        groups = dict(self._fitted.groups)
        if "counts" in (scores := groups.get("log_likelihood", xr.Dataset())):
            # Beside the amounts' scores they are a coordinate, which az.extract does not find.
            groups["counts_log_likelihood"] = scores["counts"].reset_coords(drop=True).to_dataset()
        return to_idata(groups)

    @property
    def tree(self) -> Tree:
        """The `Tree`. After tree="average", the one whose edges are the most probable.

        Examples
        --------
        Going on from the example of `pymc_mpmrf.fit`:

        >>> fit.tree
        <Tree of 3 vertices: 'a-b', 'b-c'>
        """
        return self._fitted.spec.tree

    @property
    def events(self) -> Events:
        """The data, as `Events`.

        Examples
        --------
        Going on from the example of `pymc_mpmrf.fit`:

        >>> fit.events.counts.shape
        (60, 3)
        """
        return self._fitted.spec.events

    @cached_property
    def model(self) -> Any:
        """The PyMC model.

        It is refused for a loaded fit that had priors or effects which only your code can make.

        Examples
        --------
        Going on from the example of `pymc_mpmrf.fit`:

        >>> fit.model.coords["vertex"]
        ('a', 'b', 'c')
        """
        from ..bayes.model import build

        builder, recorded = build(spec := self._fitted.spec), self.settings["priors"]
        lost = [name for name in self._fitted.own_priors if name not in builder.own_priors]
        lost += [
            effect.name
            for effect in spec.effects
            if isinstance(effect, OwnEffect) and not effect.code
        ]
        if lost:
            raise ValueError(
                f"A file does not hold your own code, which made {listing(sorted(lost))}. The "
                "draws are all here; for the model itself, call mp.build again."
            )
        by_code = (name for name, prior in spec.priors.items() if is_code(prior))
        if changed := [name for name in by_code if builder.words[name] != recorded[name]]:
            raise ValueError(
                f"The prior of {listing(changed)} is no longer the one behind these draws, "
                "which Fit.settings records. The draws are all here; for a model, call fit again."
            )
        return builder.model

    @property
    def evidence(self) -> pd.DataFrame | None:
        """A table comparing each expert's `ReturnLevel` with the record; None if there is none.

        The "record" alone, the "expert" alone and "both" each have a median, with a 90% band in the
        columns that end in "_lower" and "_upper". "p_value" is the chance that a sound expert would
        be so far from the record, and a "conflict" is one under 5%. After `from_idata` there is no
        fit of the record alone, so its figures are NaN.

        Examples
        --------
        Going on from the example of `pymc_mpmrf.fit`:

        >>> fit.evidence is None
        True
        """
        spec = self._fitted.spec
        return spec.evidence and spec.evidence.table(spec, self._fitted.posterior)

    @cached_property
    def priors(self) -> pd.DataFrame:
        """Each prior by its name, with its "law", its "numbers", its "unit" and its "reason".

        A list of numbers follows the order of the vertices. ``priors=`` replaces any of them.

        Examples
        --------
        Going on from the example of `pymc_mpmrf.fit`:

        >>> fit.priors.loc["share_mean", ["law", "numbers"]].tolist()
        ['Normal', 'mu=0, sigma=1.5']
        """
        return prior_table(self._fitted)

    def __getstate__(self) -> dict[str, Any]:
        # A PyMC model cannot be pickled, and is built again on demand.
        return {name: value for name, value in vars(self).items() if name != "model"}

    @property
    def portfolio(self) -> Portfolio:
        """The `Portfolio` of every draw, for the period after the record's last.

        Without drift, that is like the record's average period. With exposure or covariates, use
        `portfolio_at`.

        Examples
        --------
        Going on from the example of `pymc_mpmrf.fit`:

        >>> risk = mp.bands(fit.portfolio.thin(200).risk(0.99))
        >>> round(risk["TVaR"].sel(band="median").item(), -2)
        600.0
        """
        return self.portfolio_at()

    def portfolio_at(
        self, *, period: Hashable | None = None, exposure: Any = None, covariates: Any = None
    ) -> Portfolio:
        """The portfolio of every draw, for this period, exposure and covariates.

        Parameters
        ----------
        period : label, optional
            Any of the record's, or a later one; by default the next. It is of all that period's
            claims, reported or not. A fitted period brings its own exposure and covariates.
        exposure : float, or one for each vertex, optional
            Needed if the fit had one. If it had none, a multiple of the past exposure. A vertex
            with 0 is off risk.
        covariates : dict or pandas.Series, optional
            A value for each of the fit's covariates, by name.

        Returns
        -------
        Portfolio

        Examples
        --------
        Going on from the example of `pymc_mpmrf.fit`:

        >>> growth = fit.portfolio_at(exposure=1.5).counts.lam / fit.portfolio.counts.lam
        >>> round(growth.mean().item(), 6)
        1.5
        """
        return portfolio_in(self._fitted, Scenario(exposure, covariates, period))

    @property
    def edge_probabilities(self) -> pd.DataFrame:
        """After tree="average", the probability that each pair of vertices is an edge.

        It is a symmetric table. A fit with one tree refuses it.

        Examples
        --------
        Going on from the example of `pymc_mpmrf.fit`:

        >>> fit.edge_probabilities.loc["a"].round().to_dict()
        {'a': 0.0, 'b': 1.0, 'c': 0.0}
        """
        if self._fitted.spec.options.dependence is not Dependence.AVERAGE:
            raise ValueError("This fit has one tree; use tree='average' for edge probabilities.")
        return edge_probabilities(self._fitted.posterior)

    @cached_property
    def checks(self) -> pd.DataFrame:
        """The posterior predictive checks, a row each.

        The columns are the "observed" statistic, its median in the "model" with the "lower" and
        "upper" ends of its 90% band, the "p_value", whether it "passed", a "verdict" in words,
        and whether it is a "material" failure, and so one of the `problems`.

        Examples
        --------
        Going on from the example of `pymc_mpmrf.fit`:

        >>> fit.checks.loc["variance of the total count", "verdict"]
        'Consistent with the model.'
        """
        return wording.checks_table(self._fitted.checks, self._fitted.spec.options)

    @property
    def convergence(self) -> pd.DataFrame:
        """The worst R-hat and effective sample sizes of each variable.

        Examples
        --------
        Going on from the example of `pymc_mpmrf.fit`:

        >>> round(float(fit.convergence.loc["lam", "r_hat"]), 1)
        1.0
        """
        return self._fitted.convergence

    @property
    def divergences(self) -> int:
        """The number of draws that diverged.

        Examples
        --------
        Going on from the example of `pymc_mpmrf.fit`:

        >>> fit.divergences
        0
        """
        return self._fitted.divergences

    @property
    def problems(self) -> list[str]:
        """Each reason not to trust the fit as it stands, with what to do about it.

        Examples
        --------
        Going on from the example of `pymc_mpmrf.fit`:

        >>> fit.problems
        []
        """
        return [wording.sentences(problem) for problem in self._fitted.problems]

    def sample_posterior_predictive(self, *, random_seed: Seed = None) -> Any:
        """Simulate a record of counts from each draw, for ArviZ's predictive plots.

        Each period gets fresh factors, as it does in the checks and in the log-likelihood. A count
        that is missing in the data is NaN.

        Parameters
        ----------
        random_seed : int or numpy.random.Generator, optional
            By default the fit's own.

        Returns
        -------
        DataTree or InferenceData
            `idata`, which now has "counts" (chain, draw, period, vertex) in its group
            "posterior_predictive".

        Examples
        --------
        Going on from the example of `pymc_mpmrf.fit`:

        >>> fit.sample_posterior_predictive().posterior_predictive["counts"].shape
        (4, 1000, 60, 3)
        """
        from ..bayes.backend.compat import set_group

        seed = self.settings["random_seed"] if random_seed is None else random_seed
        found = self._fitted.simulator.predictive(np.random.default_rng(seed))
        set_group(self.idata, "posterior_predictive", found)
        return self.idata

    def to_arviz(
        self, statistic: str = "total", *, vertex: Hashable = None, random_seed: Seed = None
    ) -> Any:
        """One number for each period, observed and simulated, for ArviZ's predictive checks.

        A period's number is of the vertices whose count, or all of whose amounts, it shows. Each
        draw simulates the same, with fresh factors. The log-likelihood is the whole period's.

        Parameters
        ----------
        statistic : {"total", "count", "largest"}
            The total amount, the number of events, or the largest single amount. Without a
            severity the total is the number of events, and there is no largest.
        vertex : label, optional
            One site or line, in place of all of them.
        random_seed : int or numpy.random.Generator, optional
            By default the fit's own.

        Returns
        -------
        DataTree or InferenceData
            With the statistic under its name in "observed_data", "posterior_predictive" and
            "log_likelihood", for ``az.loo_pit``, ``az.loo_score`` and the ``az.plot_ppc_...``.

        Examples
        --------
        Going on from the example of `pymc_mpmrf.fit`:

        >>> fit.to_arviz("count", vertex="a").posterior_predictive["count"].shape
        (4, 1000, 60)
        """
        from ..bayes.backend.compat import to_idata

        seed = self.settings["random_seed"] if random_seed is None else random_seed
        return to_idata(groups_for(self._fitted, statistic, vertex, np.random.default_rng(seed)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to a netCDF file, which `load` reads.

        Parameters
        ----------
        path : str or path
            An older file there is replaced, and survives a failure.

        Examples
        --------
        Going on from the example of `pymc_mpmrf.fit`:

        >>> from pathlib import Path
        >>> from tempfile import TemporaryDirectory
        >>> with TemporaryDirectory() as folder:
        ...     fit.save(Path(folder, "fit.nc"))
        ...     [path.name for path in Path(folder).iterdir()]
        ['fit.nc']
        """
        groups = self._fitted.groups
        if "idata" in self.__dict__:
            from ..bayes.backend.compat import groups_of

            # The user may have added groups.
            groups = groups_of(self.idata)
            groups.pop("counts_log_likelihood", None)
        storage.write(path, replace(self._fitted, groups=groups, settings=self.settings))

    def __repr__(self) -> str:
        lines = [*wording.summary(self._fitted), *wording.problem_lines(self._fitted)]
        return "\n".join([f"<{wording.heading(self._fitted)}>", *lines])


def fitted_of(fit: FitView) -> Fitted:
    return fit._fitted
