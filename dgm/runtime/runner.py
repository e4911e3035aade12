"""The one runner: it reads, identifies the run, searches, writes and draws."""

import json
import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from importlib import import_module
from typing import cast

import pyarrow as pa

from dgm.core.errors import DgmError, DiskFullError, InputError, OutageError
from dgm.core.native.jit import compiling_ahead
from dgm.core.notes import Notes, content_hash
from dgm.core.options import Options
from dgm.core.tasks import active_client, is_in_task
from dgm.core.types import ClientLike, Findings, GraphChoices, Summary
from dgm.core.version import __version__
from dgm.io.export import to_tsv
from dgm.io.storage import absolute, redact
from dgm.runtime.executor import Executor, RunScope, open_threads
from dgm.runtime.folder import FORMAT_VERSION, GRAPHML, REPORT, SUMMARY, TABLE, RunFolder, fingerprint, stored_identity
from dgm.runtime.identity import Request
from dgm.runtime.lease import Lease
from dgm.runtime.method import Method, ProblemType, ResultType, RunOptions, SearchOutcome, TaskInputError
from dgm.runtime.progress import Progress, showing_progress
from dgm.runtime.result import draw, remove_folder_with
from dgm.runtime.run import Clock, Run
from dgm.runtime.store import Content, Store, forget_loaded, parquet_bytes, strict_json


def execute(
    method: Method[ProblemType, SearchOutcome, ResultType],
    read: Callable[[Notes], ProblemType],
    how: RunOptions,
    choices: GraphChoices | None = None,
    ahead: Callable[[], None] | None = None,
) -> ResultType:
    """Nothing is written before the input is read, so bad input leaves the folder as it was.

    `ahead` compiles the search's kernels, beside the reading.
    """
    with ExitStack() as stack:
        progress = stack.enter_context(showing_progress(how.progress))
        clock = Clock()
        notes = Notes(choices=choices or {})
        executor = stack.enter_context(open_executor(how.client, how.threads, progress, _scope(method.name, how)))
        notes.scheduler = executor.scheduler
        if ahead and executor.is_local:
            stack.enter_context(compiling_ahead(ahead))
        progress.stage("Reading the input")
        problem = read(notes)
        notes.inputs = notes.described_inputs()
        notes.readings.clear()
        for role, record in notes.inputs.items():
            progress.say(f"Read {role} {record['path'] or '(in memory)'}: {record.get('read', 'whole')}")
        progress.note_input_read()

        scratch = stack.enter_context(ExitStack())
        root = Store(absolute(how.out or tempfile.mkdtemp(prefix="dgm-")))
        if how.out is None:
            scratch.callback(shutil.rmtree, root.url, ignore_errors=True)
        lease = _take_lease(root, progress)
        stack.callback(lease.release)
        folder = _claim(root, method, problem, notes, how)
        executor.check_workers(folder.work)
        problem = _with_earlier_budget(problem, folder, notes)

        run = Run(folder, lease, executor, notes, clock)
        clock.enter("search")
        if method.is_final and (finished := _finished(folder, problem.options, _shared_files(method.table, how))):
            for warning in finished["warnings"]:
                notes.warn(warning)
            return method.result(root, finished)
        try:
            found = method.search(run, problem)
        except TaskInputError:
            lease.check()
            folder.give_way()
            raise

        clock.enter("write")
        pool = stack.enter_context(ThreadPoolExecutor(2, "dgm-write"))
        # Importing Bokeh takes most of a second, which can pass while kernels assemble the result.
        shared = _shared_files(method.table, how)
        imports = [pool.submit(import_module, "dgm.report.figures")] if REPORT in shared else []
        output = method.output(run, problem, found)
        progress.stage("Writing the result")
        if folder.earlier and method.is_worse(output.findings, folder.earlier):
            notes.warn(f"This search got less far than the result in {root!r}, which stays. --overwrite replaces it.")
            result = method.result(root, folder.earlier)
        else:
            summary = _summary(method.name, problem.options, output.findings, notes)
            files = {**_tables(output.table, shared, pool), **output.files, **_current_report(folder, summary, how)}
            summary["files"] = list(files)
            summary["seconds"] = clock.seconds()
            lease.check()
            folder.publish({**files, SUMMARY: strict_json(summary)}, output.parts)
            result = method.result(root, summary, output.table)

        wait(imports)
        if missing := [name for name in shared if name not in result.summary["files"]]:
            drawn = draw(result, missing, notes)
            result.summary["files"] += list(drawn)
            result.summary["seconds"] = clock.seconds()
            lease.check()
            folder.add({**drawn, SUMMARY: strict_json(result.summary)})
        if how.out is None:
            scratch.pop_all()
            remove_folder_with(result)
        return result


