"""Portfolio capital and its allocation, with credible bands, from tree-structured Poisson counts.

The names in ``__all__`` are the public interface; the modules behind them are not. Each name
loads on first use, because importing PyMC takes seconds and most of them do not need it.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .bayes.distribution import MPMRF as MPMRF
    from .bayes.fitting import fit as fit
    from .bayes.result import Fit as Fit
    from .bayes.result import load as load
    from .data.events import Events as Events
    from .data.example import example_model as example_model
    from .data.gpd import fit_gpd as fit_gpd
    from .frequency.law import CountLaw as CountLaw
    from .frequency.mle import fit_mle as fit_mle
    from .frequency.problems import GridError as GridError
    from .frequency.problems import MPMRFWarning as MPMRFWarning
    from .frequency.tree import Tree as Tree
    from .frequency.tree import alpha_max as alpha_max
    from .report import plots as plots
    from .risk.bands import bands as bands
    from .risk.discrete import Discrete as Discrete
    from .risk.erlang import MixedErlang as MixedErlang
    from .risk.portfolio import Portfolio as Portfolio

__version__ = "0.1.0"

_HOMES = {
    "CountLaw": "frequency.law",
    "Discrete": "risk.discrete",
    "Events": "data.events",
    "Fit": "bayes.result",
    "GridError": "frequency.problems",
    "MPMRF": "bayes.distribution",
    "MPMRFWarning": "frequency.problems",
    "MixedErlang": "risk.erlang",
    "Portfolio": "risk.portfolio",
    "Tree": "frequency.tree",
    "alpha_max": "frequency.tree",
    "bands": "risk.bands",
    "example_model": "data.example",
    "fit": "bayes.fitting",
    "fit_gpd": "data.gpd",
    "fit_mle": "frequency.mle",
    "load": "bayes.result",
    "plots": "report.plots",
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
