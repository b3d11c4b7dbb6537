"""Particle filters, branching laws, models, exact filters and exact variances, on numpy arrays."""

from bips_core import stats
from bips_core.errors import ModelError, SettingsError
from bips_core.interface.model import Chain, Diffusion, MeanFieldModel, Model, PotentialModel
from bips_core.models import MODELS
from bips_core.run import FilterRun, run_filter
from bips_core.solve import ExactFilter, exact_filter
from bips_core.stepping import Filter

__all__ = [
    "MODELS",
    "Chain",
    "Diffusion",
    "ExactFilter",
    "Filter",
    "FilterRun",
    "MeanFieldModel",
    "Model",
    "ModelError",
    "PotentialModel",
    "SettingsError",
    "exact_filter",
    "run_filter",
    "stats",
]
