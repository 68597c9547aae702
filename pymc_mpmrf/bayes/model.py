"""The PyMC model, from small parts: rates, a shared factor, dependence, and severities.

Everything that comes from the data enters through `Builder.data`, so that the graph depends on
the model's form alone and its compiled code can serve other data.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from .distributions.mpmrf import COUNTS, counts_variable

# isort: split
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph.basic import Variable

from ..core.arrays import Array
from ..core.messages import listing
from ..frequency.spanning import averaged_log_pmf
from ..frequency.tree import index_of, largest_alpha
from .backend.fused import Summed
from .distributions.factors import AboveWall, Factors, NearPosterior, WalledScale
from .distributions.gpd import GPD_TERMS, Excesses
from .graph import Tensor
from .spec import Spec

_AVERAGED = Summed(averaged_log_pmf, None, 2, (2, 2, 2))


class Builder:
    """A model with its data variables, a description of each prior, and where chains start.

    Only a ``reusable`` model has its data as variables. Users get constants, since PyMC 5's
    predictive sampling would redraw from its prior whatever depends on a variable.
    """

    def __init__(self, spec: Spec, *, reusable: bool = False) -> None:
        self._wrap = pytensor.shared if reusable else pt.constant
        self.spec, self.model = spec, pm.Model(coords=spec.coords, model=None)
        self.inputs: list[Tensor] = list(self.model.dim_lengths.values())
        self.priors: dict[str, str] = {}
        # On the unconstrained scale; 0 if absent.
        self.start: dict[str, Any] = {}
        with self.model:
            lam, rates = _rates(self)
            _DEPENDENCE[spec.dependence](self, lam, rates, _factor(self))
            if spec.family is not None:
                _SEVERITY[spec.family](self)
        if unknown := set(spec.priors) - set(self.priors):
            raise ValueError(
                f"This model has no prior {listing(sorted(unknown))} to replace; it has "
                f"{listing(self.priors, 20)}."
            )

    def link_kernels(self) -> None:
        """Make ready the kernels that this model's compiled code calls."""
        (_AVERAGED if self.spec.dependence == "average" else COUNTS).link()
        if self.spec.family == "gpd":
            GPD_TERMS.link()

    def data(self, name: str, values: Any) -> Tensor:
        self.inputs.append(self._wrap(np.array(values, order="C"), name=name))
        return self.inputs[-1]

    def prior(
        self, name: str, dims: Any, text: str, default: Callable[..., Tensor], start: Any = 0.0
    ) -> Tensor:
        """The user's prior of this name, or else ``default(name, dims=dims)``."""
        given = self.spec.priors.get(name)
        if given is None:
            self.priors[name], self.start[name] = text, start
            return default(name, dims=dims)
        shape = tuple(self.model.dim_lengths[dim] for dim in dims)
        if isinstance(given, Variable):
            variable = self.model.register_rv(change_dist_size(given, shape), name, dims=dims)
        elif hasattr(given, "create_variable"):
            variable = given.create_variable(name)
        elif callable(given):
            variable = given(name, dims)
        else:
            raise TypeError(
                f"The prior of {name!r} must be like pm.Gamma.dist(2, 1), a function (name, dims) "
                "that makes the variable, or an object with create_variable."
            )
        if variable.name != name or variable.ndim != len(dims):
            raise ValueError(
                f"The prior of {name!r} must make a variable of that name with dims {dims}."
            )
        self.model.named_vars_to_dims[name] = dims
        self.priors[name] = (
            "your own: " + pm.printing.str_for_dist(variable).split("~")[-1].strip()
            if variable in self.model.free_RVs
            else "your own"
        )
        return variable

    def pooled(
        self,
        name: str,
        dims: Any,
        link: Callable[[Tensor], Tensor],
        text: str,
        centre: float,
        width: float,
        spread: float,
    ) -> Tensor:
        """Values that are normal before ``link``, about a shared mean with a shared spread."""

        def default(name: str, dims: Any) -> Tensor:
            mean, scale = self.hyperpriors(name, centre, width, spread)
            # Non-centred for a small spread and centred for a large one: no funnel at either end.
            stretch = pt.sqrt(1 + (scale / spread) ** 2)
            offset = pm.Normal(f"{name}_offset", 0, stretch, dims=dims)
            return pm.Deterministic(name, link(mean + scale / stretch * offset), dims=dims)

        return self.prior(name, dims, text.format(f"Normal({name}_mean, {name}_spread)"), default)

    def hyperpriors(
        self, name: str, centre: float, width: float, spread: float
    ) -> tuple[Tensor, Tensor]:
        mean = partial(pm.Normal, mu=centre, sigma=width)
        scale = partial(pm.LogNormal, mu=np.log(spread), sigma=0.5)
        return (
            self.prior(f"{name}_mean", (), f"Normal({centre:g}, {width:g})", mean, centre),
            self.prior(
                f"{name}_spread", (), f"LogNormal(log {spread:g}, 0.5)", scale, np.log(spread)
            ),
        )


