"""What a sweep's exact answers will be, and which of the optional ones are worth their cost."""

import math
import time
from collections.abc import Callable

import numpy as np

from bips_core.interface.binding import bound
from bips_core.models import MODELS
from bips_core.numerics.arrays import Array
from bips_core.settings import Status
from sweeps.spec.products import EXACT, LIMITS, REPLICAS
from sweeps.spec.sweep import Sweep
from sweeps.store.writer import Piece, Writer
from sweeps.units import duration_text
from sweeps.work.costs import guessed_seconds, variance_seconds
from sweeps.work.plan import PlannedProduct
from sweeps.work.trial import first_record

_SHARE, _FEW_SECONDS = 0.1, 5.0  # of the replicas' time, or else in all: what may be spent without a word
_FEW_STEPS = 200  # of exact filters, which take under those few seconds whatever their kind
_FILTERS_OF_A_FIT = 400  # for each record
_FIRST_ROWS, _LOOKED_AT = 3, 500  # rows of a record; from the second, the cost is scaled up
_LATER_CASES = "none: beyond the first few models and records, they would cost much more than the replicas"
_DEAR = (
    "none in the dearest cells, where the variances would take over a tenth of the replicas' time;"
    " raise the replicas, or sweep fewer cells or records"
)
# What an earlier release said of the cells that may have a variance now.
_OUTDATED = "none: in continuous time, only moran on a chain has a formula for its variance"


def found_for(sweep: Sweep, most_steps: int | None = None, fits: bool = False) -> tuple[str, float]:
    """What the first model gets on the first record, and the guessed seconds of all that is derived."""
    from bips_core.theory.available import finding  # which is slow to import

    if not sweep.theory:
        return "none: the spec has theory = false", 0.0
    whole = sweep.records.of(0).record
    try:
        changes = sweep.cell(sweep.axes, (0,) * len(sweep.axes)).changes
        # The derivation is timed, since each filter repeats it. A short one first loads what it needs.
        for steps in (_FIRST_ROWS, most_steps) if most_steps else (whole.steps,):
            record = first_record(sweep, whole.shortened(steps))
            model, start = bound(sweep.model.build(changes), record), time.thread_time()
            found = finding(model, record)
        deriving = (time.thread_time() - start) * bool(found.filter_seconds)
    except Exception as error:  # which the run reports in full
        return f"none: {error}", 0.0
    filters, variances = _counts(sweep)
    filters += fits * _FILTERS_OF_A_FIT * sweep.records.count
    seconds = filters * (deriving + found.filter_seconds) + variances * found.variance_seconds
    return found.text, seconds * whole.steps / record.steps


def cost_warning(sweep: Sweep, replica_seconds: Callable[[], float]) -> str:
    """Empty if the derived answers cost little, alone or beside the replicas."""
    if not sweep.theory or sum(_counts(sweep)) * sweep.records.shape.steps <= _FEW_STEPS:
        return ""
    if sweep.model.source.load() in MODELS.values():  # which have written their forms
        return ""
    seconds = found_for(sweep, _LOOKED_AT)[1]
    if seconds <= _FEW_SECONDS or seconds <= _SHARE * (of_replicas := replica_seconds()):
        return ""
    return (
        f"The exact answers that are derived from the model may take about {duration_text(seconds)} of CPU"
        f" time, beside {duration_text(of_replicas)} for the replicas. To do without them, set theory = false"
        " under [output]."
    )


def fit_cost_warning(sweep: Sweep) -> str:
    """How long the rest of a fit takes is not known beforehand, so the few seconds alone decide."""
    if (seconds := found_for(sweep, _LOOKED_AT, fits=True)[1]) <= _FEW_SECONDS:
        return ""
    return (
        f"The exact fit, whose filter is derived from the model, comes last and may take about"
        f" {duration_text(seconds)} of CPU time. To do without it, set theory = false under [output]."
    )


def _counts(sweep: Sweep) -> list[int]:
    """Of exact filters, and of cells' variances."""
    sizes = ([len(axis.labels) for axis in sweep.axes_of(product)] for product in (EXACT, LIMITS))
    return [sweep.records.count * math.prod(each) for each in sizes]


def limit_other_orders(part: PlannedProduct, writer: Writer) -> None:
    """Which are left out depends on their places in the store, not on its size, and so not on how it grew."""
    counts = np.ix_(*map(range, part.status.shape))
    cases = math.prod(counts[i] + 1 for i, axis in enumerate(part.axes) if axis.is_parameter)
    most = part.sweep.other_order_cases
    _leave_out(part, writer, cases * (counts[-1] + 1) > most, _LATER_CASES, reconsider=math.isinf(most))


def limit_mesh_variances(part: PlannedProduct, replicas: PlannedProduct, writer: Writer) -> None:
    """The cheapest cells get theirs, on every record, for as long as a share of the replicas' time lasts."""
    sweep, dear = part.sweep, np.zeros(part.status.shape, bool)
    if grows := replicas.count_pending() > 0:
        _leave_out(part, writer, dear, _OUTDATED, reconsider=True)
    if not (grows or part.count_pending() or _DEAR in _methods(part, writer)):
        return
    places: dict[str, list[tuple[int, ...]]] = {}  # those that differ only in N share the work
    seconds = {}
    for index in part.indices():
        cell = part.cell(index)
        key = repr((cell.changes, cell.start, cell.settings.replace(N=1)))
        places.setdefault(key, []).append(part.place(index))
        seconds[key] = sweep.records.count * variance_seconds(sweep, cell.settings)
    left = 0.0 if sweep.tuning else _FEW_SECONDS  # a search has a budget of its own
    if sum(seconds.values()) > left:
        cells = (replicas.cell(index) for index in replicas.indices())
        work = sum(
            guessed_seconds(sweep, REPLICAS.name, cell.settings) * -(-sweep.replicas // replicas.block(cell))
            for cell in cells
        )
        left = max(left, _SHARE * sweep.records.count * work)
    for key in sorted(seconds, key=lambda key: (seconds[key], key)):
        left -= seconds[key]
        for place in places[key]:
            dear[place] = left < 0 < seconds[key]
    _leave_out(part, writer, dear, _DEAR, reconsider=grows or not dear.any())


def _leave_out(part: PlannedProduct, writer: Writer, dear: Array, reason: str, *, reconsider: bool) -> None:
    """What is left out is done, and NaN. It becomes pending again once a larger sweep can afford it."""
    product, methods = part.product, _methods(part, writer)
    if reconsider and reason in methods:
        is_blank = np.isnan(writer.store.read(product.described)).reshape(*part.status.shape, -1).all(axis=-1)
        writer.reset(product, is_blank & ~dear & part.where(Status.DONE))
        if not (is_blank & (part.status == Status.DONE)).any():
            attrs = writer.store.root.arrays[product.described].attrs
            attrs["method"] = "\n".join(method for method in methods if method != reason)
            if not attrs["method"]:
                del attrs["method"]
            writer.store.commit(product.described)
    left_out = part.where(Status.PENDING) & dear
    for place in map(tuple, np.argwhere(left_out.any(axis=-1)).tolist()):
        edges = np.flatnonzero(np.diff(left_out[place], prepend=False, append=False)).tolist()
        for start, stop in zip(edges[::2], edges[1::2], strict=True):
            writer.add(Piece(product.name, place, start, np.full(stop - start, Status.DONE), {}))
    if left_out.any():
        writer.note_method(product, reason, {})


def _methods(part: PlannedProduct, writer: Writer) -> list[str]:
    return writer.store.root.arrays[part.product.described].attrs.get("method", "").split("\n")
