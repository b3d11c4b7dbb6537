"""Where a particle-step goes: each part of the volatility filter alone, on one block of N = 1000."""

import sys
import time
from collections.abc import Callable

import numpy as np
from bench import CONTENDERS, print_hardware

import bips_core
from bips_core.engine import segments
from bips_core.laws import LAWS
from bips_core.numerics.elementary import exponentiate
from bips_core.numerics.rng import keyed_rng

sys.path.insert(0, str(CONTENDERS))
from volatility import Volatility
from workload import observations

N, REPLICAS, ROUNDS = 1000, 16, 100
Y = observations()


def parts() -> dict[str, Callable[[], object]]:
    model, rng, n = Volatility(), keyed_rng(1), N * REPLICAS
    x, bounds, sizes = model.initial(rng, n), np.arange(REPLICAS + 1) * N, np.full(REPLICAS, N)
    values, log_weights, weights = model.log_likelihood(0, x, Y[0]), np.empty(n), np.empty(n)
    totals, ess, estimates = np.empty(REPLICAS), np.empty(REPLICAS), np.empty((REPLICAS, 2))

    def weigh() -> None:
        segments.shift_to_peak(values, bounds, log_weights, np.zeros(REPLICAS))
        exponentiate(log_weights, weights)
        segments.sum_weights(bounds, weights, totals, ess)

    def branch() -> np.ndarray:
        return LAWS["systematic"].offspring(rng, weights, bounds, sizes / totals, sizes)

    weigh()
    offspring, children = branch(), np.empty(n + 8)
    return {
        "the model's transition": lambda: model.transition(rng, 1, x),
        "  of which the normal": lambda: rng.standard_normal(n),
        "the model's log-likelihood": lambda: model.log_likelihood(0, x, Y[0]),
        "weights: peak, exp and sums": weigh,
        "two estimates": lambda: segments.scalar_moments(weights, x, bounds, totals, estimates),
        "offspring": branch,
        "copying them": lambda: segments.repeat_scalars(x, offspring, children),
    }


def seconds(function: Callable[[], object], times: int) -> float:
    started = time.perf_counter()
    for _ in range(times):
        function()
    return time.perf_counter() - started


def main() -> None:
    print_hardware()
    timed, shares = parts(), []
    for _ in range(ROUNDS):
        whole = seconds(lambda: bips_core.run_filter(Volatility(), Y, N=N, replicas=REPLICAS), 1)
        shares.append([seconds(part, len(Y)) / whole for part in timed.values()])
    median = dict(zip(timed, np.median(shares, axis=0), strict=True))
    median["the rest: Python and checks"] = 1 - sum(s for name, s in median.items() if name[0] != " ")
    for name, share in median.items():
        print(f"{name:<32}{share:>5.0%}")


if __name__ == "__main__":
    main()
