"""The floor: one compiled normal and two `np.exp` a particle-step, in cache. The normal is numpy's."""

import numba
import numpy as np
from workload import STEPS, serve

TILE = 16_000


@numba.njit
def fill(generator: np.random.Generator, out: np.ndarray) -> None:
    for i in range(out.size):
        out[i] = generator.standard_normal()


def run(N: int, replicas: int, seed: int) -> np.ndarray:
    generator = np.random.Generator(np.random.SFC64(seed))
    draws, out = np.empty(TILE), np.empty(TILE)
    for _ in range(N * replicas * STEPS // TILE):
        fill(generator, draws)
        np.exp(draws, out=out)
        np.exp(draws, out=out)
    return np.empty(0)


serve(run)
