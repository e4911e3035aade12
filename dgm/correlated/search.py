"""Runs the jobs of a search, and its permutations, as Dask tasks in committed waves."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import count

import numpy as np
import pyarrow as pa

from dgm.core.graph import Graph
from dgm.core.tasks import one_blas_thread
from dgm.correlated.algorithms.modules import Module, Network, Settings
from dgm.correlated.algorithms.neighbours import strongest_correlations
from dgm.correlated.algorithms.ranking import Found, Job, Outcome, run_job, search
from dgm.runtime.batches import run_in_waves
from dgm.runtime.run import Run
from dgm.runtime.store import Store, load_once

#: The correlations that one task of the network's construction holds.
_BLOCK_CELLS = 4_000_000
#: Permuted searches of a tiny network are grouped until a task has this many nodes × runs.
_TASK_NODES = 1000


@dataclass(frozen=True)
class Inputs:
    store: Store
    data: str
    graph: str
    settings: Settings

    def network(self, subset: str | None = None) -> Network:
        return load_once(_load_network, self.store, self.data, self.graph, subset)

    def phenotype(self) -> np.ndarray:
        return load_once(Store.read_arrays, self.store, self.data)["phenotype"]


def _load_network(store: Store, data: str, graph: str, subset: str | None) -> Network:
    if subset is not None:
        return load_once(_load_network, store, data, graph, None).within(store.read_columns(subset)["node"])
    features = load_once(Store.read_arrays, store, data)["features"]
    return Network(store.read_graph(graph), features, np.arange(len(features)))


def _load_shuffled(store: Store, data: str, seed: int, permutations: int) -> np.ndarray:
    phenotype = load_once(Store.read_arrays, store, data)["phenotype"]
    return np.random.default_rng([seed, 2]).permuted(np.tile(phenotype, (permutations, 1)), axis=1)


def run_search(run: Run, inputs: Inputs, starts: Sequence[int], permutations: int) -> Outcome:
    """The modules, and in `null` the best |rho| of the same search under each permutation."""
    settings, rounds = inputs.settings, count(1)
    # Without pruning, PageRank's prefixes do not depend on the phenotype, and the sweeps test all permutations at once.
    is_free = settings.method == "pagerank" and settings.prune is None

    def on_dask(nodes: np.ndarray | None, jobs: list[Job]) -> list[Found]:
        name = f"round-{next(rounds)}"
        subset = None if nodes is None else run.work.write_table(f"{name}/nodes", {"node": nodes})
        tasks = [
            partial(search_modules, inputs, subset, job, permutations * is_free, f"{name}/{number}")
            for number, job in enumerate(jobs)
        ]
        return [_read_found(run.work, part) for part in run_in_waves(run, name, "Searching", tasks)]

    network = inputs.network()
    outcome = search(network, inputs.phenotype(), settings, starts, on_dask)
    if permutations and not is_free:
        size = max(1, _TASK_NODES // (len(network.ids) * settings.restarts))
        tasks = [
            partial(search_permutations, inputs, starts, permutations, range(permutations)[first : first + size])
            for first in range(0, permutations, size)
        ]
        outcome.null = np.concatenate(run_in_waves(run, "permutations", "Permutations", tasks))
    return outcome


def search_modules(inputs: Inputs, subset: str | None, job: Job, permutations: int, prefix: str) -> str:
    shuffled = load_once(_load_shuffled, inputs.store, inputs.data, inputs.settings.seed, permutations)
    with one_blas_thread():
        found = run_job(inputs.network(subset), inputs.phenotype(), inputs.settings, job, shuffled)
    columns = {
        "nodes": pa.array([module.nodes for module in found.modules], pa.list_(pa.int32())),
        "abs_rho": np.array([module.abs_rho for module in found.modules]),
        "conductance": np.array([module.conductance for module in found.modules]),
        "origin": pa.array([json.dumps(module.origin) for module in found.modules], pa.string()),
    }
    return inputs.store.write_table(
        prefix, pa.table(columns, metadata={"null": found.null.astype("<f8").tobytes().hex()})
    )


def _read_found(store: Store, part: str) -> Found:
    table = store.read_table(part)
    members = table["nodes"].combine_chunks()
    sets = np.split(members.flatten().to_numpy().astype(np.int64), members.offsets.to_numpy()[1:-1])
    columns = (
        sets,
        table["abs_rho"].to_pylist(),
        table["conductance"].to_pylist(),
        map(json.loads, table["origin"].to_pylist()),
    )
    null = np.frombuffer(bytes.fromhex(table.schema.metadata[b"null"].decode()), "<f8")
    return Found([Module(*row) for row in zip(*columns, strict=False)], null)


def search_permutations(inputs: Inputs, starts: Sequence[int], permutations: int, numbers: range) -> list[float]:
    network, settings = inputs.network(), inputs.settings
    shuffled = load_once(_load_shuffled, inputs.store, inputs.data, settings.seed, permutations)

    def best(phenotype: np.ndarray) -> float:
        def in_place(nodes: np.ndarray | None, jobs: list[Job]) -> list[Found]:
            part = network if nodes is None else network.within(nodes)
            return [run_job(part, phenotype, settings, job, shuffled[:0]) for job in jobs]

        return max(
            (module.abs_rho for module in search(network, phenotype, settings, starts, in_place).modules), default=0.0
        )

    with one_blas_thread():
        return [best(shuffled[number]) for number in numbers]


def compile_kernels(settings: Settings) -> None:
    features = np.array([[1, -1, 0], [1, 0, -1], [0, 1, -1]]) / np.sqrt(2)
    network = Network(Graph.from_pairs(pa.nulls(3), np.array([0, 1]), np.array([1, 2])), features, np.arange(3))
    point = {"k_louvain": 0.5, "k_pagerank": 0.1, "teleport": 0.1, "tolerance": settings.tolerance[-1], "restart": 0}
    with one_blas_thread():
        run_job(network, features[0], Settings(**{**vars(settings), "min_size": 1}), Job([0], point), features[:0])


def build_network(run: Run, data: str, names: pa.Array, neighbours: int) -> Graph:
    """Join each feature to its most correlated ones, in blocks, so that no feature × feature matrix exists."""
    n, size = len(names), max(1, _BLOCK_CELLS // len(names))
    tasks = [
        partial(find_neighbours, run.work, data, range(n)[first : first + size], min(neighbours, n - 1))
        for first in range(0, n, size)
    ]
    edges = pa.concat_tables(map(run.work.read_table, run_in_waves(run, "network", "Building the network", tasks)))
    return Graph.from_pairs(names, *(column.to_numpy() for column in edges.columns))


def find_neighbours(store: Store, data: str, rows: range, neighbours: int) -> str:
    with one_blas_thread():
        nearest, strengths = strongest_correlations(
            load_once(Store.read_arrays, store, data)["features"], rows, neighbours
        )
    linked = strengths > 1e-12
    edges = {"source": np.nonzero(linked)[0] + rows.start, "target": nearest[linked], "weight": strengths[linked]}
    return store.write_table(f"network/{rows.start}", edges)
