"""Sobol points, scrambled afresh for each replica and step.

The scrambling is nested, as Owen's is, but comes from a hash in which each digit depends only on those before
it (Laine and Karras, "Stratified sampling for stochastic transparency"). A random digital shift follows, so
every point is exactly uniform, and its coordinates independent.
"""

from functools import lru_cache

import numpy as np
from numpy import uint32

from bips_core.errors import NotInvertible
from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import inlined, kernel

MOST_DIMENSIONS = 21_201  # for which scipy has direction numbers
_SEEDS = 4  # random words of 64 bits that scramble one coordinate


class SobolPoints:
    """N points for each of some replicas. A coordinate is scrambled when it is asked for."""

    def __init__(self, rng: np.random.Generator, N: int, replicas: int) -> None:
        self.rng, self.N, self.replicas, self.used = rng, N, replicas, 0
        self.numbers = np.empty((replicas, N), uint32)  # of each row's point
        self.numbers[:] = np.arange(N, dtype=uint32)

    def __len__(self) -> int:
        return self.N * self.replicas

    def next_coordinate(self) -> Array:
        """One uniform for each row, never 0 or 1."""
        return _scrambled(self._take(1)[0], self.numbers, self._seeds())

    def next_coordinates(self, count: int) -> Array:
        """Of shape (count, rows)."""
        directions = self._take(count)
        out = np.empty((count, len(self)))
        for row, own in zip(out, directions, strict=True):
            row[:] = _scrambled(own, self.numbers, self._seeds())
        return out

    def _take(self, count: int) -> Array:
        """The direction numbers of the next coordinates."""
        self.used += count
        if self.used > MOST_DIMENSIONS:
            raise NotInvertible(
                f"a step needs {self.used:,} or more coordinates for each particle, one to pick its ancestor"
                f" and one for each draw, and a Sobol point has at most {MOST_DIMENSIONS:,}"
            )
        dimensions = min(max(1 << self.used.bit_length(), 16), MOST_DIMENSIONS)
        return _directions((self.N - 1).bit_length(), dimensions)[self.used - count : self.used]

    def _seeds(self) -> Array:
        return self.rng.bit_generator.random_raw((self.replicas, _SEEDS))

    def sorted_by_next(self) -> tuple[Array, Array]:
        """Spend the first coordinate on putting each replica's points in its order.

        It has at most one point in each of 2^m equal strata. Returns, for each replica and stratum, its
        point's value (2 if it has none) and how many points lie in the strata before.
        """
        values, self.numbers, before = _strata(self.next_coordinate(), self.N, 1 << (self.N - 1).bit_length())
        return values, before


@lru_cache(maxsize=64)
def _directions(m: int, dimensions: int) -> Array:
    """The m direction numbers of each dimension, each with its first binary digit as its lowest bit.

    scipy gives the points in the order of the Gray code, so point 2^(j + 1) - 1 is the jth direction number.
    """
    from scipy.stats import qmc

    engine, points = qmc.Sobol(dimensions, scramble=False, bits=32), np.empty((dimensions, m))
    engine.random(1)
    for j in range(m):
        points[:, j] = engine.fast_forward(2**j - 1).random(1)[0]
    return _each_reversed((points * 2.0**32).astype(uint32))


@kernel
def _digits(directions: Array) -> Array:
    """One coordinate of the first 2^m points. Each doubling mirrors those so far, as the Gray code does."""
    digits = np.zeros(1 << directions.size, uint32)
    for j in range(directions.size):
        earlier, later, direction = digits[: 1 << j], digits[1 << j : 2 << j], directions[j]
        for i in range(earlier.size):
            later[i] = earlier[np.uint64(earlier.size - 1 - i)] ^ direction
    return digits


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
def _scrambled(directions: Array, numbers: Array, seeds: Array) -> Array:
    digits = _digits(directions)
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
