"""`build_index`, and the index's manifest."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from dgm.core import checks
from dgm.core.errors import InputError, counted, examples
from dgm.core.notes import digest
from dgm.io.graphs.labelled import LabelledGraph, read_graphs, read_groups
from dgm.io.storage import Location, absolute, is_location
from dgm.match.algorithms.fragments import APART, LARGEST_SIZE, MOST_NODES
from dgm.match.index.shards import graphs_table, index_shard
from dgm.match.result import IndexResult
from dgm.runtime.batches import run_in_waves
from dgm.runtime.folder import SUMMARY, check_format, read_summary, work_store
from dgm.runtime.run import Run
from dgm.runtime.store import Store

FORMAT_VERSION = 1
_DEFAULTS = {"fragment_size": 3, "d_max": 3}
#: A shard is closed once it has this many nodes, or distances.
_SHARD_NODES, _SHARD_DISTANCES = 20_000, 8_000_000


@dataclass
class Index:
    work: Store
    manifest: dict[str, Any]

    @classmethod
    def find(cls, location: Location) -> "Index | None":
        root = Store(absolute(location))
        if summary := read_summary(root):
            check_format(summary["format_version"], root, "index", FORMAT_VERSION)
        if not root.exists("work/run.json") or (manifest := (work := work_store(root)).committed("index")) is None:
            return None
        check_format(manifest["format_version"], root, "index", FORMAT_VERSION)
        return cls(work, manifest)

    @classmethod
    def open(cls, source: Any) -> "Index":
        location = source._root.url if isinstance(source, IndexResult) else source
        if not is_location(location):
            raise InputError("Give --index DIR: the folder that dgm index wrote, or the result of build_index.")
        if (index := cls.find(location)) is None:
            root = Store(absolute(location))
            state = (
                "has not been built to the end"
                if root.exists("work/run.json") and not root.exists(SUMMARY)
                else "is not a dgm index"
            )
            raise InputError(f"{root!r} {state}. Build it with: dgm index GRAPHS --out DIR")
        return index

    def groups(self, labels: pa.Array | None = None) -> dict[str, list[str]]:
        """The groups of each label that has any; only of `labels`, if given."""
        table = self.work.read_table(self.manifest["groups"])
        return _as_mapping(table if labels is None else table.filter(pc.is_in(table["label"], labels)))


def _as_mapping(table: pa.Table) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for label, group in zip(table["label"].to_pylist(), table["group"].to_pylist(), strict=True):
        groups.setdefault(label, []).append(group)
    return groups


def build_index(
    graphs: Any,
    *,
    groups: Any = None,
    fragment_size: int | None = None,
    d_max: int | None = None,
    out: Location | None = None,
    client: Any = None,
    threads: int | None = None,
    overwrite: bool = False,
    report: bool = True,
    progress: bool = False,
) -> IndexResult:
    """Index a database of labelled graphs for `match_subgraphs`, as in SAGA (Tian and others, 2007).

    If `out` holds an index already, the graphs are added to it, and the options default to its own. Each graph costs
    two bytes for every two of its nodes, and at most 50,000 fragment rows.

    Args:
        graphs: GPML, KGML, SIF, GraphML or edge list files, folders or archives of them, or networkx graphs; alone, in
            a list, or in a dict by name. A file that cannot be read is reported, and the rest are indexed.
        groups: A table with the columns label and group. Nodes may be paired if they share a group.
        fragment_size: The nodes in a fragment, from 1 to 4. By default 3.
        d_max: Within a fragment, nodes this many hops apart count as adjacent. By default 3.
        out, client, threads, overwrite, report, progress: See `help(dgm)`.

    Returns:
        The index, with a row for each graph, by name.
    """
    with Run(out, client, threads, overwrite, report, progress) as run:
        earlier = None if out is None or overwrite else Index.find(out)
        known = earlier.manifest if earlier else _DEFAULTS
        options: dict[str, Any] = {
            "fragment_size": checks.whole_number(
                "fragment_size", known["fragment_size"] if fragment_size is None else fragment_size
            ),
            "d_max": checks.whole_number("d_max", known["d_max"] if d_max is None else d_max),
        }
        if options["fragment_size"] > LARGEST_SIZE or options["d_max"] >= APART // LARGEST_SIZE:
            raise InputError(
                f"--fragment-size can be at most {LARGEST_SIZE}, and --d-max at most {APART // LARGEST_SIZE - 1:,}."
            )
        if groups is None and earlier:
            table = earlier.work.read_table(earlier.manifest["groups"])
        else:
            table = read_groups({} if groups is None else groups, run.notes)
        options["groups"] = digest(*(column.to_pylist() for column in table.columns))[:16] if len(table) else None
        database = read_graphs(graphs, "graphs", run.notes)
        check_sizes(database.graphs)
        run.start("index", options, by_inputs=False)
        # Read again, now that no other run can write here.
        manifest = run.work.committed("index") or {
            "format_version": FORMAT_VERSION,
            **options,
            "groups": run.work.write_table("groups", table),
            "shards": [],
        }
        new = _not_yet_indexed(database.graphs, [run.work.read_table(shard["graphs"]) for shard in manifest["shards"]])
        run.enter("search")
        manifest["shards"] += _index_shards(run, new, _as_mapping(table), options)
        run.commit("index", manifest)
        return _finish(run, manifest, len(new), database.unreadable)


def check_sizes(graphs: Sequence[LabelledGraph]) -> None:
    largest = max(graphs, key=lambda each: each.graph.n_nodes)
    if largest.graph.n_nodes > MOST_NODES:
        raise InputError(
            f"{largest.name} has {largest.graph.n_nodes:,} nodes, and the limit for matching is {MOST_NODES:,}. "
            "Split it."
        )
    checks.require_memory(10 * largest.graph.n_nodes**2, f"The distances of {largest.name}", "Split the graph.")


def _not_yet_indexed(graphs: list[LabelledGraph], tables: list[pa.Table]) -> list[LabelledGraph]:
    known = {
        name: mark
        for table in tables
        for name, mark in zip(table["name"].to_pylist(), table["fingerprint"].to_pylist(), strict=True)
    }
    if changed := [each.name for each in graphs if each.name in known and known[each.name] != each.fingerprint()]:
        raise InputError(
            f"The index already holds different graphs called {examples(changed)}. Rename the new ones, or build "
            "the index again with --overwrite."
        )
    return [each for each in graphs if each.name not in known]


def _cut(graphs: list[LabelledGraph]) -> Iterator[list[LabelledGraph]]:
    start = nodes = distances = 0
    for end, each in enumerate(graphs, 1):
        nodes, distances = nodes + each.graph.n_nodes, distances + each.graph.n_nodes**2
        if nodes >= _SHARD_NODES or distances >= _SHARD_DISTANCES or end == len(graphs):
            yield graphs[start:end]
            start, nodes, distances = end, 0, 0


def _index_shards(
    run: Run, graphs: list[LabelledGraph], groups: dict[str, list[str]], options: dict[str, Any]
) -> list[dict[str, Any]]:
    batch = "batch-" + digest([(each.name, each.fingerprint()) for each in graphs])[:12]
    parts = [
        run.work.write_table(f"{batch}/{number}/graphs", graphs_table(shard, groups))
        for number, shard in enumerate(_cut(graphs))
    ]
    tasks = [partial(index_shard, run.work, part, options["fragment_size"], options["d_max"]) for part in parts]
    return run_in_waves(run, batch, "Indexing", tasks)


def _finish(run: Run, manifest: dict[str, Any], n_added: int, unreadable: list[dict[str, str]]) -> IndexResult:
    run.enter("write")
    tables = []
    for shard_number, shard in enumerate(manifest["shards"]):
        graphs = run.work.read_table(shard["graphs"])
        columns = {
            "nodes": graphs["nodes"],
            "size": pc.list_value_length(graphs["nodes"]).cast(pa.int64()),
            "graph": graphs["name"],
            "title": graphs["title"],
            "edges": pc.divide(pc.list_value_length(graphs["edges"]).cast(pa.int64()), 2),
            "hub": pc.is_in(pa.array(range(len(graphs))), pa.array(shard["hubs"], pa.int64())),
            "shard": pa.array([shard_number] * len(graphs)),
        }
        tables.append(pa.table(columns))
    table = pa.concat_tables(tables).sort_by("graph")
    keys: dict[str, Any] = {
        "complete": True,
        "n_graphs": len(table),
        "n_added": n_added,
        "n_hubs": sum(len(shard["hubs"]) for shard in manifest["shards"]),
        "n_fragments": sum(shard["n_rows"] for shard in manifest["shards"]),
        "unreadable": unreadable,
    }
    added = f" ({n_added:,} added now)" if n_added < len(table) else ""
    failed = f" {counted(len(unreadable), 'file')} could not be read." if unreadable else ""
    keys["message"] = (
        f"The index holds {counted(len(table), 'graph')}{added} and "
        f"{counted(keys['n_fragments'], 'fragment row')}.{failed}"
    )
    return run.finish(IndexResult, table, keys, {"shards": [shard["graphs"] for shard in manifest["shards"]]})
