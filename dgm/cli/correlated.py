"""`dgm correlated` and `dgm compare`."""

from typing import TYPE_CHECKING, get_args

import click

import dgm
from dgm.cli import shared
from dgm.cli.shared import COUNT
from dgm.core.errors import InputError, counted
from dgm.correlated.options import (
    FREE_PERMUTATIONS,
    CorrelatedOptions,
    NegativeWeights,
    Pruning,
    SearchMethod,
    Thinning,
)
from dgm.io.storage import absolute, is_folder, redact
from dgm.io.tables.duplicates import Duplicates

if TYPE_CHECKING:
    from dgm.core.types import GraphLike


def _axis(flag: str, purpose: str) -> shared.Decorator:
    (default,) = getattr(CorrelatedOptions, flag.replace("-", "_"))
    return click.option(f"--{flag}", type=float, multiple=True, help=f"{purpose}  [default: {default}]")


_TERMS = """
feature: What is measured in each sample, such as a gene or a protein. The features are the network's nodes.
layer: One omics table, such as RNA or proteins.
module: A set of features. rho is the correlation of its first principal component with the trait.
sweep: PageRank orders the nodes by how often a random walk from one start visits them. A sweep cuts that list.
conductance: The share of a module's edge weight that leaves it. Lower is tighter.
modularity: How much more edge weight lies inside the modules than by chance. Louvain merges nodes to raise it.
Jaccard index: The nodes that two modules share, over those that either has.
"""


@shared.command("Modules of an omics network that track a phenotype.", _TERMS)
@click.argument("graph", required=False)
@click.option(
    "--omics", multiple=True, required=True, metavar="[LAYER=]FILE", help="A table, BED or .h5ad. Repeatable."
)
@click.option("--phenotype", required=True, metavar="FILE", help="A row for each sample, with the trait.")
@shared.trait
@shared.case
@click.option("--categorical", is_flag=True, help="The trait is classes: test each against the rest.")
@click.option(
    "--covariate",
    multiple=True,
    metavar="COLUMN",
    help="Adjust for this column; COLUMN:categorical for codes. Repeatable.",
)
@click.option(
    "--transform",
    multiple=True,
    metavar="[LAYER=]log-cpm|log2|rank",
    help="Use log-cpm for read counts. Repeatable, by layer.",
)
@click.option(
    "--min-count", type=float, default=CorrelatedOptions.min_count, help="With log-cpm, drop features with fewer reads."
)
@click.option(
    "--thin",
    type=shared.choice(Thinning),
    default=CorrelatedOptions.thin,
    help="With log-cpm, sample reads down to one depth; auto does if the trait tracks depth.",
)
@click.option("--top-variable", type=COUNT, help="Keep this many of the most variable features of each --omics.")
@click.option(
    "--duplicates",
    type=click.Choice([*get_args(Duplicates), "max", "min"]),
    help="For features that share a name, and edges with several weights. keep is for features alone, max and min "
    "for edges.  [default: refuse]",
)
@click.option(
    "--feature-names", metavar="FILE|COLUMN", help="Gene symbols: a table, or an annotation column of --omics."
)
@click.option("--anndata-layer", metavar="NAME", help="The layer of an .h5ad file to read, or raw.  [default: X]")
@click.option(
    "--method",
    type=shared.choice(SearchMethod),
    default=CorrelatedOptions.method,
    help="pagerank ranks modules, louvain partitions the features, and hybrid seeks one compact module.",
)
@click.option("--start", multiple=True, metavar="NODE", help="Sweep from this node. Repeatable.  [default: every node]")
@_axis("teleport", "The chance that PageRank's walk jumps back to its start at each step.")
@click.option(
    "--tolerance",
    type=float,
    multiple=True,
    help="Approximate PageRank near its start, to within this.  [default: exact, up to 5,000 features]",
)
@_axis("k-pagerank", "Weight of conductance against |rho|.")
@_axis("k-louvain", "Weight of modularity against |rho|.")
@click.option("--min-size", type=COUNT, default=CorrelatedOptions.min_size, help="The fewest nodes in a module.")
@click.option("--max-size", type=COUNT, help="The most nodes in a module.")
@click.option("--full-sweep", is_flag=True, help="Choose no --max-size and --tolerance, even above 5,000 features.")
@click.option("--prune", type=shared.choice(Pruning), help="Shrink the modules.")
@click.option("--restarts", type=COUNT, default=CorrelatedOptions.restarts, help="Runs of Louvain or the hybrid.")
@click.option(
    "--max-jaccard", type=float, help="Modules with a higher Jaccard index count as one.  [default: from the data]"
)
@click.option(
    "--neighbours", type=COUNT, default=CorrelatedOptions.neighbours, help="Each feature's edges, without GRAPH."
)
@click.option(
    "--negative-weights",
    type=shared.choice(NegativeWeights),
    help="What to do with negative edge weights.  [default: refuse]",
)
@click.option("--impute", is_flag=True, help="Fill missing values with their feature's mean.")
@shared.permutations(
    f"Repeat the search this often for p_adjusted.  [default: {FREE_PERMUTATIONS} for pagerank without --prune, else 0]"
)
@click.option("--holdout", type=float, metavar="FRACTION", help="Keep these samples out of the search, to validate on.")
@click.option("--validation-omics", multiple=True, metavar="[LAYER=]FILE", help="A second cohort's omics. Repeatable.")
@click.option("--validation-phenotype", metavar="FILE", help="The second cohort's trait table.")
@shared.top(CorrelatedOptions.top, "modules.")
@shared.seed
@shared.graph_options
@shared.weight_attribute
@shared.run_options
def correlated(graph: str | None, **options: object) -> None:
    """Find modules of an omics network whose first principal component tracks a phenotype.

    GRAPH is an edge list or a square adjacency matrix. Without it, a nearest-neighbour correlation network is built.
    Repeating --teleport, --tolerance, --k-pagerank or --k-louvain searches a grid.
    """
    shared.run(dgm.correlated_subgraphs, graph, **options)


