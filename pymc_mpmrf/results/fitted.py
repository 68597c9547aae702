"""The internal object behind a public `Fit`: its model, draws and settings, and its checks."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from ..bayes.components.drift import SEED
from ..bayes.problems import Kind, Problem, Remedy
from ..bayes.sampling.options import SamplerOptions
from ..bayes.spec import Spec
from ..core.progress import progress
from ..data.breaks import Fall
from ..data.events import record_of
from ..risk.losses import Losses
from ..risk.portfolio import HAS_AMOUNTS, Portfolio, loss_model_of
from .check import Check
from .checks import run_checks
from .convergence import sampler_problems
from .record_problems import falls_of, record_problems, season_problems
from .simulator import Simulator


@dataclass(frozen=True)
class Fitted:
    """The internal form of a `Fit`: all that its file holds, with the rest derived on demand.

    ``groups`` are ArviZ's, and ``own_priors`` names the priors that the user replaced.
    """

    spec: Spec
    groups: dict[str, xr.Dataset]
    settings: dict[str, Any]
    convergence: pd.DataFrame
    own_priors: frozenset[str]

    def __post_init__(self) -> None:
        # For `Portfolio.from_posterior`, which sees the draws alone.
        self.posterior.attrs[HAS_AMOUNTS] = int(self.spec.has_amounts)
        self.posterior.attrs[SEED] = str(self.settings["random_seed"])

    @property
    def posterior(self) -> xr.Dataset:
        return self.groups["posterior"]

    @cached_property
    def reference(self) -> Portfolio:
        """The portfolio of the period at risk, at the mean exposure and covariates."""
        return self.spec.portfolio_of(self.posterior)

    @property
    def losses(self) -> Losses:
        return loss_model_of(self.reference).losses

    @cached_property
    def simulator(self) -> Simulator:
        return Simulator(self.spec, self.posterior, self.losses)

    @property
    def divergences(self) -> int:
        return int(self.groups["sample_stats"].get("diverging", xr.DataArray(0)).sum())

    @cached_property
    def checks(self) -> list[Check]:
        with progress("Checking the fit", None, True):
            return run_checks(self.simulator, self.settings["random_seed"])

    @cached_property
    def falls(self) -> list[Fall]:
        return falls_of(self.spec)

    @cached_property
    def _season_problems(self) -> list[Problem]:
        return season_problems(self.spec, self.posterior)

    @property
    def _conflicts(self) -> list[Problem]:
        """A problem for each expert's return level that conflicts with the record.

        It is grave if the expert is below the record, since that lowers the capital.
        """
        if self.spec.evidence is None:
            return []
        views, found = self.spec.evidence.table(self.spec, self.posterior), []
        for row in views[views["conflict"]].to_dict("records"):
            rounded = {n: float(f"{row[n]:.3g}") for n in row if n.startswith(("record", "both"))}
            remedies, grave = (Remedy.QUESTION_THE_EXPERT,), row["expert"] < row["record"]
            found.append(
                Problem(Kind.CONFLICT, remedies, row | rounded, (row["vertex"],), None, grave)
            )
        return found

    @property
    def fitting_problems(self) -> list[Problem]:
        """The problems found without simulation: of the sampler, the record and the experts."""
        sampler = SamplerOptions.from_record(self.settings["sampler"])
        problems = sampler_problems(self.convergence, self.divergences, sampler)
        problems += record_problems(self.spec, self.falls)
        problems += self._season_problems + self._conflicts
        if self.spec.options.family and (places := list(record_of(self.spec.events).source.piled)):
            where = tuple(self.spec.events.counts.columns[places])
            problems.append(Problem(Kind.PILE, (Remedy.STATE_THE_LIMIT,), where=where))
        return problems

    @property
    def problems(self) -> list[Problem]:
        failed = [check.problem(self.spec.options) for check in self.checks if check.is_problem]
        return self.fitting_problems + failed
