"""Estimate each panel's quadrature error, weighted by its effect on later outputs.

A forward pass gives the filter, and a bound on the mass of the moves between nodes (see links.py). A backward
pass gives each state's *adjoint weight*: the most that a unit of mass there adds to any later answer, in
units of that answer's spread. Mass times adjoint weight says which panels to refine, and which to leave out.
"""

from functools import cached_property

import numpy as np

from bips_core.exact.discrete.densities import INITIAL_DRAWS, Densities
from bips_core.exact.discrete.grid import KEPT_ENTRIES, GridLattice, entries
from bips_core.exact.discrete.lattice import log_sum
from bips_core.exact.discrete.links import Links, find_links, with_neighbours
from bips_core.exact.discrete.mesh import Mesh
from bips_core.exact.discrete.tails import Magnitudes
from bips_core.exact.logs import log_product, weighed
from bips_core.numerics.arrays import Array

_LOG_PREDICTED = np.log(1e-2)  # adjoint weight of a predictor not asked for: its total checks the rule
_MENDED, _FAINT = 1e-9, 1e-6
_LOG_LARGEST = np.log(1e45)  # of an adjoint weight whose square matters: no larger variance is given
_LOG_MASKING = np.log(1e4)  # a larger variance must not hide what a smaller one needs


class ErrorEstimate(GridLattice):
    """With `squares`, the answers are the asymptotic variances, which integrate squared adjoint weights."""

    def __init__(
        self,
        densities: Densities,
        meshes: list[Mesh],
        earlier: "ErrorEstimate | None" = None,
        *,
        power: int = 1,
        squares: bool = False,
    ) -> None:
        nothing = meshes[0].kept(np.zeros(len(meshes[0].lows), bool))
        super().__init__(densities, meshes, dict.fromkeys(range(len(meshes)), nothing), power)
        self.squares = squares
        self._links: dict[int, Links] = {}
        self.faults: dict[int, Links] = {}
        self.mended: set[int] = set()  # the steps at which it matters that narrow moves are mended
        self._log_kernels: dict[int, Array] = {}
        self._keeps_logs = entries(meshes) <= 2 * KEPT_ENTRIES
        if earlier is not None:
            self._take_over(earlier)
        self.magnitudes = [self._magnitudes(t) for t in range(len(meshes))]
        self.rule_errors = [np.zeros(len(mesh.lows)) for mesh in meshes]  # by step, for each panel
        self.link_errors = [np.zeros(len(mesh.lows)) for mesh in meshes]
        self.relevance = [np.zeros(len(mesh.lows)) for mesh in meshes]
        self._log_squares: dict[int, Array] = {}
        self._at_stake = np.zeros(len(meshes))  # by step, what the faults up to it could add to any answer
        self._backward()
        self._at_stake = self._at_stake.cumsum()

    def _take_over(self, earlier: "ErrorEstimate") -> None:
        """The moves between meshes that have not changed."""
        for t, logs in earlier._log_kernels.items():
            if self.meshes[t - 1 : t + 1] == earlier.meshes[t - 1 : t + 1]:
                self._log_kernels[t], self._links[t] = logs, earlier._links[t]

    def push(self, t: int, log_masses: Array) -> Array:
        if t in self._log_kernels:
            return super().push(t, log_masses)
        log_densities = self.densities.log_transition(t, self.states[t - 1], self.states[t])
        meshes = self.meshes[t - 1], self.meshes[t]
        self._links[t], logs = find_links(self.densities, t, meshes, log_densities, log_masses)
        if self._keeps_logs:
            self._log_kernels[t] = logs
        return log_product(logs.T, log_masses)

    def log_kernel(self, t: int) -> Array:
        return self._log_kernels[t] if t in self._log_kernels else super().log_kernel(t)

    def lost(self, t: int) -> Array:
        """The share of each of step t's `magnitudes` that the coarse panels, and all beyond them, could add.

        The backward pass bounds all later answers at once; the forward pass tells them apart, but can only
        follow a link by copying its mass. So each may be the sharper.
        """
        magnitudes = self.magnitudes[t]
        return np.fmin(magnitudes.shares(self.log_lost[t]), self._at_stake[t]) + magnitudes.beyond

    def lost_likelihood(self) -> Array:
        """The same for the likelihood up to each step, and with `squares` for its term in variances."""
        flow, shares = self.flow, np.zeros(len(self.meshes))
        for t, lost in enumerate(self.log_lost):
            shares[t] = np.exp(log_sum(lost + flow.log_ratios[t]))
            if (terms := self._log_squares.get(t)) is not None:
                shares[t] += np.exp(log_sum(lost + terms) - log_sum(flow.log_predicted[t] + terms))
        return np.fmin(shares, self._at_stake) + [magnitudes.beyond[-1] for magnitudes in self.magnitudes]

    @cached_property
    def _log_undrawn(self) -> Array:
        """A sample of the initial law says nothing of what lies beyond it."""
        logs = np.full(self.meshes[0].size, -np.inf)
        if self.densities.draws is not None and self.densities.atoms is None:
            held = np.flatnonzero(self.log_initial > -np.inf)
            logs[: held[0]] = logs[held[-1] + 1 :] = -np.log(INITIAL_DRAWS)
        return logs

    @cached_property
    def log_lost(self) -> list[Array]:
        """For each step, the most that the predictor lacks at each node."""
        lost = [self._log_undrawn]
        for t in range(1, len(self.meshes)):
            before = lost[-1] + self.flow.log_ratios[t - 1]
            size = len(self.states[t])
            moved = np.maximum(
                log_product(self.log_kernel(t).T, before), self.links_at(t).forward(before, size)
            )
            lost.append(np.logaddexp(moved, self.faults[t].forward(self.flow.log_filter(t - 1), size)))
        return lost

    def links_at(self, t: int) -> Links:
        return self._links[t].for_power(4 if self.squares else 2)

    def _magnitudes(self, t: int) -> Magnitudes:
        flow = self.flow
        log_weights = flow.log_weights(t, self.problem.predicted)
        return Magnitudes(
            self.problem, t, self.meshes[t], flow.log_predicted[t], log_weights, 1 + self.squares
        )

    def _backward(self) -> None:
        """`total` sums smoothing law / filter over later steps, and is smooth, unlike the bound."""
        flow, steps = self.flow, len(self.meshes)
        total = adjoint_weight = squared = np.full(len(self.states[-1]), -np.inf)
        floor = 0.0 if self.problem.predicted else _LOG_PREDICTED
        for t in reversed(range(steps)):
            mesh, ratios, predicted = self.meshes[t], flow.log_ratios[t], flow.log_predicted[t]
            total = ratios + np.logaddexp(0.0, total)
            adjoint_weight = ratios + np.maximum(0.0, adjoint_weight)
            own = np.maximum(self.magnitudes[t].log_worth, floor)
            if self.squares:
                self._log_squares[t] = terms = 2 * np.minimum(adjoint_weight, _LOG_LARGEST)
                terms = terms - min(log_sum(predicted + terms), _LOG_MASKING)
                squared = wanted = np.maximum.reduce([ratios + squared, terms, adjoint_weight, own])
            else:
                adjoint_weight = wanted = np.maximum(adjoint_weight, own)
            self.relevance[t] = mesh.by_panel(np.exp(np.minimum(predicted + wanted, 0.0))).sum(axis=1)
            smooth = np.logaddexp(total - np.log(steps - t) / 2, floor)
            if t == 0:
                self.rule_errors[0] += mesh.errors(np.exp(predicted + smooth))
                self._at_stake[0] = np.exp(log_sum(self._log_undrawn + wanted))
                break
            logs, links, before = self.log_kernel(t), self.links_at(t), flow.log_filter(t - 1)
            if not self.squares:
                pairs = weighed(logs, before, smooth)
                self.rule_errors[t - 1] += self.meshes[t - 1].errors(pairs)
                self.rule_errors[t] += mesh.errors(pairs.T)
                total = log_product(logs, total)
            pulled = log_product(logs, wanted)
            self._blame(t, links, links.faults(pulled, wanted), wanted)
            if self.squares:
                squared = np.maximum(pulled, links.backward(squared, len(before)))
                total = pulled = log_product(logs, adjoint_weight)
            adjoint_weight = np.maximum(pulled, links.backward(adjoint_weight, len(before)))

    def _blame(self, t: int, links: Links, faults: Links, adjoint_weight: Array) -> None:
        """Charge what each link gets wrong to the panels of the nodes around its unseen peak."""
        self.faults[t] = faults
        masses = self.flow.log_filter(t - 1)[links.starts]
        carried, wrong = (
            np.exp(np.minimum(masses + x.log_shares + adjoint_weight[x.ends], 0.0)) for x in (links, faults)
        )
        self._at_stake[t] = wrong.reshape(-1, 3).max(axis=1).sum()
        if carried[links.kept].max(initial=0.0) > _MENDED:
            self.mended.add(t)
        # The bulk of the filter must have its moves resolved, or its density would be a comb.
        wrong = np.maximum(wrong, carried * np.minimum(np.exp(masses) / _FAINT, 1.0))
        for step, nodes, faulty in (
            (t - 1, links.starts, links.coarse_start),
            (t, links.ends, ~links.coarse_start),
        ):
            mesh, charged = self.meshes[step], np.zeros(self.meshes[step].size)
            np.maximum.at(charged, nodes[faulty], wrong[faulty])
            self.link_errors[step] += mesh.by_panel(with_neighbours(charged)).max(axis=1)


