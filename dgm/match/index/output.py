"""The table of the indexed graphs, and the summary."""

import pyarrow as pa
import pyarrow.compute as pc

from dgm.core.errors import counted, sentences
from dgm.match.index.inputs import IndexProblem
from dgm.match.index.result import IndexParts
from dgm.match.index.stored import IndexManifest
from dgm.match.index.summary import IndexFindings
from dgm.runtime.method import Output
from dgm.runtime.run import Run


def output(run: Run, problem: IndexProblem, found: tuple[IndexManifest, int]) -> Output:
    manifest, n_added = found
    unreadable = problem.database.unreadable
    tables = []
    shards = manifest.shards
    for shard_number, shard in enumerate(shards):
        graphs = run.work.read_table(shard.graphs)
        columns = {
            "nodes": graphs["nodes"],
            "size": pc.list_value_length(graphs["nodes"]).cast(pa.int64()),
            "graph": graphs["name"],
            "title": graphs["title"],
            "edges": pc.divide(pc.list_value_length(graphs["edges"]).cast(pa.int64()), 2),
            "hub": pc.is_in(pa.array(range(len(graphs))), pa.array(shard.hubs, pa.int64())),
            "shard": pa.array([shard_number] * len(graphs)),
        }
        tables.append(pa.table(columns))
    table = pa.concat_tables(tables).sort_by("graph")
    n_rows = sum(shard.n_rows for shard in shards)
    added = f" ({n_added:,} added now)" if n_added < len(table) else ""
    message = sentences(
        f"The index holds {counted(len(table), 'graph')}{added} and {counted(n_rows, 'fragment row')}.",
        manifest.synonyms and "Searches will use its synonyms.",
        f"{counted(len(unreadable), 'file')} could not be read." if unreadable else None,
    )
    findings = IndexFindings(
        complete=True,
        message=message,
        n_graphs=len(table),
        n_added=n_added,
        n_hubs=sum(len(shard.hubs) for shard in shards),
        n_fragments=n_rows,
        unreadable=unreadable,
    )
    return Output(table, findings, IndexParts([shard.graphs for shard in shards]))
