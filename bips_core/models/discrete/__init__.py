"""The built-in models in discrete time."""

from bips_core.interface.model import Signal
from bips_core.models.discrete.finite import FiniteState, PoissonHMM
from bips_core.models.discrete.genetic import Genetic
from bips_core.models.discrete.growth import Growth
from bips_core.models.discrete.linear_gaussian import LinearGaussian
from bips_core.models.discrete.local_level import LocalLevel
from bips_core.models.discrete.mean_field import LinearMeanField
from bips_core.models.discrete.volatility import StochasticVolatility

MODELS: dict[str, type[Signal]] = {
    "local_level": LocalLevel,
    "linear_gaussian": LinearGaussian,
    "finite_state": FiniteState,
    "poisson_hmm": PoissonHMM,
    "stochastic_volatility": StochasticVolatility,
    "growth": Growth,
    "linear_mean_field": LinearMeanField,
    "genetic": Genetic,
}
