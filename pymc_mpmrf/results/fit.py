"""The result of a fit."""

import os
from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from ..bayes.posterior import edge_probabilities, effects
from ..bayes.spec import Spec
from ..data.events import Events
from ..frequency.parameters import posterior_of
from ..frequency.tree import Tree, index_of
from ..risk.portfolio import Portfolio, loss_model_of, portfolio_of
from . import storage
from .checks import Check, run_checks, summarise
from .convergence import convergence, sampler_problems, shape_problems

_DEPENDENCE = {
    "given": "a given tree",
    "estimated": "the correlation tree",
    "average": "an average over trees",
    "independent": "no tree",
}


class Fit:
    """A posterior with its data. Made by `fit` and `load`, not directly.

    Attributes
    ----------
    settings
        The seed, the sampler's options, the priors in words and the libraries' versions.
    """

    def __init__(self, spec: Spec, groups: dict[str, xr.Dataset], settings: dict[str, Any]) -> None:
        self._spec, self._groups, self.settings = spec, groups, settings

    @cached_property
    def idata(self) -> Any:
        """The draws, for ArviZ: a DataTree under ArviZ 1, and an InferenceData before."""
        from ..bayes.backend.compat import to_idata

        return to_idata(self._groups)

    @property
    def _posterior(self) -> xr.Dataset:
        return posterior_of(self._groups)

    @property
    def tree(self) -> Tree:
        """The tree. After tree="average", the one whose edges are the most probable."""
        return self._spec.tree

    @property
    def events(self) -> Events:
        """The data."""
        return self._spec.events

    @cached_property
    def model(self) -> Any:
        """The PyMC model."""
        from ..bayes.model import Builder

        own = [n for n, text in self.settings["priors"].items() if text.startswith("your own")]
        if own and not self._spec.priors:
            raise ValueError(
                f"The priors of {own} were your own code, which a file does not hold. The draws "
                "are all here; for the model itself, call fit again."
            )
        return Builder(self._spec).model

    @cached_property
    def _reference(self) -> Portfolio:
        """The portfolio at the mean exposure and covariates."""
        posterior = self._posterior
        return Portfolio.from_posterior(posterior, self.tree, self._spec.severity_of(posterior))

    @property
    def portfolio(self) -> Portfolio:
        """The portfolio of every draw. With exposure or covariates, use `portfolio_at`."""
        return self.portfolio_at()

    def portfolio_at(self, *, exposure: Any = None, covariates: Any = None) -> Portfolio:
        """The portfolio of every draw, for a period with this exposure and these covariates.

        Parameters
        ----------
        exposure
            One number, or one per vertex. If the fit had none, a multiple of the past exposure.
        covariates
            A value for each covariate, by name.
        """
        design, reference = self._spec.design, self._reference
        multiplier = design.multiplier_at(
            exposure, covariates, effects(self._posterior), index_of(self.tree).vertices
        )
        if exposure is None and not design.varies:
            return reference
        model = loss_model_of(reference)
        return portfolio_of(model.with_counts(model.losses.counts.scaled(multiplier)))

    @property
    def edge_probabilities(self) -> pd.DataFrame:
        """After tree="average", the probability that each pair of vertices is an edge."""
        if self._spec.dependence != "average":
            raise ValueError("This fit has one tree; use tree='average' for edge probabilities.")
        return edge_probabilities(self._posterior)

    @cached_property
    def _checks(self) -> dict[str, Check]:
        seed = self.settings["random_seed"]
        return run_checks(self._spec, self._posterior, loss_model_of(self._reference).losses, seed)

    @cached_property
    def checks(self) -> pd.DataFrame:
        """The posterior predictive checks, a row each, with a verdict in words."""
        return summarise(self._spec, self._checks)

    @cached_property
    def convergence(self) -> pd.DataFrame:
        """The worst R-hat and effective sample sizes of each variable."""
        return convergence(self._spec, self._posterior)

    @property
    def divergences(self) -> int:
        """The number of draws that diverged."""
        return int(self._groups["sample_stats"].get("diverging", xr.DataArray(0)).sum())

    @property
    def _fitting_problems(self) -> list[str]:
        own_shape = self.settings["priors"].get("shape", "").startswith("your own")
        sampler = sampler_problems(self.convergence, self.divergences, self.settings["sampler"])
        return sampler + shape_problems(self._spec, self._posterior, own_shape)

    @property
    def problems(self) -> list[str]:
        """Each reason not to trust the fit as it stands, with what to do about it."""
        return [*self._fitting_problems, *self.checks["verdict"][~self.checks["passed"]]]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to a netCDF file, which `load` reads. An older file survives a failure."""
        groups = self._groups
        if "idata" in self.__dict__:
            from ..bayes.backend.compat import groups_of

            # The user may have added groups.
            groups = groups_of(self.idata)
        storage.write(path, self._spec, groups, self.settings, self.convergence)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        kappa: float = 0.99,
        prob: float = 0.9,
        exposure: Any = None,
        covariates: Any = None,
        coordinates: Any = None,
        title: str = "Capital and its allocation",
    ) -> None:
        """Write one self-contained HTML page for a risk committee.

        ``exposure`` and ``covariates`` are as in `portfolio_at`, and ``coordinates`` as in
        `plots.tree`.
        """
        from ..report.page import write_report

        write_report(
            self,
            path,
            kappa,
            prob,
            {"exposure": exposure, "covariates": covariates},
            coordinates,
            title,
        )

    def _describe(self) -> str:
        spec = self._spec
        parts = [_DEPENDENCE[spec.dependence]] + ["a shared factor"] * spec.shared_factor
        parts += ["exposure"] * (spec.design.exposure is not None)
        parts += [
            f"the covariate {name!r}"
            for name in (() if spec.design.covariates is None else spec.design.covariates)
        ]
        if spec.family:
            name = "GPD" if spec.family == "gpd" else spec.family
            parts.append(f"{name} severities" + " with a pooled shape" * spec.pool_shape)
        else:
            parts.append("no amounts" if spec.severity is None else "fixed severities")
        return f"Poisson counts with {', '.join(parts[:-1])} and {parts[-1]}"

    def __repr__(self) -> str:
        sizes, table = self._posterior.sizes, self.convergence
        lines = [
            f"<Fit of {len(self.tree.vertices)} vertices over {len(self._spec.counts)} periods>",
            f"  Model: {self._describe()}",
            f"  Draws: {sizes['chain']} chains of {sizes['draw']}; "
            f"R-hat at most {table['r_hat'].max():.3f}, {self.divergences} divergences",
            f"  Checks: {self.checks['passed'].sum()} of {len(self.checks)} passed",
        ]
        return "\n".join([*lines, *(f"  Problem: {problem}" for problem in self.problems)])


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit written by `Fit.save`. The file holds no code, and none is run."""
    spec, groups, settings, table = storage.read(path)
    fit = Fit(spec, groups, settings)
    fit.convergence = table
    return fit
