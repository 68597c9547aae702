"""Portfolio capital and its allocation, with credible bands, from tree-structured Poisson counts.

The names in ``__all__`` are the public interface; the modules behind them are not. Each name
loads on first use, because importing PyMC takes seconds and most of them do not need it.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

# Read now, before any edit can make the files differ from the code that runs.
from .core import sources as _sources  # noqa: F401

if TYPE_CHECKING:
    from .api.backtesting import backtest as backtest
    from .api.building import build as build
    from .api.building import prior as prior
    from .api.changing import change as change
    from .api.fit import Fit as Fit
    from .api.fit import load as load
    from .api.fitting import fit as fit
    from .bayes.components.effect import Effect as Effect
    from .bayes.components.evidence import ReturnLevel as ReturnLevel
    from .bayes.distributions.gpd import GPD as GPD
    from .bayes.distributions.mpmrf import MPMRF as MPMRF
    from .bayes.distributions.occurrences import Occurrences as Occurrences
    from .core.messages import GridError as GridError
    from .core.messages import MPMRFWarning as MPMRFWarning
    from .data.events import Events as Events
    from .data.example import example_model as example_model
    from .data.gpd_mle import fit_gpd as fit_gpd
    from .decisions.plan import Plan as Plan
    from .frequency.count_law import CountLaw as CountLaw
    from .frequency.mle import fit_mle as fit_mle
    from .frequency.tree import Tree as Tree
    from .frequency.tree import alpha_max as alpha_max
    from .report import plots as plots
    from .risk.bands import bands as bands
    from .risk.covers.terms import Cover as Cover
    from .risk.covers.tower import Tower as Tower
    from .risk.damage import Curve as Curve
    from .risk.distortion import Distortion as Distortion
    from .risk.portfolio import Portfolio as Portfolio
    from .severity.discrete import Discrete as Discrete
    from .severity.erlang import MixedErlang as MixedErlang
    from .severity.spliced import Spliced as Spliced

__version__ = "0.1.0"

_HOMES = {
    "CountLaw": "frequency.count_law",
    "Cover": "risk.covers.terms",
    "Curve": "risk.damage",
    "Discrete": "severity.discrete",
    "Distortion": "risk.distortion",
    "Effect": "bayes.components.effect",
    "Events": "data.events",
    "Fit": "api.fit",
    "GPD": "bayes.distributions.gpd",
    "GridError": "core.messages",
    "MPMRF": "bayes.distributions.mpmrf",
    "MPMRFWarning": "core.messages",
    "MixedErlang": "severity.erlang",
    "Occurrences": "bayes.distributions.occurrences",
    "Plan": "decisions.plan",
    "Portfolio": "risk.portfolio",
    "ReturnLevel": "bayes.components.evidence",
    "Spliced": "severity.spliced",
    "Tower": "risk.covers.tower",
    "Tree": "frequency.tree",
    "alpha_max": "frequency.tree",
    "backtest": "api.backtesting",
    "bands": "risk.bands",
    "build": "api.building",
    "change": "api.changing",
    "example_model": "data.example",
    "fit": "api.fitting",
    "fit_gpd": "data.gpd_mle",
    "fit_mle": "frequency.mle",
    "load": "api.fit",
    "plots": "report.plots",
    "prior": "api.building",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = import_module(f"{__name__}.{_HOMES[name]}")
    globals()[name] = module if name == "plots" else getattr(module, name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
