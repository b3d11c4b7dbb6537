"""A user's own filter: a function of one replica, `f(rng, model, y, N, ...)`, whose results are checked."""

import copy
import inspect
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from bips_core.engine.block import BlockResults
from bips_core.engine.estimates import statistic_names
from bips_core.errors import SettingsError, suggestion
from bips_core.interface.binding import unbound, with_record
from bips_core.interface.context import checked_context
from bips_core.interface.data import Data
from bips_core.interface.model import Signal
from bips_core.interface.parts import column_names
from bips_core.interface.probe import sample_states
from bips_core.interface.record import ROWS, ContinuousRecord, Record
from bips_core.interface.time_grid import even_mesh, held_steps
from bips_core.laws.own import OwnLaw
from bips_core.methods.continuous.at_rows import row_steps
from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import cpu_clock
from bips_core.numerics.rng import Rng, keyed_rng
from bips_core.settings import Output, Settings, Status

REQUIRED = inspect.Parameter.empty  # the default of a parameter that has none
_NOT_STATISTICS = ("log_likelihood", "ess")  # what else it may return
_TRIAL_N = 64
_GENERATORS = (np.random.Generator, np.random.RandomState)


@dataclass(frozen=True)
class OwnMethod:
    """It stands in `Settings.method` in place of a name. Its `repr` keys its random streams."""

    name: str
    load: Callable[[], Callable[..., Any]] = field(compare=False)  # a worker loads it when it is first used
    takes: tuple[str, ...] = ()  # which of `M` and `data` it has a parameter for
    arguments: Mapping[str, Any] = field(default_factory=dict, compare=False)
    changed: str = ""  # as text, the arguments that differ from the function's defaults

    @classmethod
    def of(cls, name: str, load: Callable[[], Callable[..., Any]]) -> "OwnMethod":
        method = cls(name, load)
        return replace(method, takes=tuple(key for key in ("M", "data") if key in method._further()))

    def __str__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        """The same whether the function is named by its file or given as an object."""
        return f"{self.name.rpartition('.py:')[2].strip()}({self.changed})"

    def error(self, problem: str) -> SettingsError:
        return SettingsError("method", f"{self.name} {problem}")

    def defaults(self) -> dict[str, Any]:
        """The function's own options."""
        return {key: default for key, default in self._further().items() if key not in self.takes}

    def given(self, arguments: Mapping[str, Any], defaults: Mapping[str, Any]) -> "OwnMethod":
        texts = {key: _text(value) for key, value in sorted(arguments.items())}
        changed = [
            f"{key}={text}" for key, text in texts.items() if text != _text(defaults.get(key, REQUIRED))
        ]
        return replace(self, arguments=dict(arguments), changed=", ".join(changed))

    def _further(self) -> dict[str, Any]:
        """The parameters after the first four, with their defaults."""
        try:
            signature = inspect.signature(self.load())
            usual = signature.bind_partial(*range(4)).arguments
        except (TypeError, ValueError):
            raise self.error("must take the arguments (rng, model, y, N), and then any of its own") from None
        return {
            key: each.default
            for key, each in signature.parameters.items()
            if key not in usual and each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)
        }


def _text(value: Any) -> str:
    """The same in every process, and for 1 and 1.0."""
    if isinstance(value, Mapping):
        return _text(sorted((str(key), _text(entry)) for key, entry in value.items()))
    if isinstance(value, list | tuple) or np.ndim(value):
        return f"[{', '.join(map(_text, np.asarray(value) if hasattr(value, 'to_numpy') else value))}]"
    if value is None or isinstance(value, str | OwnLaw):
        return repr(value)
    return repr(float(value)) if isinstance(value, Real) else getattr(value, "__name__", type(value).__name__)


class _Raised(SettingsError):
    """The function has raised an exception, which may be meant for this cell alone."""


