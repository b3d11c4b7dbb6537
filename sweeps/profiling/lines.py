"""Time each line of a model's own code, and the calls that it makes to libraries.

Tracing slows Python down, so these times only share out what a method took when it was not traced.
"""

import linecache
import sys
import sysconfig
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from types import FrameType
from typing import Any

import numpy as np

from bips_core.numerics.compiled import cpu_clock
from bips_core.numerics.rng import Rng

_INSTALLED = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})


@dataclass
class Line:
    method: str
    place: str
    text: str
    share: float = 0.0
    runs: float = 0.0  # for each call of the method
    calls: dict[str, float] = field(default_factory=lambda: defaultdict(float))  # the share of each callee


class _TraceableRng(Rng):
    """Each draw passes through a function in Python, where a tracer can see it."""

    def __getattribute__(self, name: str) -> Any:
        found = super().__getattribute__(name)
        if name.startswith("_") or not callable(found):
            return found

        def draw(*arguments: Any, **named: Any) -> Any:
            return getattr(super(_TraceableRng, self), name)(*arguments, **named)

        return draw


def traceable(argument: Any) -> Any:
    return _TraceableRng(argument.bit_generator) if type(argument) is Rng else argument


class Tracer:
    def __init__(self) -> None:
        self._lines: dict[tuple[str, str, int], Line] = {}
        self._entries: dict[str, int] = defaultdict(int)
        self._stack: list[Line | None] = []  # the line that each of the model's frames is at
        self._method, self._callee, self._since = "", "", 0.0

    @contextmanager
    def following(self, method: str) -> Iterator[None]:
        self._method, self._callee, self._stack, before = method, "", [], sys.gettrace()
        self._entries[method] += 1
        sys.settrace(self._on_call)
        try:
            yield
        finally:
            sys.settrace(before)

    def lines(self, shares: dict[str, float]) -> list[Line]:
        """The dearest first, scaled so that those of each method add up to its share."""
        totals: dict[str, float] = defaultdict(float)
        for line in self._lines.values():
            totals[line.method] += line.share
        scaled = []
        for line in self._lines.values():
            factor = shares.get(line.method, 0.0) / (totals[line.method] or 1.0)
            calls = {name: seconds * factor for name, seconds in line.calls.items()}
            runs = line.runs / self._entries[line.method]
            scaled.append(Line(line.method, line.place, line.text, line.share * factor, runs, calls))
        return sorted(scaled, key=lambda line: -line.share)

    def _on_call(self, frame: FrameType, event: str, _: Any) -> Callable[..., Any] | None:
        if self._callee:
            return None
        self._charge()
        if _is_the_models(frame):
            self._stack.append(None)
            return self._in_model
        if not self._stack:
            return None
        self._callee, frame.f_trace_lines = _name_of(frame), False
        return self._in_callee

    def _in_model(self, frame: FrameType, event: str, _: Any) -> Callable[..., Any]:
        self._charge()
        if event == "line":
            file, number = frame.f_code.co_filename, frame.f_lineno
            if (line := self._lines.get((self._method, file, number))) is None:
                text = linecache.getline(file, number, frame.f_globals).strip()
                line = Line(self._method, f"{Path(file).name}:{number}", text)
                self._lines[self._method, file, number] = line
            line.runs += 1
            self._stack[-1] = line
        elif event == "return":
            self._stack.pop()
        self._since = cpu_clock()
        return self._in_model

    def _in_callee(self, frame: FrameType, event: str, _: Any) -> Callable[..., Any]:
        if event == "return":
            self._charge()
            self._callee = ""
        return self._in_callee

    def _charge(self) -> None:
        now = cpu_clock()
        if self._stack and (line := self._stack[-1]):
            line.share += now - self._since
            if self._callee:
                line.calls[self._callee] += now - self._since
        self._since = now


def _is_the_models(frame: FrameType) -> bool:
    module = frame.f_globals.get("__name__", "")
    if module == __name__ or module.partition(".")[0] in ("bips_core", "numpy", "scipy"):
        return module.startswith("bips_core.models.")
    return not frame.f_code.co_filename.startswith((*_INSTALLED, "<frozen"))


def _name_of(frame: FrameType) -> str:
    """As the user would write it, such as "scipy.stats.norm.logpdf" or "rng.choice"."""
    module, function = frame.f_globals.get("__name__", ""), frame.f_code.co_name
    if module == __name__:
        return f"rng.{frame.f_locals['name']}" if function == "draw" else "rng"
    owner = frame.f_locals.get("self")
    if isinstance(owner, np.vectorize):
        return "numpy.vectorize"
    if module.startswith("scipy.stats") and owner is not None:
        kind = type(getattr(owner, "dist", owner)).__name__.removesuffix("_gen").removesuffix("_frozen")
        return f"scipy.stats.{kind}.{function}".removesuffix(".__call__")
    return ".".join([*(part for part in module.split(".")[:2] if not part.startswith("_")), function])
