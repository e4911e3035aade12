"""`build_index`."""

from functools import partial

from dgm.core.keywords import names_keywords
from dgm.core.types import ClientLike, ColumnsLike, GraphFormat, GraphsLike, Location, TableLike
from dgm.io.graphs.choices import graph_choices
from dgm.io.storage import StorageOptions
from dgm.match.index.inputs import read_problem
from dgm.match.index.options import IndexOptions
from dgm.match.index.output import output
from dgm.match.index.result import IndexResult
from dgm.match.index.search import search
from dgm.match.index.stored import Index
from dgm.runtime.method import Method, RunOptions
from dgm.runtime.runner import execute

METHOD = Method("index", search, output, IndexResult, grows=True)


@names_keywords
def build_index(
    graphs: GraphsLike,
    *,
    groups: TableLike | None = None,
    synonyms: TableLike | None = None,
    fragment_size: int | None = None,
    d_max: int | None = None,
    columns: ColumnsLike | None = None,
    format: GraphFormat | None = None,
    header: bool | None = None,
    out: Location | None = None,
    client: ClientLike | None = None,
    threads: int | None = None,
    overwrite: bool = False,
    report: bool = True,
    progress: bool = False,
    storage_options: StorageOptions | None = None,
) -> IndexResult:
    """Index a database of labelled graphs for `match_subgraphs`, as in SAGA (Tian and others, 2007).

    If `out` holds an index already, the graphs are added to it, and the options default to its own. A graph of up to
    2,000 nodes costs two bytes for every two of them, and at most 50,000 fragment rows. A larger one costs its edges.

    Args:
        graphs: GPML, KGML, SIF, GraphML or edge list files, folders or archives of them, or networkx graphs; alone, in
            a list, or in a dict by name. A file that cannot be read is reported, and the rest are indexed.
        groups: A table with the columns label and group. Nodes may be paired if they share a group.
        synonyms: A table whose rows each name one gene or compound, such as HGNC's or NCBI's gene_info. The index
            keeps it for every search, and an existing index may be given one.
        fragment_size: The nodes in a fragment, from 1 to 4. By default 3.
        d_max: Within a fragment, nodes this many hops apart count as adjacent. By default 3.
        columns, format, header: How to read the graph. See `help(dgm)`.
        out, client, threads, overwrite, report, progress, storage_options: See `help(dgm)`.

    Returns:
        The index, with a row for each graph, by name.

    Raises:
        InputError: No graph can be read, an option is wrong, or `out` holds another method's run or a different
            graph of the same name.
        DgmError: Storage or the cluster failed. The same call resumes.

    Examples:
        >>> import dgm
        >>> data = dgm.simulate.pathways(n_graphs=2)
        >>> dgm.build_index(data.graphs).to_pandas().graph.tolist()
        ['decoy', 'pathway00000', 'pathway00001']
    """
    how = RunOptions.of(locals())
    if earlier := None if out is None or overwrite else how.storage_options.call(Index.find, out):
        fragment_size = earlier.manifest.fragment_size if fragment_size is None else fragment_size
        d_max = earlier.manifest.d_max if d_max is None else d_max
    options = IndexOptions.of({"fragment_size": fragment_size, "d_max": d_max})
    return execute(
        METHOD, partial(read_problem, graphs, groups, synonyms, earlier, options), how, graph_choices(locals())
    )
