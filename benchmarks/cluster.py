"""What a Dask cluster costs over threads, what each worker needs, and what a run survives."""

import os
import tempfile
import threading
import time
import traceback
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from distributed import Client, LocalCluster

import dgm as library
from benchmarks.harness import TURNS, Row, dgm, ratio, real, timed
from benchmarks.significant import GENOME_30, STRICT, inputs
from dgm.runtime.progress import Progress
from dgm.runtime.runner import open_executor
from dgm.runtime.store import Store
from tests.cluster.kills import METHODS, kill_trial, two_worker_processes
from tests.cluster.processes import Processes, answer, local_runs, wait_until
from tests.cluster.s3 import CREDENTIALS, OPTIONS, Server, s3_server, study_with_a_kill
from tests.significant.paper_simulation import paper_simulation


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
        )
        yield Row("Dask's large-graph warnings", str(sum("large graph" in run.stderr for run in workers)))
        status = client.run(lambda: Path("/proc/self/status").read_text())
        peak = max(int(text.split("VmHWM:")[1].split()[0]) for text in status.values()) * 1024 / 1e9
        yield Row("Peak memory of a worker / of the driver", f"{peak:.2f} GB / {workers[0].gigabytes:.2f} GB")
        summary, sizes = workers[0].summary, workers[0].sizes
        packed = sum(size for name, size in sizes.items() if "/problem-" in name or "/patterns/" in name)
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
        store = Store(scratch)
        size = Path(scratch, name := store.write_columns("frontier", columns)).stat().st_size
        turns = (timed(lambda: store.read_columns(store.write_columns("frontier", columns))) for _ in range(TURNS))
        seconds = min(each for each, _ in turns)
        commit = min(timed(store.commit, "level", {"part": name})[0] for _ in range(TURNS))
    yield Row(
        "A million frontier rows on local disk: size, write and read", f"{size / 1e6:.1f} MB, {seconds * 1e3:.0f} ms"
    )
    yield Row("Committing a level on local disk", f"{commit * 1e3:.1f} ms")


def twenty_traits() -> Iterator[Row]:
    """Each trait lacks other samples, so that each run has an input of its own."""
    folder, rng, held = real("significant/genome"), np.random.default_rng(0), []
    table = pd.read_csv(folder / "phenotype.tsv", sep="\t", index_col=0)
    drugs = [name for name in table if set(table[name].dropna()) == {0, 1}]
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": "700MB"}
    with (
        tempfile.TemporaryDirectory() as scratch,
        LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster,
    ):
        graph = next(folder.glob("edges.*"))
        library.build_pangenome(graph, presence=folder / "presence.Rtab.gz", out=scratch, threads=1, report=False)
        with Client(cluster) as client:
            for number in range(20):
                trait = table[drugs[number % len(drugs)]].dropna().sample(frac=0.95, random_state=rng)
                library.significant_subgraphs(scratch, phenotype=trait, max_nodes=3, test="cmh")
                held += client.run(lambda: psutil.Process().memory_info().rss / 1e9).values()
    yield Row(
        "genome, 20 traits in a row on a worker of 0.7 GB: its memory after the first and the last; most / least",
        f"{held[0]:.3f} GB, {held[-1]:.3f} GB; {max(held) / min(held):.3f}×",
    )


def _verdict(is_same: bool) -> str:
    return "the local answer" if is_same else "NOT the local answer"


def outage() -> Iterator[Row]:
    """With the default settings of dgm and of the S3 client. The server fails as level 3's frontier is written."""
    with tempfile.TemporaryDirectory() as scratch, s3_server() as server, Processes(Path(scratch)) as processes:
        del os.environ["AWS_MAX_ATTEMPTS"]
        edges, presence, phenotype = paper_simulation(200, 6000).write(Path(scratch))
        words = ["significant", edges, "--presence", presence, "--phenotype", phenotype, "--no-report", "--quiet"]
        dgm(*words, out=Path(scratch, "local"))
        scheduler = processes.scheduler()
        for _ in range(2):
            processes.worker(scheduler, CREDENTIALS)
        for kind, label in (("busy", "answers 503"), ("gone", "refuses connections")):
            began: list[float] = []
            server.refusal = partial(_fail_for_a_minute, server, kind == "gone", began)
            out = f"s3://results/{kind}"
            driver = processes.start("dgm", *words, "--out", out, "--scheduler", scheduler, environment=CREDENTIALS)
            wait_until(lambda driver=driver: "is unavailable" in driver.log() or driver.poll() is not None, 300)
            noticed = time.monotonic() - began[0]
            is_same = driver.wait(600) == 0 and answer(out, storage_options=OPTIONS) == answer(Path(scratch, "local"))
            measured = f"{_verdict(is_same)}; announced after {noticed:.0f} s"
            yield Row(f"S3 {label} for 60 s in mid-run, on 2 workers", measured)


def _fail_for_a_minute(server: Server, is_gone: bool, began: list[float], method: str, path: str) -> int | None:
    if not began and method == "PUT" and "frontier-0003" in path:
        began.append(time.monotonic())
        if is_gone:
            server.stop_listening()
            threading.Timer(60, server.listen).start()
    return 503 if began and time.monotonic() - began[0] < 60 else None


def study_on_s3() -> Iterator[Row]:
    """Each worker has a scratch folder of its own, and is given nothing but URLs."""
    names = "assemblies.tar.zst", "phenotype.tsv", "resfinder.fa.xz"

    def words(assemblies: object, phenotype: object, genes: object) -> list[object]:
        return ["gwas", assemblies, "--phenotype", phenotype, "--genes", genes, "--trait=tetracycline", "--max-nodes=5"]

    with tempfile.TemporaryDirectory() as scratch, s3_server() as server:
        dgm(*words(*(real(f"genomes/{name}") for name in names)), "--no-report", out=Path(scratch, "local"))
        for name in names:
            server.files.put_file(str(real(f"genomes/{name}")), f"inputs/{name}")
        with Processes(Path(scratch), CREDENTIALS) as processes:
            scheduler = processes.scheduler()
            workers = [processes.worker(scheduler) for _ in range(4)]
            remote = words(*(f"s3://inputs/{name}" for name in names))
            _, found = study_with_a_kill(server, processes, scheduler, workers, remote)
        is_same = found == answer(Path(scratch, "local"))
    yield Row("`gwas` from 616 assemblies on S3, on 4 workers of which one is killed", _verdict(is_same))


def kills(n_trials: int = 200) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch, two_worker_processes(Path(scratch)) as cluster:
        local, in_time, failed = (Path(scratch), local_runs(Path(scratch))), 0, []
        for seed in range(n_trials):
            try:
                in_time += kill_trial(cluster, local, Path(scratch, f"trial{seed}"), seed)
            except AssertionError:
                traceback.print_exc()
                failed.append(seed)
    yield Row(
        f"{n_trials} seeded kills of a worker, both workers or the driver, in {len(METHODS)} commands: "
        "the local answer, with no step repeated",
        f"{n_trials - len(failed)}, of which {in_time} were killed before the result was written"
        + (f"; seeds that failed: {failed}" if failed else ""),
    )


BENCHMARKS = [two_workers, storage, twenty_traits, outage, study_on_s3, kills]
