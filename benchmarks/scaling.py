"""How `dgm significant` outgrows one machine: memory, the serial share, and the model of docs/sizing.md."""

import json
import math
import shutil
import sys
import tempfile
import time
import zlib
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import fsspec
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster
from fsspec.implementations.local import LocalFileSystem

from benchmarks.harness import TURNS, Row, dgm, execute, ratio, real, timed
from benchmarks.significant import STRICT, inputs
from dgm import significant_subgraphs
from dgm.association.task_sizes import task_count
from dgm.core.native.bits import pack, unpack
from dgm.core.notes import Notes
from dgm.core.tasks import batches, check_stop
from dgm.io.genomes.pangenome import MANIFEST, PangenomeFolder, Piece, nodes_in_part, nodes_table
from dgm.runtime.progress import Progress
from dgm.runtime.runner import open_executor
from dgm.runtime.store import parquet_bytes, strict_json

_SCRATCH = tempfile.TemporaryDirectory()
_LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
#: Requests to storage: of a task, and of the driver between two levels.
_TASK_REQUESTS, _LEVEL_REQUESTS = 3, 6


@cache
def genome(repeats: int = 1) -> list[Any]:
    """The genome data as a pangenome folder with each sample repeated, and its trait."""
    folder, source = Path(_SCRATCH.name, str(repeats)), real("significant/genome")
    traits = pd.read_csv(source / "phenotype.tsv", sep="\t", dtype=str)
    if repeats == 1:
        files = source / "edges.tsv.gz", "--presence", source / "presence.Rtab.gz", "--nodes", source / "nodes.tsv.gz"
        dgm("pangenome", *files, "--no-report", out=folder)
    else:
        _repeat_samples(genome()[0], folder, repeats)
        traits = pd.concat([traits.assign(sample=f"{copy:02}_" + traits["sample"]) for copy in range(repeats)])
    traits.to_csv(table := folder.with_suffix(".tsv"), sep="\t", index=False)
    return [folder, "--phenotype", table, "--trait", "penicillin"]


def _repeat_samples(source: Path, target: Path, repeats: int) -> None:
    shutil.copytree(source, target, ignore=shutil.ignore_patterns("work", "nodes"))
    folder, pieces = PangenomeFolder.open(source, Notes()), []
    samples = [f"{copy:02}_{name}" for copy in range(repeats) for name in folder.manifest.samples]
    (target / "nodes").mkdir()
    for piece in folder.pattern_pieces():
        nodes, patterns = (
            folder.read(piece).drop_columns(["carriers", "pattern"]),
            np.concatenate(list(piece.batches())),
        )
        for rows in batches(piece.rows, nodes_in_part(len(samples))):
            own = {name: nodes[name][rows.start : rows.stop] for name in nodes.column_names}
            bits = pack(np.tile(unpack(patterns[rows.start : rows.stop], piece.n_samples), repeats))
            table = nodes_table(own.pop("node"), own, bits, len(samples))
            content = parquet_bytes(table, compression="zstd", use_dictionary=False, write_page_checksum=True)
            pieces.append(Piece(f"nodes/part-{len(pieces):05}.parquet", len(rows), zlib.crc32(content)))
            (target / pieces[-1].file).write_bytes(content)
    (target / MANIFEST).write_bytes(strict_json(replace(folder.manifest, samples=samples, nodes=pieces)))


def _peak_of_workers(client: Client) -> float:
    status = client.run(lambda: Path("/proc/self/status").read_text())
    return max(int(text.split("VmHWM:")[1].split()[0]) for text in status.values()) * 1024 / 1e9


def small_workers() -> Iterator[Row]:
    words, cluster = (
        ["significant", *genome(16), "--max-nodes", 15],
        partial(LocalCluster, n_workers=2, threads_per_worker=1, **_LOOPBACK),
    )
    with cluster(memory_limit="700MB") as small, cluster(memory_limit=0) as large:
        turns = [[dgm(*words, "--scheduler", each.scheduler_address) for each in (small, large)] for _ in range(TURNS)]
        with Client(small) as limited, Client(large) as free:
            peaks = _peak_of_workers(limited), _peak_of_workers(free)
    runs = [run for turn in turns for run in turn]
    assert len({(run.summary["message"], run.summary["work"]) for run in runs}) == 1
    what = f"genome with its samples repeated 16 times ({runs[0].summary['n_samples']:,}), `--max-nodes 15`"
    yield Row(
        f"{what}: 2 workers limited to 700 MB / unlimited",
        ratio(*(min(run.seconds for run in own) for own in zip(*turns, strict=True))),
    )
    yield Row("The same: peak memory of the driver", f"{max(run.gigabytes for run in runs):.2f} GB")
    yield Row("The same: peak memory of a worker, limited and unlimited", "{:.2f} GB, {:.2f} GB".format(*peaks))


