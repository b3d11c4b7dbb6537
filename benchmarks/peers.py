"""bips beside `particles`, `smcx`, plain numpy and the floor: one core, float64, one run.

Each contender is a process of its own. After a warm-up they take turns, and each is given its best round.
"""

import json
import os
import subprocess
import sys

import numpy as np
from bench import CONTENDERS, peer_python, print_figure, print_hardware

STEPS, ROUNDS = 200, 20
REPLICAS = {100: 320, 1000: 32, 100_000: 1}
SLOW_REPLICAS = {100: 8, 1000: 8, 100_000: 1}  # `particles` runs replicas one by one, so it needs no more
TIMES_PARTICLES = {100: 100, 1000: 18, 100_000: 7}


def start(name: str) -> subprocess.Popen[str]:
    python = peer_python(name) if name in ("particles", "smcx") else sys.executable
    threads = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1") | {"JAX_PLATFORMS": "cpu"}
    command, pipe = [python, str(CONTENDERS / f"run_{name}.py")], subprocess.PIPE
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=os.environ | threads)


def ask(process: subprocess.Popen[str], N: int, replicas: int, seed: int) -> tuple[float, list[float]]:
    """Nanoseconds a particle-step, and the log-likelihoods."""
    assert process.stdin and process.stdout
    print(N, replicas, seed, file=process.stdin, flush=True)
    seconds, found = json.loads(process.stdout.readline())
    return 1e9 * seconds / (N * replicas * STEPS), found


def measure(contenders: dict[str, subprocess.Popen[str]], N: int) -> dict[str, float]:
    costs: dict[str, list[float]] = {name: [] for name in contenders}
    found: dict[str, list[float]] = {name: [] for name in contenders}
    for seed in range(ROUNDS + 1):
        for name, process in contenders.items():
            cost, log_likelihoods = ask(
                process, N, (SLOW_REPLICAS if name == "particles" else REPLICAS)[N], seed
            )
            costs[name].append(cost)
            found[name] += log_likelihoods
    ours = np.array(found["bips"])
    print(f"\nN = {N:,}{'ns':>12}{'median':>9}{'log-likelihood':>22}")
    for name, theirs in found.items():
        line = f"  {name:<{8 + len(f'{N:,}')}}{min(costs[name][1:]):>6.1f}{np.median(costs[name][1:]):>9.1f}"
        if theirs:
            error = np.std(theirs, ddof=1) / np.sqrt(len(theirs))
            line += f"{np.mean(theirs):>14.3f} ± {error:.3f}"
            if abs(np.mean(theirs) - ours.mean()) > 4 * np.hypot(
                error, ours.std(ddof=1) / np.sqrt(len(ours))
            ):
                sys.exit(f"{line}\n{name} does not give the likelihood that bips does")
        print(line)
    return {name: min(rounds[1:]) for name, rounds in costs.items()}


def main() -> None:
    print_hardware()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    contenders = {name: start(name) for name in ("bips", "floor", "particles", "smcx", "numpy")}
    try:
        for N in REPLICAS:
            cost = measure(contenders, N)
            print_figure(
                "times as fast as particles", cost["particles"] / cost["bips"], least=TIMES_PARTICLES[N]
            )
            print_figure("times as fast as smcx", cost["smcx"] / cost["bips"], least=6)
            print_figure("times the floor", cost["bips"] / cost["floor"], most=2)
    finally:
        for process in contenders.values():
            process.communicate()


if __name__ == "__main__":
    main()
