"""Progress on standard error: a bar in a terminal or notebook, and plain lines in a log file."""

import html
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from dgm.core.native.jit import on_compiling

#: An estimate from less work than this would jump about.
_SECONDS_TO_ESTIMATE = 2.0


@dataclass
class _Countdown:
    tasks: int
    started: float
    done: int = 0


@dataclass
class _Command:
    has_mentioned_compiling: bool = False


_command: ContextVar[_Command | None] = ContextVar("command", default=None)


@contextmanager
def as_one_command() -> Iterator[None]:
    """The runs within this block mention compiling once between them."""
    token = _command.set(_command.get() or _Command())
    try:
        yield
    finally:
        _command.reset(token)


class Progress:
    """Shows nothing. The subclasses show a message, or the current stage with a bar."""

    _countdown: _Countdown | None = None

    def __init__(self) -> None:
        self._command = _command.get() or _Command()
        self._has_compiled = False
        self._has_read = False

    def note_compiling(self) -> None:
        self._has_compiled = True
        self._mention_compiling()

    def note_input_read(self) -> None:
        self._has_read = True
        self._mention_compiling()

    def _mention_compiling(self) -> None:
        """Not before the input is read, so that a fault in it is still the only line."""
        if self._has_compiled and self._has_read and not self._command.has_mentioned_compiling:
            self._command.has_mentioned_compiling = True
            self.say("Compiling dgm's code for this machine. Only the first run of each method waits for that.")

    @contextmanager
    def counting_down(self, tasks: int) -> Iterator[None]:
        """Show the time left for this many tasks of like size, which may come in several stages."""
        self._countdown = _Countdown(tasks, time.monotonic())
        try:
            yield
        finally:
            self._countdown = None

    def _time_left(self) -> str:
        countdown = self._countdown
        if countdown is None or not 0 < countdown.done < countdown.tasks:
            return ""
        if (spent := time.monotonic() - countdown.started) < _SECONDS_TO_ESTIMATE:
            return ""
        return f", about {_duration(spent * (countdown.tasks / countdown.done - 1))} left"

    def say(self, message: str) -> None:
        pass

    def stage(self, title: str, total: int | None = None) -> None:
        pass

    def advance(self) -> None:
        if self._countdown:
            self._countdown.done += 1

    def close(self) -> None:
        pass


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(1, seconds):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


class _LogProgress(Progress):
    _QUIET_SECONDS = 2.0

    def __init__(self) -> None:
        super().__init__()
        self._shown = time.monotonic()
        self._title = ""
        self._done = 0
        self._total = 0

    def say(self, message: str) -> None:
        print(message, file=sys.stderr, flush=True)

    def stage(self, title: str, total: int | None = None) -> None:
        self._title = title
        self._done = 0
        self._total = total or 0
        self._refresh()

    def advance(self) -> None:
        super().advance()
        self._done += 1
        self._refresh()

    def _refresh(self) -> None:
        if time.monotonic() - self._shown >= self._QUIET_SECONDS:
            self._shown = time.monotonic()
            self._show()

    def _show(self) -> None:
        self.say(self._title + (f" ({self._done} of {self._total} tasks)" if self._total else "") + self._time_left())


class _NotebookProgress(_LogProgress):
    """Plain HTML, which needs no widget extension."""

    _QUIET_SECONDS = 0.1

    def __init__(self) -> None:
        from IPython.display import display

        super().__init__()
        self._shown = 0.0
        self._display = display({"text/plain": ""}, raw=True, display_id=True)

    def _show(self) -> None:
        state = f'value="{self._done}" max="{self._total}"' if self._total else ""
        bar = f"<progress {state}></progress> {html.escape(self._title)}{self._time_left()}"
        self._display.update({"text/html": bar, "text/plain": self._title}, raw=True)

    def close(self) -> None:
        self._display.update({"text/plain": ""}, raw=True)


class _TerminalProgress(Progress):
    def __init__(self) -> None:
        from rich import console, progress

        super().__init__()

        columns = (
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TimeElapsedColumn(),
        )
        self._bar = progress.Progress(
            *columns, console=console.Console(stderr=True), transient=True, redirect_stdout=False
        )
        self._bar.start()
        self._title = "Starting"
        self._task = self._bar.add_task(self._title, total=None)

    def say(self, message: str) -> None:
        self._bar.console.print(message, markup=False, highlight=False)

    def stage(self, title: str, total: int | None = None) -> None:
        self._title = title
        self._bar.update(self._task, description=title + self._time_left(), total=total or 1, completed=0)

    def advance(self) -> None:
        super().advance()
        # Rich stops the clock of a task that is full.
        task = self._bar.tasks[0]
        completed = min(task.completed + 1, (task.total or 1) - 1e-3)
        self._bar.update(self._task, completed=completed, description=self._title + self._time_left())

    def close(self) -> None:
        self._bar.stop()


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


@contextmanager
def showing_progress(wanted: bool) -> Iterator[Progress]:
    if not wanted:
        yield Progress()
        return
    progress = _NotebookProgress() if _in_notebook() else _TerminalProgress() if sys.stderr.isatty() else _LogProgress()
    try:
        with on_compiling(progress.note_compiling):
            yield progress
    finally:
        progress.close()
