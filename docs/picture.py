"""Draw the README's picture from the demo's fit: python picture.py mpmrf-demo/fit.nc"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import pymc_mpmrf as mp

fit = mp.load(sys.argv[1])
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
mp.plots.tvar(fit, ax=left)
mp.plots.contributions(fit.portfolio.thin(400).risk(kappa=0.99), ax=right)
figure.savefig(Path(__file__).with_name("capital.png"), dpi=110)
