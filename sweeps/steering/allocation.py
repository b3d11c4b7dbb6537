"""Share CPU time among cells, so that the checks that are cheapest to settle come first."""

import heapq
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from analysis.advice.needs import ENOUGH, Need
from bips_core.numerics.arrays import Array

MOST_GROWTH = 12  # of a cell in one round, since the forecast is only as good as the replicas behind it
_LEAST_PART = 0.25  # of a step that does not fit, for that much of it to be worth taking


@dataclass(frozen=True)
class Step:
    price: float  # CPU seconds for each check that it is expected to settle
    cells: Array
    counts: Array  # of replicas that they then have


def steps(needs: list[Need], counts: Array, costs: Array, ceiling: float) -> list[Step]:
    """From the cheapest. `counts` and `costs` give each cell's replicas, and the CPU time of one more."""
    linked = DisjointSet(range(len(counts)))
    for need in needs:
        for cell in need.shares:
            linked.merge(cell, min(need.shares))
    groups = defaultdict(list)
    for need in needs:
        groups[linked[min(need.shares)]].append(need)
    each = (_steps_of_group(group, counts, costs, ceiling) for group in groups.values())
    return list(heapq.merge(*each, key=lambda step: step.price))


def cost_of(steps: list[Step], counts: Array, costs: Array) -> float:
    """Of taking them all."""
    wanted = counts.copy()
    for step in steps:
        wanted[step.cells] = np.maximum(wanted[step.cells], step.counts)
    return float((wanted - counts) @ costs)


def afforded(steps: list[Step], counts: Array, costs: Array, seconds: float, in_part: bool) -> Array:
    """Each cell's replicas after the steps that fit in so much CPU time, and `in_part` some of one more."""
    wanted, most = counts.copy(), MOST_GROWTH * np.maximum(counts, ENOUGH)
    for least_part in (1.0, _LEAST_PART) if in_part else (1.0,):
        for step in steps:
            more = np.maximum(np.minimum(step.counts, most[step.cells]) - wanted[step.cells], 0)
            if (cost := more @ costs[step.cells]) and (part := min(seconds / cost, 1.0)) >= least_part:
                wanted[step.cells] += np.floor(part * more)
                seconds -= part * cost
    return wanted


def _steps_of_group(needs: list[Need], counts: Array, costs: Array, ceiling: float) -> Iterator[Step]:
    """Replicas that meet one need meet others too, so each step is priced by all that it meets."""
    cells = np.array(sorted({cell for need in needs for cell in need.shares}))
    planned, costs = np.maximum(counts[cells], 1.0), costs[cells]
    # With n replicas in the cells, each check's variance over the one that it needs is `loads @ (1 / n)`.
    loads = planned * np.array([[need.factor * need.shares.get(c, 0.0) for c in cells] for need in needs])
    chances = np.array([need.chance for need in needs])
    while len(loads):
        choices = _cheapest(loads, planned, costs, ceiling)
        met = ((1 / choices) @ loads.T <= 1.02) | np.eye(len(loads), dtype=bool)
        prices = (choices - planned) @ costs / (met @ chances)
        best = int(prices.argmin())
        planned, loads, chances = choices[best], loads[~met[best]], chances[~met[best]]
        yield Step(float(prices[best]), cells, planned)


def _cheapest(loads: Array, least: Array, costs: Array, ceiling: float) -> Array:
    """For each check, the cheapest replicas that meet its need: Neyman's allocation, within the bounds."""
    shape, most = np.sqrt(loads / costs), np.maximum(least, ceiling)
    low = np.zeros((len(loads), 1))  # logs of the replicas of the cell that gets the most
    high = low + np.log(1e3 * ceiling)
    shape /= shape.max(axis=1, keepdims=True)
    for _ in range(14):
        middle = (low + high) / 2
        enough = (loads / np.clip(np.exp(middle) * shape, least, most)).sum(axis=1, keepdims=True) <= 1
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return np.clip(np.ceil(np.exp(high) * shape), least, most)
