"""Show how far a run has come, by cost: in a terminal, a notebook or a log."""

import html
import sys
import time
from types import TracebackType
from typing import Any, Self

from sweeps.units import duration_text


class Progress:
    """Shows nothing, and keeps the count for those that do."""

    interval = float("inf")  # seconds between updates

    def __init__(self, total: float) -> None:
        self.total, self.done = total, 0.0
        self.started = self.shown_at = time.monotonic()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, error: Any, traceback: TracebackType | None) -> None:
        self.show(1.0 if kind is None else self.share)

    @property
    def share(self) -> float:
        return min(self.done / self.total, 1.0)

    def advance(self, work: float) -> None:
        self.done += work
        if time.monotonic() - self.shown_at > self.interval:
            self.shown_at = time.monotonic()
            self.show(self.share)

    def text(self, share: float) -> str:
        elapsed = time.monotonic() - self.started
        left = f", about {duration_text(elapsed * (1 - share) / share)} left" if 0.01 < share < 1 else ""
        return f"{share:.0%} in {duration_text(elapsed)}{left}"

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

    def __exit__(self, kind: type[BaseException] | None, error: Any, traceback: TracebackType | None) -> None:
        super().__exit__(kind, error, traceback)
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
        return {
            "text/plain": text,
            "text/html": f'<progress value="{share:.3f}"></progress> {html.escape(text)}',
        }


def progress_for(total: float, wanted: bool) -> Progress:
    if not wanted:
        return Progress(total)
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel"):
        return _Notebook(total)
    return _Terminal(total) if sys.stderr is not None and sys.stderr.isatty() else _Log(total)
