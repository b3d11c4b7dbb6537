"""Try a sweep's models on its records before the run, so that a cell that cannot start is refused early."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import compress
from typing import Any

import numpy as np

from bips_core.errors import ModelError, SettingsError, suggestion
from bips_core.interface.binding import bound
from bips_core.interface.data_use import try_data_use
from bips_core.interface.model import Chain, Signal
from bips_core.interface.probe import check_conduct, sample_states
from bips_core.interface.record import Record
from bips_core.methods import refusals
from bips_core.settings import OPTIONS, OUTPUTS, Output
from sweeps.errors import InputError
from sweeps.spec.axes import Axis
from sweeps.spec.model import ModelRecipe
from sweeps.spec.records import Records, Series
from sweeps.spec.sweep import Sweep, describe


@contextmanager
def blamed(where: str) -> Iterator[None]:
    """Give the core's errors the place in the spec that they come from."""
    try:
        yield
    except SettingsError as error:
        section = "grid" if error.key in OPTIONS else "output" if error.key in (*OUTPUTS, "times") else "data"
        place = {"method": "method", "y": "data", "mesh": "data"}.get(error.key, f"{section}.{error.key}")
        raise InputError(f"{place}: {error.reason}{where and f' (at {where})'}") from None
    except ModelError as error:
        raise InputError(f"model: {error}{where and f' (at {where})'}") from error.__cause__


def check_series(model: Signal, records: Records, mutations: tuple[str, ...]) -> bool:
    """Try one model along every series. Returns whether it reads the times of the rows."""
    reads_times = False
    for series in records.series:
        with blamed("" if series.name is None else f"the series {series.name}"):
            refusals.check_record(bound(model, series.record), series.record)
            reads_times |= try_data_use(model, series.record, mutations)
    if records.are_named:  # a worker tries it along the first series it meets, which may have no move
        with blamed(""), np.errstate(all="ignore"):
            check_conduct(bound(model, records.shape), records.shape)
    return reads_times


def check_cells(sweep: Sweep) -> None:
    option_axes = tuple(axis for axis in sweep.axes if not axis.is_parameter)
    cells = sweep.cells(option_axes)
    if sweep.counts:  # values from different runs may meet in cells that cannot be run
        cells = list(compress(cells, sweep.replica_counts().reshape(len(cells), -1).sum(axis=1)))
    for key in sweep.output.chosen():
        needs = OUTPUTS[key].needs
        if needs and not any(getattr(cell.settings, needs[0]) in needs[1] for cell in cells):
            raise SettingsError(key, f"needs one of the {needs[0]}s {', '.join(needs[1])} in the grid")
    if sweep.reference and (sweep.reference.M is None) == any(axis.name == "M" for axis in sweep.axes):
        raise InputError("reference.M: must be given if the grid has an M, and only then")
    if sweep.reference and sweep.reference.substeps and sweep.methods[sweep.method].mesh != "substeps":
        raise InputError("reference.substeps: is for a signal that is seen only at the rows' times")
    swept = tuple(axis for axis in sweep.axes if axis.is_parameter)
    for changes, series in _trials(swept, sweep.records):
        record, steps = series.record, sweep.steps.get(str(series.name))
        output = (
            sweep.output
            if steps is None
            else sweep.output.replace(times=tuple(np.sort(steps[steps >= 0]).tolist()))
        )
        where = changes | ({} if series.name is None else {"series": series.name})
        with blamed(describe(where)):
            model = bound(sweep.model.build(changes), record)
            refusals.check_record(model, record)
            for start in filter(None, sweep.values_of("start")):
                _check_start(sweep.model, changes, start, model, record)
        for cell in cells:
            try:
                refusals.check_cell(model, record, cell.settings, output)
            except (SettingsError, ModelError):
                with blamed(describe(cell.labels | where)):
                    raise
        if sweep.reference:
            with blamed("[reference]"):
                settings = sweep.reference_cell(cells[0]).settings
                refusals.check_cell(model, record, settings, Output(output.times))


def _trials(swept: tuple[Axis, ...], records: Records) -> Iterator[tuple[dict[str, Any], Series]]:
    """The first model along every series, since a closed form may hold on one's rows and not on another's.

    The other models go along the shortest and the longest, so that the work is a sum and no product.
    """
    by_length = sorted(records.series, key=lambda series: series.record.steps)
    ends = by_length[:1] + by_length[1:][-1:]
    for index in np.ndindex(*(len(axis.values) for axis in swept)):
        changes = {k: v for axis, i in zip(swept, index, strict=True) for k, v in axis.changes(i).items()}
        for series in ends if any(index) else by_length:
            yield changes, series


def _check_start(
    recipe: ModelRecipe, changes: dict[str, Any], start: dict[str, Any], model: Signal, record: Record
) -> None:
    for key in start.keys() - set(recipe.names):
        raise SettingsError("start", f'the model has no parameter "{key}"; {suggestion(key, recipe.names)}')
    started = bound(recipe.build(changes | start), record, mover=model)
    own, other = (
        np.array(each.initial) if isinstance(each, Chain) else sample_states(each, 4096)
        for each in (model, started)
    )
    if own.shape != other.shape:
        raise SettingsError("start", "must give states of the same size as the model's")
    if np.array_equal(own, other) and recipe.parameters(changes) != recipe.parameters(changes | start):
        raise SettingsError(
            "start", f"{describe(start)} leaves the initial law as it is, and so does nothing"
        )
