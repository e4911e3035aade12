"""`dgm correlated`."""

from typing import Any

import click

import dgm
from dgm.cli import shared
from dgm.cli.shared import COUNT


@click.command(short_help="Modules of an omics network that track a phenotype.")
@click.argument("graph", required=False)
@click.option(
    "--omics", multiple=True, required=True, metavar="[LAYER=]FILE", help="Samples in rows or columns. Repeatable."
)
@click.option("--phenotype", required=True, metavar="FILE", help="A row for each sample, with the trait.")
@shared.trait
@shared.case
@click.option("--method", type=click.Choice(["pagerank", "louvain", "hybrid"]), default="pagerank", show_default=True)
@click.option("--start", multiple=True, metavar="NODE", help="Sweep from this node. Repeatable.  [default: every node]")
@click.option("--teleport", type=float, multiple=True, help="PageRank's teleport probability.  [default: 0.04]")
@click.option("--tolerance", type=float, multiple=True, help="Use local pushes to this residual.  [default: exact]")
@click.option("--k-pagerank", type=float, multiple=True, help="Weight of conductance against |rho|.  [default: 0.1]")
@click.option("--k-louvain", type=float, multiple=True, help="Weight of modularity against |rho|.  [default: 0.8]")
@click.option("--min-size", type=COUNT, default=2, show_default=True, help="The fewest nodes in a module.")
@click.option("--max-size", type=COUNT, help="The most nodes in a module.")
@click.option(
    "--prune", type=click.Choice(["threshold", "graph-nesting", "subgraph-nesting"]), help="Shrink the modules."
)
@click.option("--restarts", type=COUNT, default=12, show_default=True, help="Runs of Louvain or the hybrid.")
@click.option("--max-jaccard", type=float, help="Modules more alike than this count as one.  [default: from the data]")
@click.option("--neighbours", type=COUNT, default=10, show_default=True, help="Each feature's edges, without GRAPH.")
@click.option("--negative-weights", type=click.Choice(["abs", "drop"]), help="What to do with them.  [default: refuse]")
@click.option("--impute", is_flag=True, help="Fill missing values with their feature's mean.")
@shared.permutations(
    "Repeat the search this often for p_adjusted.  [default: 999 for pagerank without --prune, else 0]"
)
@click.option("--holdout", type=float, metavar="FRACTION", help="Keep these samples out of the search, to validate on.")
@click.option("--validation-omics", multiple=True, metavar="[LAYER=]FILE", help="A second cohort's omics. Repeatable.")
@click.option("--validation-phenotype", metavar="FILE", help="The second cohort's trait table.")
@shared.top(20, "modules")
@shared.seed
@shared.run_options
def correlated(graph: str | None, **options: Any) -> None:
    """Find modules of an omics network whose first principal component tracks a phenotype.

    GRAPH is an edge list or a square adjacency matrix. Without it, a nearest-neighbour correlation network is built.
    Repeating --teleport, --tolerance, --k-pagerank or --k-louvain searches a grid.
    """
    shared.run(dgm.correlated_subgraphs, graph, **options)
