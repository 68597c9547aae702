"""Results with their labels."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...core.arrays import Array
from ...core.batch import Batch
from ...core.labels import Values, coordinate, flat_list
from ...core.messages import one_of
from ...frequency.tree import Tree, index_of
from ..engine.multiresolution.risk_measures import RiskMeasures
from ..tvar import linear_weights

Groups = Mapping[Hashable, Hashable] | None


@dataclass(frozen=True)
class RiskRequest:
    """The checked arguments of `risk`. ``members`` are the positions of each group's vertices."""

    tree: Tree
    levels: Array
    rule: str
    allocate: str
    members: dict[Hashable, list[int]] | None

    @classmethod
    def of(
        cls, tree: Tree, kappa: Values, rule: str, allocate: str, groups: Groups
    ) -> "RiskRequest":
        one_of("rule", rule, ("euler", "covariance"))
        one_of("allocate", allocate, ("TVaR", "VaR"))
        members = None if groups is None else _members(groups, tree)
        return cls(tree, flat_list(kappa, "kappa", below=1), rule, allocate, members)

    @property
    def needs_shares_of_var(self) -> bool:
        return (self.rule, self.allocate) == ("euler", "VaR")

    def labelled(
        self, figures: RiskMeasures, batch: Batch, record: Mapping[str, Any]
    ) -> xr.Dataset:
        levels, tvar = self.levels, figures.contribution.sum(axis=-1)
        parts, expected = figures.contribution, figures.expected[:, None]
        if self.rule == "covariance":
            loading = (tvar if self.allocate == "TVaR" else figures.var) - expected.sum(axis=-1)
            weights = linear_weights(figures.covariance, "variance")
            parts = expected + weights[:, None] * loading[..., None]
        elif self.allocate == "VaR":
            parts = figures.share * figures.var[..., None]
        variables = {
            "VaR": batch.label(figures.var, kappa=levels),
            "TVaR": batch.label(tvar, kappa=levels),
            "contribution": batch.label(parts, kappa=levels, vertex=self.tree.coords["vertex"]),
            "mean": batch.label(figures.expected.sum(axis=-1)),
            "variance": batch.label(figures.covariance.sum(axis=-1)),
        }
        if self.members is not None:
            sums = np.stack([parts[..., at].sum(axis=-1) for at in self.members.values()], axis=-1)
            names = coordinate(list(self.members))
            variables["group_contribution"] = batch.label(sums, kappa=levels, group=names)
        return xr.Dataset(variables, attrs={"rule": self.rule, "allocate": self.allocate, **record})


def _members(groups: Groups, tree: Tree) -> dict[Hashable, list[int]]:
    if not isinstance(groups, Mapping | pd.Series):
        raise TypeError("groups must map each vertex to its group, such as {'a': 'north', ...}.")
    names = [name for _, name in groups.items()]
    members: dict[Hashable, list[int]] = {}
    for vertex, place in enumerate(index_of(tree).vertices.order(groups.keys(), "groups")):
        members.setdefault(names[place], []).append(vertex)
    return members


def labelled_exceedance(
    figures: Array, batch: Batch, amounts: Array, record: Mapping[str, Any]
) -> xr.Dataset:
    chance, premium = (batch.label(figures[..., n], loss=amounts) for n in range(2))
    variables = {"cdf": 1 - chance, "probability": chance, "return_period": 1 / chance}
    return xr.Dataset(variables | {"stop_loss": premium}, attrs=dict(record))
