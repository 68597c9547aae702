"""A posterior's deterministic variables and its log-prior, from the draws of the free ones."""

from collections.abc import Collection, Mapping

import numpy as np
import pymc as pm
import xarray as xr

from ...core.arrays import Array
from ..backend.evaluating import NO_COMPILER, for_draws
from ..builder import Builder
from ..lazy import Tensor

DRAWS = "chain", "draw"


def labelled(model: pm.Model, values: Mapping[Tensor, Array], chains: int) -> xr.Dataset:
    """Label the variables' values (row, ...) as a Dataset for ArviZ. Rows go chain by chain."""
    arrays = {}
    for variable, rows in values.items():
        named = model.named_vars_to_dims.get(variable.name) or [None] * variable.ndim
        dims = [dim or f"{variable.name}_dim_{axis}" for axis, dim in enumerate(named)]
        rows = rows.reshape(chains, len(rows) // chains, *rows.shape[1:])
        labels = (
            model.coords.get(dim) or range(size)
            for dim, size in zip((*DRAWS, *dims), rows.shape, strict=True)
        )
        arrays[variable.name] = xr.DataArray(rows, [*map(np.asarray, labels)], (*DRAWS, *dims))
    return xr.Dataset(arrays)


def completed(
    model: pm.Model,
    free: Mapping[Tensor, Array],
    chains: int,
    names: Collection[str],
    priors: Collection[str],
) -> dict[str, xr.Dataset]:
    """Compute ArviZ's groups "posterior", with the variables in ``names``, and "log_prior".

    ``free`` has the draws (row, ...) of every free variable. Those among the ``priors`` have their
    log-density in "log_prior", summed over their own dimensions.
    """
    reported = [model[name] for name in names]
    values = {variable: variable.type() for variable in free if variable.name in priors}
    logps = [pm.logp(variable, value, warn_rvs=False).sum() for variable, value in values.items()]
    given = {**free, **{value: free[variable] for variable, value in values.items()}}
    posterior = labelled(model, dict(zip(reported, for_draws(reported, free), strict=True)), chains)
    found = zip(values, for_draws(logps, given, stabilised=True), strict=True)
    log_prior = {variable.name: (DRAWS, logp.reshape(chains, -1)) for variable, logp in found}
    return {
        "posterior": posterior,
        "log_prior": xr.Dataset(log_prior, {d: posterior[d] for d in DRAWS}),
    }


def prior_draws(builder: Builder, draws: int, seed: int) -> xr.Dataset:
    """Draw the model's reported variables from their priors, as a Dataset with one chain."""
    variables = [builder.model[name] for name in builder.reported]
    found = pm.draw(variables, draws, random_seed=seed, mode=NO_COMPILER)
    rows = (values if draws > 1 else values[None] for values in found)
    return labelled(builder.model, dict(zip(variables, rows, strict=True)), 1)
