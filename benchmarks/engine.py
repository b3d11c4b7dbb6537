"""What the laws, a vector state, and very large or very small N cost beside the plain filter."""

import sys
import time
import tracemalloc
from typing import Any

import numpy as np
from bench import CONTENDERS, print_figure, print_hardware

import bips_core
from bips_core.laws import LAWS

sys.path.insert(0, str(CONTENDERS))
from models import Volatility, problem

Y = problem("Volatility")[1]
PLAIN = {"model": Volatility(), "y": Y, "N": 1000, "replicas": 64}


class SixVolatilities(Volatility):
    """Six such states, each with its own observation."""

    def initial(self, rng: np.random.Generator, n: int) -> np.ndarray:
        return super().initial(rng, 6 * n).reshape(n, 6)

    def log_likelihood(self, t: int, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return -0.5 * (6 * np.log(2 * np.pi) + x @ np.ones(6) + np.exp(-x) @ (y * y))


def costs(cases: dict[str, dict[str, Any]], rounds: int) -> dict[str, float]:
    """Nanoseconds a particle-step: the cases take turns, and each is given its best round."""
    best = dict.fromkeys(cases, np.inf)
    for _ in range(rounds):
        for name, changes in cases.items():
            case = PLAIN | changes
            started = time.process_time()
            bips_core.run_filter(**case)
            steps = case["N"] * case["replicas"] * len(case["y"])
            best[name] = min(best[name], 1e9 * (time.process_time() - started) / steps)
    return best


def bytes_a_particle(N: int, steps: int) -> float:
    tracemalloc.start()
    bips_core.run_filter(Volatility(), Y[:steps], N=N)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / N


def main() -> None:
    print_hardware()
    six = {"model": SixVolatilities(), "y": np.stack([np.roll(Y, 30 * j) for j in range(6)], axis=1)}
    cost = costs({law: {"law": law} for law in LAWS} | {"six": six}, rounds=6)
    print(f"systematic selection, N = 1000: {cost['systematic']:.1f} ns a particle-step")
    for law in ("multinomial", "residual", "stratified", "bernoulli", "poisson", "binomial"):
        print_figure(f"{law} / systematic", cost[law] / cost["systematic"], most=1.8)
    for law in ("ssp", "killing"):
        print(f"{law + ' / systematic':<62}{cost[law] / cost['systematic']:>9.4g}")
    print_figure("six dimensions / one", cost["six"] / cost["systematic"], most=6)

    cost = costs(
        {"1e5": {"N": 10**5, "replicas": 10, "y": Y[:10]}, "1e7": {"N": 10**7, "replicas": 1, "y": Y[:10]}}, 3
    )
    print_figure("N = 10^7 / N = 10^5, a particle-step", cost["1e7"] / cost["1e5"], most=2)
    for steps in (3, 12):
        print_figure(f"bytes a particle at N = 10^7, {steps} steps", bytes_a_particle(10**7, steps), most=64)
    cost = costs(
        {"tiny": {"N": 16, "replicas": 10**6, "y": Y[:4]}, "usual": {"replicas": 16_000, "y": Y[:4]}}, 3
    )
    print_figure(
        "a million replicas of N = 16 / the same work at N = 1000", cost["tiny"] / cost["usual"], most=3
    )


if __name__ == "__main__":
    main()