def typical_rates(spec: Spec) -> Array:
    """Each vertex's mean count at its mean exposure, kept above 0."""
    exposure = np.isfinite(spec.values) * spec.design.relative_exposure
    return (np.nansum(spec.values, axis=0) + 0.5) / exposure.sum(axis=0)


def _rates(b: Builder) -> tuple[Tensor, Tensor]:
    """The reference rates (vertex,), and each period's (period or 1, vertex)."""
    design, typical = b.spec.design, typical_rates(b.spec)
    default = partial(
        pm.Exponential, scale=b.data("lam_centre", np.maximum(typical, typical.mean()))
    )
    text = "Exponential, with the larger of the vertex's and all vertices' mean count as its mean"
    lam = b.prior("lam", ("vertex",), text, default, np.log(typical))
    rates = lam[None]
    if design.exposure is not None:
        rates = rates * b.data("exposure", design.relative_exposure)
        pm.Deterministic("rate", lam / b.data("mean_exposure", design.mean_exposure), dims="vertex")
    if design.covariates is not None:
        dims, spread = ("covariate", "vertex"), b.data("covariate_spread", design.spread)
        text = "Normal(0, 1), per standard deviation of the covariate"
        standard = b.prior("standard_effect", dims, text, pm.Normal)
        effect = pm.Deterministic("effect", standard / spread[:, None], dims=dims)
        centred = b.data("covariates", design.centred)
        rates = rates * pt.exp((centred[:, :, None] * effect).sum(axis=1))
    return lam, rates


def _factor(b: Builder) -> Tensor | None:
    if not b.spec.shared_factor:
        return None
    default = partial(pm.Exponential, scale=0.25)
    spread = b.prior("factor_sd", (), "Exponential with mean 0.25", default, np.log(0.2))
    # Past a shape of 1e8 the gamma density is lost in rounding, and chains stick in the noise.
    shape = pm.Deterministic("factor_shape", 1 / (spread**2 + 1e-8))
    counts = b.spec.values
    expected = np.isfinite(counts) * typical_rates(b.spec) * b.spec.design.relative_exposure
    # Shared events make a count about half as informative as an independent one.
    totals = (
        b.data("found", np.nansum(counts, axis=1) / 2),
        b.data("expected", expected.sum(axis=1) / 2),
    )
    return Factors("factor", shape, *totals, dims="period", default_transform=NearPosterior())


def _observe(b: Builder, rates: Tensor, alpha: Tensor, factor: Tensor | None) -> None:
    gaps = np.isnan(b.spec.values).any()
    counts = b.data("observed_counts", b.spec.values.astype("float64" if gaps else "int64"))
    links = pt.specify_shape(b.data("links", index_of(b.spec.tree).links), (None, 3))
    rates = rates if factor is None else rates * factor[:, None]
    size = (b.model.dim_lengths["period"],)
    variable = counts_variable(rates, alpha, links, counts.dtype, size=size)
    b.model.register_rv(variable, "counts", observed=counts, dims=("period", "vertex"))


def _one_tree(b: Builder, lam: Tensor, rates: Tensor, factor: Tensor | None) -> None:
    if not b.spec.tree.edges:
        return _independent(b, lam, rates, factor)
    # A share of the bound keeps alpha admissible in every period, whatever the root.
    share = b.pooled("share", ("edge",), pt.sigmoid, "logit(share) ~ {}", 0.0, 1.5, 0.5)
    ends = b.data("ends", index_of(b.spec.tree).ends)
    alpha = pm.Deterministic("alpha", share * largest_alpha(lam, ends), dims="edge")
    by_period = share * largest_alpha(rates, ends) if b.spec.design.varies else alpha[None]
    return _observe(b, rates, by_period, factor)