def check_rows(record: Record, output: Output) -> None:
    """A user's function gets plain arrays, which cannot tell of all that a continuous record holds."""
    if not isinstance(record, ContinuousRecord):
        return
    if record.has_gaps:
        raise SettingsError("method", "a function of your own gets the values of Y, which cannot show a gap")
    if (
        record.form == ROWS
        and not np.isin(row_steps(record, output.times), range(record.first_row, len(record.mesh))).all()
    ):
        raise SettingsError("times", "a function of your own gives its results at the rows' times only")


def _as_steps(record: ContinuousRecord, M: int | None, times: Array) -> tuple[Record, Array]:
    """The rows that the function gets, and those of them at the output times."""
    if M is None:
        return Record(record.values, context=record.context), held_steps(
            record.mesh, times
        ) - record.first_row
    mesh, own = even_mesh(record.horizon, M), Data(record)
    context = checked_context(len(mesh), record.origin + mesh, None, None)
    tables = [own.table_of(name) for name in own]
    inputs = {name: table.interpolated(name, context.time) for name, table in zip(own, tables, strict=True)}
    y = record.at(mesh) + record.cumulative[0, : record.columns]
    return Record(y, context=replace(context, inputs=inputs)), held_steps(mesh, times)


class OwnFilter:
    """The function, with all its arguments but the generator."""

    def __init__(self, model: Signal, record: Record, settings: Settings, output: Output) -> None:
        self.method: OwnMethod = settings.method
        self.function, self.N, self.M = self.method.load(), settings.N, settings.M
        self.model = unbound(model) if "data" in self.method.takes else with_record(model, record)
        self.statistics = statistic_names(model, output, sample_states(model))
        self.steps = np.array(output.times)  # at which the results are kept
        if isinstance(record, ContinuousRecord):
            record, self.steps = _as_steps(record, settings.M, self.steps)
        self.y = record.values[:, 0] if record.columns == 1 else record.values
        offered = {"M": settings.M, "data": Data(record)}
        self.fixed = {key: offered[key] for key in self.method.takes if offered[key] is not None}

    def run(self, seed: int, key: object, replicas: range) -> BlockResults:
        """Each replica has a stream of its own."""
        rows = [self._replica(keyed_rng(seed, key, self.method, self.N, self.M, r)) for r in replicas]
        return BlockResults(
            self.statistics, {name: np.array([row[name] for row in rows]) for name in rows[0]}
        )

    def _replica(self, rng: Rng) -> dict[str, Any]:
        started = cpu_clock()
        returned = self.call(rng)
        seconds = cpu_clock() - started
        kept, nothing = self.checked(returned), np.full(len(self.steps), np.nan)
        dead = kept.get("log_likelihood", nothing) == -np.inf
        return {
            "estimate": np.where(dead, np.nan, [kept.get(name, nothing) for name in self.statistics]).T,
            "log_likelihood": kept.get("log_likelihood", nothing),
            "ess": kept.get("ess", nothing),
            "population": np.where(dead, 0, self.N),
            "status": np.int8(Status.DIED_OUT if dead.any() else Status.DONE),
            "seconds": seconds,
        }

    def call(self, rng: Rng) -> Any:
        """It gets copies, so that what it changes in place cannot reach another replica."""
        arguments = {
            key: value.load() if isinstance(value, OwnLaw) else copy.deepcopy(value)
            for key, value in self.method.arguments.items()
        }
        generator = rng.plain if hasattr(self.function, "py_func") else rng  # numba takes no subclass
        try:
            with np.errstate(all="ignore"):
                return self.function(generator, self.model, self.y.copy(), self.N, **self.fixed, **arguments)
        except MemoryError:
            raise
        except Exception as error:
            line = "".join(f" on line {n}" for _, n in list(traceback.walk_tb(error.__traceback__))[1:2])
            raise _Raised("method", f"{self.method} raised {type(error).__name__}{line}: {error}") from error

    def checked(self, returned: Any) -> dict[str, Array]:
        """What it has returned, at the output times."""
        error, rows, known = self.method.error, len(self.y), (*self.statistics, *_NOT_STATISTICS)
        if not isinstance(returned, Mapping) or not returned:
            example = f'{{"{self.statistics[0]}": means}}'
            raise error(f"returned {returned!r:.30}; it must return a dict of arrays, such as {example}")
        kept: dict[str, Array] = {}
        for name, given in returned.items():
            try:
                values: Array = np.ma.filled(np.ma.asarray(given, float), np.nan)
            except (TypeError, ValueError):
                raise error(f'returned "{name}" as something other than an array of numbers') from None
            names = [name] if name in known else column_names(name, values.shape[1:2])
            if unknown := [each for each in names if each not in known]:
                shown = unknown[0] if names[0] in known else name
                raise error(f'returned the unknown statistic "{shown}"; {suggestion(str(shown), known)}')
            if values.shape != (due := (rows,) if name in known else (rows, len(names))):
                raise error(
                    f'returned "{name}" with shape {values.shape} where {due} was due: one for each row of y'
                )
            kept |= dict(zip(names, values[self.steps].reshape(len(self.steps), -1).T, strict=True))
        alive = kept["log_likelihood"] != -np.inf if "log_likelihood" in kept else True
        for name, values in kept.items():
            if (undefined := ~np.isfinite(values) & alive).any():
                step = self.steps[undefined][0]
                raise error(
                    f'returned {values[undefined][0]} for "{name}" at step {step}. {self._advice(step)}'
                )
        return kept

    def _advice(self, step: int) -> str:
        """What to look at, when the result at this step is not a number."""
        after = max(self.steps[self.steps < step], default=-1) + 1  # the results were numbers until then
        if len(missing := np.argwhere(np.isnan(self.y[after : step + 1]))):
            gap = after + missing[0, 0]
            return f"The observation of step {gap} is missing, so y is NaN there: do not weight by it"
        return "Leave out what it does not estimate; a filter that has died out has a log_likelihood of -inf"


