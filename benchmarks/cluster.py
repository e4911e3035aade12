"""What a Dask cluster costs over threads, and what each worker needs."""

import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from distributed import Client, LocalCluster

from benchmarks.harness import TURNS, Row, dgm, ratio, timed
from benchmarks.significant import GENOME_30, STRICT, inputs
from dgm.runtime.progress import Progress
from dgm.runtime.runner import open_executor
from dgm.runtime.store import Store


def two_workers() -> Iterator[Row]:
    words = [*inputs("genome"), *STRICT, *GENOME_30, "--no-report"]
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        threads, workers = [], []
        for _ in range(TURNS):
            threads.append(dgm(*words, "--threads", 2))
            workers.append(dgm(*words, "--scheduler", cluster.scheduler_address))
        yield Row(
            "genome, `--max-nodes 30`: search on 2 worker processes / on 2 threads",
            ratio(min(run.phase("search") for run in workers), min(run.phase("search") for run in threads)),
            "≤ 1.3×",
        )
        yield Row("Dask's large-graph warnings", str(sum("large graph" in run.stderr for run in workers)), "0")
        status = client.run(lambda: Path("/proc/self/status").read_text())
        peak = max(int(text.split("VmHWM:")[1].split()[0]) for text in status.values()) * 1024 / 1e9
        yield Row("Peak memory of a worker / of the driver", f"{peak:.2f} GB / {workers[0].gigabytes:.2f} GB")
        summary, sizes = workers[0].summary, workers[0].sizes
        packed = sum(size for name, size in sizes.items() if "/problem-" in name)
        yield Row("Packed input, which each worker reads once", f"{packed / 1e6:.1f} MB")
        yield Row(
            "Levels, work and largest frontier",
            f"{summary['levels']}, {summary['work']:.3g} units, "
            f"{max(level['frontier'] for level in summary['by_level']):,} subgraphs",
        )
        with open_executor(client, None, Progress()) as executor:
            nothing = partial(int)
            level = min(timed(executor.run, "", [nothing] * 2)[0] for _ in range(10))
            task = min(timed(executor.run, "", [nothing] * 500)[0] for _ in range(TURNS)) / 500
        yield Row(
            "Scheduling a level of empty tasks, and each further task", f"{level * 1e3:.0f} ms, {task * 1e3:.1f} ms"
        )


def storage() -> Iterator[Row]:
    """A frontier is a trie of (depth, block) rows; random blocks are the worst case for its size."""
    rng, rows = np.random.default_rng(0), 1 << 20
    columns = {"depth": rng.integers(8, 12, rows, np.int32), "block": rng.integers(0, 1 << 20, rows, np.int32)}
    with tempfile.TemporaryDirectory() as scratch:
        store, start = Store(scratch), time.perf_counter()
        store.read_columns(name := store.write_table("frontier", columns))
        seconds, size = time.perf_counter() - start, Path(scratch, name).stat().st_size
        commit = min(timed(store.commit, "level", {"part": name})[0] for _ in range(TURNS))
    yield Row(
        "A million frontier rows on local disk: size, write and read", f"{size / 1e6:.1f} MB, {seconds * 1e3:.0f} ms"
    )
    yield Row("Committing a level on local disk", f"{commit * 1e3:.1f} ms")


BENCHMARKS = [two_workers, storage]
