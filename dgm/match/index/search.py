"""Indexes the graphs that the folder lacks, shard by shard."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import pyarrow as pa

from dgm.core.errors import InputError, examples
from dgm.core.notes import digest
from dgm.io.graphs.labelled import LabelledGraph
from dgm.io.tables.synonyms import Synonyms
from dgm.match.index.inputs import IndexProblem
from dgm.match.index.options import IndexOptions
from dgm.match.index.shards import MOST_MEASURED_NODES, Shard, graphs_table, index_shard
from dgm.match.index.stored import FORMAT_VERSION, Index, IndexManifest, groups_by_label
from dgm.runtime.run import Run

#: A shard is closed once it has this many nodes, or distances.
_SHARD_NODES = 20_000
_SHARD_DISTANCES = 8_000_000


def search(run: Run, problem: IndexProblem) -> tuple[IndexManifest, int]:
    """The index, and how many graphs are new."""
    options = problem.options
    # Read again, now that no other run can write here.
    manifest = run.work.committed("index", IndexManifest) or IndexManifest(
        1, options.fragment_size, options.d_max, run.work.write_table("groups", problem.groups), []
    )
    new = _not_yet_indexed(problem.database.graphs, [run.work.read_table(shard.graphs) for shard in manifest.shards])
    shards = manifest.shards + _index_shards(run, new, groups_by_label(problem.groups), options)
    synonyms = _store_synonyms(run, problem.synonyms, manifest) if problem.synonyms else manifest.synonyms
    is_newer = synonyms or any(member.graph.n_nodes > MOST_MEASURED_NODES for member in new)
    version = FORMAT_VERSION if is_newer else manifest.format_version
    manifest = replace(manifest, format_version=version, shards=shards, synonyms=synonyms)
    run.commit("index", manifest)
    return manifest, len(new)


def _store_synonyms(run: Run, synonyms: Synonyms, manifest: IndexManifest) -> str:
    """Equal synonyms keep their part. Another pyarrow would write other bytes, and so change the index's identity."""
    if manifest.synonyms:
        if Index(run.work, manifest).synonyms() == synonyms:
            return manifest.synonyms
        run.notes.warn("These --synonyms replace the ones that the index had.")
    return run.work.write_table("synonyms", synonyms.to_table())


def _not_yet_indexed(graphs: list[LabelledGraph], tables: list[pa.Table]) -> list[LabelledGraph]:
    known = {
        name: mark
        for table in tables
        for name, mark in zip(table["name"].to_pylist(), table["fingerprint"].to_pylist(), strict=True)
    }
    if changed := [
        member.name for member in graphs if member.name in known and known[member.name] != member.fingerprint()
    ]:
        raise InputError(
            f"The index already holds different graphs called {examples(changed)}. Rename the new ones, or build "
            "the index again with --overwrite."
        )
    return [member for member in graphs if member.name not in known]


def _cut(graphs: list[LabelledGraph]) -> Iterator[list[LabelledGraph]]:
    start = nodes = distances = 0
    for end, member in enumerate(graphs, 1):
        nodes += member.graph.n_nodes
        distances += member.graph.n_nodes**2
        if nodes >= _SHARD_NODES or distances >= _SHARD_DISTANCES or end == len(graphs):
            yield graphs[start:end]
            start = end
            nodes = 0
            distances = 0


def _index_shards(
    run: Run, graphs: list[LabelledGraph], groups: dict[str, list[str]], options: IndexOptions
) -> list[Shard]:
    batch = "batch-" + digest([(member.name, member.fingerprint()) for member in graphs])[:12]
    parts = [
        run.work.write_table(f"{batch}/{number}/graphs", graphs_table(shard, groups))
        for number, shard in enumerate(_cut(graphs))
    ]
    tasks = [partial(index_shard, run.work, part, options.fragment_size, options.d_max) for part in parts]
    return run.in_waves(batch, "Indexing the graphs", Shard, tasks)
