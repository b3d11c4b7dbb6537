"""Share CPU time among cells, so that the checks that are cheapest to settle come first."""

import heapq
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from analysis.advice.needs import ENOUGH, LEAST_CHANCE, Need, OpenReason
from bips_core.numerics.arrays import Array

MOST_GROWTH = 12  # of a cell in one round, since the forecast is only as good as the replicas behind it
_WAYS = (0.25, 0.5, 0.75, 1.0)  # powers of a need's factor, at which a step may stop
_DOUBTED = (
    OpenReason.LIMIT,
    OpenReason.CEILING,
    OpenReason.RECORDS,
)  # noise alone can raise these
_LEAST_STEP = 1.03  # of growth, which keeps the steps few


@dataclass(frozen=True)
class _Step:
    price: float  # CPU seconds for each check that it is expected to settle
    cells: Array
    counts: Array  # of replicas that they then have


def needed(needs: list[Need], counts: Array, costs: Array, ceiling: float) -> Array:
    """Each cell's replicas once all needs are met. It has `counts`, and one more takes `costs` seconds."""
    wanted = counts.copy()
    for group in _groups(needs, len(counts)):
        cells, planned, loads = _loads(group, counts)
        loads *= np.array([[need.factor] for need in group])
        chances = np.array([need.chance for need in group])
        while len(loads):  # replicas that meet one need meet others too, so the cheapest goes first
            choices = _cheapest(loads, planned, costs[cells], ceiling)
            met = ((1 / choices) @ loads.T <= 1.02) | np.eye(len(loads), dtype=bool)
            best = int(((choices - planned) @ costs[cells] / (met @ chances)).argmin())
            planned, loads, chances = choices[best], loads[~met[best]], chances[~met[best]]
        wanted[cells] = planned
    return wanted


def second_opinions(
    needs: list[Need], counts: Array, costs: Array, enough: int, seconds: float
) -> list[Need]:
    """A check may look hopeless only for having few replicas. Ask for `enough`, in cells where that is cheap.

    Together they cost at most `seconds`.
    """
    doubted = (need for need in needs if need.obstacle in _DOUBTED)
    few = {cell: need for need in doubted for cell in need.shares if 0 < 2 * counts[cell] < enough}
    prices, asked = (enough - counts) * costs, []
    for cell in sorted(few, key=prices.__getitem__):
        if (seconds := seconds - prices[cell]) >= 0:
            asked.append(
                Need(
                    few[cell].check,
                    OpenReason.BUDGET,
                    "",
                    {cell: 1.0},
                    enough / counts[cell],
                    LEAST_CHANCE,
                )
            )
    return asked


def afforded(
    needs: list[Need], counts: Array, costs: Array, wanted: Array, seconds: float, dearest: float = np.inf
) -> Array:
    """Each cell's replicas after a round: those `wanted` or, if time is short, those that promise most.

    Then none is added that would cost more than `dearest` seconds for each verdict expected of it.
    """
    most = np.minimum(MOST_GROWTH * np.maximum(counts, ENOUGH), wanted)
    if (most - counts) @ costs <= seconds:
        return most
    each = (_steps(group, counts, costs, most, seconds) for group in _groups(needs, len(counts)))
    planned = counts.copy()
    for step in heapq.merge(*each, key=lambda step: step.price):
        if step.price > dearest:
            break
        more = step.counts - planned[step.cells]
        if (cost := more @ costs[step.cells]) >= seconds:
            planned[step.cells] += np.floor(more * seconds / cost)
            break
        planned[step.cells], seconds = step.counts, seconds - cost
    return planned


def _groups(needs: list[Need], cells: int) -> list[list[Need]]:
    """Needs in different groups have no cell in common."""
    linked = DisjointSet(range(cells))
    for need in needs:
        for cell in need.shares:
            linked.merge(cell, min(need.shares))
    groups = defaultdict(list)
    for need in needs:
        groups[linked[min(need.shares)]].append(need)
    return list(groups.values())


def _loads(needs: list[Need], counts: Array) -> tuple[Array, Array, Array]:
    """Their cells, the replicas there, and loads: with n replicas, variances change by `loads @ (1 / n)`."""
    cells = np.array(sorted({cell for need in needs for cell in need.shares}))
    held = np.maximum(counts[cells], 1.0)
    return cells, held, held * np.array([[need.shares.get(cell, 0.0) for cell in cells] for need in needs])


def _steps(needs: list[Need], counts: Array, costs: Array, most: Array, seconds: float) -> Iterator[_Step]:
    """From the cheapest. Each goes some of the way to one need, and is priced by what it gains for all."""
    cells, planned, loads = _loads(needs, counts)
    costs, most, factors = costs[cells], most[cells], np.array([[need.factor] for need in needs])
    aims = np.concatenate([loads * factors**way for way in _WAYS])
    aims, gained = np.minimum(_cheapest(aims, planned, costs, most.max()), most), 0.0
    while seconds > 0 and len(aims := aims[(aims > _LEAST_STEP * planned).any(axis=1)]):
        more = np.maximum(aims - planned, 0)
        choices = planned + np.floor(more * np.minimum(seconds / (more @ costs), 1)[:, None])
        spent = np.minimum(more @ costs, seconds)
        reached = 1 / (loads @ (1 / choices).T)
        gains = np.sum([need.gain(by) for need, by in zip(needs, reached, strict=True)], axis=0)
        best = int(((gains - gained) / spent).argmax())
        if not gains[best] > gained + 1e-9:
            return
        yield _Step(float(spent[best] / (gains[best] - gained)), cells, choices[best])
        planned, gained, seconds = choices[best], gains[best], seconds - spent[best]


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
