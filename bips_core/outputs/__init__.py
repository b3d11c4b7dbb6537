"""The optional outputs. Importing a module here declares its `[output]` key."""

from bips_core.outputs import clouds, exact_only, forecasts, genealogy, paths, smoothing

__all__ = ["clouds", "exact_only", "forecasts", "genealogy", "paths", "smoothing"]
