"""Sobol points, scrambled afresh for each replica and step.

The scrambling is nested, as Owen's is, but comes from a hash in which each digit depends only on those before
it (Laine and Karras, "Stratified sampling for stochastic transparency"). A random digital shift follows, so
every point is exactly uniform, and its coordinates independent.
"""

from functools import lru_cache

import numpy as np
from numpy import uint32

from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import inlined, kernel

_SEEDS = 4  # random words of 64 bits that scramble one coordinate


class SobolPoints:
    """N points for each of some replicas. A coordinate is scrambled when it is asked for."""

    def __init__(self, rng: np.random.Generator, N: int, replicas: int) -> None:
        self.rng, self.N, self.replicas, self.used = rng, N, replicas, 0
        self.numbers = np.tile(np.arange(N, dtype=uint32), (replicas, 1))  # of each row's point

    def __len__(self) -> int:
        return self.N * self.replicas

    def next_coordinate(self) -> Array:
        """One uniform for each row, never 0 or 1."""
        digits = _digits((self.N - 1).bit_length(), 2 << self.used.bit_length())[self.used]
        self.used += 1
        return _scrambled(digits, self.numbers, self.rng.bit_generator.random_raw((self.replicas, _SEEDS)))

    def sorted_by_next(self) -> tuple[Array, Array]:
        """Spend the first coordinate on putting each replica's points in its order.

        It has at most one point in each of 2^m equal strata. Returns, for each replica and stratum, its
        point's value (2 if it has none) and how many points lie in the strata before.
        """
        values, self.numbers, before = _strata(self.next_coordinate(), self.N, 1 << (self.N - 1).bit_length())
        return values, before


@lru_cache(maxsize=4)
def _digits(m: int, dimensions: int) -> Array:
    """The first 2^m points, (dimensions, points), each with its first binary digit as its lowest bit."""
    from scipy.stats import qmc

    points = qmc.Sobol(dimensions, scramble=False, bits=32).random_base2(m).T
    return _each_reversed(np.ascontiguousarray(points * 2.0**32, uint32))


@kernel
def _each_reversed(words: Array) -> Array:
    for i in np.ndindex(words.shape):
        words[i] = _reversed(words[i])
    return words


@inlined
def _reversed(word: uint32) -> uint32:
    word = uint32((word >> uint32(1) & uint32(0x55555555)) | (word & uint32(0x55555555)) << uint32(1))
    word = uint32((word >> uint32(2) & uint32(0x33333333)) | (word & uint32(0x33333333)) << uint32(2))
    word = uint32((word >> uint32(4) & uint32(0x0F0F0F0F)) | (word & uint32(0x0F0F0F0F)) << uint32(4))
    word = uint32((word >> uint32(8) & uint32(0x00FF00FF)) | (word & uint32(0x00FF00FF)) << uint32(8))
    return uint32(word >> uint32(16) | word << uint32(16))


@kernel
def _scrambled(digits: Array, numbers: Array, seeds: Array) -> Array:
    out, words = np.empty(numbers.shape), np.empty(numbers.shape[1], uint32)
    for r in range(len(out)):
        own, row = seeds[r].view(uint32), out[r]
        odd, even, other_even = uint32(own[0] | 1), uint32(own[1] << 1), uint32(own[2] << 1)
        first, second, shift, finer = own[3], own[4], own[5], ((own[6] >> 12) + 0.5) * 2.0**-20
        for i in range(words.size):
            words[i] = digits[numbers[r, i]]
        for i in range(words.size):
            word = uint32(uint32(words[i] + first) * odd)
            word = uint32(uint32(word ^ uint32(word * even)) + second)
            word = uint32(word ^ uint32(word * other_even) ^ shift)
            row[i] = (_reversed(word) + finer) * 2.0**-32  # exact, so it stays in its stratum
    return out.reshape(-1)


@kernel
def _strata(uniforms: Array, N: int, strata: int) -> tuple[Array, Array, Array]:
    replicas = uniforms.size // N
    values, before = np.full((replicas, strata + 1), 2.0), np.empty((replicas, strata + 1), np.int32)
    numbers, held, kept = (
        np.empty((replicas, N), uint32),
        np.zeros(strata + 1, uint32),
        np.empty(N + 1, uint32),
    )
    for r in range(replicas):
        for i in range(N):
            value = uniforms[r * N + i]
            stratum = np.uint64(np.int64(value * strata))
            values[r, stratum], held[stratum] = value, i
        count = 0
        for s in range(strata + 1):
            before[r, s], kept[count] = count, held[s]
            count += values[r, s] < 2.0
        numbers[r] = kept[:N]
    return values, numbers, before