def _subgraph(source: str, row: int) -> tuple["GraphLike", str]:
    """The subgraph, and what to call it."""
    from dgm.io.tables.parquet_parts import are_parts

    if not is_folder(source) or are_parts(source):
        if row:
            raise InputError(f"--rows picks a row of a result folder, and {redact(source)} is a file. Give 0 for it.")
        return source, redact(source)
    result = dgm.load(source)
    if not 0 <= row < len(result):
        raise InputError(f"{redact(source)} has no row {row}: it lists {counted(len(result), 'subgraph')}, from 0.")
    return result.to_networkx(row), f"row {row} of {redact(source)}"


@shared.command("How alike two subgraphs are.")
@click.argument("first")
@click.argument("second")
@click.option(
    "--rows",
    type=COUNT,
    nargs=2,
    default=(0, 0),
    show_default=False,
    metavar="I J",
    help="Which row of each result folder.  [default: 0 0]",
)
@shared.weighted_graph_options
@shared.run_options
def compare(first: str, second: str, rows: tuple[int, int], **options: object) -> None:
    """Compare two subgraphs. FIRST and SECOND are each a graph file or a row of a result folder.

    Gives the Jaccard index, which is the share of their nodes that both have. distances.tsv has each node's edit
    distance: the number of its edges that differ, or inf if only one subgraph has the node.
    """
    from dgm.correlated.compare.api import write_comparison

    if options["out"] and absolute(str(options["out"])) in (absolute(first), absolute(second)):
        raise InputError("--out is one of the results that are compared, which would be lost. Choose another folder.")
    graphs, labels = zip(_subgraph(first, rows[0]), _subgraph(second, rows[1]), strict=True)
    shared.run(write_comparison, *graphs, labels=labels, **options)
