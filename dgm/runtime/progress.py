"""Progress on standard error: a bar in a terminal or notebook, and plain lines in a log file."""

import html
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager


class Progress:
    """Shows nothing. The subclasses show a message, or the current stage with a bar."""

    def say(self, message: str) -> None:
        pass

    def stage(self, title: str, total: int | None = None) -> None:
        pass

    def advance(self) -> None:
        pass

    def close(self) -> None:
        pass


class _LogProgress(Progress):
    _QUIET_SECONDS = 2.0

    def __init__(self) -> None:
        self._shown = time.monotonic()
        self._title, self._done, self._total = "", 0, 0

    def say(self, message: str) -> None:
        print(message, file=sys.stderr, flush=True)

    def stage(self, title: str, total: int | None = None) -> None:
        self._title, self._done, self._total = title, 0, total or 0
        self._refresh()

    def advance(self) -> None:
        self._done += 1
        self._refresh()

    def _refresh(self) -> None:
        if time.monotonic() - self._shown >= self._QUIET_SECONDS:
            self._shown = time.monotonic()
            self._show()

    def _show(self) -> None:
        self.say(self._title + (f" ({self._done} of {self._total} tasks)" if self._total else ""))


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
        bar = f"<progress {state}></progress> {html.escape(self._title)}"
        self._display.update({"text/html": bar, "text/plain": self._title}, raw=True)

    def close(self) -> None:
        self._display.update({"text/plain": ""}, raw=True)


class _TerminalProgress(Progress):
    def __init__(self) -> None:
        from rich import console, progress

        columns = (
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TimeElapsedColumn(),
        )
        self._bar = progress.Progress(
            *columns, console=console.Console(stderr=True), transient=True, redirect_stdout=False
        )
        self._bar.start()
        self._task = self._bar.add_task("Starting", total=None)

    def say(self, message: str) -> None:
        self._bar.console.print(message, markup=False, highlight=False)

    def stage(self, title: str, total: int | None = None) -> None:
        self._bar.update(self._task, description=title, total=total or 1, completed=0)

    def advance(self) -> None:
        # Rich stops the clock of a task that is full.
        task = self._bar.tasks[0]
        self._bar.update(self._task, completed=min(task.completed + 1, (task.total or 1) - 1e-3))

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
    from numba.core import event

    progress = _NotebookProgress() if _in_notebook() else _TerminalProgress() if sys.stderr.isatty() else _LogProgress()

    class CompileNotice(event.Listener):
        said = False

        def on_start(self, _event: event.Event) -> None:
            if not self.said:
                self.said = True
                progress.say("Compiling kernels for this machine. This happens once; later runs start at once.")

        def on_end(self, _event: event.Event) -> None:
            pass

    try:
        with event.install_listener("numba:compile", CompileNotice()):
            yield progress
    finally:
        progress.close()
