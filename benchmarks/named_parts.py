"""What a state with named parts costs beside the same model with one (n, d) array."""

import numpy as np
from bench import print_figure, print_hardware
from engine import costs
from models import SIR, problem

from bips_core import Model, stats


class NamedSIR(Model):
    def initial(self, rng, n):
        return {"S": np.full(n, 4900), "I": np.full(n, 100), "new": np.zeros(n, int)}

    def transition(self, rng, t, x):
        new = rng.binomial(x["S"], 1 - np.exp(-0.3 * x["I"] / 5000))
        return {"S": x["S"] - new, "I": x["I"] + new - rng.binomial(x["I"], 1 - np.exp(-0.15)), "new": new}

    def log_likelihood(self, t, x, y):
        return stats.nbinom.logpmf(y, 10, 10 / (10.1 + 0.5 * x["new"]))


class Mixed(Model):
    """Two counts and a real rate, which one array has to hold as floats."""

    def initial(self, rng, n):
        return np.column_stack([np.full(n, 4900), np.full(n, 100), rng.lognormal(-1.2, 0.1, n)])

    def transition(self, rng, t, x):
        S, I, beta = x[:, 0].astype(int), x[:, 1].astype(int), x[:, 2]  # noqa: E741
        new = rng.binomial(S, -np.expm1(-beta * I / 5000))
        return np.column_stack([S - new, I + new - rng.binomial(I, 0.14), beta])

    def log_likelihood(self, t, x, y):
        return stats.nbinom.logpmf(y, 10, 10 / (10.1 + 0.1 * x[:, 1]))


class NamedMixed(Model):
    def initial(self, rng, n):
        return {"S": np.full(n, 4900), "I": np.full(n, 100), "beta": rng.lognormal(-1.2, 0.1, n)}

    def transition(self, rng, t, x):
        new = rng.binomial(x["S"], -np.expm1(-x["beta"] * x["I"] / 5000))
        return {"S": x["S"] - new, "I": x["I"] + new - rng.binomial(x["I"], 0.14), "beta": x["beta"]}

    def log_likelihood(self, t, x, y):
        return stats.nbinom.logpmf(y, 10, 10 / (10.1 + 0.1 * x["I"]))


def main() -> None:
    print_hardware()
    y = problem("SIR")[1]
    for array, named in ((SIR(), NamedSIR()), (Mixed(), NamedMixed())):
        for N, replicas, rounds in ((1000, 32, 5), (1000, 1, 30), (100, 1, 60)):
            for trace in (True, False):
                case = {"y": y, "N": N, "replicas": replicas, "trace": trace}
                cost = costs({"array": case | {"model": array}, "named": case | {"model": named}}, rounds)
                what = f"{type(array).__name__}, {replicas} × {N}, {'traced' if trace else 'in numpy'}"
                print_figure(f"{what}: named parts / one array", cost["named"] / cost["array"], most=1.1)


if __name__ == "__main__":
    main()
