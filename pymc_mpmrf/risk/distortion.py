"""Distortions of the survival function, which turn a loss distribution into a loaded price."""

import numbers
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..core.arrays import Array
from ..core.messages import one_of

# For each kind: its name, the least parameter, the parameter's open upper bound, and an example.
_KINDS = {
    "wang": ("Wang's transform with", 0, np.inf, 0.25),
    "ph": ("proportional hazards with the index", 1, np.inf, 1.5),
    "dual": ("the dual power with the index", 1, np.inf, 2),
    "tvar": ("TVaR at the level", 0, 1, 0.9),
}


@dataclass(frozen=True)
class Distortion:
    """A risk load. The price of a loss S is the integral of g(P(S > x)) over x.

    See Wang (1996), ASTIN Bulletin 26, and Wang (2000), Journal of Risk and Insurance 67.

    Parameters
    ----------
    kind : {"wang", "ph", "dual", "tvar"}
        g(s) is Φ(Φ⁻¹(s) + p), s^(1/p), 1 − (1 − s)^p, or min(s / (1 − p), 1).
    parameter : float
        That p: from 0 for "wang", from 1 for "ph" and "dual", and from 0 to below 1 for "tvar". At
        the least, the price is the mean.

    Examples
    --------
    >>> import pymc_mpmrf as mp
    >>> print(mp.Distortion("ph", 1.5))
    proportional hazards with the index 1.5
    """

    kind: str
    parameter: float

    def __post_init__(self) -> None:
        one_of("A distortion's kind", self.kind, tuple(_KINDS))
        (_, least, end, usual), given = _KINDS[self.kind], self.parameter
        if isinstance(given, bool) or not (
            isinstance(given, numbers.Real) and least <= given < end
        ):
            hint = " For the power s^r, give 1 / r." if self.kind == "ph" else ""
            raise ValueError(
                f"The parameter of {self.kind!r} is one number from {least} "
                f"{'up' if end > 1 else 'to below 1'}, such as {usual}; got {given!r}.{hint}"
            )

    def __str__(self) -> str:
        return f"{_KINDS[self.kind][0]} {self.parameter:g}"


def checked(distortion: object) -> Distortion:
    if not isinstance(distortion, Distortion):
        raise TypeError(f"distortion is like mp.Distortion('wang', 0.25); got {distortion!r}.")
    return distortion


def distorted(distortion: Distortion, chance: Array) -> Array:
    """Apply the distortion function g to exceedance probabilities."""
    chance, p = np.clip(chance, 0, 1), distortion.parameter
    match distortion.kind:
        case "wang":
            return special.ndtr(special.ndtri(chance) + p)
        case "ph":
            return chance ** (1 / p)
        case "dual":
            return -special.expm1(p * special.log1p(-chance))
    return np.minimum(chance / (1 - p), 1)


def order_of(distortion: Distortion) -> float:
    """The order of moment that the distorted price needs: it is finite if a higher one is."""
    return distortion.parameter if distortion.kind == "ph" else 1.0
