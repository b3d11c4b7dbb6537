"""Plots of a sweep. Each takes the dataset and, if you like, matplotlib axes, and returns the axes.

Choose what is drawn by selecting from the dataset, as in `plots.error(ds.sel(period=1))`, and save with
`ax.figure.savefig("error.pdf")`. A plot for which the dataset holds nothing raises ValueError.
"""

from analysis.plots.convergence import cost, error, error_plane
from analysis.plots.densities import density
from analysis.plots.fits import fitted_data, fitted_fan, pairs
from analysis.plots.fluctuations import qq, variance
from analysis.plots.forecasts import fan
from analysis.plots.history import error_over_time, ess, population
from analysis.plots.parameters import likelihood
from analysis.plots.particles import cloud, genealogy
from analysis.plots.uncertainty import bands

__all__ = [
    "bands",
    "cloud",
    "cost",
    "density",
    "error",
    "error_over_time",
    "error_plane",
    "ess",
    "fan",
    "fitted_data",
    "fitted_fan",
    "genealogy",
    "likelihood",
    "pairs",
    "population",
    "qq",
    "variance",
]
