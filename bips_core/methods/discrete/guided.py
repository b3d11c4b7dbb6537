"""Guided, auxiliary and conditional filters, whose proposals see the next observation. Step 0 has no move."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from bips_core.engine.block import Block
from bips_core.engine.swarm import Swarm
from bips_core.interface.model import hook
from bips_core.interface.time_grid import Step
from bips_core.methods.discrete.bootstrap import Bootstrap
from bips_core.methods.discrete.derived_optimal import optimal_move_for
from bips_core.methods.discrete.optimal import Optimal
from bips_core.numerics.arrays import Array


class Conditional(Bootstrap):
    """Select on Kg(x), then move by K(x, dz) g(z) / Kg(x), which leaves nothing to weigh."""

    def __init__(self, block: Block) -> None:
        super().__init__(block)
        self.optimal = _required(optimal_move_for(self.calls, block.record, "conditional", self.added_noise))
        self.traceable = ()

    def weigh(self, swarm: Swarm, step: Step) -> None:
        if step.t == 0:
            super().weigh(swarm, step)

    def look_ahead(self, swarm: Swarm, step: Step) -> None:
        t, y = step.t, step.y
        if y is not None:
            self.calls.weigh_by(self.optimal.hook, t, lambda x: self.optimal.look_ahead(t, x, y), swarm)

    def move(self, swarm: Swarm, step: Step) -> None:
        if step.y is None:
            super().move(swarm, step)
        else:
            draw = partial(self.optimal.draw, self.rng, step.t, y=step.y)
            swarm.x = self.calls.move(self.optimal.hook, step.t, draw, swarm.x)


class Guided(Bootstrap):
    """Move by a proposal, and weigh by the transition's density over the proposal's."""

    def __init__(self, block: Block) -> None:
        super().__init__(block)
        self.optimal = optimal_move_for(self.calls, block.record, block.settings.mutation)
        self.propose = hook(self.model, "propose") or (self._propose_optimally if self.optimal else None)

    def move(self, swarm: Swarm, step: Step) -> None:
        t, y = step.t, step.y
        if self.propose is None or y is None:
            super().move(swarm, step)
            return
        result = self.calls.run("propose", t, self.propose, self.rng, t, swarm.x, y)
        if not isinstance(result, tuple) or len(result) != 2:
            raise self.calls.error("propose", t, "must return a pair: the new states, and their log-weights")
        swarm.x = self.regularised(self.rng, self.calls.checked("propose", t, result[0], swarm.x.shape))
        log_ratios = self.calls.checked("propose", t, result[1], (len(swarm),), float)
        self.calls.weigh("propose", t, log_ratios, swarm, y)

    def _propose_optimally(self, rng: np.random.Generator, t: int, x: Array, y: Any) -> tuple[Array, Array]:
        optimal = _required(self.optimal)
        ahead, z = optimal.look_ahead(t, x, y), optimal.draw(rng, t, x, y)
        return z, np.where(ahead > -np.inf, ahead - self.model.log_likelihood(t, z, y), -np.inf)


class Auxiliary(Guided):
    """Select on a guess at the next likelihood as well, and take the guess back out of the offspring."""

    def __init__(self, block: Block) -> None:
        super().__init__(block)
        self.guess: Callable[..., Any] = hook(self.model, "look_ahead") or _required(self.optimal).look_ahead

    def look_ahead(self, swarm: Swarm, step: Step) -> None:
        if self._looks(step):
            self.calls.weigh("look_ahead", step.t, self._guessed(swarm, step), swarm, step.y)

    def move(self, swarm: Swarm, step: Step) -> None:
        if self._looks(step):
            guessed = self._guessed(swarm, step)
            self.calls.weigh("look_ahead", step.t, np.where(guessed > -np.inf, -guessed, 0.0), swarm)
        super().move(swarm, step)

    def _looks(self, step: Step) -> bool:
        return self.settings.selects_at(step.t - 1) and step.y is not None

    def _guessed(self, swarm: Swarm, step: Step) -> Array:
        t, y = step.t, step.y
        return self.calls.values("look_ahead", t, lambda x: self.guess(t, x, y), swarm.x)


def _required(optimal: Optimal | None) -> Optimal:
    assert optimal is not None, "a model without the hooks is refused before it runs"
    return optimal
