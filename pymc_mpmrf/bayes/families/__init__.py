"""The severity families that can be fitted, each in its own file."""

from .base import Family
from .exponential import Exponential
from .gamma import Gamma
from .gpd import GPD
from .lognormal import LogNormal
from .spliced import Spliced

FAMILIES: dict[str, Family] = {
    "gpd": GPD(),
    "exponential": Exponential(),
    "lognormal": LogNormal(),
    "gamma": Gamma(),
    "spliced": Spliced(),
}
