"""The outputs that are recorded on request, each with its declaration. Importing one offers it."""

from bips_core.outputs import clouds, exact_only, forecasts, genealogy, paths, smoothing

__all__ = ["clouds", "exact_only", "forecasts", "genealogy", "paths", "smoothing"]
