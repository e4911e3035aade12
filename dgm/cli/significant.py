"""`dgm significant`."""

import click

import dgm
from dgm.association.options import Test
from dgm.cli import shared
from dgm.cli.shared import COUNT
from dgm.core.errors import InputError, examples
from dgm.significant.options import SignificantOptions

_TERMS = f"""
{shared.NODE_TERMS}
closure: A subgraph together with every neighbour that adds no carrier. A subgraph that has them all is closed.
level: Level 1 is the closure of each node. Each further level adds one neighbour, and takes the closure again.
strata: Groups of samples, such as lineages. Cases are compared only with the controls of their own group.
fisher, cmh: Fisher's exact test, and the Cochran-Mantel-Haenszel test for strata. exact-cmh is safe for rare variants.
mixed: A regression that allows for kinship, which is how closely the samples are related.
"""


@shared.command("Connected sets of variants that go with a trait.", _TERMS, allow_extra_args=True)
@click.argument("graph", required=False)
@shared.presence_options
@click.option("--phenotype", metavar="FILE", help="A row for each sample, with the trait.")
@shared.trait
@shared.case
@click.option(
    "--strata",
    multiple=True,
    metavar="COLUMN|FILE",
    help="Test within these groups: a column, FILE or FILE:COLUMN. Several are crossed.",
)
@click.option("--populations", type=COUNT, help="Make this many strata by clustering the genotypes.")
@click.option(
    "--test",
    type=shared.choice(Test),
    help="mixed allows for kinship, and takes MICs.  [default: fisher; with strata exact-cmh, or cmh if there are "
    "permutations; with --covariate or --kinship mixed]",
)
@shared.model_options
@click.option("--alpha", type=float, default=SignificantOptions.alpha, help="The family-wise error rate.")
@click.option("--max-nodes", type=COUNT, help="Test only subgraphs of at most this many nodes.")
@click.option("--max-bp", type=COUNT, help="Test only subgraphs whose node lengths add up to at most this.")
@click.option("--all-nodes", is_flag=True, help="Also test single nodes whose closure is past those limits.")
@click.option("--max-levels", type=COUNT, help="Test only this many levels; 1 is single nodes, closed.")
@shared.budget(SignificantOptions.budget, "40 s")
@shared.permutations("Set the threshold by shuffling the trait this many times (Westfall-Young).")
@click.option("--conjunction", is_flag=True, help="A carrier has all of a subgraph's nodes, not any.")
@click.option("--maximal", is_flag=True, help="Keep only significant subgraphs inside no other.")
@shared.top(SignificantOptions.top, "subgraphs.")
@shared.seed
@shared.graph_options
@shared.run_options
def significant(graph: str | None, **options: object) -> None:
    """Find every closed connected subgraph associated with a trait, with family-wise error control.

    GRAPH is a pangenome folder, an edge list, GraphML, GEXF, GFA 1, bcalm FASTA, Panaroo's final_graph.gml, or a
    DBGWAS or unitig-counter folder. Without it, each node of --presence is tested alone. To go from assemblies to a
    short list of genes, use dgm gwas.
    """
    if more := click.get_current_context().args:
        raise InputError(
            f"dgm significant takes one graph, and was given {examples([graph, *more])}. If these are assemblies, "
            "use dgm gwas, or build their graph with dgm pangenome."
        )
    shared.run(dgm.significant_subgraphs, graph, **options)
