"""The joint distribution of the counts, as a public class that needs no PyMC."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..core.arrays import Array, Seed, check_room
from ..core.batch import Batch
from ..core.labels import Values
from ..core.messages import listing, whole_number
from ..core.threads import for_rows
from . import moments
from .counts import count_array
from .intensity import given_intensity, nodes
from .parameters import CountParameters, gather
from .sector_likelihood import marginal_log_pmf
from .tree import Tree, as_tree, index_of

MAX_SHOCKS = 100_000


@dataclass(frozen=True)
class CountModel:
    """The count distribution's parameters as flat arrays, with the labels of draws and vertices."""

    tree: Tree
    batch: Batch
    parameters: CountParameters

    def per_vertex(self, values: Array, name: str, **axes: ArrayLike) -> xr.DataArray:
        """Label an array (row, ..., vertex) with the draws' dimensions and the vertices."""
        return self.batch.label(values, name, **axes, vertex=self.tree.coords["vertex"])

    def covariance(
        self, mean: Array, square: Array, means: moments.MeansGiven | None = None
    ) -> xr.DataArray:
        """The covariance matrix of the vertices' totals, from their amounts' first two moments."""
        names = self.tree.coords["vertex"]
        check_room(self.parameters.lam.size * len(names), "The covariance matrices")
        matrix = moments.covariance(self.parameters, mean, square, means)
        return self.batch.label(matrix, "covariance", vertex=names, other=names)

    def describe(self) -> str:
        draws = self.parameters
        parts = [f"{len(self.tree.vertices)} vertices ({listing(self.tree.vertices, 4)})"]
        parts.append(f"{len(draws):,} draws" if self.batch.sizes else "fixed parameters")
        parts += ["the occurrence model"] if draws.hits is not None else []
        parts += ["a shared factor"] if np.isfinite(draws.factor_shape).any() else []
        parts += ["own factors"] if draws.own is not None else []
        parts += ["a tree per draw"] if len(draws.links) > 1 else []
        return ", ".join([*parts, f"{draws.lam.sum(axis=1).mean():,.4g} events a period"])


