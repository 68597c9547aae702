"""Every difference between PyMC 5 with ArviZ 0.x and PyMC 6 with ArviZ 1."""

import itertools
import secrets
import warnings
from typing import Any

import arviz as az
import pandas as pd
import xarray as xr
from numba.core.bytecode import FunctionIdentity
from pytensor.graph.op import Op

_TREES = int(az.__version__.split(".")[0]) >= 1

# numba numbers its functions from 1 in every process, so code loaded from a cache can share a
# symbol with a different function compiled later. PyTensor 3 prevents that; PyTensor 2 does not.
if isinstance(getattr(FunctionIdentity, "_unique_ids", None), itertools.count):
    FunctionIdentity._unique_ids = itertools.count(secrets.randbits(62))


class GradientOp(Op):
    """An Op whose gradient is its ``_pullback``, under the name that this PyTensor looks for."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        setattr(cls, "pullback" if hasattr(Op, "pullback") else "L_op", cls._pullback)


def to_idata(groups: dict[str, xr.Dataset]) -> Any:
    """The container that this ArviZ works on."""
    return xr.DataTree.from_dict(groups) if _TREES else az.InferenceData(**groups)


def groups_of(idata: Any) -> dict[str, xr.Dataset]:
    if isinstance(idata, xr.DataTree):
        return {name: node.to_dataset() for name, node in idata.children.items()}
    return {name: idata[name] for name in idata.groups()}


def mixing(draws: xr.Dataset) -> dict[str, xr.Dataset]:
    """R-hat and the bulk and tail effective sample sizes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        return {
            "r_hat": az.rhat(draws),
            "ess_bulk": az.ess(draws, method="bulk"),
            "ess_tail": az.ess(draws, method="tail", prob=(0.05, 0.95)),
        }


def compare(fits: dict[str, Any]) -> pd.DataFrame:
    """Leave-one-out scores: "elpd", its "difference" from the best, and that difference's "se".

    ArviZ 1 rounds its own table, so this one comes from the pointwise scores.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        scores = {name: az.loo(idata, pointwise=True) for name, idata in fits.items()}
    each = pd.DataFrame({n: (s.elpd_i if _TREES else s.loo_i).values for n, s in scores.items()})
    behind = each.sub(each[each.sum().idxmax()], axis=0)
    table = {
        "elpd": each.sum(),
        "difference": behind.sum(),
        "se": behind.std(ddof=0) * len(each) ** 0.5,
        "unreliable_periods": {n: int((s.pareto_k > 0.7).sum()) for n, s in scores.items()},
    }
    return pd.DataFrame(table).sort_values("elpd", ascending=False)
