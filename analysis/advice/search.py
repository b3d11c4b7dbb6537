"""From one setting's measurements to the N that would meet a target, and what it would cost."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from analysis.advice.curve import LARGEST_N
from analysis.advice.measuring import Measurement
from analysis.advice.target import Target
from analysis.estimates.cost import ordered_costs, seconds_at

AIM = 0.95  # of the target, so that fresh replicas are likely to meet it
LEAST_N = 2
# The steepest and the flattest slope of a log squared error on log N: where the limit applies, and elsewhere.
_NEAR_SLOPES, _FAR_SLOPES = (-1.15, -0.85), (-2.5, -0.3)
_AFTER_A_MISS, _AFTER_LOSSES = 1.05, 2  # the least growth of N


@dataclass(frozen=True)
class Forecast:
    """Each is low, expected and high."""

    N: tuple[int, ...]
    seconds: tuple[float, ...]
    has_limit: bool


def forecast(found: list[Measurement], missed: list[int], goal: Target, powers_of_two: bool) -> Forecast:
    """It rests on the measurement that leaves least doubt. `missed` are the N that failed to be confirmed."""
    latest = {m.N: m for m in found}.values()
    telling = [m for m in latest if m.is_whole] or list(latest)
    misses = [m.N * _AFTER_A_MISS for m in found if m.low > goal.square]
    misses += [m.N * _AFTER_LOSSES for m in found if not m.is_fair]
    misses += [N * _AFTER_A_MISS ** (2 * k + 1) for k, N in enumerate(missed)]  # ever longer steps
    least = max([LEAST_N, *misses])
    most = min((m.N for m in telling if m.high < goal.times(AIM) and least <= m.N), default=LARGEST_N)
    # Below a miss, a small error is only luck with rare replicas.
    last_miss = max([0, *missed, *(m.N for m in found if m.low > goal.square or not m.is_fair)])
    usable = [m for m in telling if m.is_fair and last_miss <= m.N]
    floor = max(found, key=lambda m: m.N).floor
    choices = [(_needed(m, telling, goal, floor), m.has_limit) for m in usable]
    needed, has_limit = min(
        choices, key=lambda c: c[0][2] / c[0][0], default=(np.array([least, 2 * least, most]), False)
    )
    needed = np.clip(needed, least, most)
    N = (2 ** np.ceil(np.log2(needed)) if powers_of_two else _rounded(needed)).astype(int).tolist()
    seconds = seconds_range(found, N)
    if N[0] > 3 * max(m.N for m in found):  # a particle costs more in a small swarm
        seconds[0] /= 2
    return Forecast(tuple(N), tuple(seconds), has_limit and N[2] < LARGEST_N)


def seconds_range(found: list[Measurement], N: Sequence[int]) -> list[float]:
    return ordered_costs([seconds_of(found, n, quartile) for quartile, n in enumerate(N)])


def seconds_of(found: list[Measurement], N: float, quartile: int = 1) -> float:
    """Of one replica; 0 if none has run to the end."""
    rows = np.array(sorted({m.N: (m.N, m.M, m.seconds[quartile]) for m in found}.values()))
    return float(np.nan_to_num(seconds_at(N, *rows.T)))


def _needed(anchor: Measurement, found: list[Measurement], goal: Target, floor: float) -> np.ndarray:
    def excess(square: float) -> float:
        """The log of the factor by which the part above the floor has to fall."""
        room = max(goal.square - floor, 1e-9 * goal.square) * goal.times(AIM) / goal.square
        return math.log(min(max((square - floor) / room, 1e-3), 1e100))

    slopes, slope, off = _NEAR_SLOPES if anchor.has_limit else _FAR_SLOPES, -1.0, excess(anchor.measured)
    others = [m for m in found if m.is_fair and max(m.N / anchor.N, anchor.N / m.N) >= 2]
    if others and not anchor.has_limit:  # the slope to the nearest, on the target's side if there is one
        other = min(others, key=lambda m: ((m.N - anchor.N) * off < 0, abs(math.log(m.N / anchor.N))))
        slope = float(np.clip((excess(other.measured) - off) / math.log(other.N / anchor.N), *slopes))
    ends = [-excess(end) / each for end in (anchor.low, anchor.high) for each in slopes]
    return anchor.N * np.exp(np.clip([min(ends), -off / slope, max(ends)], -30, 300))


def _rounded(N: np.ndarray) -> np.ndarray:
    """Upwards, to two figures and a half."""
    unit = np.maximum(10 ** np.floor(np.log10(N / 30)), 1)
    return np.ceil(N / unit) * unit
