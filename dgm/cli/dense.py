"""`dgm dense` and `dgm annotations`."""

import click

import dgm
from dgm.cli import shared
from dgm.core.types import AnnotationFormat
from dgm.dense.annotations.options import PROPAGATE_WITH_ENRICHMENT, AnnotationOptions, PairWeight
from dgm.dense.options import TOP_WITH_DISJOINT, TOP_WITH_EPSILON, DistanceMethod, RestrictionOptions

_search_options = shared.combine(
    click.option("--include", multiple=True, metavar="NODE", help="A node that every set must contain. Repeatable."),
    click.option(
        "--method",
        type=shared.choice(DistanceMethod),
        default=RestrictionOptions.method,
        help="The exact search, or a quicker one that tries only the ball round each node.",
    ),
    click.option(
        "--epsilon",
        type=float,
        metavar="E",
        help="List every set with at least (1 - E/its size) times the best density; 0 lists all that tie.",
    ),
    click.option("--disjoint", is_flag=True, help="Remove each answer and repeat."),
    shared.top(
        None,
        f"sets for each distance.  [default: {TOP_WITH_EPSILON} with --epsilon, {TOP_WITH_DISJOINT} with --disjoint]",
    ),
    shared.budget(RestrictionOptions.budget, "50 s", " for each distance"),
)


def _numbers(_context: click.Context, _option: click.Parameter, values: tuple[str, ...]) -> list[list[float]]:
    try:
        return [[float(limit) for limit in value.split(",")] for value in values]
    except ValueError:
        raise click.BadParameter("write a number of hops, or two with a comma between.") from None


def _sizes(context: click.Context, option: click.Parameter, values: tuple[str, ...]) -> list[int]:
    return [shared.COUNT.convert(size, option, context) for value in values for size in value.split(",")]


_SEARCH_TERMS = """\
density: The weight of a set's edges, divided by that of its nodes.
hops: The number of edges on a shortest path.
ball: All nodes within some distance of one node."""
_DENSE_TERMS = f"""
{_SEARCH_TERMS}
hyperedge: An edge that may join more than two nodes.
metric: A second graph on the same nodes, such as an ontology, in which distances are measured.
"""
_ANNOTATION_TERMS = f"""
side: LEFT or RIGHT. The nodes are the terms of both sides, and an edge joins two terms that annotate the same genes.
pattern: A set of such terms. The distance of two terms is their hops in the ontology.
{_SEARCH_TERMS}
namespace: A branch of an ontology, such as biological_process.
"""


@shared.command("The densest subgraph, with distance and subset restrictions.", _DENSE_TERMS)
@click.argument("graph")
@click.option("--unweighted", is_flag=True, help="Ignore the edges' weights.")
@click.option("--node-weights", metavar="FILE", help="A positive weight for each node.  [default: 1]")
@click.option("--hyperedges", is_flag=True, help="GRAPH has the columns edge, node and optionally weight.")
@click.option(
    "--metric", multiple=True, metavar="GRAPH", help="The graph whose hops are the distance; twice for two sides."
)
@click.option(
    "--max-distance",
    multiple=True,
    metavar="D",
    callback=_numbers,
    help="The largest distance in a set; LEFT,RIGHT for two metrics. Repeatable.",
)
@_search_options
@shared.weighted_graph_options
@shared.run_options
def dense(graph: str, **options: object) -> None:
    """Find the set of nodes with the most edge weight per node, exactly.

    GRAPH is an edge list, a square matrix, GraphML or Parquet.
    """
    shared.run(dgm.densest_subgraphs, graph, **options)


@shared.command("Close ontology terms that annotate the same genes.", _ANNOTATION_TERMS)
@click.argument("left")
@click.argument("right")
@click.option("--ontology", multiple=True, required=True, metavar="FILE", help="OBO or OBO Graph JSON. Repeatable.")
@click.option("--namespaces", nargs=2, metavar="LEFT RIGHT", help="The namespace to keep on each side, or 'any'.")
@click.option(
    "--columns",
    multiple=True,
    metavar="GENE,TERM",
    help="A table's columns, by name or by number from 1. Once for both sides, or once for each.",
)
@click.option("--format", type=shared.choice(AnnotationFormat), help="The format of both sides.  [default: by content]")
@click.option("--header/--no-header", default=None, help="Whether a table's first row names its columns.")
@click.option("--genes", metavar="FILE", help="Use only these genes, in any letter case.")
@click.option(
    "--weight",
    type=shared.choice(PairWeight),
    default=AnnotationOptions.weight,
    help="What a pair of terms weighs. Enrichment says what sets --genes apart from other genes.",
)
@click.option("--background", metavar="FILE", help="The genes that could have been listed.  [default: all]")
@click.option(
    "--propagate",
    type=float,
    metavar="SHARE",
    help="Pass annotations up to the parent terms that then have at most this share of all genes.  "
    f"[default: {PROPAGATE_WITH_ENRICHMENT} for enrichment, 0 for counts]",
)
@click.option(
    "--synonyms",
    multiple=True,
    metavar="FILE",
    help="A table whose rows each name one gene, such as HGNC's, or the GPI file of a GPAD. Repeatable.",
)
@click.option(
    "--max-distance",
    nargs=2,
    type=float,
    multiple=True,
    metavar="LEFT RIGHT",
    help="The largest distance on each side, or inf. Repeatable.",
)
@click.option("--exclude", multiple=True, metavar="TERM", help="A term to leave out. Repeatable.")
@click.option("--evidence", multiple=True, metavar="CODES", help="Keep only these evidence codes, as in EXP,IDA.")
@click.option("--exclude-evidence", multiple=True, metavar="CODES", help="Leave out these evidence codes, as in IEA.")
@click.option("--information-content", is_flag=True, help="Make general terms cost more, to prefer specific ones.")
@shared.permutations("Give p-values against this many random gene sets of the size of --genes.")
@click.option("--control", metavar="FILE", help="Search again with these genes added, to see if the pattern stays.")
@click.option(
    "--random-control", type=shared.COUNT, help="The same with this many random genes that share a term with the list."
)
@click.option(
    "--sweep",
    multiple=True,
    metavar="SIZES",
    callback=_sizes,
    help="Search again in random subsets of the genes, as in 10,20,50.",
)
@_search_options
@shared.seed
@shared.run_options
def annotations(left: str, right: str, **options: object) -> None:
    """Find close terms of two ontologies that annotate the same genes most densely.

    LEFT and RIGHT are GAF 2.x, GPAD, gene2go, or tables of a gene and a term (or term;term). They may be one file.

    To learn what a gene list is about, give --genes FILE --weight enrichment --max-distance 2 2 --permutations 199.
    """
    shared.run(dgm.annotation_patterns, left, right, **options)
