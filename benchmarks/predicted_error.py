"""The measured RMS error over that which theory predicts, on three models that are not built in.

python benchmarks/predicted_error.py [--replicas 300] [--sizes 64 256 1024 4096]
"""

import argparse
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import analysis
import bips_core
import sweeps


@dataclass(frozen=True)
class DoubleWell(bips_core.Diffusion):
    def initial(self, rng: Any, n: int) -> Any:
        return rng.normal(0.3, 0.5, n)

    def drift(self, x: Any) -> Any:
        return x - x * x * x

    def diffusion(self, x: Any) -> Any:
        return 0.8

    def h(self, x: Any) -> Any:
        return 2 * x


@dataclass(frozen=True)
class Queue(bips_core.Chain):
    initial: Any = (1.0, 0.0, 0.0, 0.0)
    generator: Any = ((-2, 2, 0, 0), (1, -3, 2, 0), (0, 1, -3, 2), (0, 0, 1, -1))

    def h(self, x: Any) -> Any:
        return 1.5 * np.sqrt(x)


@dataclass(frozen=True)
class Spring(bips_core.Diffusion):
    def initial(self, rng: Any, n: int) -> Any:
        return rng.normal([1.0, 0.0], [0.7, 0.5], (n, 2))

    def drift(self, x: Any) -> Any:
        return x @ np.array([[0.0, -3.0], [1.0, -0.5]])

    def diffusion(self, x: Any) -> Any:
        return np.array([0.0, 1.0])

    def h(self, x: Any) -> Any:
        return 2 * x[:, 0]


GRIDS = {
    DoubleWell: {"method": ["kushner", "zakai", "moran"], "law": ["multinomial", "bernoulli"], "substeps": 2},
    Queue: {"method": ["kushner"], "law": ["multinomial", "bernoulli"]},
    Spring: {"method": ["kushner"], "law": ["multinomial"]},
}


def ratios(model: Any, grid: dict[str, Any], sizes: Sequence[int], replicas: int) -> pd.Series:
    """For the first statistic at time 1, over four records, under M = N^1/2 and M = N^1/3."""
    data = {"horizon": 1.0, "resolution": 2048, "records": 4}
    grid = grid | {"N": list(sizes), "M": ["N^1/2", "N^1/3"]}
    with tempfile.TemporaryDirectory() as folder:
        spec = {"seed": 1, "replicas": replicas, "model": model(), "data": data, "grid": grid}
        ds = sweeps.run(spec, f"{folder}/sweep.zarr", workers=0, progress=False)
        found = analysis.errors(ds).isel(statistic=0, period=0, substeps=0, missing_dims="ignore")
    return (found.error / found.predicted).transpose("method", "law", "M", "N").to_series().dropna()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicas", type=int, default=300)
    parser.add_argument("--sizes", type=int, nargs="+", default=[64, 256, 1024, 4096])
    asked = parser.parse_args()
    found = {
        model.__name__: ratios(model, grid, asked.sizes, asked.replicas) for model, grid in GRIDS.items()
    }
    print(pd.concat(found).unstack("N").round(2).to_string())


if __name__ == "__main__":
    main()
