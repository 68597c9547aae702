"""Estimating the tree when the user gives none, as a maximum spanning tree."""

import numpy as np
import pandas as pd

from ...data.events import Events
from ...frequency.structure import correlations
from ...frequency.tree import Tree, heaviest
from ..components.covariates import centred_covariates
from ..components.exposure import Exposure
from ..spec import Spec, occurrences_in


def calm_tree(spec: Spec) -> Tree:
    """The maximum-correlation tree, with overdispersed vertices merely hung on its first one."""
    labels, calm = spec.tree.vertices, spec.calm if len(spec.calm) else spec.volatile[:1]
    tree = heaviest(residuals(spec).iloc[:, calm], correlations)
    hanging = [(labels[calm[0]], labels[i]) for i in spec.volatile if i not in calm]
    return Tree([*tree.edges, *hanging], labels)


def tree_of_hits(events: Events, counts: pd.DataFrame, exposure: Exposure) -> Tree:
    """The spanning tree that joins the vertices most often hit by the same occurrence."""
    weights = occurrences_in(events, counts, exposure).together()
    # `heaviest` puts the columns in an order of its own, which this row follows.
    places = pd.DataFrame([range(len(weights))], columns=counts.columns)
    return heaviest(places, lambda row: weights[np.ix_(*[row[0].astype(int)] * 2)].round(12))


def residuals(spec: Spec) -> pd.DataFrame:
    """The counts' residuals after exposure, drift and covariates, which could mimic dependence.

    They are (count − m·(a + x·b))/√m, for each vertex's weighted least squares fit to the
    covariates x. m is the rate's rough multiplier for exposure, drift and unrecorded events.
    """
    if not spec.varies:
        return spec.counts
    root = np.sqrt(np.broadcast_to(spec.rough_multiplier, spec.counts.shape))
    basis = np.column_stack([np.ones(len(root)), *centred_covariates(spec.effects_on("rates"))])
    values = spec.values / root
    for column, weights in zip(values.T, root.T, strict=True):
        seen = np.isfinite(column)
        weighted = (basis * weights[:, None])[seen]
        column[seen] -= weighted @ np.linalg.lstsq(weighted, column[seen])[0]
    return pd.DataFrame(values, spec.counts.index, spec.counts.columns)