class CountLaw:
    """The joint law of the counts, for fixed parameters or for every posterior draw.

    Results are DataArrays that start with the parameters' own dimensions, such as (chain, draw).
    The counts of the occurrence model have no `pmf`, `logpmf` or `shocks`.

    Parameters
    ----------
    tree : Tree
        The tree.
    lam, alpha : array_like or labelled array
        Rates (..., vertex) and edge correlations (..., edge). Labelled input is matched by label.
    factor_shape : float or array_like, optional
        If given, a Gamma(k, k) factor with this k multiplies all the rates of a period.

    Examples
    --------
    >>> import pymc_mpmrf as mp
    >>> mp.CountLaw(mp.Tree([("a", "b"), ("b", "c")]), lam=[2, 2, 2], alpha=[0.5, 0.4])
    <CountLaw: 3 vertices ('a', 'b', 'c'), fixed parameters, 6 events a period>
    """

    def __init__(
        self, tree: Tree, lam: Values, alpha: Values, *, factor_shape: Values | None = None
    ) -> None:
        tree = as_tree(tree)
        self._model = CountModel(tree, *gather(tree, lam, alpha, factor_shape))

    @property
    def tree(self) -> Tree:
        """The `Tree`; the most probable one where each draw has its own.

        Examples
        --------
        >>> import pymc_mpmrf as mp
        >>> law = mp.CountLaw(mp.Tree([("a", "b")]), lam=[2, 2], alpha=0.5)
        >>> law.tree
        <Tree of 2 vertices: 'a-b'>
        """
        return self._model.tree

    @property
    def lam(self) -> xr.DataArray:
        """The rates, (..., vertex).

        Examples
        --------
        >>> import pymc_mpmrf as mp
        >>> law = mp.CountLaw(mp.Tree([("a", "b")]), lam=[2, 2], alpha=0.5)
        >>> law.lam.to_series().to_dict()
        {'a': 2.0, 'b': 2.0}
        """
        return self._model.per_vertex(self._model.parameters.lam.copy(), "lam")

    def logpmf(self, counts: Any) -> xr.DataArray:
        """The log-probability of the counts of each period.

        Parameters
        ----------
        counts : array_like or labelled array
            Counts (vertex,) or (period, vertex). NaN is summed out.

        Returns
        -------
        xarray.DataArray
            One value for each draw, with a last dimension "period" if ``counts`` has one.

        Examples
        --------
        >>> import pymc_mpmrf as mp
        >>> law = mp.CountLaw(mp.Tree([("a", "b")]), lam=[2, 2], alpha=0.5)
        >>> law.logpmf([[0, 0], [0, float("nan")]]).round(6).values.tolist()
        [-3.0, -2.0]
        """
        values = count_array(counts, index_of(self._model.tree).vertices)
        draws = self._plain("a pmf", "pgf or simulate")
        if values.ndim > 2:
            raise ValueError(
                f"counts has shape {values.shape}; give (vertex,) or (period, vertex)."
            )
        table = np.atleast_2d(values)

        def one(row: int) -> Array:
            lam, alpha = draws.lam[row : row + 1], draws.alpha[row : row + 1]
            return marginal_log_pmf(table, lam, alpha, draws, row)

        result = np.stack(list(for_rows(one, len(draws))))
        if values.ndim == 1:
            return self._model.batch.label(result[:, 0], "logpmf")
        periods = counts.index.to_flat_index() if hasattr(counts, "columns") else range(len(table))
        return self._model.batch.label(result, "logpmf", period=periods)

    def pmf(self, counts: Any) -> xr.DataArray:
        """The probability of the counts of each period.

        Parameters
        ----------
        counts : array_like or labelled array
            As in `logpmf`.

        Returns
        -------
        xarray.DataArray
            The exponential of `logpmf`.

        Examples
        --------
        >>> import pymc_mpmrf as mp
        >>> law = mp.CountLaw(mp.Tree([("a", "b")]), lam=[2, 2], alpha=0.5)
        >>> round(law.pmf({"a": 1, "b": 1}).item(), 4)
        0.0996
        """
        logpmf = self.logpmf(counts)
        return logpmf.copy(data=np.exp(logpmf.values)).rename("pmf")

    def pgf(self, point: Values) -> xr.DataArray:
        """The probability generating function, E[Π t_v^N_v].

        Parameters
        ----------
        point : array_like or labelled array
            One real point t, (vertex,).

        Returns
        -------
        xarray.DataArray
            One value for each draw.

        Examples
        --------
        >>> import pymc_mpmrf as mp
        >>> law = mp.CountLaw(mp.Tree([("a", "b")]), lam=[2, 2], alpha=0.5)
        >>> round(law.pgf([0, 1]).item(), 4)  # the chance of no event at "a"
        0.1353
        """
        values = np.asarray(index_of(self._model.tree).vertices.arrange(point, "point"))
        if values.ndim != 1:
            raise ValueError(f"point has shape {values.shape}; give one number per vertex.")
        exponent = moments.log_pgf(self._model.parameters, values[None])
        return self._model.batch.label(np.exp(exponent), "pgf")

    def simulate(self, size: int, *, random_seed: Seed = None) -> xr.DataArray:
        """Simulated counts, by binomial thinning.

        Parameters
        ----------
        size : int
            The number of periods, for each draw.
        random_seed : int or numpy.random.Generator, optional
            The same seed gives the same result.

        Returns
        -------
        xarray.DataArray
            The counts, (..., period, vertex).

        Examples
        --------
        >>> import pymc_mpmrf as mp
        >>> law = mp.CountLaw(mp.Tree([("a", "b")]), lam=[2, 2], alpha=0.5)
        >>> law.simulate(10_000, random_seed=1).mean("period").round(1).values.tolist()
        [2.0, 2.0]
        """
        size = whole_number("size", size)
        check_room(self._model.parameters.lam.size * size, "The simulation")
        counts = moments.simulate(np.random.default_rng(random_seed), self._model.parameters, size)
        return self._model.per_vertex(counts, "counts", period=range(size))

    def covariance(self) -> xr.DataArray:
        """The covariance matrix of the counts.

        Returns
        -------
        xarray.DataArray
            Its dimensions are (..., vertex, other).

        Examples
        --------
        >>> import pymc_mpmrf as mp
        >>> law = mp.CountLaw(mp.Tree([("a", "b")]), lam=[2, 2], alpha=0.5)
        >>> law.covariance().round(6).values.tolist()
        [[2.0, 1.0], [1.0, 2.0]]
        """
        return self._model.covariance(np.ones((1, 1)), np.ones((1, 1)))

    def correlation(self) -> xr.DataArray:
        """The correlation matrix of the counts.

        Returns
        -------
        xarray.DataArray
            Its dimensions are (..., vertex, other).

        Examples
        --------
        >>> import pymc_mpmrf as mp
        >>> law = mp.CountLaw(mp.Tree([("a", "b"), ("b", "c")]), lam=2, alpha=[0.5, 0.4])
        >>> round(law.correlation().sel(vertex="a", other="c").item(), 6)
        0.2
        """
        return as_correlation(self.covariance())

    def shock_rate(self, vertices: Iterable[Hashable]) -> xr.DataArray:
        """The rate of events that hit exactly these vertices.

        Parameters
        ----------
        vertices : list of labels
            At least one. In the paper's model the rate is 0 unless they are connected.

        Returns
        -------
        xarray.DataArray
            One value for each draw.

        Examples
        --------
        >>> import pymc_mpmrf as mp
        >>> law = mp.CountLaw(mp.Tree([("a", "b")]), lam=[2, 2], alpha=0.5)
        >>> round(law.shock_rate(["a", "b"]).item(), 6)
        1.0
        """
        inside = np.zeros(len(self._model.tree.vertices), dtype=bool)
        for label in [vertices] if isinstance(vertices, str) else vertices:
            inside[index_of(self._model.tree).vertices.place(label, "vertices")] = True
        if not inside.any():
            raise ValueError("vertices is empty; a shock hits at least one vertex.")
        return self._model.batch.label(_shock_rate(self._model.parameters, inside), "shock_rate")

    def shocks(self) -> xr.DataArray:
        """The rate of every subtree's common shock.

        It is refused for a tree with more than 100,000 subtrees, and where each draw has its own
        tree. `shock_rate` serves there.

        Returns
        -------
        xarray.DataArray
            The rates, (..., shock), labelled like "{a, b}".

        Examples
        --------
        >>> import pymc_mpmrf as mp
        >>> law = mp.CountLaw(mp.Tree([("a", "b")]), lam=[2, 2], alpha=0.5)
        >>> law.shocks().round(6).to_series().to_dict()
        {'{a}': 1.0, '{b}': 1.0, '{a, b}': 1.0}
        """
        if len(self._plain("a list of shocks", "shock_rate").links) > 1:
            raise ValueError("Each draw has its own tree and subtrees; use shock_rate for one set.")
        subtrees = _subtrees(index_of(self._model.tree).links)
        check_room(len(subtrees) * len(self._model.parameters), "The shocks")
        indices, names = (
            np.arange(len(self._model.tree.vertices)),
            self._model.tree.coords["vertex"],
        )
        rates = [
            _shock_rate(self._model.parameters, np.isin(indices, subtree)) for subtree in subtrees
        ]
        labels = ["{" + ", ".join(str(names[v]) for v in subtree) + "}" for subtree in subtrees]
        return self._model.batch.label(np.stack(rates, axis=1), "shock_rate", shock=labels)

    def _plain(self, what: str, instead: str) -> CountParameters:
        if self._model.parameters.hits is not None:
            raise ValueError(
                f"The occurrence model can hit any set of vertices, so its counts do not have "
                f"{what} in closed form. Use {instead}."
            )
        return self._model.parameters

    def __repr__(self) -> str:
        return f"<CountLaw: {self._model.describe()}>"