# A stage of a single task cannot be spread, so it counts as serial.
_TIMED_STAGES = """
import atexit, runpy, sys, time
from dgm.runtime.executor import Executor
spread, run_until = [], Executor.run_until
def timed(executor, title, tasks, *more):
    start = time.perf_counter()
    results = run_until(executor, title, tasks, *more)
    spread.append((time.perf_counter() - start) * (len(tasks) > 1))
    print("spread", sum(spread), file=sys.stderr, flush=True)
    return results
Executor.run_until = timed
import dgm.runtime.executor
dgm.runtime.executor._Threads.slots = 4
runpy.run_module("dgm", run_name="__main__")
"""


def serial_share() -> Iterator[Row]:
    """One thread runs the tasks that four would be given. All time outside stages of several tasks is serial."""
    for limit, more in ((30, []), (30, ["--no-report"]), (40, [])):
        words = [
            "significant",
            *genome(),
            "--max-nodes",
            limit,
            "--budget",
            "1e12",
            *more,
            "--threads",
            1,
            "--json",
            "--quiet",
        ]
        with tempfile.TemporaryDirectory() as out:
            runs = [
                execute(sys.executable, "-c", _TIMED_STAGES, *words, "--overwrite", "--out", out)
                for _ in range(TURNS if limit < 40 else 1)
            ]
        run = min(runs, key=lambda each: each.seconds)
        spread, inside = float(run.stderr.rpartition("spread")[2].split()[0]), sum(run.summary["seconds"].values())
        shares = (f"{1 - spread / total:.1%} of {total:.1f} s" for total in (inside, run.seconds))
        yield Row(
            f"genome as a pangenome folder, `{' '.join(['--max-nodes', str(limit), *more])}`: serial share of the "
            "run; of the whole command",
            "; ".join(shares),
        )


def level_seconds(work: float, threads: int, pace: float, dispatch: float, between: float, delay: float) -> float:
    """The model of docs/sizing.md. `pace` is the work that a thread does in a second."""
    tasks = task_count(work, threads)
    each = work / pace / tasks + _TASK_REQUESTS * delay + dispatch
    rounds = math.ceil(tasks / threads)
    return (
        max(rounds * each + min(tasks, threads) * dispatch, tasks * dispatch + each) + between + _LEVEL_REQUESTS * delay
    )


class SlowDisk(LocalFileSystem):
    """A local disk on which every request takes as long as on an object store."""

    protocol, delay = "slow", 0.0

    @classmethod
    def _strip_protocol(cls, path: str) -> str:
        return LocalFileSystem._strip_protocol(path.removeprefix("slow://"))

    def _open(self, *arguments: Any, **options: Any) -> Any:
        time.sleep(self.delay)
        return super()._open(*arguments, **options)

    def rm(self, *arguments: Any, **options: Any) -> None:
        time.sleep(self.delay)
        super().rm(*arguments, **options)


def _slow_down(delay: float) -> None:
    SlowDisk.delay = delay
    fsspec.register_implementation("slow", SlowDisk, clobber=True)


def _overheads(client: Client) -> tuple[float, float]:
    """The scheduler's seconds for each task, and for a level of next to none."""
    with open_executor(client, None, Progress()) as executor:
        level, many = (
            min(timed(executor.run, "", [partial(int)] * count)[0] for _ in range(TURNS)) for count in (1, 300)
        )
    return (many - level) / 299, level


