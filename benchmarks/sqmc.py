"""What SQMC and sorted selection cost on the volatility model, and what SQMC gains for its time."""

import sys

import numpy as np
from bench import CONTENDERS, print_figure, print_hardware
from contest import contest, started

from bips_core import run_filter

sys.path.insert(0, str(CONTENDERS))
from models import problem

MODEL, Y = problem("Volatility")
SQMC, ROUNDS = {"sampling": "sqmc"}, 5


def measured(N: int, replicas: int, *settings: dict[str, str]) -> list[tuple[float, float]]:
    """For each setting, in turns: its best CPU time for a run, and the log-likelihood's deviation."""
    runs = [
        [run_filter(MODEL, Y, N=N, replicas=replicas, seed=seed, **options) for options in settings]
        for seed in range(ROUNDS)
    ]
    return [
        (min(run.seconds.mean() for run in own), np.std([run.log_likelihood[:, -1] for run in own], ddof=1))
        for own in zip(*runs, strict=True)
    ]


def main() -> None:
    print_hardware()
    (plain, _), (ordered, _), (quasi, _) = measured(4096, 32, {}, {"order": "sorted"}, SQMC)
    print_figure("A sorted step over a plain one, N = 4096", ordered / plain, most=2.5)
    print_figure("An SQMC step over a plain one, N = 4096", quasi / plain, most=6)

    ((seconds, deviation),) = measured(100_000, 30, {})
    print(f"Plain, N = 100,000: the log-likelihood's deviation is {deviation:.4f}")
    for N in 2 ** np.arange(9, 17):
        ((own_seconds, own_deviation),) = measured(N, 64, SQMC)
        print(f"SQMC, N = {N}: {own_deviation:.4f}, in {own_seconds / seconds:.3f} of the time")
        if own_deviation <= deviation:
            break
    print_figure("The plain filter's time over SQMC's, at that deviation", seconds / own_seconds, least=10)

    with started("bips", "particles") as contenders:
        costs = contest(contenders, "Volatility", 4096, {"bips": 32, "particles": 4}, ROUNDS, SQMC)
    print_figure(
        "Times as fast as the SQMC of particles, N = 4096", costs["particles"] / costs["bips"], least=4
    )


if __name__ == "__main__":
    main()
