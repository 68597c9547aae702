"""Priors whose transforms to the unconstrained scale use the data, to help the sampler.

A PyMC transform sees only its variable's inputs, so each prior carries along what its transform
needs. That guides the sampler, and leaves the posterior unchanged.
"""

import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Transform

from ..lazy import Tensor


def gamma_factors(
    name: str, k: Tensor, found: Tensor, expected: Tensor, dims: tuple[str, ...]
) -> Tensor:
    """Add a Gamma(k, k) factor for each period, sampled near its guessed posterior.

    The guess comes from the numbers of events ``found`` and ``expected`` in each period.
    """
    return pm.CustomDist(
        name,
        *(k, found, expected),
        # A rate must not round to 0.
        dist=lambda k, found, expected, size: pt.maximum(pm.Gamma.dist(k, k, size=size), 1e-100),
        logp=lambda value, k, *_: (
            k * pt.log(k) - pt.gammaln(k) + (k - 1) * pt.log(value) - k * value
        ),
        support_point=lambda rv, size, *_: pt.ones(size),
        default_transform=_NearPosterior(),
        class_name="Gamma",
        dims=dims,
    )


def walled_scale(
    name: str, mu: Tensor, sigma: Tensor, wall: Tensor, dims: tuple[str, ...]
) -> Tensor:
    """Add a GPD's lognormal scale, sampled only above ``wall``, where the data are possible.

    A GPD of a negative shape ends at scale / −shape. A step past the largest excess would be a
    divergence.
    """
    return pm.CustomDist(
        name,
        *(pt.exp(mu), sigma, wall),
        dist=lambda centre, sigma, wall, size: pm.LogNormal.dist(pt.log(centre), sigma, size=size),
        logp=lambda value, centre, sigma, wall: pm.logp(
            pm.LogNormal.dist(pt.log(centre), sigma), value
        ),
        support_point=lambda rv, size, centre, sigma, wall: centre + pt.maximum(wall, 0),
        default_transform=_AboveWall(),
        class_name="LogNormal",
        dims=dims,
    )


class _NearPosterior(Transform):
    """A transform that standardises each log factor by a gamma guess at its posterior.

    That leaves no funnel, whether the data say much about the factor or little. The guess is the
    conjugate Gamma(k + found, k + expected), whose logarithm has a deviation of about
    1/√(k + found).
    """

    # PyMC splits a variable's name at underscores, so this can have none.
    name, ndim_supp = "nearposterior", 0

    @staticmethod
    def _guess(
        size: Tensor, k: Tensor, found: Tensor, expected: Tensor, *_: Tensor
    ) -> tuple[Tensor, Tensor]:
        return pt.log((k + found) / (k + expected)), 1 / pt.sqrt(k + found)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        centre, spread = self._guess(*inputs)
        return pt.exp(centre + spread * value)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        centre, spread = self._guess(*inputs)
        return (pt.log(value) - centre) / spread

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        centre, spread = self._guess(*inputs)
        return centre + spread * value + pt.log(spread)


class _AboveWall(Transform):
    """A transform that keeps a scale above its lower bound, the wall, and is a log far from it.

    The scale is centre·(exp(4·value) + (wall / centre)⁴)^(1/4).
    """

    name, ndim_supp = "abovewall", 0

    @staticmethod
    def _parts(
        size: Tensor, centre: Tensor, sigma: Tensor, wall: Tensor, *_: Tensor
    ) -> tuple[Tensor, Tensor]:
        return centre, (pt.maximum(wall, 0) / centre) ** 4

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        centre, floor = self._parts(*inputs)
        return centre * pt.sqrt(pt.sqrt(pt.exp(4 * value) + floor))

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        centre, floor = self._parts(*inputs)
        return pt.log((value / centre) ** 4 - floor) / 4

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        centre, floor = self._parts(*inputs)
        return pt.log(centre) + 4 * value - 0.75 * pt.log(pt.exp(4 * value) + floor)
