"""`build_pangenome`."""

from functools import partial

from dgm.core.keywords import names_keywords
from dgm.core.types import (
    ClientLike,
    ColumnsLike,
    GraphFormat,
    GraphLike,
    Location,
    MissingCalls,
    TableLike,
)
from dgm.io.genomes.assemblies import AssembliesLike
from dgm.io.genomes.pangenome import MANIFEST
from dgm.io.graphs.choices import graph_choices
from dgm.io.storage import StorageOptions
from dgm.pangenome.inputs import read_problem
from dgm.pangenome.options import PangenomeOptions, PresenceRule
from dgm.pangenome.output import output
from dgm.pangenome.result import PangenomeResult
from dgm.pangenome.search import search
from dgm.runtime.method import Method, RunOptions
from dgm.runtime.runner import execute

METHOD = Method(
    "pangenome",
    search,
    output,
    PangenomeResult,
    files=(MANIFEST, "nodes", "edges", "links"),
    table="samples",
    is_final=True,
)


@names_keywords
def build_pangenome(
    inputs: AssembliesLike | GraphLike | None = None,
    *,
    presence: TableLike | None = None,
    nodes: TableLike | None = None,
    k: int = PangenomeOptions.k,
    presence_rule: PresenceRule = PangenomeOptions.presence_rule,
    missing: MissingCalls | None = None,
    gfa: bool = False,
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
) -> PangenomeResult:
    """Build the coloured compacted De Bruijn graph of assemblies, or store any graph of variants in the same way.

    The folder `out` is then a graph for `gwas` and `significant_subgraphs`. Time is linear in the assemblies' size.

    Args:
        inputs: Assemblies: FASTA files, folders, globs, tar and zip archives, files that list paths, or a dict of paths
            by sample. Or one graph that `significant_subgraphs` reads. Or nothing, with `presence` alone.
        presence: Nodes by samples, for a graph that does not say who carries what.
        nodes: Each node's length or sequence, for a graph.
        k: The length of the k-mers: odd, and at most 31.
        presence_rule: "split" cuts a unitig wherever its samples change. With "any" or "all" it stays whole, and a
            sample carries it if it has any, or all, of its k-mers.
        missing: What a missing call in `presence` or a VCF counts as. By default it is an error.
        gfa: Also write pangenome.gfa, for Bandage.
        columns, format, header: How to read the graph. See `help(dgm)`.
        out, client, threads, overwrite, report, progress, storage_options: See `help(dgm)`.

    Returns:
        The pangenome, with a row for each sample, by name.

    Raises:
        InputError: An assembly or option is wrong, two files give one sample's name, or `out` holds another run.
        DgmError: Storage or the cluster failed. The same call resumes.

    Examples:
        >>> import dgm
        >>> data = dgm.simulate.genomes("inputs", n_samples=8)
        >>> dgm.build_pangenome(data.assemblies).summary["n_samples"]
        8
    """
    options = PangenomeOptions.of(locals())
    how = RunOptions.of(locals())
    return execute(METHOD, partial(read_problem, inputs, presence, nodes, options), how, graph_choices(locals()))
