"""Weigh a swarm by what a model says, and blame the model for a weight that cannot be."""

from collections.abc import Callable
from typing import Any

from bips_core.engine.swarm import BadWeights, Swarm
from bips_core.interface.calls import Calls, is_one_tile
from bips_core.numerics.arrays import Array


class WeighingCalls(Calls):
    def weigh_by(self, method: str, t: int, function: Callable[..., Any], swarm: Swarm) -> None:
        """Multiply the weights by exp(function(x))."""
        x = swarm.x
        room = None if is_one_tile(x) else swarm.buffer("weights")
        self.weigh(method, t, self.values(method, t, function, x, room), swarm)

    def weigh(self, method: str, t: int, increments: Array, swarm: Swarm) -> None:
        try:
            swarm.weigh(increments)
        except BadWeights:
            raise self.bad_weights(method, t, increments, swarm.x) from None
