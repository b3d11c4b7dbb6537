"""Exact variances beside a large simulation, for each kind of formula.

    python benchmarks/variances.py [--replicas 30000] [--only TEXT]

The table has N × the variance of the last mean and of the last log-likelihood. The exit status is 1 if an
exact value is missing, or more than 5% from the simulated one.
"""

import argparse
import sys

import numpy as np
from variance_models import CASES

from bips_core import run_filter
from bips_core.interface.record import Record
from bips_core.settings import Output, Settings
from bips_core.theory import DiscreteAnswers


def compared(model, y, options, N, replicas):
    """For the mean and the log-likelihood: the exact value, the simulated one, and its standard error."""
    record = Record(np.array(y, float).reshape(len(y), -1))
    limits = DiscreteAnswers(model, record, Output((len(y) - 1,))).limits(Settings(1, **options))
    if "asymptotic_variance" not in limits.arrays:
        sys.exit(limits.method)
    exact = [limits.arrays[f"asymptotic_variance{name}"].flat[0] for name in ("", "_log_likelihood")]
    run = run_filter(model, y, N=N, replicas=replicas, seed=1, times="last", **options)
    samples = np.column_stack([run.estimate[:, 0, 0], run.log_likelihood[:, 0]])
    squares = N * (samples - samples.mean(axis=0)) ** 2
    return np.array(exact), squares.mean(axis=0), squares.std(axis=0) / np.sqrt(replicas)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--replicas", type=int, default=30_000)
    parser.add_argument("-N", type=int, default=1000)
    parser.add_argument("--only", default="", help="the rows whose model or setting has this text")
    arguments, misses, errors = parser.parse_args(), [], []
    print("| Model | Setting | Mean: exact | simulated | Log-likelihood: exact | simulated |")
    print("|---|---|---|---|---|---|")
    for name, model, y, options in CASES:
        setting = ", ".join(v if isinstance(v, str) else f"{k} {v}" for k, v in options.items())
        if arguments.only in f"{name} {setting}":
            exact, simulated, error = compared(model, y, options, arguments.N, arguments.replicas)
            figures = " | ".join(f"{value:.4g}" for value in np.column_stack([exact, simulated]).flat)
            print(f"| {name} | {setting} | {figures} |", flush=True)
            misses += list(np.abs(exact / simulated - 1))
            errors += list(error / simulated)
    print(f"The worst differs by {np.max(misses):.1%}; standard errors are up to {max(errors):.1%}.")
    return 0 if np.max(misses) <= 0.05 else 1


if __name__ == "__main__":
    sys.exit(main())
