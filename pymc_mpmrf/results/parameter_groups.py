"""A portfolio's parameters in each draw, in the groups that a user would name."""

from collections.abc import Callable

import numpy as np

from ..bayes.spec import Spec
from ..core.arrays import Array
from ..data.events import record_of
from ..data.nouns import Nouns
from ..frequency import moments
from ..risk.portfolio import Portfolio, loss_model_of

# In a book of more than a few vertices, a vertex needs this share of the capital to have groups of
# its own. Otherwise the doubt that all of them share is split into parts that each look small.
_FEW, _LEAST_SHARE = 7, 0.2
# The chances of the amounts that show a tail.
_TAIL = 0.1, 0.01, 0.001


def excesses_at(portfolio: Portfolio, spec: Spec, chance: float) -> Array:
    """The excess over the threshold that a claim exceeds with this chance, (row, vertex)."""
    losses = loss_model_of(portfolio).losses
    rows, vertices = np.indices(shape := losses.counts.lam.shape).reshape(2, -1)
    found = losses.severities.inverse_survival(np.full(len(rows), chance), rows, vertices)
    return np.maximum(found.reshape(shape) - spec.thresholds, 1e-100)


def parameter_groups(portfolio: Portfolio, spec: Spec, weights: Array) -> dict[str, Array]:
    """Arrays (draw, parameter) in named groups, such as "the tail of fire claims".

    ``weights`` (vertex,) are the vertices' parts of the capital. The largest get their own groups.
    """
    model = loss_model_of(portfolio)
    counts, is_claims = model.losses.counts, record_of(spec.events).source.kind == "claims"
    by_vertex = {"the number of {}": np.log(counts.lam)[..., None]}
    if spec.options.family is not None:
        usual = excesses_at(portfolio, spec, 0.5)[..., None]
        large = np.dstack([excesses_at(portfolio, spec, chance) for chance in _TAIL])
        by_vertex |= {
            "the ordinary size of {}": np.log(usual),
            "the tail of {}": np.log(large / usual),
        }
    if counts.own is not None:
        ones = np.ones(counts.lam.shape)
        variance = sum(w**2 * ones / k[:, None] for w, k in counts.sector_weights())
        is_volatile = np.isin(np.arange(len(weights)), counts.own.places)
        by_vertex["the yearly swings of {}"] = (variance * is_volatile)[..., None]
    if (small := model.attritional) is not None:
        moved = small.expected(), np.diagonal(small.covariance(), axis1=1, axis2=2)
        by_vertex["the attritional losses beside {}"] = np.dstack(moved)

    order = np.flatnonzero(weights > 0)[np.argsort(-weights[weights > 0], kind="stable")]
    least = _LEAST_SHARE * weights[order].sum() if len(order) > _FEW else 0
    named, others = np.split(order, [(weights[order] >= least).sum()])
    many = f"the {len(others)} smaller" if len(named) else f"all {len(others)}"
    rest = f"claims in {many} lines" if is_claims else f"events at {many} sites"
    label: Callable[[object], str] = ("{} claims" if is_claims else "events at {}").format
    groups: dict[str, Array] = {}
    for words, figures in by_vertex.items():
        groups |= {words.format(label(spec.tree.vertices[v])): figures[:, v] for v in named}
        if len(others):
            groups[words.format(rest)] = np.average(figures[:, others], 1, weights[others])
    period = Nouns.of(spec.events).period
    groups[f"how much good and bad {period}s differ"] = 1 / counts.factor_shape[:, None]
    # A tree or a footprint matters by the covariance that it gives the counts.
    plain, ones = counts.without_factors(), np.ones((1, len(weights)))
    joint = moments.covariance_with_total(plain.footprints(), ones, ones, None).sum(axis=1)
    together = [np.round(joint / plain.footprints().lam.sum(axis=1), 9)]
    together += [] if counts.hits is None else [values.mean(axis=1) for values in counts.hits]
    return groups | {
        f"how the {'lines' if is_claims else 'sites'} move together": np.column_stack(together)
    }
