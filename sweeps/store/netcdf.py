"""Let `to_netcdf` save a dataset with any engine. scipy's, which is always there, has no 64-bit integers."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import xarray

_LARGEST = 2**31 - 1


def exportable(ds: "xarray.Dataset") -> "xarray.Dataset":
    """Only how the times are held and written changes, and only where they would not fit."""
    for name in {"time", "data_time"} & ds.variables.keys():
        if ds[name].dtype.kind == "M" and _is_long(ds[name].values):
            ds = ds.assign_coords({name: ds.variables[name].astype("datetime64[us]")})
        times = ds.variables[name]
        if times.dtype.kind == "M":
            times.encoding.update(_date_encoding(times.values))
        elif times.dtype.kind == "i" and _LARGEST < np.abs(times.values).max() <= 2**53:
            times.encoding["dtype"] = "float64"
    return ds


def longest_unit(nanoseconds: np.ndarray) -> tuple[str, int]:
    """The longest in which all of them are whole, and its length."""
    lengths = {"days": 86_400 * 10**9, "minutes": 60 * 10**9, "seconds": 10**9}
    lengths |= {"milliseconds": 10**6, "microseconds": 1000, "nanoseconds": 1}
    return next((unit, length) for unit, length in lengths.items() if not (nanoseconds % length).any())


def _is_long(dates: np.ndarray) -> bool:
    """Whether their differences come near the 292 years that can be counted in nanoseconds."""
    return bool(np.ptp(dates.astype("datetime64[D]")) > np.timedelta64(100_000, "D"))


def _date_encoding(dates: np.ndarray) -> dict[str, str]:
    start = np.datetime64("1970-01-01") if _is_long(dates) else dates.min().astype("datetime64[D]")
    elapsed = (dates.astype("datetime64[ns]") - start).view(np.int64)
    unit, length = longest_unit(elapsed)
    fits = np.abs(elapsed).max() // length <= _LARGEST
    return {"units": f"{unit} since {start}", "dtype": "int32" if fits else "float64"}