def check_function(model: Signal, record: Record, settings: Settings, output: Output) -> None:
    """Run it twice from one seed. Refuse results of the wrong form, and draws from anything but `rng`.

    An exception is left for the run to report, in the cells where it happens.
    """
    for N in sorted({min(settings.N, _TRIAL_N), settings.N}):
        own, (rng, again) = OwnFilter(model, record, settings.replace(N=N), output), map(keyed_rng, (0, 0))
        before = _states(rng)
        try:
            first, second = own.checked(own.call(rng)), own.checked(own.call(again))
        except _Raised:
            continue
        except SettingsError:
            if N < settings.N:  # so few particles may all have had weight zero
                continue
            raise
        used_rng, used_global = (a != b for a, b in zip(before, _states(rng), strict=True))
        repeats = first.keys() == second.keys() and all(
            np.allclose(first[name], second[name], rtol=1e-9, atol=1e-12, equal_nan=True) for name in first
        )
        if not repeats or (not used_rng and (used_global or _hands_another_generator(own, rng))):
            raise own.method.error(
                "draws from something other than its rng. Draw only from rng; seed any other generator from"
                " it at each call, as in np.random.seed(rng.integers(2**32))"
            )
        return


def _hands_another_generator(own: OwnFilter, rng: Rng) -> bool:
    """Whether the model gets one, as from a function that seeds its own with a constant."""
    model = own.model
    given: list[Any] = []

    def watched(method: Callable[..., Any], *arguments: Any, **named: Any) -> Any:
        given.extend(each for each in (*arguments, *named.values()) if isinstance(each, _GENERATORS))
        return method(*arguments, **named)

    own.model = copy.copy(model)
    for name in ("initial", "transition", "observe", "propose"):
        if callable(method := getattr(model, name, None)):
            vars(own.model)[name] = partial(watched, method)
    own.call(rng)
    return any(each is not rng for each in given)


def _states(rng: Rng) -> tuple[str, bytes]:
    """Of this generator and of numpy's global one."""
    state: Any = np.random.get_state()
    return str(rng.bit_generator.state), state[1].tobytes() + b"%d" % state[2]
