"""`dgm correlated`."""

import click

import dgm
from dgm.cli import shared
from dgm.cli.shared import COUNT
from dgm.correlated.options import FREE_PERMUTATIONS, CorrelatedOptions, NegativeWeights, Pruning, SearchMethod


def _axis(flag: str, purpose: str) -> shared.Decorator:
    (default,) = getattr(CorrelatedOptions, flag.replace("-", "_"))
    return click.option(f"--{flag}", type=float, multiple=True, help=f"{purpose}  [default: {default}]")


@shared.command("Modules of an omics network that track a phenotype.")
@click.argument("graph", required=False)
@click.option(
    "--omics", multiple=True, required=True, metavar="[LAYER=]FILE", help="Samples in rows or columns. Repeatable."
)
@click.option("--phenotype", required=True, metavar="FILE", help="A row for each sample, with the trait.")
@shared.trait
@shared.case
@click.option("--method", type=shared.choice(SearchMethod), default=CorrelatedOptions.method)
@click.option("--start", multiple=True, metavar="NODE", help="Sweep from this node. Repeatable.  [default: every node]")
@_axis("teleport", "PageRank's teleport probability.")
@click.option("--tolerance", type=float, multiple=True, help="Use local pushes to this residual.  [default: exact]")
@_axis("k-pagerank", "Weight of conductance against |rho|.")
@_axis("k-louvain", "Weight of modularity against |rho|.")
@click.option("--min-size", type=COUNT, default=CorrelatedOptions.min_size, help="The fewest nodes in a module.")
@click.option("--max-size", type=COUNT, help="The most nodes in a module.")
@click.option("--prune", type=shared.choice(Pruning), help="Shrink the modules.")
@click.option("--restarts", type=COUNT, default=CorrelatedOptions.restarts, help="Runs of Louvain or the hybrid.")
@click.option("--max-jaccard", type=float, help="Modules more alike than this count as one.  [default: from the data]")
@click.option(
    "--neighbours", type=COUNT, default=CorrelatedOptions.neighbours, help="Each feature's edges, without GRAPH."
)
@click.option(
    "--negative-weights", type=shared.choice(NegativeWeights), help="What to do with them.  [default: refuse]"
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
@shared.run_options
def correlated(graph: str | None, **options: object) -> None:
    """Find modules of an omics network whose first principal component tracks a phenotype.

    GRAPH is an edge list or a square adjacency matrix. Without it, a nearest-neighbour correlation network is built.
    Repeating --teleport, --tolerance, --k-pagerank or --k-louvain searches a grid.
    """
    shared.run(dgm.correlated_subgraphs, graph, **options)