def sizing_model() -> Iterator[Row]:
    folder, _, table, _, trait = genome()

    def search(out: str, **where: Any) -> dict[str, Any]:
        options = {"trait": trait, "max_nodes": 30, "top": 1, "report": False, "overwrite": True}
        return significant_subgraphs(folder, phenotype=table, out=out, **options, **where).summary

    out = f"{_SCRATCH.name}/model"
    local = min((search(out, threads=1) for _ in range(2)), key=lambda summary: summary["seconds"]["search"])
    levels, pace = [level["work"] for level in local["by_level"]], local["work"] / local["seconds"]["search"]
    yield Row("Work that one thread does in a second, on genome with `--max-nodes 30`", f"{pace:.2g}")
    for workers in (1, 2):
        with LocalCluster(n_workers=workers, threads_per_worker=1, **_LOOPBACK) as cluster, Client(cluster) as client:
            overheads = _overheads(client)
            for delay in (0, 0.03):
                client.run(_slow_down, delay)
                _slow_down(delay)
                measured = min(search(f"slow://{out}", client=client)["seconds"]["search"] for _ in range(2))
                expected = sum(level_seconds(work, workers, pace, *overheads, delay) for work in levels)
                yield Row(
                    f"That search on {workers} worker{'s' * (workers > 1)}, {delay * 1e3:.0f} ms a request: measured "
                    "/ model",
                    ratio(measured, expected),
                )
    yield Row("Scheduling one task, and one level", "{:.1f} ms, {:.0f} ms".format(*(1e3 * each for each in overheads)))
    for threads in (10, 100, 1000):
        times = [
            sum(
                level_seconds(hours * 3600 * pace / 2**level, threads, pace, *overheads, 0.03) for level in range(1, 21)
            )
            for hours in (10, 100)
        ]
        speed_ups = (f"{hours * 3600 / seconds:,.0f}×" for hours, seconds in zip((10, 100), times, strict=True))
        yield Row(
            f"Model: speed-up on {threads:,} threads, of searches of 10 and 100 thread-hours", ", ".join(speed_ups)
        )


def _wait(seconds: float) -> int:
    """Stands in for a kernel: it needs no core, and asks whether to stop as often."""
    end = time.monotonic() + seconds
    while (left := end - time.monotonic()) > 0:
        time.sleep(min(left, 0.2))
        check_stop()
    return 0


def thousand_threads(pace: float = 3e8, seconds: int = 20_000) -> Iterator[Row]:
    tasks = task_count(seconds * pace, 1000)
    with (
        LocalCluster(n_workers=4, threads_per_worker=250, **_LOOPBACK) as cluster,
        Client(cluster) as client,
        open_executor(client, None, Progress()) as executor,
    ):
        executor.run("", [partial(_wait, 0.1)] * 100)
        measured = timed(executor.run, "", [partial(_wait, seconds / tasks)] * tasks)[0]
    yield Row(
        f"A level of {seconds:,} thread-seconds, as {tasks:,} tasks that sleep on 1,000 real worker threads: speed-up",
        f"{seconds / measured:.0f}×",
    )


_TO_DASK = """
import json, sys, dgm
frame = dgm.load(sys.argv[1]).to_dask()
frame["listed"] = frame.nodes.map(len, meta=("nodes", int))
sums = frame.groupby("level").agg({"size": "count", "listed": "sum", "cases": "sum"})
print(json.dumps(sums.compute().sort_index().reset_index().values.tolist()))
"""
_ITERATE = """
import collections, json, sys, dgm
sums = collections.defaultdict(lambda: [0, 0, 0])
for row in dgm.load(sys.argv[1]):
    sums[row["level"]] = [a + b for a, b in zip(sums[row["level"]], (1, len(row["nodes"]), row["cases"]))]
print(json.dumps([[level, *sums[level]] for level in sorted(sums)]))
"""


def every_subgraph() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as out:
        dgm(*inputs("pbp"), *STRICT, "--no-report", out=Path(out))
        lazy, plain = (execute(sys.executable, "-c", script, out) for script in (_TO_DASK, _ITERATE))
    sums = json.loads(plain.stdout)
    assert json.loads(lazy.stdout) == sums
    what = f"pbp, complete: a groupby over all {sum(row[1] for row in sums):,} rows of `to_dask()`, on threads"
    yield Row(f"{what} / the same sums by iterating", ratio(lazy.seconds, plain.seconds))
    yield Row("The same: peak memory, the tasks' included", f"{lazy.gigabytes:.2f} GB")


BENCHMARKS = [small_workers, serial_share, sizing_model, thousand_threads, every_subgraph]
