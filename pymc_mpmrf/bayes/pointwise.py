"""The pointwise log-likelihood, for ArviZ."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from ..core.arrays import Array
from ..core.threads import for_rows
from ..frequency.likelihood import log_pmf_for
from ..frequency.parameters import CountParameters
from ..frequency.sector_likelihood import marginal_log_pmf
from . import occurrences
from .components.recording import threshold_chances
from .components.severity import family_terms
from .families.base import ties
from .posterior import by_draw_and_period, period_alpha, period_rates
from .spec import Spec

# The log-densities (row, excess) that are held at once.
_CELLS_AT_ONCE = 2**16
# So few amounts are not worth condensing.
_FEW = 16
_Fewer = Callable[[Array], tuple[Array, Array]]


def pointwise(spec: Spec, posterior: xr.Dataset, draws: CountParameters) -> xr.Dataset:
    """ArviZ's "log_likelihood" group for a fit of counts or of occurrences."""
    if spec.options.occurrences:
        return occurrences.log_likelihood(spec, posterior, draws)
    return with_amounts(spec, posterior, log_likelihood(spec, posterior, draws))


def log_likelihood(spec: Spec, posterior: xr.Dataset, draws: CountParameters) -> xr.Dataset:
    """The log-probability of each period's observed counts, with any factor integrated out."""
    rates_of, plain = period_rates(spec, posterior, with_factor=False), log_pmf_for(spec.values)

    def one(row: int) -> Array:
        rates = rates_of(row) if spec.varies else draws.lam[row : row + 1]
        alpha = period_alpha(draws, row, rates) if spec.varies else draws.alpha[row : row + 1]
        if draws.own is None and draws.factor_shape[row] == np.inf:
            return plain(spec.values, rates, alpha, draws.links_of(row))[0]
        return marginal_log_pmf(spec.values, rates, alpha, draws, row)

    return by_draw_and_period(spec, posterior, "counts", np.stack(list(for_rows(one, len(draws)))))


def with_amounts(spec: Spec, posterior: xr.Dataset, of_counts: xr.Dataset) -> xr.Dataset:
    """Add the log-likelihood of the amounts to that of the counts, if a severity was fitted.

    The group's variable is then "counts_and_amounts", and "counts" becomes a coordinate.

    ArviZ scores the group's one variable, or whichever ``var_name`` names, and `az.psense` adds the
    variables up. So a second variable would break the first use and mislead the second.

    Each period's counts are one observation, and its amounts another. A fit that scores no amounts
    thus has fewer observations, and ArviZ refuses to compare it with one that does.
    """
    if (family := spec.options.family) is None:
        return of_counts
    counts = of_counts["counts"].transpose("chain", "draw", "period")
    as_given = np.argsort(spec.recorded.source)
    column, excess, censored = spec.amounts.take(as_given)
    known = spec.events.amounts.iloc[spec.recorded.source[as_given]]  # type: ignore[union-attr]
    group, names = _groups(spec, known)
    terms_of = family_terms(spec, posterior)
    sums = np.zeros((counts.shape[0] * counts.shape[1], len(names)))
    order = np.lexsort((group, censored, column))
    for run in _runs(order, 2 * column + censored):
        vertex, limited = column[run[0]], censored[run[0]]
        constants = {name: values[vertex] for name, values in spec.constants.items()}
        fewer: _Fewer = ties if limited else partial(family.condensed, **constants)
        score = family.log_survival if limited else family.log_density
        amounts, weights, starts = _condensed([excess[part] for part in _runs(run, group)], fewer)
        present = np.unique(group[run])
        stride = max(_CELLS_AT_ONCE // len(amounts), 1)
        for start in range(0, len(sums), stride):
            rows = slice(start, start + stride)
            terms = weights * score(amounts, **terms_of(rows, vertex))
            sums[rows, present] += np.add.reduceat(terms, starts, axis=1)
    # Restating an excess changes its unit, and a raised threshold conditions on being passed.
    cells = spec.recorded.row[as_given], column
    sums -= np.bincount(group, np.log(spec.sizes[cells]) * ~censored, len(names))
    if spec.is_truncated:
        chances = threshold_chances(spec, posterior)
        times = np.zeros((chances.shape[1], len(names)))
        np.add.at(times, (spec.survival_points.at_cell[cells], group), 1)
        sums -= chances @ times
    labels = [
        *(f"counts, {period}" for period in counts["period"].values),
        *(f"amounts, {name}" for name in names),
    ]
    values = np.concatenate([counts.values, sums.reshape(*counts.shape[:2], -1)], axis=-1)
    both = xr.DataArray(values, {"observation": labels}, ("chain", "draw", "observation"))
    return of_counts.set_coords("counts").assign(counts_and_amounts=both)


def _runs(order: Array, key: Array) -> list[Array]:
    """Split the indices ``order`` into consecutive runs over which ``key`` stays the same."""
    return np.split(order, np.flatnonzero(np.diff(key[order])) + 1)


def _condensed(parts: list[Array], fewer: _Fewer) -> tuple[Array, Array, Array]:
    """Condense each group of amounts to a few weighted ones by ``fewer``, and join the groups.

    Returns the amounts, their weights, and the index at which each group starts.
    """
    found = [fewer(part) if len(part) > _FEW else (part, np.ones(len(part))) for part in parts]
    amounts, weights = map(np.concatenate, zip(*found, strict=True))
    return amounts, weights, np.cumsum([0, *(len(kept) for kept, _ in found[:-1])])


def _groups(spec: Spec, amounts: pd.DataFrame) -> tuple[Array, list[str]]:
    """Group the amounts into observations for ArviZ: each amount's group, and the groups' names.

    A group is a period. Amounts without a known period are spread evenly over numbered groups.
    """
    dealt = amounts.groupby(spec.places_of(amounts["vertex"])).cumcount() % len(spec.counts)
    names = "group " + (dealt + 1).astype(str)
    if "period" in amounts:
        names = amounts["period"].map(str).where(amounts["period"].notna(), names)
    group, distinct = pd.factorize(names, sort=True)
    return group, list(distinct)
