"""bips beside `particles` on every model, and beside `smcx` and plain numpy on the volatility model.

Arguments choose the models, and `--particles` leaves out the other two contenders.
"""

import sys

from bench import print_figure, print_hardware
from contest import STEPS, contest, started

MODELS = ("Volatility", "NormalVolatility", "StudentVolatility", "Ricker", "SIR", "Bearings", "Walk")
REPLICAS = {100: 1280, 1000: 128, 100_000: 1}
SLOW_REPLICAS = {100: 4, 1000: 4, 100_000: 1}  # `particles` runs replicas one by one, so it needs no more
TIMES_PARTICLES = {100: 120, 1000: 22, 100_000: 9}


def main() -> None:
    print_hardware()
    others = () if "--particles" in sys.argv else ("smcx", "numpy")
    with started("bips", "particles", *others) as contenders:
        for model in [name for name in sys.argv[1:] if name != "--particles"] or MODELS:
            for N in (100, 1000):
                cost = contest(contenders, model, N, {"bips": 1, "particles": 1}, 4)
                ours, theirs = (cost[name] * N * STEPS / 1e6 for name in ("bips", "particles"))
                print(f"{model}, one run at N = {N}: {ours:.1f} ms; particles {theirs:.1f} ms")
            for N, count in REPLICAS.items():
                replicas, rounds = {"bips": count, "particles": SLOW_REPLICAS[N]}, 4
                if model == "Volatility":
                    replicas, rounds = replicas | dict.fromkeys(others, max(1, count // 4)), 8
                cost = contest(contenders, model, N, replicas, rounds)
                ours = cost.pop("bips")
                theirs = (f"{name} {each:.1f} ({each / ours:.1f} times)" for name, each in cost.items())
                print(f"{model}, N = {N:,}: {ours:.1f} ns a particle-step; {', '.join(theirs)}", flush=True)
                if model == "Volatility":
                    print_figure(
                        "  times as fast as particles", cost["particles"] / ours, least=TIMES_PARTICLES[N]
                    )
    print("All agree on every likelihood.")


if __name__ == "__main__":
    main()
