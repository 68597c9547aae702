"""Whether the sampler's draws can be trusted, and what to do if not.

The rank-normalised split R-hat, the bulk and tail effective sample sizes, and their limits are
those of Vehtari et al. (2021), Bayesian Analysis 16.
"""

import math

import pandas as pd
import xarray as xr

from ..bayes.components.own_effect import OwnEffect
from ..bayes.options import Dependence
from ..bayes.problems import Kind, Problem, Remedy
from ..bayes.sampling.options import SamplerOptions
from ..bayes.spec import Spec

MOST_R_HAT, LEAST_ESS = 1.01, 400
_APART, _SPARE = 1.1, 1.35
# Short of these, the sampler's faults are within the Monte Carlo error that the headline gives.
_GRAVE_R_HAT, _GRAVE_ESS, _GRAVE_DIVERGENCES = 1.05, 100, 0.005
_NO_ALPHA = (Dependence.AVERAGE, Dependence.INDEPENDENT)


def convergence(spec: Spec, posterior: xr.Dataset) -> pd.DataFrame:
    """The worst R-hat and effective sample sizes of each variable."""
    from ..bayes.backend.compat import mixing

    # Offsets and the factors' shapes repeat other variables; a pair is mostly out of the tree.
    skipped = {"linked", "factor_shape", "shape_unit", "rate", "amount_centre"}
    skipped |= {"own_shape", "joint_shape", "apart", "together"}
    skipped |= {"standard_effect", "standard_amount_effect"}
    own_effects = [effect.name for effect in spec.effects if isinstance(effect, OwnEffect)]
    skipped |= {*own_effects, *(f"{name}_next" for name in own_effects)}
    if spec.options.dependence in _NO_ALPHA or not spec.open_edges.any():
        skipped.add("alpha")
    names = [
        n
        for n, a in posterior.items()
        if n not in skipped and not str(n).endswith(("_offset", "_modes")) and a.size
    ]
    found = mixing(posterior[names])
    worst = {
        key: {n: float(getattr(found[key][n], "max" if key == "r_hat" else "min")()) for n in names}
        for key in found
    }
    return pd.DataFrame(worst).rename_axis("variable")


def draws_needed(table: pd.DataFrame, draws: int) -> int:
    """The draws per chain that should meet the limits on R-hat and the effective sample size.

    ``table`` is the `convergence` of chains with ``draws`` draws. R-hat − 1 and 1/ESS fall in
    inverse proportion to the length, and more chains would not lower the first. Chains that are far
    apart have another fault, and keep their length.
    """
    r_hat, ess = table["r_hat"].max(), table[["ess_bulk", "ess_tail"]].min(axis=None)
    times = max((r_hat - 1) / (MOST_R_HAT - 1), LEAST_ESS / ess)
    return 50 * math.ceil(_SPARE * times * draws / 50) if times > 1 and r_hat < _APART else draws


def sampler_problems(
    table: pd.DataFrame, divergences: int, options: SamplerOptions
) -> list[Problem]:
    # The remedy names no chains, and so may bring the usual number.
    times = 2 * -(-options.chains // SamplerOptions.chains)
    longer = {"draws": times * options.draws, "tune": 2 * options.tune}
    problems = []
    if divergences:
        higher = round(1 - (1 - options.target_accept) / 5, 4)
        figures = {"found": divergences, "target_accept": higher}
        grave = divergences > _GRAVE_DIVERGENCES * options.chains * options.draws
        problems.append(Problem(Kind.DIVERGENCES, (Remedy.SMALLER_STEPS,), figures, grave=grave))
    r_hat, ess = table["r_hat"], table[["ess_bulk", "ess_tail"]].min(axis=1)
    if r_hat.isna().all():
        problems.append(Problem(Kind.NO_R_HAT, (Remedy.MORE_CHAINS,)))
    elif r_hat.max() > MOST_R_HAT:
        figures = {"found": r_hat.max(), "limit": MOST_R_HAT, **longer}
        where, grave = (r_hat.idxmax(),), r_hat.max() > _GRAVE_R_HAT
        problems.append(Problem(Kind.R_HAT, (Remedy.LONGER_CHAINS,), figures, where, grave=grave))
    if ess.min() < LEAST_ESS:
        figures = {"found": ess.min(), "limit": LEAST_ESS, **longer}
        where, grave = (ess.idxmin(),), ess.min() < _GRAVE_ESS
        problems.append(
            Problem(Kind.FEW_EFFECTIVE_DRAWS, (Remedy.LONGER_CHAINS,), figures, where, grave=grave)
        )
    return problems
