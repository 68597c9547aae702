"""The result of a fit."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import pandas as pd

from ..bayes.options import Dependence
from ..bayes.posterior import edge_probabilities, effects
from ..core.labels import flat_list
from ..core.messages import listing
from ..data.events import Events
from ..frequency.tree import Tree, index_of
from ..risk.covers.terms import Cover
from ..risk.portfolio import Portfolio, loss_model_of, portfolio_of
from . import storage, wording
from .fitted import Fitted


class Fit:
    """A posterior with its data. Made by `fit` and `load`, not directly.

    Attributes
    ----------
    settings
        The seed, the sampler's options, the priors in words and the libraries' versions.
    """

    def __init__(self, fitted: Fitted) -> None:
        self._fitted, self.settings = fitted, fitted.settings

    @cached_property
    def idata(self) -> Any:
        """The draws, for ArviZ: a DataTree under ArviZ 1, and an InferenceData before."""
        from ..bayes.backend.compat import to_idata

        return to_idata(self._fitted.groups)

    @property
    def tree(self) -> Tree:
        """The tree. After tree="average", the one whose edges are the most probable."""
        return self._fitted.spec.tree

    @property
    def events(self) -> Events:
        """The data."""
        return self._fitted.spec.events

    @cached_property
    def model(self) -> Any:
        """The PyMC model."""
        from ..bayes.model import build

        own = sorted(self._fitted.own_priors)
        if own and not self._fitted.spec.priors:
            raise ValueError(
                f"The priors of {own} were your own code, which a file does not hold. The draws "
                "are all here; for the model itself, call fit again."
            )
        builder = build(self._fitted.spec)
        if changed := [
            n
            for n, text in self._fitted.settings["priors"].items()
            if builder.priors.get(n) != text
        ]:
            raise ValueError(
                f"The prior of {listing(changed)} is no longer the one behind these draws, "
                "which Fit.settings records. The draws are all here; for a model, call fit again."
            )
        return builder.model

    def __getstate__(self) -> dict[str, Any]:
        # A PyMC model cannot be pickled, and is built again on demand.
        return {name: value for name, value in vars(self).items() if name != "model"}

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
        design, reference = self._fitted.spec.design, self._fitted.reference
        multiplier = design.multiplier_at(
            exposure, covariates, effects(self._fitted.posterior), index_of(self.tree).vertices
        )
        if exposure is None and not design.varies:
            return reference
        model = loss_model_of(reference)
        return portfolio_of(model.with_counts(model.losses.counts.scaled(multiplier)))

    @property
    def edge_probabilities(self) -> pd.DataFrame:
        """After tree="average", the probability that each pair of vertices is an edge."""
        if self._fitted.spec.options.dependence is not Dependence.AVERAGE:
            raise ValueError("This fit has one tree; use tree='average' for edge probabilities.")
        return edge_probabilities(self._fitted.posterior)

    @cached_property
    def checks(self) -> pd.DataFrame:
        """The posterior predictive checks, a row each, with a verdict in words."""
        return wording.checks_table(self._fitted.checks, self._fitted.spec.options)

    @property
    def convergence(self) -> pd.DataFrame:
        """The worst R-hat and effective sample sizes of each variable."""
        return self._fitted.convergence

    @property
    def divergences(self) -> int:
        """The number of draws that diverged."""
        return self._fitted.divergences

    @property
    def problems(self) -> list[str]:
        """Each reason not to trust the fit as it stands, with what to do about it."""
        return [wording.sentences(problem) for problem in self._fitted.problems]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to a netCDF file, which `load` reads. An older file survives a failure."""
        groups = self._fitted.groups
        if "idata" in self.__dict__:
            from ..bayes.backend.compat import groups_of

            # The user may have added groups.
            groups = groups_of(self.idata)
        storage.write(path, replace(self._fitted, groups=groups, settings=self.settings))

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        kappa: float = 0.99,
        prob: float = 0.9,
        exposure: Any = None,
        covariates: Any = None,
        coordinates: Any = None,
        covers: Cover | Sequence[Cover] = (),
        title: str = "Capital and its allocation",
    ) -> None:
        """Write one self-contained HTML page for a risk committee.

        ``exposure`` and ``covariates`` are as in `portfolio_at`, ``coordinates`` as in
        `plots.tree`, and ``covers`` as in `Portfolio.reinsure`.
        """
        from ..report.page import write_page
        from .capital import Capital, Scenario

        levels = tuple(flat_list(kappa, "kappa", below=1))
        covers = (covers,) if isinstance(covers, Cover) else tuple(covers)
        capital = Capital(self, levels, prob, Scenario(exposure, covariates), covers=covers)
        write_page(capital, path, coordinates=coordinates, title=title)

    def __repr__(self) -> str:
        lines = [*wording.summary(self._fitted), *wording.problem_lines(self._fitted)]
        return "\n".join([f"<{wording.heading(self._fitted)}>", *lines])


def fitted_of(fit: Fit) -> Fitted:
    return fit._fitted


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit written by `Fit.save`. The file holds no code, and none is run."""
    return Fit(storage.read(path))
