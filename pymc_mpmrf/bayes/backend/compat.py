"""Every difference between PyMC 5 with ArviZ 0.x and PyMC 6 with ArviZ 1."""

import inspect
import itertools
import pickle
import secrets
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext, suppress
from importlib.metadata import version
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
import pytensor
import xarray as xr
from pytensor.graph.op import Op
from scipy import special

from ...core.arrays import Array
from ...core.messages import muted
from ...core.threads import Result

_TREES = int(az.__version__.split(".")[0]) >= 1
#: The releases on whose internals the cache of compiled models was tested.
TESTED = (
    {"pymc": "5.28", "pytensor": "2.38", "nutpie": "0.16", "numba": "0.65"},
    {"pymc": "6.5", "pytensor": "3.4", "nutpie": "0.16", "numba": "0.68"},
)

# numba numbers its functions from 1 in every process, so code loaded from a cache can share a
# symbol with a different function compiled later. PyTensor 3 prevents that; PyTensor 2 does not.
with suppress(ImportError, AttributeError):
    from numba.core.bytecode import FunctionIdentity

    if isinstance(FunctionIdentity._unique_ids, itertools.count):
        FunctionIdentity._unique_ids = itertools.count(secrets.randbits(62))


def are_tested_versions() -> bool:
    """Whether the installed libraries are one of the `TESTED` sets, patch releases apart."""
    return {name: ".".join(version(name).split(".")[:2]) for name in TESTED[0]} in TESTED


class GradientOp(Op):
    """An Op that exposes its ``_pullback`` as the gradient hook of the installed PyTensor."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        setattr(cls, "pullback" if hasattr(Op, "pullback") else "L_op", cls._pullback)


def in_double_precision(priors: Iterable[object]) -> AbstractContextManager[object]:
    """A context in which PyTensor uses float64, since float32 would hold amounts to 7 digits.

    It changes nothing if one of the ``priors`` was made in single precision, since such a prior
    cannot be sampled in double.
    """
    if pytensor.config.floatX == "float64" or any(
        getattr(prior, "dtype", None) == "float32" for prior in priors
    ):
        return nullcontext()
    return pytensor.config.change_flags(floatX="float64")


def without_fastmath() -> AbstractContextManager[object]:
    """A context that turns off numba's fastmath, so that one seed always gives one answer.

    Under fastmath, code just compiled and code from a cache round differently, and NUTS magnifies
    that.
    """
    return pytensor.config.change_flags(numba__fastmath=False)


def despite_damaged_cache(work: Callable[[], Result]) -> Result:
    """Run ``work``, which compiles; retry without PyTensor's cache if that cannot be read."""
    try:
        return work()
    except (pickle.UnpicklingError, EOFError):
        with pytensor.config.change_flags(numba__cache=False):
            return work()


def low_rank() -> dict[str, Any]:
    """The keyword that asks the installed nutpie for a low-rank mass matrix."""
    import nutpie

    named = "adaptation" in inspect.signature(nutpie.sample).parameters
    return {"adaptation": "low_rank"} if named else {"low_rank_modified_mass_matrix": True}


def to_idata(groups: dict[str, xr.Dataset]) -> Any:
    """Wrap the groups in the installed ArviZ's container: a DataTree or an InferenceData."""
    return xr.DataTree.from_dict(groups) if _TREES else az.InferenceData(**groups)


def set_group(idata: Any, name: str, group: xr.Dataset) -> None:
    if isinstance(idata, xr.DataTree):
        idata[name] = xr.DataTree(group)
    else:
        idata.extend(az.InferenceData(**{name: group}), join="right")


def groups_of(idata: Any) -> dict[str, xr.Dataset]:
    if isinstance(idata, xr.DataTree):
        return {name: node.to_dataset() for name, node in idata.children.items()}
    return {name: idata[name] for name in idata.groups()}


def mixing(draws: xr.Dataset) -> dict[str, xr.Dataset]:
    """R-hat and the bulk and tail effective sample sizes."""
    with muted():
        return {
            "r_hat": az.rhat(draws),
            "ess_bulk": az.ess(draws, method="bulk"),
            "ess_tail": az.ess(draws, method="tail", prob=(0.05, 0.95)),
        }


def compare(fits: dict[str, Any], scored: str = "counts") -> pd.DataFrame:
    """Compare fits by leave-one-out: "elpd", its "difference" from the best, and the "se".

    ArviZ 1 rounds its own table, so this one comes from the pointwise scores.
    """
    with muted():
        scores = {
            name: az.loo(idata, pointwise=True, var_name=scored) for name, idata in fits.items()
        }
    each = pd.DataFrame({n: (s.elpd_i if _TREES else s.loo_i).values for n, s in scores.items()})
    behind = each.sub(each[each.sum().idxmax()], axis=0)
    table = {
        "elpd": each.sum(),
        "difference": behind.sum(),
        "se": behind.std(ddof=0) * len(each) ** 0.5,
        "unreliable_periods": {n: int((s.pareto_k > 0.7).sum()) for n, s in scores.items()},
    }
    return pd.DataFrame(table).sort_values("elpd", ascending=False)


def smoothed(log_weights: Array) -> tuple[Array, float]:
    """Pareto-smoothed importance weights that sum to 1, and the Pareto shape k of their tail."""
    even = np.full(len(log_weights), 1 / len(log_weights))
    if np.ptp(log_weights) < 1e-9:
        return even, 0.0
    try:
        with muted(), np.errstate(all="ignore"):
            if _TREES:
                from arviz_stats.base import array_stats

                # This one takes a log-likelihood, and changes its sign.
                logs, shape = array_stats.psislw(-log_weights)
            else:
                logs, shape = az.psislw(log_weights)
    except ValueError:
        # There are too few distinct weights to fit a tail to.
        return even, np.inf
    return special.softmax(logs), float(shape)
