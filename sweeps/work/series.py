"""One of several series is filtered over its own rows, and its results spread over the times of all."""

from dataclasses import replace

import numpy as np

from bips_core.numerics.arrays import Array
from bips_core.settings import Output
from sweeps.spec.products import CLOUDS, PRODUCTS
from sweeps.work.jobs import Result


def own_output(output: Output, steps: Array) -> Output:
    """`steps` holds the series' step at each of the store's times, or -1."""
    return output.replace(times=tuple(np.sort(steps[steps >= 0]).tolist()))


def spread(result: Result, product: str, steps: Array) -> Result:
    variables = PRODUCTS[product].variables | CLOUDS
    positions = np.searchsorted(np.sort(steps[steps >= 0]), steps)

    def over_all_times(name: str, values: Array) -> Array:
        dims = variables[name].dims if name in variables else ()
        if "time" not in dims:
            return values
        axis = dims.index("time") - len(dims)
        taken = np.take(values if variables[name].dtype == "int32" else values.astype(float), positions, axis)
        np.moveaxis(taken, axis, 0)[steps < 0] = np.nan if taken.dtype.kind == "f" else -1
        return taken

    def each(arrays: dict[str, Array]) -> dict[str, Array]:
        return {name: over_all_times(name, values) for name, values in arrays.items()}

    return replace(result, arrays=each(result.arrays), clouds={r: each(c) for r, c in result.clouds.items()})
