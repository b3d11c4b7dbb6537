"""Show how far a run has come, by cost: in a terminal, a notebook or a log."""

import html
import sys
import time
from bisect import bisect_left
from contextlib import AbstractContextManager
from itertools import pairwise
from typing import Any, Self

from sweeps.units import duration_text


def seconds_left(history: list[tuple[float, float]], total: float) -> float | None:
    """None until the pace is steady. Starting workers, compiling and exact answers say nothing of it.

    The pace is that of the later two thirds of the time since the first result, if those two agree, each
    holds several results, and together they did enough of the work to stand for the rest.
    """
    if len(history) < 9:
        return None
    times = [time for time, _ in history]
    marks = [bisect_left(times, times[0] + (times[-1] - times[0]) * k / 3) for k in (1, 2)] + [len(times) - 1]
    if min(later - earlier for earlier, later in pairwise(marks)) < 3:
        return None
    (t0, w0), (t1, w1), (t2, w2) = (history[mark] for mark in marks)
    slower, faster = sorted([(w1 - w0) / (t1 - t0), (w2 - w1) / (t2 - t1)])
    if t2 - t0 < 2 or faster > 1.3 * slower or (w2 - w0 < 0.03 * total and t2 - t0 < 120) or w2 == w0:
        return None
    return max(total - w2, 0) * (t2 - t0) / (w2 - w0)


class Progress(AbstractContextManager):
    """Shows nothing, and keeps the count for those that do."""

    interval = float("inf")  # seconds between updates

    def __init__(self, total: float) -> None:
        self.total, self.done = total, 0.0
        self.started = self.shown_at = time.monotonic()
        self._history: list[tuple[float, float]] = []  # times, and the work done by then

    def __exit__(self, kind: type[BaseException] | None, *_: Any) -> None:
        self.show(1.0 if kind is None else self.share)

    @property
    def share(self) -> float:
        return min(self.done / self.total, 1.0)

    def advance(self, work: float) -> None:
        self.done, now = self.done + work, time.monotonic()
        if not self._history or now - self._history[-1][0] > 0.1 + (now - self.started) / 1000:
            self._history.append((now, self.done))
        if time.monotonic() - self.shown_at > self.interval:
            self.shown_at = time.monotonic()
            self.show(self.share)

    def text(self, share: float) -> str:
        seconds = seconds_left(self._history, self.total) if share < 1 else None
        left = "" if seconds is None else f", about {duration_text(seconds)} left"
        return f"{share:.0%} in {duration_text(time.monotonic() - self.started)}{left}"

    def show(self, share: float) -> None:
        """Called now and then, and at the end."""

    def say(self, message: str) -> None:
        """Waiting for workers is said even when progress is not: a silent hang is never wanted."""
        print(message, file=sys.stderr, flush=True)


class _Log(Progress):
    interval = 10.0

    def show(self, share: float) -> None:
        self.say(self.text(share))
        self.interval = min(max(self.interval, (time.monotonic() - self.started) / 10), 600)


class _Terminal(Progress):
    interval = 0.1

    def __enter__(self) -> Self:
        from rich import console, progress

        columns = progress.SpinnerColumn(), progress.BarColumn(), progress.TextColumn("{task.description}")
        self.bar = progress.Progress(*columns, console=console.Console(stderr=True), refresh_per_second=4)
        self.task = self.bar.add_task("starting", total=1.0)
        self.bar.start()
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: Any) -> None:
        super().__exit__(kind)
        self.bar.stop()

    def show(self, share: float) -> None:
        self.bar.update(self.task, completed=share, description=self.text(share))

    def say(self, message: str) -> None:
        self.bar.console.print(message, markup=False, highlight=False)


class _Notebook(Progress):
    """Plain HTML, so that no widget extension is needed."""

    interval = 0.5

    def __enter__(self) -> Self:
        from IPython.display import display

        self.handle = display(self._bundle(0.0), raw=True, display_id=True)
        return self

    def show(self, share: float) -> None:
        self.handle.update(self._bundle(share), raw=True)

    def _bundle(self, share: float) -> dict[str, str]:
        text = self.text(share)
        bar = f'<progress value="{share:.3f}"></progress>'
        return {"text/plain": text, "text/html": f"{bar} {html.escape(text)}"}


def progress_for(total: float, wanted: bool) -> Progress:
    if not wanted:
        return Progress(total)
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel"):
        return _Notebook(total)
    return _Terminal(total) if sys.stderr is not None and sys.stderr.isatty() else _Log(total)
