"""A `kushner` particle-step beside a stochastic volatility one, and a Moran event at two sizes."""

from collections.abc import Callable
from functools import partial

import numpy as np
from bench import print_figure, print_hardware
from scipy.integrate import quad
from scipy.linalg import expm
from threadpoolctl import threadpool_limits

from bips_core import MODELS, FilterRun, run_filter
from bips_core.interface.record import ContinuousRecord
from bips_core.models.continuous import OuArctan, PotentialChain
from bips_core.numerics.rng import keyed_rng
from bips_core.simulation.continuous import simulate

STEPS, PARTICLES, ROUNDS = 200, 400_000, 5
START, POTENTIAL = np.array([0.5, 0.3, 0.2]), np.array([0, 1, 2.5])
GENERATOR = np.array([[-1, 0.7, 0.3], [0.5, -1.5, 1], [0.2, 0.8, -1]])


def least_seconds(*runs: Callable[[], FilterRun]) -> np.ndarray:
    """The runs take turns, so that a change in the machine's load falls on all alike."""
    return np.min([[run().seconds.sum() for run in runs] for _ in range(ROUNDS)], axis=0)


def particle_steps() -> None:
    returns = np.random.default_rng(1).standard_normal(STEPS)
    y = simulate(OuArctan(), keyed_rng(1), 1, ContinuousRecord.until(1.0, 16384))[0][0]
    volatility = MODELS["stochastic_volatility"](mu=0.0, rho=0.95, sigma=0.25)  # type: ignore[call-arg]
    for N in (100, 1000, 100_000):
        run = partial(run_filter, N=N, replicas=PARTICLES // N, times="last")
        seconds = least_seconds(
            partial(run, OuArctan(), y, horizon=1.0, M=STEPS), partial(run, volatility, returns)
        )
        ours, theirs = 1e9 * seconds / (PARTICLES * STEPS)
        print(f"kushner / volatility at N = {N:,} ({ours:.1f}, {theirs:.1f} ns): {ours / theirs:.2f}")


def events_per_particle() -> float:
    """The mean number of jumps and births in a unit of time, for large N."""

    def rate(t: float) -> float:
        mass = START @ expm(t * (GENERATOR + np.diag(POTENTIAL)))
        return mass @ (POTENTIAL - GENERATOR.diagonal()) / mass.sum()

    return quad(rate, 0, 1)[0]


def moran_events() -> None:
    chain, particles = PotentialChain(START, GENERATOR, POTENTIAL), 10 * PARTICLES
    runs = [partial(run_filter, chain, horizon=1.0, N=N, replicas=particles // N) for N in (1000, 100_000)]
    small, large = 1e9 * least_seconds(*runs) / (particles * events_per_particle())
    print_figure(f"Moran event, N = 100,000 / 1000 ({large:.1f}, {small:.1f} ns)", large / small, most=3)


if __name__ == "__main__":
    print_hardware()
    with threadpool_limits(1):
        particle_steps()
        moran_events()
