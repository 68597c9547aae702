"""Small portfolios for the tests of risk."""

import numpy as np
import xarray as xr
from hypothesis import strategies as st
from scipy import stats

import pymc_mpmrf as mp

ONE = mp.Tree([], ["x"])
TREE = mp.Tree([("a", "b"), ("b", "c")])
LAM, ALPHA = np.array([2.0, 3.0, 1.5]), np.array([0.6, 0.4])
GPD = stats.genpareto([0.1, -0.2, 0.2], loc=[1, 0, 2], scale=[1, 3, 2])
levels = st.sampled_from([0, 0.5, 0.9, 0.99, 0.9999]) | st.floats(0.01, 0.999)


def random_pmfs(seed, width):
    return list(np.random.default_rng(seed).dirichlet(np.ones(4), width))


def discrete(pmfs, unit=1):
    return [mp.Discrete(unit * np.arange(len(pmf)), pmf) for pmf in pmfs]


def volatile(tree, lam, alpha, severity, own, shape=np.inf, joint_shape=np.inf):
    """``own`` gives each volatile vertex its weights b and c, and the shape of its own factor."""
    joint, weight, shapes = np.transpose(list(own.values()))
    draws = {
        "lam": (("draw", "vertex"), np.atleast_2d(lam)),
        "alpha": ("edge", alpha),
        "factor_shape": shape,
        "joint_shape": joint_shape,
        "joint_weight": ("volatile", joint),
        "own_weight": ("volatile", weight),
        "own_shape": ("volatile", shapes),
    }
    coords = {**{name: list(labels) for name, labels in tree.coords.items()}, "volatile": list(own)}
    return mp.Portfolio.from_posterior(xr.Dataset(draws, coords), tree, severity)
