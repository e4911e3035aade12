"""`dgm significant`."""

import click

import dgm
from dgm.cli import shared
from dgm.cli.shared import COUNT
from dgm.significant.options import SignificantOptions, Test


@shared.command("Connected sets of variants that go with a trait.")
@click.argument("graph")
@click.option("--presence", metavar="FILE", help="Nodes by samples: Rtab, Roary CSV, pyseer or Parquet.")
@click.option("--phenotype", metavar="FILE", help="A row for each sample, with the trait.")
@click.option("--nodes", metavar="FILE", help="Each node's length or sequence: a table or FASTA.")
@shared.trait
@shared.case
@click.option(
    "--strata",
    multiple=True,
    metavar="COLUMN|FILE",
    help="Test within these groups: a column, FILE or FILE:COLUMN. Several are crossed.",
)
@click.option("--populations", type=COUNT, help="Make this many strata by clustering the genotypes.")
@click.option("--test", type=shared.choice(Test), help="[default: fisher, or cmh with strata]")
@click.option("--alpha", type=float, default=SignificantOptions.alpha, help="The family-wise error rate.")
@click.option("--max-nodes", type=COUNT, help="Test only subgraphs of at most this many nodes.")
@click.option("--max-bp", type=COUNT, help="Test only subgraphs whose node lengths add up to at most this.")
@click.option("--max-levels", type=COUNT, help="Test only this many levels; 1 is single nodes, closed.")
@shared.budget(SignificantOptions.budget)
@shared.permutations("Use a Westfall-Young threshold from this many permutations.")
@click.option("--conjunction", is_flag=True, help="A carrier has all of a subgraph's nodes, not any.")
@click.option("--maximal", is_flag=True, help="Keep only significant subgraphs inside no other.")
@shared.top(SignificantOptions.top, "subgraphs.")
@shared.seed
@shared.run_options
def significant(graph: str, **options: object) -> None:
    """Find every closed connected subgraph associated with a binary trait, with family-wise error control.

    GRAPH is an edge list, GraphML, GFA 1, bcalm FASTA, Panaroo's final_graph.gml, or a DBGWAS step1 folder.
    The last two bring their own presence, and DBGWAS its phenotype.
    """
    shared.run(dgm.significant_subgraphs, graph, **options)
