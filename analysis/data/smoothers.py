"""The smoothers' results as a sweep of their own."""

import xarray as xr

from analysis.data.dropped import candidates, has_wrong_start
from analysis.data.masks import unmasked

_RENAMED = {"smoothed": "estimate", "exact_smoothed": "exact", "exact_smoothed_error": "exact_error"}
_OF_FILTER = (
    *("estimate", "exact", "exact_error", "reference", "reference_error", "asymptotic_variance"),
    *("exact_from_start", "exact_from_start_error", "reference_discretised"),
    *("exact_quantiles", "exact_quantile_levels"),
)


def smoothed(ds: xr.Dataset) -> xr.Dataset:
    """View a sweep's smoothers as if they were filters, so that `errors`, `rates` and the plots apply.

    Give those functions a `time`. Their default is the last, at which a smoother equals the filter.

    Args:
        ds: the dataset of a sweep that has `smoothers` under `[output]`, or a selection from it.

    Returns:
        The dataset with `smoothed` as its `estimate`, `exact_smoothed` as `exact`, and `smoother` as an axis.

    Raises:
        ValueError: if the dataset has no smoothers.
    """
    if "smoothed" not in ds:
        raise ValueError('the dataset has no smoothers; add smoothers = ["backward"] under [output]')
    ds = unmasked(ds)
    starts = candidates(ds).get("start", [])
    if len(starts) > 1 and "model" in starts and not has_wrong_start(ds):
        ds = ds.assign_coords(start="model")  # what tells it is about to go
    # What is said of each statistic is said of the filter. A selection may have left no such dimension.
    by_statistic = (name for name in ds.data_vars if "statistic" in ds[name].dims and name not in _RENAMED)
    view = ds.drop_vars({*_OF_FILTER, *by_statistic}, errors="ignore")
    view = view.rename({old: new for old, new in _RENAMED.items() if old in ds})
    if "smoother" in ds.dims:
        view["status"] = view["status"].expand_dims(smoother=ds["smoother"].values)
    return view.assign_attrs(measure="smoothed")
