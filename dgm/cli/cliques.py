"""`dgm cliques`."""

import click

import dgm
from dgm.cli import shared
from dgm.cliques.options import CliqueOptions, Layout

_TERMS = """
clique: Nodes that are all joined to one another, such as a module of genes. It adds its weight to each of those edges.
bounds: Quick proofs that so many cliques are needed, and quick answers with so many. They spare most of the search.
"""


@shared.command("The fewest weighted cliques that add up to a network.", _TERMS)
@click.argument("graph", nargs=-1, required=True)
@click.option("-k", type=shared.COUNT, help="Decide whether this many cliques suffice.  [default: find the fewest]")
@click.option("--node-weights", metavar="FILE", help="What the cliques of some nodes must add up to.")
@click.option("--threshold", type=float, help="Keep only weights from this value up, as for a correlation matrix.")
@click.option("--absolute", is_flag=True, help="Take the weights' absolute values.")
@click.option(
    "--tolerance",
    type=float,
    help="Share of the largest weight within which weights are equal.  [default: exact for short decimals, else 1e-9]",
)
@click.option("--slack", type=float, metavar="FRACTION", help="Not exact: let each edge be off by this share.")
@click.option("--fit", is_flag=True, help="Not exact: the best -k cliques by least squares.")
@click.option("--span-missing", is_flag=True, help="Let a fitted clique span missing edges, which count as 0.")
@click.option(
    "--expression",
    type=shared.choice(Layout),
    help="GRAPH is a table of expression values: fit the correlations of its genes.",
)
@click.option("--most-variable", type=shared.COUNT, help="Keep only this many genes of --expression.")
@click.option(
    "--bounds/--no-bounds", default=CliqueOptions.bounds, help="Without bounds, only the exhaustive search runs."
)
@click.option("--time-limit", type=float, metavar="SECONDS", help="Stop the search after about this long.")
@shared.budget(CliqueOptions.budget, "60 s", " for each graph")
@shared.weighted_graph_options
@shared.run_options
def cliques(graph: tuple[str, ...], **options: object) -> None:
    """Write a weighted graph as the sum of the fewest weighted cliques, with proof.

    GRAPH is an edge list, a square matrix, GraphML or Parquet. Several graphs run in parallel.

    For measured weights, such as correlations, give --fit -k K --span-missing. For expression values, give
    --fit -k K --expression LAYOUT.
    """
    shared.run(dgm.clique_decomposition, list(graph), **options)
