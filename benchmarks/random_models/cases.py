"""A seed's model and data."""

from dataclasses import dataclass

import numpy as np

from bips_core import Model
from random_models.parts import Law, shifted, some_move, some_noise, some_start


@dataclass(frozen=True)
class RandomModel(Model):
    """The state is `offset + scale · u`, and the laws are those of u. Every third move may differ."""

    start: Law
    moves: tuple[Law, Law]
    noise: Law
    offset: float
    scale: float

    @property
    def laws(self):
        return self.start, *self.moves, self.noise

    @property
    def origin(self):
        return 1.0 if self.start.support else 0.0

    def move(self, t):
        return self.moves[t % 3 == 0]

    def in_units(self, x):
        return (x - self.offset) / self.scale

    def initial(self, rng, n):
        return self.offset + self.scale * self.start.draw(rng, np.full(n, self.origin))

    def transition(self, rng, t, x):
        return self.offset + self.scale * self.move(t).draw(rng, self.in_units(x))

    def log_likelihood(self, t, x, y):
        return self.noise.log_density(self.in_units(x), y)

    def initial_log_density(self, x):
        return self.start.log_density(self.origin, self.in_units(x)) - np.log(self.scale)

    def transition_log_density(self, t, x, z):
        return self.move(t).log_density(self.in_units(x), self.in_units(z)) - np.log(self.scale)

    def __str__(self):
        moves = " and ".join(dict.fromkeys(move.name for move in self.moves))
        return f"{self.start.name} start, {moves} moves, {self.noise.name} noise"


def case(seed):
    """A model, and 6 to 20 rows of its own data that are then disturbed."""
    rng = np.random.default_rng(seed)
    move, noise = some_move(rng), some_noise(rng)
    other = (
        shifted(rng.uniform(-1, 1), rng.uniform(0.3, 2)) if rng.random() < 0.3 and not move.support else move
    )
    scale = 10 ** rng.uniform(-4, 4)
    offset = scale * rng.choice([0, 10, -1000])
    model = RandomModel(some_start(rng, move), (move, other), noise, offset, scale)
    steps = rng.integers(6, 21)
    while True:
        path = [model.initial(rng, 1)]
        for t in range(1, steps):
            path.append(model.transition(rng, t, path[-1]))
        states = model.in_units(np.concatenate(path))
        if np.abs(states).max() < 40:
            break
    y = noise.draw(rng, states)
    if noise.name == "uniform":  # stay inside its support, since other data may be impossible
        y = np.round(0.8 * y + 0.2 * states, 1)
    elif noise.name not in ("sign", "probit"):
        y = _disturbed(rng, np.round(y.clip(-45, 45), 1), 8 if move.support or move.name == "uniform" else 30)
    y[rng.random(steps) < rng.choice([0, 0, 0.2])] = np.nan
    return model, y


def _disturbed(rng, y, farthest):
    """Perhaps an outlier, a glitch that comes and goes, or a lasting shift; perhaps two of them."""
    for _ in range(rng.choice([0, 1, 1, 2])):
        first, length = rng.integers(len(y)), rng.choice([1, 3, 5, len(y)])
        y[first : first + length] += round(rng.choice([-1, 1]) * rng.uniform(0.2, 1) * farthest, 1)
    return y
