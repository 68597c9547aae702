"""The distribution of a period's total loss, on a lattice. For a `Portfolio` only."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from ...core.arrays import Array, check_room
from ...core.threads import on_cluster, over_draws
from ...frequency import moments
from ..accuracy import TOLERANCE, Accuracy
from ..engine.lattice.density import Density, head_grid, over_density, with_atoms_in_place
from ..engine.lattice.fixed import FixedLattice, check_step
from ..engine.lattice.quantile_search import automatic_tail
from ..engine.multiresolution.grid_levels import LevelLattices, Total
from ..engine.solve import solve
from ..losses import Losses
from .holding import Holding, Measure


class Distribution(Measure):
    def distribution(
        self,
        *,
        upper: float | None = None,
        allocations: bool = False,
        tolerance: float = TOLERANCE,
        step: float | None = None,
        discretize: str = "mean",
        client: Any = None,
    ) -> xr.Dataset:
        """The distribution of the period's total loss, on a lattice.

        Parameters
        ----------
        upper : float, optional
            The lattice runs from 0 to this. By default it ends near the 0.9999 quantile.
        allocations : bool
            Whether to add the expected allocations.
        tolerance, step : float
            As in `Portfolio.risk`.
        discretize : str
            As in `Portfolio.risk`.
        client : dask.distributed.Client, optional
            As in `Portfolio.risk`.

        Returns
        -------
        xarray.Dataset
            The "pmf" and the "cdf" (..., loss) and, if asked for, the "allocation" E[X_v; S = loss]
            (..., loss, vertex). The attribute ``beyond`` is the largest probability left past the
            lattice. For continuous amounts, a point's cdf is the true one half a step further;
            `Portfolio.exceedance` gives the chance at a given amount.

        Examples
        --------
        >>> import pymc_mpmrf as mp
        >>> portfolio = mp.Portfolio(mp.Tree([("a", "b")]), [2, 3], 0.5)
        >>> portfolio.distribution()["pmf"].sel(loss=[0, 1, 2]).round(4).values.tolist()
        [0.0229, 0.0585, 0.1027]
        """

        def read(losses: Losses, density: Density) -> Array:
            severities, grid = losses.severities, density.grid
            unit = severities.unit
            split = len(severities.atoms) and not (unit and (unit / grid.step).is_integer())
            if step is None and split:
                density = with_atoms_in_place(losses, density)
            return np.dstack([density.pmf, density.cdf, density.allocation])

        holding, accuracy = self._holding, Accuracy(tolerance, step, discretize)
        with on_cluster(client):
            if holding.programme.attritional is None:
                values, loss, attrs = _on_lattice(holding, read, allocations, upper, accuracy)
            else:
                values, loss, attrs = _with_attritional(holding, upper, accuracy)
        pmf, cdf = (holding.batch.label(values[..., n], loss=loss) for n in range(2))
        attrs["beyond"] = float(1 - values[:, -1, 1].min())
        result = xr.Dataset({"pmf": pmf, "cdf": cdf}, attrs=attrs)
        if allocations:
            vertices = holding.tree.coords["vertex"]
            result["allocation"] = holding.batch.label(values[..., 2:], loss=loss, vertex=vertices)
        return result

    def compound_poisson(
        self,
        *,
        upper: float | None = None,
        tolerance: float = TOLERANCE,
        step: float | None = None,
        discretize: str = "mean",
        client: Any = None,
    ) -> xr.Dataset:
        """The period's total as a compound Poisson sum.

        A shared factor multiplies the rate, which makes the number of terms negative binomial.
        Where a vertex has a factor of its own, a term is a whole cluster of events instead: the
        terms then take in every factor, and their number is Poisson.

        Parameters
        ----------
        upper, tolerance, step : float
            As in `Portfolio.distribution`.
        discretize : str
            As in `Portfolio.distribution`.
        client : dask.distributed.Client, optional
            As in `Portfolio.risk`.

        Returns
        -------
        xarray.Dataset
            The "rate" of the terms, and their "secondary" pmf (..., loss).

        Examples
        --------
        >>> import pymc_mpmrf as mp
        >>> terms = mp.Portfolio(mp.Tree([("a", "b")]), [2, 2], 0.5).compound_poisson()
        >>> round(terms["rate"].item(), 3), terms["secondary"].sel(loss=[1, 2]).values.round(3)
        (3.0, array([0.667, 0.333]))
        """
        holding, accuracy = self._holding, Accuracy(tolerance, step, discretize)
        if holding.programme.attritional is not None:
            raise ValueError(
                "Attritional losses are not a Poisson sum of finitely many terms, so this total "
                "has no compound Poisson form. Portfolio.distribution gives its distribution."
            )
        with on_cluster(client):
            jumps, loss, attrs = _on_lattice(holding, lambda _, d: d.jump, False, upper, accuracy)
        counts = holding.programme.parts[0].counts
        exponent = moments.plain_log_pgf if counts.own is None else moments.log_pgf
        rate = -exponent(counts, np.zeros((1, 1)))
        jumps[:, 0] += rate
        secondary = holding.batch.label(np.maximum(jumps / rate[:, None], 0), loss=loss)
        return xr.Dataset({"rate": holding.batch.label(rate), "secondary": secondary}, attrs=attrs)


def _on_lattice(
    holding: Holding,
    read: Callable[[Losses, Density], Array],
    allocate: bool,
    upper: float | None,
    accuracy: Accuracy,
) -> tuple[Array, Array, dict[str, Any]]:
    """Compute each draw's distribution on a lattice, and apply ``read`` to it.

    It returns those values, the lattice's amounts, and the attributes for the result.
    """
    (losses,) = holding.programme.parts
    step, points, method = _lattice(losses, upper, accuracy)
    grid = head_grid(losses, step, points, method)
    check_room(len(losses) * points * (2 + allocate * len(holding.tree.vertices)), "The result")
    attrs = {"solver": FixedLattice.name, "step": step, "discretize": method}
    return over_density(losses, grid, points, allocate, read), np.arange(points) * step, attrs


def _with_attritional(
    holding: Holding, upper: float | None, accuracy: Accuracy
) -> tuple[Array, Array, dict[str, Any]]:
    """Each draw's pmf, cdf and allocations of a total with attritional losses, on a lattice.

    It returns those values, the lattice's amounts, and the attributes for the result.
    """
    (losses,), small = holding.programme.parts, holding.programme.attritional
    assert small is not None
    if upper is None:
        upper = 1.02 * float(holding.tail(np.array([0.9999]), Accuracy(0.05))["VaR"].max())
    step, points, method = _lattice(losses, upper, accuracy)
    if accuracy.step is None:
        # The claims' own step may be too coarse for the attritional losses.
        spread = np.sqrt(small.covariance().sum(axis=(1, 2)).min())
        halvings = max(int(np.ceil(np.log2(step / (spread * np.sqrt(accuracy.tolerance))))), 0)
        step, points = step / 2**halvings, (points - 1) * 2**halvings + 1
        method = "mean"
    check_room(len(losses) * points * (2 + len(holding.tree.vertices)), "The result")
    loss = np.arange(points) * step

    def one(row: int) -> Array:
        rows = slice(row, row + 1)
        lattices = LevelLattices(losses.take(rows), Total.PERIOD, 1e-8, small.take(rows))
        (paid,), (paying,) = lattices.paid(step, points - 1, method)
        paid = np.maximum(paid, 0) * (loss > 0)
        pmf = np.r_[max(1 - paying, 0), paid.sum(axis=0)[1:] / loss[1:]]
        return np.c_[pmf, np.minimum(pmf.cumsum(), 1), paid.T]

    values = np.stack(list(over_draws(one, range(len(losses)))))
    return values, loss, {"solver": FixedLattice.name, "step": step, "discretize": method}


def _lattice(losses: Losses, upper: float | None, accuracy: Accuracy) -> tuple[float, int, str]:
    """Choose a lattice: its step, its number of points and the method of discretising."""
    sample, severities = losses.spread(50), losses.severities
    if upper is None:
        far = np.minimum(sample.given_a_loss(0.9999), 1 - 1e-7)
        upper = 1.02 * float(automatic_tail(sample, far, 0.05, careful=False).var.max())
    elif not 0 <= upper < np.inf:
        raise ValueError(f"upper must be a finite amount from 0 up; got {upper!r}.")
    step, method = accuracy.step, accuracy.discretize
    if step is not None:
        check_step(losses, accuracy, solve)
    elif severities.is_discrete and severities.unit and upper / severities.unit < 2**20:
        step, method = severities.unit, "round"
    else:
        tail = automatic_tail(sample, sample.given_a_loss(0.9), accuracy.tolerance, careful=False)
        step = float(np.quantile(tail.step, 0.25, method="lower")) or severities.typical
    return step, int(upper / step + 1e-7) + 1, method