def lost_to_smoother(error_estimate: ErrorEstimate, kept: list[Mesh]) -> dict[int, Array]:
    """By output time, the share of each of the `magnitudes` that the meshes `kept` may lose.

    The smoother loses a path at whatever step the grid fails it. The lost paths have a bound on their mass in
    all, and one at each node. At worst they fill the nodes at which a statistic is largest.
    """
    flow, found = error_estimate.flow, {}
    dropped = [~mesh.covers(x) for mesh, x in zip(kept, error_estimate.states, strict=True)]
    before, after = _lost_before(error_estimate, dropped), _lost_after(error_estimate, dropped)
    in_all = error_estimate.lost_likelihood()[-1] + sum(
        np.exp(flow.log_filter(t) + flow.log_futures[t])[out].sum() for t, out in enumerate(dropped)
    )
    for t in error_estimate.problem.wanted:
        log_weights = flow.log_ratios[t] + np.logaddexp(flow.log_futures[t], after[t])
        masses = np.exp(np.logaddexp(before[t] + log_weights, flow.log_filter(t) + after[t]).clip(max=0))
        own = error_estimate.magnitudes[t]
        sizes = np.exp((own.log_sizes - own.log_totals.clip(-600)).clip(max=600))
        order = np.argsort(-sizes, axis=0)
        filled = np.diff(np.minimum(masses[order].cumsum(axis=0), in_all), axis=0, prepend=0.0)
        found[t] = (filled * np.take_along_axis(sizes, order, axis=0)).sum(axis=0) + own.beyond
    return found


