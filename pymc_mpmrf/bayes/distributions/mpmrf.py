"""The MPMRF distribution for PyMC."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Constant, Variable
from pytensor.tensor.random.op import RandomVariable

from ...core.arrays import Array, floats
from ...core.compiling import kernel
from ...core.labels import Axis
from ...core.messages import listing
from ...frequency.counts import count_array
from ...frequency.likelihood import admissible, log_pmf
from ...frequency.moments import thinning
from ...frequency.tree import Tree, TreeIndex, as_tree, index_of
from ..backend.fused import LogDensityOp
from ..backend.numba_link import draws_by
from ..backend.observed_values import labelled_links, safe_dtype, watch
from .graph import Tensor, complete_logp, gapped_logp

COUNTS = LogDensityOp(log_pmf, complete_logp, 2, (2, 2, 2, 2))
_GAPPED = LogDensityOp(log_pmf, gapped_logp, 2, (2, 2, 2, 2))


@kernel
def _draw(rng: np.random.Generator, lam: Array, alpha: Array, links: Array) -> Array:
    if not admissible(lam, alpha, links):
        raise ValueError("MPMRF needs positive rates, and each alpha from 0 to its alpha_max.")
    counts = np.empty(len(lam), np.int64)
    counts[0] = rng.poisson(lam[0])
    for link in range(len(links)):
        down, _, innovation = thinning(lam, alpha, links, link)
        counts[links[link, 1]] = rng.binomial(counts[links[link, 0]], down) + rng.poisson(
            innovation
        )
    return counts


@kernel
def _draw_rows(rng: np.random.Generator, lam: Array, alpha: Array, links: Array) -> Array:
    counts = np.empty(lam.shape, np.int64)
    for row in range(len(lam)):
        counts[row] = _draw(rng, lam[row], alpha[row], links)
    return counts


@draws_by(_draw)
class MPMRFRV(RandomVariable):
    name = "mpmrf"
    signature = "(d),(e),(e,k)->(d)"
    dtype = "int64"
    _print_name = ("MPMRF", "\\operatorname{MPMRF}")

    def make_node(self, *inputs: Any) -> Any:
        return watch(super().make_node(*inputs))

    @classmethod
    def rng_fn(
        cls,
        rng: np.random.Generator,
        lam: Array,
        alpha: Array,
        links: Array,
        size: Sequence[int] | None,
    ) -> Array:
        size = (
            np.broadcast_shapes(lam.shape[:-1], alpha.shape[:-1]) if size is None else tuple(size)
        )
        count = int(np.prod(size))
        lam, alpha = (
            floats(np.broadcast_to(x, (*size, x.shape[-1])).reshape(count, x.shape[-1]))
            for x in (lam, alpha)
        )
        tree = np.array(links[(0,) * (links.ndim - 2)], dtype=np.int64)
        return _draw_rows(rng, lam, alpha, tree).reshape(*size, lam.shape[-1])


class RealMPMRFRV(MPMRFRV):
    """The MPMRF variable for counts held as floats: integers would truncate 2.7 and lose NaN."""

    dtype = "float64"


class _Whole(pm.Discrete):
    rv_op = MPMRFRV()


class _Real(pm.Discrete):
    rv_op = RealMPMRFRV()


def counts_variable(
    lam: Tensor, alpha: Tensor, links: Tensor, dtype: str = "int64", **kwargs: Any
) -> Tensor:
    """An unnamed MPMRF random variable, whose tree is given as ``links`` that may be symbolic."""
    return (_Real if np.dtype(dtype).kind == "f" else _Whole).dist([lam, alpha, links], **kwargs)


class MPMRF(pm.Discrete):
    """Counts on a tree, with Poisson margins and a correlation on each edge.

    Outside the admissible set the logp is −inf, and a draw raises. The law is that of Cossette,
    Côté, Dubeau and Marceau, arXiv 2412.00607.

    Parameters
    ----------
    name : str
        The variable's name in the model.
    lam : tensor_like or labelled array
        Positive rates, (..., vertex).
    alpha : tensor_like or labelled array
        Edge correlations, (..., edge), each from 0 to its `alpha_max`.
    tree : Tree
        The tree.
    observed : tensor_like or pandas.DataFrame, optional
        Counts, (..., vertex). A DataFrame is matched to the tree by column name. NaN or a mask
        marks a missing count, which is summed out: no variable is added for it.
    **kwargs : dict
        Those of any PyMC distribution, such as ``dims`` and ``shape``.

    Examples
    --------
    >>> import numpy as np
    >>> import pymc as pm
    >>> import pymc_mpmrf as mp
    >>> tree = mp.Tree([("a", "b")])
    >>> with pm.Model(coords=tree.coords) as model:
    ...     lam = pm.Gamma("lam", 2, 0.3, dims="vertex")
    ...     counts = mp.MPMRF("counts", lam, 0, tree, observed=[[3, 1], [4, np.nan]])
    >>> model.free_RVs, model.observed_RVs
    ([lam], [counts])
    """

    rv_op = MPMRFRV()

    def __new__(
        cls, name: str, lam: Any, alpha: Any, tree: Tree, *, observed: Any = None, **kwargs: Any
    ) -> Tensor:
        index = index_of(tree := as_tree(tree))
        check_order(name, kwargs.get("dims"), index, (lam, observed), alpha)
        if isinstance(observed, pd.DataFrame):
            lam, alpha = in_periods(lam, observed, "lam"), in_periods(alpha, observed, "alpha")
        if observed is not None:
            observed = _checked_observed(observed, index.vertices)
            kwargs["dtype"] = observed.dtype
        return super().__new__(cls, name, lam, alpha, tree, observed=observed, **kwargs)

    @classmethod
    def dist(cls, lam: Any, alpha: Any, tree: Tree, **kwargs: Any) -> Tensor:
        """The distribution outside a model, for ``pm.draw`` and ``pm.logp``.

        Parameters
        ----------
        lam, alpha : tensor_like or labelled array
            As in `MPMRF`.
        tree : Tree
            As in `MPMRF`.
        **kwargs : dict
            Those of any PyMC distribution's ``dist``, such as ``shape``.

        Returns
        -------
        pytensor.tensor.TensorVariable
            The counts, (..., vertex).

        Examples
        --------
        >>> import pymc_mpmrf as mp
        >>> mp.MPMRF.dist([2, 3], 0.5, mp.Tree([("a", "b")]), shape=(10, 2)).type
        TensorType(int64, shape=(10, 2))
        """
        tree = as_tree(tree)
        shape = kwargs.get("shape")
        width = shape[-1] if isinstance(shape, tuple | list) and shape else shape
        if isinstance(width, int | np.integer):
            index_of(tree).vertices.check_width(int(width), "shape")
        lam = along(lam, index_of(tree).vertices, "lam")
        alpha = along(alpha, index_of(tree).edges, "alpha")
        return counts_variable(
            lam, alpha, labelled_links(index_of(tree).links, index_of(tree).vertices), **kwargs
        )

    def support_point(
        rv: Tensor, size: Tensor, lam: Tensor, alpha: Tensor, links: Tensor
    ) -> Tensor:
        """PyMC's hook for the point at which a chain starts.

        Parameters
        ----------
        rv, size : TensorVariable
            The variable and its size.
        lam, alpha, links : TensorVariable
            As in ``logp``.

        Returns
        -------
        TensorVariable
            The rates rounded down, in the variable's shape.
        """
        # The floors are ordered as the rates are, so this is possible even at alpha's bound.
        return pt.broadcast_to(pt.floor(lam), rv.shape)

    def logp(value: Tensor, lam: Tensor, alpha: Tensor, links: Tensor) -> Tensor:
        """The log-probability of each row of counts: PyMC's hook behind ``pm.logp``.

        Parameters
        ----------
        value : TensorVariable
            The counts (..., vertex). Among floats, NaN is summed out.
        lam, alpha : TensorVariable
            The rates (..., vertex) and the edge correlations (..., edge).
        links : TensorVariable
            The tree, as the positions of each link's parent, child and edge.

        Returns
        -------
        TensorVariable
            The log-probability of each row of counts.
        """
        links = links[(0,) * (links.ndim - 2)]
        gapped = value.dtype.startswith("float")
        gapped &= not isinstance(value, Constant) or bool(np.isnan(value.data).any())
        op = _GAPPED if gapped else COUNTS
        batch_ndim = max(x.ndim for x in (value, lam, alpha)) - 1
        value, lam, alpha = (pt.atleast_Nd(x, n=batch_ndim + 1) for x in (value, lam, alpha))
        batch = pt.broadcast_shape(*(x.sum(axis=-1) for x in (value, lam, alpha)))
        ones = [
            all(axis)
            for axis in zip(*(x.type.broadcastable[:-1] for x in (value, lam, alpha)), strict=True)
        ]

        def rows(x: Tensor, shareable: bool) -> Tensor:
            if shareable and all(x.type.broadcastable[:-1]):
                return x[(0,) * batch_ndim][None]
            if list(x.type.broadcastable[:-1]) != ones:
                x = pt.broadcast_to(x, (*batch, x.shape[-1]))
            return x if batch_ndim == 1 else x.reshape((pt.prod(x.shape[:-1]), x.shape[-1]))

        terms = op(rows(value, False), rows(lam, True), rows(alpha, True), links)[0]
        terms = terms if batch_ndim == 1 else terms.reshape(batch, ndim=batch_ndim)
        return pt.specify_shape(terms, [1 if one else None for one in ones]) if any(ones) else terms


def along(value: Any, axis: Axis, what: str) -> Tensor:
    """A parameter as a tensor whose last dimension follows ``axis``, matched by any labels."""
    symbolic = isinstance(value, list | tuple) and any(isinstance(x, Variable) for x in value)
    if not (symbolic or isinstance(value, Variable)):
        return pt.as_tensor(np.asarray(axis.arrange(value, what)))
    tensor = pt.as_tensor(value).astype("float64")
    if tensor.ndim == 0:
        return pt.full((len(axis),), tensor)
    if tensor.type.shape[-1] is not None:
        axis.check_width(tensor.type.shape[-1], what)
    return pt.specify_shape(tensor, (*[None] * (tensor.ndim - 1), len(axis)))


def in_periods(value: Any, counts: pd.DataFrame, what: str) -> Any:
    """A table of parameters by period, with its rows in the order of the ``counts``.

    Rows that are merely numbered from 0, or share no label with the counts, stay as they are.
    """
    if isinstance(value, xr.DataArray) and value.ndim == 2 and "period" in value.indexes:
        value = value.transpose("period", ...).to_pandas()
    if not isinstance(value, pd.DataFrame) or value.index.equals(counts.index):
        return value
    known = counts.index.isin(value.index)
    if known.all() or (known.any() and not value.index.equals(pd.RangeIndex(len(value)))):
        return value.iloc[Axis.of("period", list(counts.index)).order(value.index, what)]
    return value


def _checked_observed(observed: Any, vertices: Axis) -> Any:
    if isinstance(observed, Variable):
        if pytensor.config.floatX == "float32" and not observed.dtype.startswith("float"):
            raise ValueError(
                "With floatX=float32, PyMC holds integer data in 16 bits, and larger counts wrap "
                "around. Give the counts as floats."
            )
        if isinstance(observed, SharedVariable | Constant):
            count_array(
                observed.data if isinstance(observed, Constant) else observed.get_value(),
                vertices,
                "observed",
            )
        return observed
    counts = count_array(observed, vertices, "observed")
    # As a constant, gaps get past PyMC's imputation.
    return pt.constant(counts) if safe_dtype(counts) == "float64" else counts.astype("int64")


def check_order(
    name: str, dims: Any, tree: TreeIndex, by_vertex: Sequence[Any], alpha: Any
) -> None:
    """Refuse dims whose labels are not in the tree's order, since tensors go by position."""
    model = pm.modelcontext(None)
    _check_order(model, dims, tree.vertices, name)
    for given, axis in (*((x, tree.vertices) for x in by_vertex), (alpha, tree.edges)):
        if isinstance(given, Variable):
            _check_order(model, model.named_vars_to_dims.get(given.name), axis, given.name)


def _check_order(model: pm.Model, dims: str | Sequence[str] | None, axis: Axis, name: str) -> None:
    dim = dims if isinstance(dims, str) else dims[-1] if dims else ""
    labels = model.coords.get(dim) if dim else None
    if labels is None or not (axis.knows(labels) or dim == axis.dim):
        return
    axis.check_width(len(labels), f"The dimension {dim!r} of {name!r}")
    if axis.knows(labels) and (axis.order(labels, dim) != np.arange(len(axis))).any():
        raise ValueError(
            f"The dimension {dim!r} of {name!r} is in the order {listing(labels)}, and the tree in "
            f"the order {listing(axis.names)}. Build the model with coords=tree.coords."
        )
