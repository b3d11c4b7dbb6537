"""Time filters against each other on one core, and confirm that they estimate the same likelihood.

Each contender is a process of its own. After a warm-up they take turns, and each is given its best round in
CPU time, so that other work on the machine falls on all alike.
"""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from bench import CONTENDERS, PEERS, environment, peer_python
from scipy.stats import ttest_ind

STEPS = 100
Contenders = dict[str, subprocess.Popen[str]]


@contextmanager
def started(*names: str) -> Iterator[Contenders]:
    contenders = {}
    try:
        for name in names:
            script = CONTENDERS / f"run_{'bips' if name == 'baseline' else name}.py"
            command, pipe = [peer_python(name) if name in PEERS else sys.executable, script], subprocess.PIPE
            contenders[name] = subprocess.Popen(
                command, stdin=pipe, stdout=pipe, text=True, env=environment(name)
            )
            if hasattr(os, "sched_setaffinity"):
                os.sched_setaffinity(contenders[name].pid, {max(os.sched_getaffinity(0))})
        yield contenders
    finally:
        for process in contenders.values():
            process.communicate()


def contest(
    contenders: Contenders,
    model: str,
    N: int,
    replicas: dict[str, int],
    rounds: int,
    *options: dict[str, str],
) -> dict[str, float]:
    """Nanoseconds a particle-step, for each contender that `replicas` names. bips must be one."""
    costs: dict[str, list[float]] = {name: [] for name in replicas}
    found: dict[str, list[float]] = {name: [] for name in replicas}
    for seed in range(rounds + 1):
        for name, count in replicas.items():
            process = contenders[name]
            assert process.stdin and process.stdout
            print(json.dumps([model, N, count, seed, *options]), file=process.stdin, flush=True)
            seconds, log_likelihoods = json.loads(process.stdout.readline() or sys.exit(f"{name} failed"))
            costs[name].append(1e9 * seconds / (N * count * STEPS))
            found[name] += log_likelihoods
    for name in replicas.keys() - {"bips"}:
        confirm_agreement(f"{name} on {model} at N = {N}", found["bips"], found[name])
    return {name: min(each[1:]) for name, each in costs.items()}


def confirm_agreement(who: str, ours: list[float], theirs: list[float]) -> None:
    """The same filter at the same N gives log-likelihoods of one law, bias and all."""
    if not ttest_ind(ours, theirs).pvalue > 1e-4:
        sys.exit(f"{who} gives a log-likelihood of {np.mean(theirs):.3f}, and bips {np.mean(ours):.3f}")