def _independent(b: Builder, lam: Tensor, rates: Tensor, factor: Tensor | None) -> None:
    alpha = pm.Deterministic("alpha", pt.zeros((b.model.dim_lengths["edge"],)), dims="edge")
    _observe(b, rates, alpha[None], factor)


def _all_trees(b: Builder, lam: Tensor, rates: Tensor, factor: Tensor | None) -> None:
    prior = pt.stack(b.hyperpriors("share", 0.0, 1.5, 0.5))[None]
    rates = rates if factor is None else rates * factor[:, None]
    pm.Potential("counts", _AVERAGED(b.data("observed_counts", b.spec.values), rates, prior)[0][0])


_DEPENDENCE = {
    "given": _one_tree,
    "estimated": _one_tree,
    "independent": _independent,
    "average": _all_trees,
}


def _excesses(b: Builder) -> tuple[Tensor, Tensor]:
    """The vertex of each excess, and the excesses."""
    parts = b.spec.excesses
    vertex = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    return b.data("vertex_of", vertex), b.data("observed_excess", np.concatenate(parts))


def _size(
    b: Builder, name: str, summary: Callable[[Array], Any], text: str, wall: Tensor = None
) -> Tensor:
    """A parameter in the unit of the amounts, whose prior is centred by the vertex's own data."""
    typical = np.array([summary(part) for part in b.spec.excesses])
    centre, text = b.data(f"{name}_centre", typical), f"LogNormal(log of the vertex's {text}, 2)"
    if wall is None:
        default = partial(pm.LogNormal, mu=pt.log(centre), sigma=2.0)
        return b.prior(name, ("vertex",), text, default, np.log(typical))
    default = partial(
        WalledScale, centre=centre, spread=2.0, wall=wall, default_transform=AboveWall()
    )
    return b.prior(name, ("vertex",), text, default)


def _positive_shape(b: Builder, name: str) -> Tensor:
    def pooled(name: str, dims: Any) -> Tensor:
        # Centred, because each vertex's own amounts say much about this parameter.
        return pm.LogNormal(name, *b.hyperpriors(name, 0.0, 1.0, 0.2), dims=dims)

    if b.spec.pool_shape:
        return b.prior(name, ("vertex",), f"LogNormal({name}_mean, {name}_spread)", pooled)
    width = 1.0 if name == "shape" else 0.6
    return b.prior(
        name, ("vertex",), f"LogNormal(0, {width:g})", partial(pm.LogNormal, sigma=width)
    )


def _pareto(b: Builder) -> None:
    # Both priors vanish at 1, which keeps the predictive TVaR finite.
    def stretched_beta(name: str, dims: Any) -> Tensor:
        return pm.Deterministic(name, 2 * pm.Beta("shape_unit", 3, 2.5, dims=dims) - 1, dims=dims)

    if b.spec.pool_shape:
        shape = b.pooled("shape", ("vertex",), pt.tanh, "artanh(shape) ~ {}", 0.1, 0.45, 0.07)
    else:
        shape = b.prior("shape", ("vertex",), "Beta(3, 2.5), stretched to (−1, 1)", stretched_beta)
    largest = b.data("largest_excess", [part.max() for part in b.spec.excesses])
    scale = _size(
        b,
        "scale",
        lambda part: np.median(part) / np.log(2),
        "median excess / log 2",
        -shape * largest,
    )
    vertex, excess = _excesses(b)
    Excesses("excess", scale, shape, vertex, observed=excess)


def _exponential(b: Builder) -> None:
    scale, (vertex, excess) = _size(b, "scale", np.mean, "mean excess"), _excesses(b)
    pm.Exponential("excess", scale=scale[vertex], observed=excess)


def _lognormal(b: Builder) -> None:
    median, sigma = _size(b, "median", np.median, "median excess"), _positive_shape(b, "sigma")
    vertex, excess = _excesses(b)
    pm.LogNormal("excess", pt.log(median)[vertex], sigma[vertex], observed=excess)


def _gamma(b: Builder) -> None:
    # The mean and the shape are nearly independent in the posterior; the scale is not.
    mean, shape = _size(b, "mean", np.mean, "mean excess"), _positive_shape(b, "shape")
    scale, (vertex, excess) = pm.Deterministic("scale", mean / shape, dims="vertex"), _excesses(b)
    pm.Gamma("excess", shape[vertex], 1 / scale[vertex], observed=excess)


_SEVERITY = {"gpd": _pareto, "exponential": _exponential, "lognormal": _lognormal, "gamma": _gamma}
