"""Models and settings on which the exact variances are held against simulation."""

import numpy as np

from bips_core import Model
from bips_core.models.discrete import FiniteState, LinearGaussian, LocalLevel, PoissonHMM
from bips_core.stats import norm


class Tilted(Model):
    """Stochastic volatility, with a proposal that leans towards the observation, and a rough look-ahead."""

    def initial(self, rng, n):
        return rng.normal(0.0, 0.8, n)

    def initial_log_density(self, x):
        return norm.logpdf(x, 0.0, 0.8)

    def transition(self, rng, t, x):
        return rng.normal(0.8 * x, 0.5)

    def transition_log_density(self, t, x, z):
        return norm.logpdf(z, 0.8 * x, 0.5)

    def log_likelihood(self, t, x, y):
        return -0.5 * (x + y * y * np.exp(-x))

    def propose(self, rng, t, x, y):
        centres = 0.8 * x + 0.1 * (y * y - 1)
        z = rng.normal(centres, 0.6)
        return z, self.transition_log_density(t, x, z) - norm.logpdf(z, centres, 0.6)

    def look_ahead(self, t, x, y):
        variances = 0.3 + np.exp(0.6 * x)
        return -0.5 * (np.log(variances) + y * y / variances)


class Logistic(LocalLevel):
    """A proposal that is not Gaussian."""

    def propose(self, rng, t, x, y):
        e = rng.logistic(size=len(x))
        z = (x + y) / 2 + 0.5 * e
        return z, self.transition_log_density(t, x, z) + np.log(np.cosh(e / 2) ** 2 * 2)


class Guessing(PoissonHMM):
    """Proposes any state with the same chance, and looks ahead as if no state changed."""

    def propose(self, rng, t, x, y):
        matrix = self.finite_form()[2]
        z = rng.integers(len(matrix), size=len(x)).astype(x.dtype)
        return z, np.log(len(matrix) * matrix)[x, z]

    def look_ahead(self, t, x, y):
        return self.log_likelihood(t, x, y) / 2


_CHAIN = {"transition": [[0.7, 0.2, 0.1], [0.15, 0.7, 0.15], [0.1, 0.3, 0.6]], "rates": [2.1, 3.7, 6.3]}
_RETURNS, _COUNTS, _LEVELS = [0.9, -1.6, 0.7, 1.3], [2, 5, 4, 6], [0.4, -0.5, 0.9, 0.2]
_PLANE = LinearGaussian([0.5, 0], 1.0, [[0.9, 0.4], [-0.2, 0.7]], [0.0, 0.4], 1.0, [[2, 0.5], [0.5, 3]])
_MODELS = {
    "volatility": (Tilted(), _RETURNS),
    "counts": (PoissonHMM(**_CHAIN), _COUNTS),
    "counts, own hooks": (Guessing(**_CHAIN), _COUNTS),
    "lattice": (FiniteState([0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]], [[0.75, 0.25], [0.25, 0.75]]), [0, 1]),
    "walk": (LocalLevel(), _LEVELS),
    "walk, logistic proposal": (Logistic(), _LEVELS),
    "plane": (_PLANE, [[0.5, -1.0], [np.nan, 0.3], [1.2, 0.4], [0.1, 0.4]]),
}
_SHUFFLED = {"order": "shuffled"}
_SETTINGS = {
    "volatility": [
        {"law": "killing"},
        {"law": "stratified", **_SHUFFLED},
        {"law": "systematic", **_SHUFFLED},
        {"law": "systematic", **_SHUFFLED, "period": 2},
        {"law": "systematic", "order": "sorted"},
        {"law": "stratified", "order": "sorted", "period": 2},
        {"law": "bernoulli", "mutation": "guided"},
        {"law": "multinomial", "mutation": "auxiliary"},
    ],
    "counts": [
        {"law": "killing", "period": 2},
        {"law": "stratified", **_SHUFFLED},
        {"law": "systematic", **_SHUFFLED},
        {"law": "stratified", "order": "sorted"},
        {"law": "residual", "mutation": "guided"},
    ],
    "counts, own hooks": [{"law": "stratified", **_SHUFFLED, "mutation": "auxiliary"}],
    "lattice": [{"law": "systematic", **_SHUFFLED}],
    "walk": [
        {"law": "systematic", **_SHUFFLED, "mutation": "guided"},
        {"law": "killing", "mutation": "auxiliary", "period": 2},
    ],
    "walk, logistic proposal": [{"law": "multinomial", "mutation": "guided"}],
    "plane": [{"law": "multinomial"}, {"law": "poisson", "period": 2}, {"law": "binomial"}],
}
CASES = [(name, *_MODELS[name], options) for name, settings in _SETTINGS.items() for options in settings]
