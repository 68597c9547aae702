"""Whether the sampler's draws can be trusted, and what to do if not."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..bayes.spec import Spec
from ..core.messages import listing

MOST_R_HAT, LEAST_ESS = 1.01, 400
# The default prior ends at 1. This much posterior above 0.9 is more than the prior's own 0.4%.
_NEAR_BOUND, _PRESSING = 0.9, 0.03


def convergence(spec: Spec, posterior: xr.Dataset) -> pd.DataFrame:
    """The worst R-hat and effective sample sizes of each variable."""
    from ..bayes.backend.compat import mixing

    # Offsets and the factor's shape repeat other variables; a pair is mostly out of the tree.
    skipped = {"linked", "factor_shape", "shape_unit", "rate", "standard_effect"}
    skipped |= {"alpha"} if spec.dependence in ("average", "independent") else set()
    names = [
        n
        for n, a in posterior.items()
        if n not in skipped and not str(n).endswith("_offset") and a.size
    ]
    found = mixing(posterior[names])
    worst = {
        key: {n: float(getattr(found[key][n], "max" if key == "r_hat" else "min")()) for n in names}
        for key in found
    }
    return pd.DataFrame(worst).rename_axis("variable")


def sampler_problems(table: pd.DataFrame, divergences: int, options: dict[str, Any]) -> list[str]:
    longer = f"draws={2 * options['draws']}, tune={2 * options['tune']} (--draws, --tune)"
    problems = []
    if divergences:
        higher = round(1 - (1 - options["target_accept"]) / 5, 4)
        problems.append(
            f"{divergences} draws diverged, so part of the posterior may be missed. Fit again "
            f"with target_accept={higher:g} (--target-accept)."
        )
    if table["r_hat"].isna().all():
        problems.append("R-hat needs several chains of several draws. Fit again with chains=4.")
    elif (worst := table["r_hat"].max()) > MOST_R_HAT:
        problems.append(
            f"The chains disagree: R-hat is {worst:.3f} for {table['r_hat'].idxmax()!r}, above "
            f"{MOST_R_HAT}. Fit again with {longer}."
        )
    ess = table[["ess_bulk", "ess_tail"]].min(axis=1)
    if ess.min() < LEAST_ESS:
        problems.append(
            f"Only {ess.min():.0f} effective draws of {ess.idxmin()!r}, below {LEAST_ESS}, so the "
            f"bands' ends are noisy. Fit again with {longer}."
        )
    return problems


def shape_problems(spec: Spec, posterior: xr.Dataset, own_prior: bool) -> list[str]:
    if spec.family != "gpd" or own_prior:
        return []
    pressing = (posterior["shape"] > _NEAR_BOUND).mean(("chain", "draw")) > _PRESSING
    if not pressing.any():
        return []
    return [
        f"The GPD shape of {listing(np.asarray(pressing['vertex'])[pressing.values])} presses on "
        "its bound of 1, past which TVaR is infinite, so the capital may be far too low. Rely on "
        "VaR, put a limit on the claims, or widen the prior with priors={'shape': ...}."
    ]
