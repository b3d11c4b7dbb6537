"""Diffusions with jumps, against closed forms."""

import numpy as np

import bips_core
from bips_core import exact_filter, run_filter

from .signal_cases import Shocked


class Counting(bips_core.Diffusion):
    """A Yule process: each of x individuals splits at rate 1."""

    def initial(self, rng, n):
        return np.ones(n)

    def drift(self, x):
        return 0.0

    def diffusion(self, x):
        return 0.0

    def jump_rate(self, x):
        return x

    def jump(self, rng, x):
        return x + 1

    def potential(self, x):
        return 0 * x


class Compound(Counting):
    def jump_rate(self, x):
        return 3.0

    def jump(self, rng, x):
        return x + rng.normal(0.2, 0.5, len(x))

    def potential(self, x):
        return -0.5 * x


def test_a_pure_jump_process_matches_its_closed_form():
    """Yule's process is geometric at any M. For a compound Poisson one, Campbell's formula gives the mass."""
    run = run_filter(Counting(), horizon=1.0, N=2000, M=2, replicas=30, cdf=[1.5], method="kushner")
    due = [np.e, 2 * np.e**2 - np.e, 1 / np.e]
    assert (np.abs(run.estimate.mean(axis=0) - due) < 4 * run.estimate.std(axis=0) / 30**0.5).all()

    a = 0.5 * (np.arange(1000) + 0.5) / 1000
    tilts = np.exp(-0.2 * a + 0.125 * a * a)
    mean, log_mass = 1 + 3 * np.mean((0.2 - 0.25 * a) * tilts), -0.5 + 3 * np.mean(tilts - 1)
    truth = exact_filter(Compound(), horizon=1.0)
    assert abs(truth.estimate[0, 0] - mean) <= truth.error[0, 0] < 0.005
    assert abs(truth.log_likelihood[0] - log_mass) <= truth.log_likelihood_error[0] < 0.005


def test_the_grid_declines_what_holds_at_single_points():
    class Resting(Counting):
        def jump_rate(self, x):
            return np.where(x == 1, 1.0, 0.0)

    truth = exact_filter(Resting(), horizon=1.0)
    assert np.isnan(truth.estimate).all() and "not continuous" in truth.method


class Crashing(Shocked):
    def jump(self, rng, x):
        return x + np.where(rng.random(len(x)) < 1e-4, 100.0, 0.1)


def test_the_grid_declines_jumps_that_its_draws_would_miss():
    assert "too large and rare" in exact_filter(Crashing(), [0, 0], horizon=1).method