def _lost_before(error_estimate: ErrorEstimate, dropped: list[Array]) -> list[Array]:
    """The log of the most that the predictor lacks at each node."""
    flow, lost = error_estimate.flow, []
    carried = np.full(len(dropped[0]), -np.inf)
    for t, out in enumerate(dropped):
        if t:
            carried = log_product(error_estimate.log_kernel(t).T, carried + flow.log_ratios[t - 1])
        carried = np.where(out, flow.log_predicted[t], carried)
        lost.append(np.logaddexp(carried, error_estimate.log_lost[t]))
    return lost


def _lost_after(error_estimate: ErrorEstimate, dropped: list[Array]) -> list[Array]:
    """The same for β."""
    flow, lost = error_estimate.flow, [np.full(len(dropped[-1]), -np.inf)]
    for t in range(len(dropped) - 1, 0, -1):
        size, adjoint_weight = len(dropped[t - 1]), flow.log_weights(t)
        later = np.logaddexp(lost[-1] + flow.log_ratios[t], np.where(dropped[t], adjoint_weight, -np.inf))
        moved = np.maximum(error_estimate.pull(t, later), error_estimate.links_at(t).backward(later, size))
        lost.append(np.logaddexp(moved, error_estimate.faults[t].backward(adjoint_weight, size)))
    return lost[::-1]
