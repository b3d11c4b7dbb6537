"""The simplest draws, word for word against numpy's generator, and in law."""

import numpy as np
import pytest
from scipy import stats

from bips_core.numerics.draws.normal import fill_normal
from bips_core.numerics.draws.uniform import fill_exponential, fill_uniform
from bips_core.numerics.draws.words import LANES, new_lanes
from bips_core.numerics.rng import keyed_rng


def drawn_with_words(fill, size):
    """Draws, and the words that numpy's SFC64 gives from the state of each lane."""
    stream, out, lanes = new_lanes(np.random.SFC64(1)), np.empty(size), []
    for state in stream.reshape(4, LANES).T:
        bits = np.random.SFC64()
        bits.state = bits.state | {"state": {"state": state.copy()}}
        lanes.append(bits.random_raw(size // LANES + 1))
    fill(stream, out)
    return out, np.array(lanes).T.ravel()


def exponentials(words):
    return -np.log((2 * (words >> 12) + 1) * 2.0**-53)


def test_uniforms_are_numpys_lane_by_lane():
    out, words = drawn_with_words(fill_uniform, 5003)
    np.testing.assert_array_equal(out, (words[:5003] >> 11) * 2.0**-53)


def test_exponentials_invert_their_words():
    out, words = drawn_with_words(fill_exponential, 100_003)
    np.testing.assert_array_max_ulp(out, exponentials(words[:100_003]), 4)


def test_normals_are_box_and_mullers():
    out, words = drawn_with_words(fill_normal, 1000)
    radii, second = np.sqrt(2 * exponentials(words[:500])), words[500:1000]
    angles = ((2 * (second >> 12) + 1) * 2.0**-53 - 0.5) * np.pi / 2
    points = radii * [np.where(second & 1, -1, 1) * np.cos(angles), np.sin(angles)]
    np.testing.assert_array_max_ulp(out.reshape(2, 500), np.where(second & 2, points[::-1], points), 8)


@pytest.mark.parametrize(
    ("draw", "law"),
    [("standard_normal", stats.norm), ("standard_exponential", stats.expon), ("random", stats.uniform)],
)
def test_each_has_its_law_far_into_the_tails(draw, law):
    rng, tail = keyed_rng(1), 10.0 ** np.arange(-6, -1.9, 0.5)
    levels = np.r_[0, tail, np.arange(2, 99) / 100, 1 - tail[::-1], 1]
    counts = sum(np.histogram(getattr(rng, draw)(10**6), law.ppf(levels))[0] for _ in range(10))
    assert stats.chisquare(counts, 10**7 * np.diff(levels)).pvalue > 1e-4


@pytest.mark.parametrize("size", [33, 66, 1027])
def test_normals_are_independent_within_and_between_calls(size):
    rng, n = keyed_rng(1), 3000
    z = np.array([np.r_[rng.standard_normal(size), rng.standard_normal(min(size, 40))] for _ in range(n)])
    for values in (z, np.abs(z)):
        correlations = np.corrcoef(values.T) - np.eye(z.shape[1])
        assert np.abs(correlations).max() * np.sqrt(n) < stats.norm.isf(1e-4 / z.shape[1] ** 2)
    assert stats.kstest(z[:, size - 1], "norm").pvalue > 1e-4