def count_law_of(model: CountModel) -> CountLaw:
    law = CountLaw.__new__(CountLaw)
    law._model = model
    return law


def as_correlation(covariance: xr.DataArray) -> xr.DataArray:
    return covariance.copy(data=moments.correlation(covariance.values)).rename("correlation")


def _shock_rate(draws: CountParameters, inside: Array) -> Array:
    """Each draw's rate of events that hit exactly the vertices in the mask ``inside``.

    Such an event starts at the set's top vertex, and passes every link within it and no link out.
    This is the common-shock representation of Cossette et al., arXiv 2412.00607, Section 2.2.
    """
    if draws.hits is not None:
        return np.array([_hit_rate(draws, row, inside) for row in range(len(draws))])
    parent, child, edge = (draws.links[..., column] for column in range(3))
    above, below = (np.take_along_axis(draws.lam, end, 1) for end in (parent, child))
    common = np.take_along_axis(draws.alpha, edge, 1) * np.sqrt(above * below)
    passes, innovation = np.minimum(common / above, 1), np.maximum(below - common, 0)
    top, bottom = inside[parent], inside[child]
    factors = np.where(top, np.where(bottom, passes, 1 - passes), np.where(bottom, innovation, 1.0))
    connected = (top & bottom).sum(axis=1) == inside.sum() - 1
    return factors.prod(axis=1) * (draws.lam[:, 0] if inside[0] else 1.0) * connected


def _hit_rate(draws: CountParameters, row: int, inside: Array) -> float:
    """Draw ``row``'s rate of occurrences that hit exactly the vertices in the mask ``inside``."""
    assert draws.hits is not None
    hit, loading = (values[row] for values in draws.hits)
    z, weights = nodes(hit, loading, 1e-15)
    chance, rates = given_intensity(hit, loading, z[:, None]).T, draws.footprints().lam[row]
    below, n_inside = np.where(inside[:, None], chance, 1 - chance), inside.astype(int)
    links, total = draws.links_of(row), 0.0
    for link in reversed(range(len(links))):
        parent, child, _ = links[link]
        down, _, innovation = moments.thinning(rates, draws.alpha[row], links, link)
        total += innovation * (n_inside[child] == inside.sum()) * (below[child] @ weights)
        below[parent] *= down * below[child] + (1 - down) * (n_inside[child] == 0)
        n_inside[parent] += n_inside[child]
    return float(total + rates[0] * (below[0] @ weights))


def _subtrees(links: Array) -> list[tuple[int, ...]]:
    """Every connected set of vertices, the smallest first."""
    topped = [1] * (len(links) + 1)
    for parent, child, _ in links[::-1]:
        topped[parent] *= 1 + topped[child]
    if (count := sum(topped)) > MAX_SHOCKS:
        shown = f"{count:,}" if count < 10**18 else f"about 2^{count.bit_length() - 1}"
        raise ValueError(
            f"This tree has {shown} subtrees, past the limit of {MAX_SHOCKS:,} for a list. "
            "Use shock_rate for the ones you need."
        )
    sets: list[list[tuple[int, ...]]] = [[(vertex,)] for vertex in range(len(links) + 1)]
    for parent, child, _ in links[::-1]:
        sets[parent] += [upper + lower for upper in sets[parent] for lower in sets[child]]
    return sorted((tuple(sorted(s)) for group in sets for s in group), key=lambda s: (len(s), s))
