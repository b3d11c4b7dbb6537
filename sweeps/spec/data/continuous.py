"""What a sweep says of its records in continuous time before it runs."""

from collections.abc import Collection
from typing import cast

from bips_core.interface.binding import bound, unbound
from bips_core.interface.model import Signal, is_seen_at_rows, weighing_method
from bips_core.interface.record import ContinuousRecord
from bips_core.methods.continuous.stiffness import long_move
from bips_core.methods.continuous.weights import observation_noise
from sweeps.spec.data.variation import resolution_notices, variation_notices
from sweeps.spec.records import Records


def may_vary_noise(model: Signal, parameters: Collection[str], varied: Collection[str]) -> bool:
    """Whether `observation_noise` is among the `varied` parameters, or may be computed from them."""
    model, name = unbound(model), "observation_noise"
    if weighing_method(model) != "h" or name in parameters:
        return weighing_method(model) == "h" and name in varied
    return bool(varied) and getattr(model, name, None) is not getattr(type(model), name, None)


def move_notices(records: Records, model: Signal, substeps: int) -> tuple[str, ...]:
    """For the first series whose rows are too far apart for the grid's most `substeps`."""
    for series in records.series if is_seen_at_rows(model) else ():
        if notice := long_move(bound(model, series.record), series.record, substeps):
            return (notice + f" (in the series {series.name})" * bool(series.name),)
    return ()


def path_notices(
    records: Records, model: Signal, sizes: Collection[int], noise_varies: bool
) -> tuple[str, ...]:
    """`sizes` are the values of M. Each kind is given for one series."""
    if weighing_method(model) != "h":
        return ()
    noise, found = observation_noise(model, len(records.columns)), dict[int, str]()
    for series in records.series:
        record = cast(ContinuousRecord, series.record)
        is_judged = not records.simulated and not noise_varies
        kinds = [
            variation_notices(record, records.columns, noise) if is_judged else (),
            filter(None, [] if records.simulated else [record.long_sample()]),
            resolution_notices(record, sizes),
        ]
        for kind, notices in enumerate(kinds):
            for notice in notices:
                found.setdefault(kind, notice + f" (in the series {series.name})" * bool(series.name))
    return tuple(found.values())
