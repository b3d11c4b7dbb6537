"""The built-in models by the names that a spec gives them."""

from bips_core.models import continuous, discrete

MODELS = discrete.MODELS | continuous.MODELS
