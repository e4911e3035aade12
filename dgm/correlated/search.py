"""Runs the jobs of a search, and its permutations, as Dask tasks in committed waves."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import count

import numpy as np
import pyarrow as pa

from dgm.core.graph import Graph
from dgm.core.tasks import batches, one_blas_thread
from dgm.correlated.algorithms.adjustment import shuffled_targets
from dgm.correlated.algorithms.components import standardised
from dgm.correlated.algorithms.modules import Module, OmicsNetwork, Origin
from dgm.correlated.algorithms.neighbours import strongest_correlations
from dgm.correlated.algorithms.ranking import Job, JobOutcome, Ranking, rank_modules, run_job
from dgm.correlated.budget import LARGE_NETWORK
from dgm.correlated.inputs import CorrelatedProblem
from dgm.correlated.options import CorrelatedOptions
from dgm.runtime.executor import Tasks
from dgm.runtime.run import OnePart, Run, Wave
from dgm.runtime.store import Record, Store, load_once

#: The correlations that one task of the network's construction holds.
_BLOCK_CELLS = 4_000_000
#: Permuted searches of a tiny network are grouped until a task has this many nodes × runs.
_TASK_NODES = 1000
#: Sweeps of more prefixes than this take minutes on a laptop.
_LONG_SEARCH = 5_000_000


@dataclass(frozen=True)
class StoredOmics:
    store: Store
    data: str
    graph: str
    options: CorrelatedOptions

    def network(self, subset: str | None = None) -> OmicsNetwork:
        return load_once(_load_network, self.store, self.data, self.graph, subset)

    def targets(self) -> np.ndarray:
        return np.atleast_2d(load_once(Store.read_arrays, self.store, self.data)["phenotype"])


def _load_network(store: Store, data: str, graph: str, subset: str | None) -> OmicsNetwork:
    if subset is not None:
        return load_once(_load_network, store, data, graph, None).within(store.read_columns(subset)["node"])
    features = load_once(Store.read_arrays, store, data)["features"]
    return OmicsNetwork(store.read_graph(graph), features, np.arange(len(features)))


def _load_shuffled(store: Store, data: str, seed: int, permutations: int) -> np.ndarray:
    arrays = load_once(Store.read_arrays, store, data)
    rng = np.random.default_rng([seed, 2])
    return shuffled_targets(np.atleast_2d(arrays["phenotype"]), arrays.get("covariates"), permutations, rng)


def _in_waves(run: Run, name: str, title: str, kind: type[Record], tasks: Tasks[Record]) -> list[Record]:
    """`run.in_waves`, showing the time that the tasks which are not yet committed will take."""
    done = 0
    while done < len(tasks) and (wave := run.work.committed(f"{name}-{done:06}", Wave.of(kind))):
        done += len(wave.results)
    with run.progress.counting_down(len(tasks) - done):
        return run.in_waves(name, title, kind, tasks)


def search(run: Run, problem: CorrelatedProblem) -> tuple[StoredOmics, Ranking]:
    options = problem.options
    cohort = problem.cohorts["search"]

    def store_network() -> OnePart:
        network = problem.network or build_network(run, data, cohort.names, options.neighbours)
        return OnePart(run.work.write_arrays("graph", network.arrays()))

    with run.during("read"):
        # A single target is stored as a vector.
        arrays = {"features": cohort.values, "phenotype": np.squeeze(standardised(cohort.targets))}
        data = run.keep("data", arrays | ({"covariates": cohort.covariates} if cohort.covariates.size else {}))
        stored = StoredOmics(run.work, data, run.step("graph", OnePart, store_network).part, options)
        run.confirm(stored.graph, problem.network.arrays() if problem.network else {"names": cohort.names})
    n_prefixes = len(problem.starts or cohort.names) * min(len(cohort.names), options.largest)
    limits = {"--max-size": options.max_size, "--tolerance": options.tolerance[0]}
    unset = " and ".join(flag for flag, limit in limits.items() if limit is None)
    is_long = n_prefixes > _LONG_SEARCH or len(problem.starts or cohort.names) > LARGE_NETWORK
    if options.method == "pagerank" and is_long and unset:
        run.progress.say(f"Searching from every node will take a while; {unset} can make it much faster.")
    run.warm_up(partial(compile_kernels, options))
    return stored, _search_stored(run, stored, problem.starts, options.permutations)


def _search_stored(run: Run, stored: StoredOmics, starts: Sequence[int], permutations: int) -> Ranking:
    """The modules, and in `null` the best |rho| of the same search under each permutation."""
    options = stored.options
    rounds = count(1)
    # Without pruning, PageRank's prefixes do not depend on the phenotype, and the sweeps test all permutations at once.
    is_free = options.method == "pagerank" and options.prune is None

    def on_dask(nodes: np.ndarray | None, jobs: list[Job]) -> list[JobOutcome]:
        name = f"round-{next(rounds)}"
        subset = None if nodes is None else run.work.write_table(f"{name}/nodes", {"node": nodes})
        tasks = [
            partial(search_modules, stored, subset, job, permutations * is_free, f"{name}/{number}")
            for number, job in enumerate(jobs)
        ]
        return [_read_found(run.work, part) for part in _in_waves(run, name, "Searching for modules", str, tasks)]

    network = stored.network()
    outcome = rank_modules(network, stored.targets(), options, starts, on_dask)
    if permutations and not is_free:
        size = max(1, _TASK_NODES // (len(network.ids) * options.restarts))
        tasks = [
            partial(search_permutations, stored, starts, permutations, batch) for batch in batches(permutations, size)
        ]
        outcome.null = np.concatenate(
            _in_waves(run, "permutations", "Searching with shuffled traits for the p-values", list[float], tasks)
        )
    return outcome


def search_modules(stored: StoredOmics, subset: str | None, job: Job, permutations: int, prefix: str) -> str:
    shuffled = load_once(_load_shuffled, stored.store, stored.data, stored.options.seed, permutations)
    with one_blas_thread():
        found = run_job(stored.network(subset), stored.targets(), stored.options, job, shuffled)
    columns = {
        "nodes": pa.array([module.nodes for module in found.modules], pa.list_(pa.int32())),
        "abs_rho": np.array([module.abs_rho for module in found.modules]),
        "conductance": np.array([module.conductance for module in found.modules]),
        "origin": pa.array([json.dumps(module.origin) for module in found.modules], pa.string()),
    }
    return stored.store.write_table(
        prefix, pa.table(columns, metadata={"null": found.null.astype("<f8").tobytes().hex()})
    )


def _read_found(store: Store, part: str) -> JobOutcome:
    table = store.read_table(part)
    members = table["nodes"].combine_chunks()
    sets = np.split(members.flatten().to_numpy().astype(np.int64), members.offsets.to_numpy()[1:-1])
    abs_rho, conductances, origins = (table[name].to_pylist() for name in ("abs_rho", "conductance", "origin"))
    columns = sets, abs_rho, conductances, map(json.loads, origins)
    null = np.frombuffer(bytes.fromhex(table.schema.metadata[b"null"].decode()), "<f8")
    return JobOutcome([Module(*row) for row in zip(*columns, strict=False)], null)


def search_permutations(stored: StoredOmics, starts: Sequence[int], permutations: int, numbers: range) -> list[float]:
    network = stored.network()
    options = stored.options
    shuffled = load_once(_load_shuffled, stored.store, stored.data, options.seed, permutations)

    def best(targets: np.ndarray) -> float:
        def in_place(nodes: np.ndarray | None, jobs: list[Job]) -> list[JobOutcome]:
            inner = network if nodes is None else network.within(nodes)
            return [run_job(inner, targets, options, job, shuffled[:, :0]) for job in jobs]

        return max(
            (module.abs_rho for module in rank_modules(network, targets, options, starts, in_place).modules),
            default=0.0,
        )

    with one_blas_thread():
        return [best(shuffled[:, number]) for number in numbers]


def compile_kernels(options: CorrelatedOptions) -> None:
    features = np.array([[1, -1, 0], [1, 0, -1], [0, 1, -1]]) / np.sqrt(2)
    network = OmicsNetwork(Graph.from_pairs(pa.nulls(3), np.array([0, 1]), np.array([1, 2])), features, np.arange(3))
    point: Origin = {
        "k_louvain": 0.5,
        "k_pagerank": 0.1,
        "teleport": 0.1,
        "tolerance": options.tolerance[-1],
        "restart": 0,
    }
    with one_blas_thread():
        run_job(network, features[:1], replace(options, min_size=1), Job([0], point), features[None, :0])


def build_network(run: Run, data: str, names: pa.Array, neighbours: int) -> Graph:
    """Join each feature to its most correlated ones, in blocks, so that no feature × feature matrix exists."""
    n = len(names)
    size = max(1, _BLOCK_CELLS // len(names))
    tasks = [partial(find_neighbours, run.work, data, rows, min(neighbours, n - 1)) for rows in batches(n, size)]
    edges = pa.concat_tables(map(run.work.read_table, _in_waves(run, "network", "Building the network", str, tasks)))
    return Graph.from_pairs(names, *(column.to_numpy() for column in edges.columns))


def find_neighbours(store: Store, data: str, rows: range, neighbours: int) -> str:
    with one_blas_thread():
        nearest, strengths = strongest_correlations(
            load_once(Store.read_arrays, store, data)["features"], rows, neighbours
        )
    linked = strengths > 1e-12
    edges = {"source": np.nonzero(linked)[0] + rows.start, "target": nearest[linked], "weight": strengths[linked]}
    return store.write_table(f"network/{rows.start}", edges)