def as_begun(
    method: Method[ProblemType, SearchOutcome, ResultType], how: RunOptions
) -> Method[ProblemType, SearchOutcome, ResultType]:
    """For a method that can still follow its earlier algorithms: with that of the run in the folder, if it resumes."""
    if how.out is None or how.overwrite:
        return method
    with how.storage_options.in_force():
        stored = stored_identity(Store(absolute(how.out)))
    is_earlier = stored and stored.method == method.name and stored.algorithm < method.algorithm
    return replace(method, algorithm=stored.algorithm) if stored and is_earlier else method


@contextmanager
def open_executor(
    client: ClientLike | None, threads: int | None, progress: Progress, scope: RunScope | None = None
) -> Iterator[Executor]:
    """The given client or scheduler; else `threads` threads; else the active client; else all cores.

    A task has been given one thread, and its worker's own client is not the user's choice. So a call in a task
    stays on one thread unless it says otherwise.
    """
    if client is None and threads is None:
        if is_in_task():
            threads = 1
        else:
            client = active_client()
    scope = scope or _scope("run", RunOptions())
    with ExitStack() as stack:
        if client is None:
            executor = stack.enter_context(open_threads(threads, progress, scope))
        else:
            from dgm.runtime.cluster import open_cluster

            executor = stack.enter_context(open_cluster(client, progress, scope))
        stack.callback(forget_loaded, executor.scope.run)
        with executor.scope.entered():
            yield executor


def _scope(method: str, how: RunOptions) -> RunScope:
    folder = redact(absolute(how.out)).rpartition("/")[2] if how.out else ""
    return RunScope(uuid.uuid4().hex[:12], how.storage_options, method, folder)


def _take_lease(root: Store, progress: Progress) -> Lease:
    try:
        return Lease(root, progress)
    except (DiskFullError, OutageError):
        raise
    except DgmError as error:
        raise InputError(str(error)) from None


def _shared_files(table: str, how: RunOptions) -> list[str]:
    """The table comes first, and its sheet second."""
    parquet = f"{table}.parquet"
    drawn = [*([GRAPHML] if parquet == TABLE else []), *([REPORT] if how.report else [])]
    return [parquet] if how.out is None else [parquet, f"{table}.tsv", *drawn]


def _finished(folder: RunFolder, options: Options, wanted: list[str]) -> Summary | None:
    """The folder's result, if it has these options and every file is there."""
    earlier = folder.earlier
    if earlier is None or earlier["parameters"] != json.loads(strict_json(options)):
        return None
    return earlier if set(wanted) <= set(earlier["files"]) and all(map(folder.root.exists, earlier["files"])) else None


def _claim(
    root: Store,
    method: Method[ProblemType, SearchOutcome, ResultType],
    problem: ProblemType,
    notes: Notes,
    how: RunOptions,
) -> RunFolder:
    raw = {role: record["sha256"] for role, record in notes.inputs.items()}
    parsed = {role: content_hash(content) for role, content in problem.identity().items()}
    request = Request(method.name, method.algorithm, problem.options, raw, parsed, method.grows)
    paths = [record["path"] for record in notes.inputs.values() if record["path"]]
    return RunFolder(root, request, paths, [*_shared_files(method.table, how), *method.files], how.overwrite)


def _with_earlier_budget(problem: ProblemType, folder: RunFolder, notes: Notes) -> ProblemType:
    """The steps of a finished result are all committed, so its larger budget costs nothing to use again."""
    earlier = folder.earlier["parameters"].get("budget", 0) if folder.earlier else 0
    if earlier <= vars(problem.options).get("budget", 0):
        return problem
    notes.warn(f"The result in {folder.root!r} had the larger --budget {earlier:.3g}, which is kept.")
    return replace(problem, options=type(problem.options)(**{**vars(problem.options), "budget": earlier}))


def _summary(method: str, options: Options, findings: Findings, notes: Notes) -> Summary:
    shared = {"format_version": FORMAT_VERSION, "method": method, "dgm_version": __version__, "parameters": options}
    keys = {**shared, "inputs": notes.inputs, **findings, "dropped": notes.dropped, "warnings": notes.warnings}
    return cast(Summary, json.loads(strict_json(keys)))


def _tables(table: pa.Table, names: list[str], pool: ThreadPoolExecutor) -> dict[str, Content]:
    parquet = pool.submit(parquet_bytes, table, write_page_checksum=True)
    sheet = {name: to_tsv(table) for name in names[1:2]}
    return {names[0]: parquet.result(), **sheet}


def _current_report(folder: RunFolder, summary: Summary, how: RunOptions) -> dict[str, bytes]:
    """Asking for no report does not remove one that still shows this result."""
    earlier = None if how.report else folder.earlier
    is_current = earlier and REPORT in earlier["files"] and fingerprint(earlier) == fingerprint(summary)
    return {REPORT: page} if is_current and (page := folder.root.get(REPORT)) else {}
