"""`dgm index` and `dgm match`."""

import click

import dgm
from dgm.cli import shared
from dgm.cli.shared import COUNT
from dgm.match.index.options import IndexOptions
from dgm.match.options import MatchOptions, Route, Score

_SYNONYMS = "A table whose rows each name one gene or compound, such as HGNC's or NCBI's gene_info."


_INDEX_TERMS = """
label: The name of a node's gene or compound. A group holds labels that may stand for each other, such as orthologues.
hops: The number of edges on a shortest path.
fragment: A few nearby nodes of one graph. The index lists them by their labels.
"""
_MATCH_TERMS = f"""{_INDEX_TERMS}\
hit: A fragment of the query, paired with a like one of an indexed graph. Hits are joined into a match.
similarity: The share of nodes and edges that the query and a graph have in common, from 0 to 1.
distance: The cost of a match: for hops that differ, for mismatches and for gaps. Lower is closer.
mismatch: Two paired nodes that share a group but no label.
gap: A node of the query that is left unpaired.
"""


@shared.command("Index a database of pathways for dgm match.", _INDEX_TERMS)
@click.argument("graphs", nargs=-1, required=True)
@click.option("--groups", metavar="FILE", help="Columns label and group. Nodes may be paired if they share a group.")
@click.option("--synonyms", metavar="FILE", help=f"{_SYNONYMS} The index keeps it for every search.")
@click.option(
    "--fragment-size",
    type=COUNT,
    help=f"The nodes in a fragment, from 1 to 4.  [default: {IndexOptions.fragment_size}]",
)
@click.option(
    "--d-max",
    type=COUNT,
    help=f"Within a fragment, nodes this many hops apart are adjacent.  [default: {IndexOptions.d_max}]",
)
@shared.graph_options
@shared.run_options
def index(graphs: tuple[str, ...], **options: object) -> None:
    """Index labelled graphs. If --out holds an index already, they are added to it.

    GRAPHS are GPML, KGML, SIF, GraphML or edge list files, or folders, tar or zip archives of them.
    """
    shared.run(dgm.build_index, list(graphs), **options)


@shared.command("Pathways that hold something like a query.", _MATCH_TERMS)
@click.argument("query", nargs=-1, required=True)
@click.option("--index", required=True, metavar="DIR", help="The folder that dgm index wrote.")
@click.option(
    "--score",
    type=shared.choice(Score),
    default=MatchOptions.score,
    help="Rank by similarity for whole pathways and large networks, or by distance for a small module.",
)
@click.option("--synonyms", metavar="FILE", help=f"{_SYNONYMS} Synonyms pair at no cost.  [default: the index's]")
@click.option(
    "--max-pair-distance",
    type=COUNT,
    default=MatchOptions.max_pair_distance,
    help="The most by which the hops between two nodes may differ within a hit.",
)
@click.option(
    "--structure-weight", type=float, default=MatchOptions.structure_weight, help="The cost of each hop of difference."
)
@click.option(
    "--mismatch-weight",
    type=float,
    default=MatchOptions.mismatch_weight,
    help="The cost of a pair that shares no label.",
)
@click.option("--gap-weight", type=float, default=MatchOptions.gap_weight, help="The cost of an unpaired query node.")
@click.option("--max-gaps", type=float, metavar="FRACTION", help="The largest share of the query that may be unpaired.")
@click.option("--gap-penalties", metavar="FILE", help="A factor on the gap weight for some query nodes.")
@click.option("--mismatch-penalties", metavar="FILE", help="A factor on the mismatch weight for some pairs of labels.")
@click.option(
    "--route",
    type=shared.choice(Route),
    default=MatchOptions.route,
    help="How hits are found; the answer is the same.",
)
@shared.permutations("Give p-values from this many shuffled copies of the database.")
@shared.top(MatchOptions.top, "graphs for each query.")
@shared.budget(MatchOptions.budget, "1 s", " for each graph")
@shared.seed
@shared.graph_options
@shared.run_options
def match(query: tuple[str, ...], **options: object) -> None:
    """Find the indexed graphs that are most like a query, and pair their nodes with the query's.

    Each QUERY is a file, folder or archive, as for dgm index. The weights, the penalties, --max-pair-distance and
    --route belong to --score distance.
    """
    shared.run(dgm.match_subgraphs, list(query), **options)
