"""The occurrence model as a PyMC distribution."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from ...core.arrays import Array, floats
from ...core.labels import Axis
from ...data.events import Events, record_of
from ...data.occurrences import occurrences_of
from ...frequency import moments
from ...frequency.counts import count_table
from ...frequency.footprints import summed_hits
from ...frequency.occurrence_likelihood import by_period
from ...frequency.parameters import CountParameters, Hits
from ...frequency.schedule import schedule_of
from ...frequency.tree import Tree, as_tree, index_of
from ..backend.fused import Summed
from ..lazy import Tensor
from .mpmrf import along, check_order, in_periods

_BY_PERIOD = Summed(by_period, None, 1, (1, 2, 1))


class Occurrences(pm.CustomDist):
    """Storms or fires that each cover a part of the tree, and hit some vertices under it.

    The variable's value is each period's number of hits at each vertex, and that is what it draws.
    Its logp is by period, and is of the occurrences themselves: which vertices each one hit, and
    with ``log_survival`` how hard. So it has a logp only for the events that it was given.

    Parameters
    ----------
    name : str
        The variable's name in the model.
    lam : tensor_like or labelled array
        The rates of hits, (vertex,) or (period, vertex).
    alpha : tensor_like or labelled array
        The footprints' correlations, (edge,) or (period, edge), from 0 to `alpha_max` of lam / hit.
    tree : Tree
        The tree.
    hit, loading : tensor_like or labelled array
        By vertex, as in `Portfolio`.
    factor_shape : tensor_like, optional
        The shape of a shared gamma factor, which is integrated out.
    log_survival : tensor_like, optional
        For each row of ``observed.amounts``, your severity's log-chance of a larger amount. It ties
        the amounts to their occurrence's intensity. Add the density of the amounts that are below
        their limit as a variable of its own. Without it, only the hits are fitted.
    observed : Events, optional
        Events that say which of them belong to one occurrence. Its periods are those of its counts.
    **kwargs : dict
        Those of any PyMC distribution, such as ``dims``.

    Examples
    --------
    >>> import pymc as pm
    >>> import pymc_mpmrf as mp
    >>> tree = mp.Tree([("a", "b")])
    >>> table = mp.Portfolio(tree, 4, 0.8, hit=0.6, loading=0.5).simulate_events(30, random_seed=1)
    >>> events = mp.Events.from_claims(table, occurrence="occurrence")
    >>> with pm.Model(coords=tree.coords) as model:
    ...     lam, hit = pm.Gamma("lam", 2, 0.5), pm.Beta("hit", 2, 2)
    ...     storms = mp.Occurrences("storms", lam, 0.8, tree, hit, 0.5, observed=events)
    >>> model.observed_RVs
    [storms]
    """

    def __new__(
        cls,
        name: str,
        lam: Any,
        alpha: Any,
        tree: Tree,
        hit: Any,
        loading: Any,
        *,
        factor_shape: Any = None,
        log_survival: Any = None,
        observed: Events | None = None,
        **kwargs: Any,
    ) -> Tensor:
        index = index_of(tree := as_tree(tree))
        check_order(name, kwargs.get("dims"), index, (lam, hit, loading), alpha)
        if isinstance(observed, Events):
            lam = in_periods(lam, observed.counts, "lam")
            alpha = in_periods(alpha, observed.counts, "alpha")
        lam, alpha, *others = _parameters(lam, alpha, tree, hit, loading, factor_shape)
        if observed is None:
            return occurrences_variable(
                name, (lam, alpha, *others, pt.zeros(0)), index.links, **kwargs
            )
        if not isinstance(observed, Events):
            raise TypeError("observed must be Events, since counts do not show the occurrences.")
        record, counts = record_of(observed), count_table(observed, tree.vertices)
        seen = occurrences_of(record, counts, np.zeros(counts.shape, bool))
        assert record.amounts is not None
        if isinstance(log_survival, pd.Series):
            rows = Axis.of("row", list(record.amounts.index))
            log_survival = log_survival.iloc[rows.order(log_survival.index, "log_survival")]
        chances = pt.as_tensor(np.zeros(0) if log_survival is None else log_survival)
        chances = pt.specify_shape(chances, 0 if log_survival is None else len(record.amounts))
        amount = np.where(
            record.usable()[seen.source] & (log_survival is not None), seen.source, -1
        )
        censored = np.isin(
            amount, np.concatenate(record.known_rows())[np.concatenate(record.censored())]
        )
        if varying := max(lam.ndim, alpha.ndim) > 1:
            lam, alpha = (x + np.zeros((len(counts), 1)) for x in (lam, alpha))
        schedule = schedule_of(seen, index.links, len(counts), varying, amount, censored)
        parameters = lam, alpha, *others, pt.switch(pt.isnan(chances), -1.0, chances)
        observed = pt.constant(counts.to_numpy(float))
        return occurrences_variable(
            name, parameters, index.links, schedule, observed=observed, **kwargs
        )

    @classmethod
    def dist(
        cls,
        lam: Any,
        alpha: Any,
        tree: Tree,
        hit: Any,
        loading: Any,
        *,
        factor_shape: Any = None,
        **kwargs: Any,
    ) -> Tensor:
        """The distribution outside a model, for ``pm.draw``.

        Parameters
        ----------
        lam, alpha, hit, loading, factor_shape : tensor_like
            As in `Occurrences`.
        tree : Tree
            As in `Occurrences`.
        **kwargs : dict
            Those of any PyMC distribution's ``dist``, such as ``size``.

        Returns
        -------
        pytensor.tensor.TensorVariable
            The numbers of hits, (..., vertex).

        Examples
        --------
        >>> import pymc_mpmrf as mp
        >>> mp.Occurrences.dist(4, 0.8, mp.Tree([("a", "b")]), 0.6, 0.5, size=10).type.shape
        (10, 2)
        """
        parameters = (
            *_parameters(lam, alpha, as_tree(tree), hit, loading, factor_shape),
            pt.zeros(0),
        )
        return occurrences_variable(None, parameters, index_of(as_tree(tree)).links, **kwargs)


def _parameters(
    lam: Any, alpha: Any, tree: Tree, hit: Any, loading: Any, shape: Any
) -> list[Tensor]:
    vertices, edges = index_of(tree).vertices, index_of(tree).edges
    given = (lam, alpha, hit, loading), (vertices, edges, vertices, vertices)
    variance = 0.0 if shape is None else 1 / shape
    return [*map(along, *given, ("lam", "alpha", "hit", "loading")), variance]


def occurrences_variable(
    name: str | None,
    parameters: Sequence[Tensor],
    links: Array,
    schedule: Any = None,
    **kwargs: Any,
) -> Tensor:
    """The variable of storms' or fires' hits by vertex, added to the open model if it has a name.

    ``parameters`` are the rates, edge correlations, hit chances, loadings, shared factor's variance
    and amounts' log survival chances. The logp needs ``schedule``, its precomputed steps.
    """
    observed = kwargs.get("observed")

    def logp(value: Tensor, *parameters: Tensor) -> Tensor:
        given, fitted = (getattr(x, "data", 0) for x in (value, observed))
        if schedule is None or not np.array_equal(given, fitted, equal_nan=True):
            raise NotImplementedError("Occurrences has a logp only for its own observed= Events.")
        vector = pt.concatenate([part.ravel() for part in parameters])[None]
        return _BY_PERIOD(schedule[0], vector, schedule[1])[0]

    def draw(*values: Array, rng: np.random.Generator, size: Any) -> Array:
        arrays = *values[:4], np.asarray(values[4])[..., None]
        size = np.broadcast_shapes(*(x.shape[:-1] for x in arrays)) if size is None else size
        rows = (
            floats(np.broadcast_to(x, (*size, x.shape[-1])).reshape(-1, x.shape[-1]))
            for x in arrays
        )
        lam, alpha, hit, loading, variance = rows
        with np.errstate(divide="ignore"):
            draws = CountParameters(lam, alpha, links[None], 1 / variance[:, 0], Hits(hit, loading))
        if not ((alpha >= 0) & (alpha <= draws.bound() * (1 + 1e-9))).all():
            raise ValueError("Occurrences needs each alpha from 0 to the alpha_max of lam / hit.")
        return summed_hits(rng, draws, moments.factors(rng, draws, 1), None).reshape(*size, -1)

    tensors = [pt.as_tensor(part).astype("float64") for part in parameters]
    kwargs |= {"signature": "(d),(e),(d),(d),(),(n)->(d)", "class_name": "Occurrences"}
    kwargs |= {"random": draw, "logp": logp, "dtype": "float64"}
    return (
        pm.CustomDist.dist(*tensors, **kwargs)
        if name is None
        else pm.CustomDist(name, *tensors, **kwargs)
    )
