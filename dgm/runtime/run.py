"""One run of a method, from its options to its finished result folder."""

import json
import shutil
import tempfile
import threading
import time
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

import pyarrow as pa

from dgm.core.checks import optional_whole_number
from dgm.core.errors import DgmError, DiskFullError, InputError
from dgm.core.notes import Notes
from dgm.core.version import __version__
from dgm.io.export import to_graphml, to_tsv
from dgm.io.storage import Location, absolute, is_local, is_location, redact
from dgm.runtime.executor import Executor, open_executor
from dgm.runtime.folder import FORMAT_VERSION, REPORT, RESULT_FILES, SUMMARY, RunFolder, fingerprint, read_summary
from dgm.runtime.lease import Lease
from dgm.runtime.progress import showing_progress
from dgm.runtime.result import Result
from dgm.runtime.store import Store, forget_loaded, parquet_bytes, strict_json

ResultType = TypeVar("ResultType", bound=Result)


class Run:
    """A context in which a method reads its input, calls `start`, searches, and calls `finish`.

    Nothing is written before `start`, so bad input leaves the folder as it was.
    """

    executor: Executor
    work: Store

    def __init__(
        self, out: Location | None, client: Any, threads: int | None, overwrite: bool, report: bool, progress: bool
    ) -> None:
        if out is not None and (not is_location(out) or not str(out)):
            raise InputError(f"--out must be a path or URL, not {out!r}.")
        if out is not None and is_local(out) and Path(absolute(out)).is_file():
            raise InputError(f"--out {out} is a file. It must be a folder, which dgm makes if need be.")
        if out is not None and not is_local(out) and set("*?[") & set(str(out)):
            raise InputError(f"--out {redact(out)}: in a URL, *, ? and [ stand for other files. Choose another name.")
        self._out, self._client, self._overwrite, self._report = out, client, overwrite, report
        self._threads = optional_whole_number("threads", threads)
        self._shows_progress = progress
        self._stack = ExitStack()
        self._scratch: str | None = None
        self._finished = False
        self._preload = threading.Thread(target=import_module, args=["dgm.report.figures"], name="dgm-preload")
        self.notes = Notes()
        self._seconds = {"read": 0.0, "compile": 0.0, "search": 0.0, "write": 0.0}

    def __enter__(self) -> "Run":
        self.progress = self._stack.enter_context(showing_progress(self._shows_progress))
        self.progress.stage("Reading")
        self._phase, self._phase_started = "read", time.perf_counter()
        return self

    def __exit__(self, *exception: Any) -> None:
        try:
            self._stack.__exit__(*exception)
        finally:
            if self._scratch and not self._finished:
                shutil.rmtree(self._scratch, ignore_errors=True)

    def start(
        self,
        method: str,
        parameters: Mapping[str, Any],
        *,
        may_change: Sequence[str] = (),
        outputs: Sequence[str] = (),
        by_inputs: bool = True,
    ) -> None:
        """Claim the folder. `may_change` names the parameters that may differ when the run is resumed.

        Without `by_inputs`, other inputs do not make it another run: that is how an index grows.
        """
        self._method, self._parameters = method, strict_json(parameters)
        self.executor = self._stack.enter_context(open_executor(self._client, self._threads, self.progress))
        if self._out is None:
            self._scratch = tempfile.mkdtemp(prefix="dgm-")
        self.root = Store(absolute(self._scratch or self._out or ""))
        identity = {
            "method": method,
            "parameters": {name: value for name, value in self._parameters.items() if name not in may_change},
            "inputs": {role: record["sha256"] for role, record in self.notes.inputs.items() if by_inputs},
        }
        try:
            self._lease = Lease(self.root, self.progress)
        except DiskFullError:
            raise
        except DgmError as error:
            raise InputError(str(error)) from None
        self._stack.callback(self._lease.release)
        self._stack.callback(forget_loaded)
        paths = [record["path"] for record in self.notes.inputs.values() if record["path"]]
        self._folder = RunFolder(self.root, identity, paths, [*self._result_files(), *outputs], self._overwrite)
        self.work = self._folder.work
        self.executor.check_workers(self.work)

    def enter(self, phase: str) -> None:
        """Count the time from now on as `phase`: read, compile, search or write."""
        now = time.perf_counter()
        self._seconds[self._phase] += now - self._phase_started
        self._phase, self._phase_started = phase, now
        if phase == "write" and self._report and not self._scratch and not self._preload.ident:
            # Importing Bokeh takes most of a second, which can pass while kernels assemble the result.
            self._preload.start()
            self._stack.callback(self._preload.join)

    @contextmanager
    def during(self, phase: str) -> Iterator[None]:
        previous = self._phase
        self.enter(phase)
        yield
        self.enter(previous)

    def warm_up(self, task: Callable[[], None]) -> None:
        with self.during("compile"):
            self.executor.warm_up(task)

    def commit(self, step: str, manifest: Mapping[str, Any]) -> None:
        self._lease.check()
        self.work.commit(step, manifest)

    def step(self, name: str, compute: Callable[[], Mapping[str, Any]]) -> dict[str, Any]:
        """The committed manifest of a step, computed first if this run has not got that far before."""
        if (manifest := self.work.committed(name)) is None:
            manifest = json.loads(json.dumps(compute(), default=lambda value: value.tolist()))
            self.commit(name, manifest)
        return manifest

    def finish(
        self,
        result_type: type[ResultType],
        table: pa.Table,
        keys: Mapping[str, Any],
        manifest: Mapping[str, Any],
        files: Mapping[str, Any] | None = None,
        **loaded: Any,
    ) -> ResultType:
        """Write the result. `keys` go to the summary, and `manifest` names the parts that the result reads later.

        `loaded` fills the result's cached properties with what is still in memory.
        """
        self.enter("write")
        self.progress.stage("Writing the result")
        shown = self._result_files()
        files = {**(files or {}), **self._report_to_keep(keys)}
        summary = self.summary({**keys, "files": [*shown, *files]})
        self.begin_writing(summary["files"])
        self.commit("result", manifest)
        for name, content in files.items():
            self.root.put(name, content)
        result = result_type(self.root, summary, table)
        vars(result).update(loaded)
        writers = {
            "subgraphs.parquet": lambda: parquet_bytes(table, write_page_checksum=True),
            "subgraphs.tsv": lambda: to_tsv(table),
            "subgraphs.graphml": lambda: to_graphml(result._best_subgraphs()),
            REPORT: lambda: result._page().to_html().encode(),
        }
        # Arrow writes the two tables without the GIL, beside the Python that draws.
        with ThreadPoolExecutor(1) as pool:
            tables = [pool.submit(self._write, name, writers[name]) for name in shown[:2]]
            if self._preload.ident:
                self._preload.join()
            for name in shown[2:]:
                self._write(name, writers[name])
        for written in tables:
            written.result()
        self.write_summary(summary)
        if self._scratch:
            weakref.finalize(result, shutil.rmtree, self._scratch, ignore_errors=True)
        return result

    def _result_files(self) -> Sequence[str]:
        return RESULT_FILES[:1] if self._scratch else RESULT_FILES if self._report else RESULT_FILES[:3]

    def _report_to_keep(self, keys: Mapping[str, Any]) -> dict[str, bytes]:
        """Asking for no report does not remove one that still shows this result."""
        earlier = None if self._report or self._scratch else read_summary(self.root)
        is_current = earlier and REPORT in earlier["files"] and fingerprint(earlier) == fingerprint(self.summary(keys))
        return {REPORT: page} if is_current and (page := self.root.get(REPORT)) else {}

    def _write(self, name: str, make: Callable[[], Any]) -> None:
        self.root.put(name, make())

    def summary(self, keys: Mapping[str, Any]) -> dict[str, Any]:
        shared = {
            "format_version": FORMAT_VERSION,
            "method": self._method,
            "dgm_version": __version__,
            "parameters": self._parameters,
            "inputs": self.notes.inputs,
        }
        return dict(strict_json({**shared, **keys, "dropped": self.notes.dropped, "warnings": self.notes.warnings}))

    def begin_writing(self, names: Sequence[str]) -> None:
        self._lease.check()
        self._folder.begin_writing(names)

    def write_summary(self, summary: dict[str, Any]) -> None:
        """The last write of a run: a folder with a summary is whole."""
        self.enter("write")
        summary["seconds"] = {phase: round(seconds, 4) for phase, seconds in self._seconds.items()}
        self._lease.check()
        self.root.put(SUMMARY, json.dumps(summary, indent=2, ensure_ascii=False).encode(errors="replace") + b"\n")
        self._finished = True
