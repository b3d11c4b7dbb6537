"""bips beside its own baseline commit, on many replicas and on single runs. Arguments choose the models.

To measure a processor without AVX-512 on one that has it, add `--avx2`.
"""

import os
import sys

from bench import BASELINE, print_figure, print_hardware, without_avx512
from contest import contest, started

# A model, N, the replicas, any options, and how many times as fast as the baseline it should be.
TIMES = {"Volatility": 1.7, "Bearings": 2.7, "SIR": 1.2, "OuArctan": 2, "Lorenz": 2, "LorenzSubsteps": 1.8}
WORK = [(model, 1000, 128, {}, least) for model, least in TIMES.items()]
WORK += [("Volatility", 1000, 1, {}, 4), ("Volatility", 100, 1, {}, 6)]
# Work that gains little from tracing, and must not lose by it.
WORK += [("Untraceable", N, replicas, {}, 0.95) for N, replicas in ((1000, 128), (1000, 1), (100, 1))]
WORK += [("Volatility", 512, 64, {"sampling": "sqmc"}, 0.95), ("Volatility", 10**7, 1, {}, 0.95)]
RELEASES = ("bips", "baseline")


def main(models: list[str]) -> None:
    print(f"Times as fast as commit {BASELINE}")
    with started(*RELEASES) as contenders:
        for model, N, replicas, options, least in WORK:
            if model in models or not models:
                rounds = 60 if N * replicas <= 1000 else 4
                cost = contest(contenders, model, N, dict.fromkeys(RELEASES, replicas), rounds, options)
                what = ", ".join([model, *options.values(), f"{replicas} × {N}"])
                what += f": {cost['baseline']:.1f}, now {cost['bips']:.1f} ns"
                print_figure(what, cost["baseline"] / cost["bips"], least=least)
    print("Both agree on every likelihood.")


if __name__ == "__main__":
    print_hardware()
    if "--avx2" in sys.argv:
        os.environ |= without_avx512()
    main([name for name in sys.argv[1:] if name != "--avx2"])
