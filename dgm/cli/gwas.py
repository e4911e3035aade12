"""`dgm gwas`."""

import click

import dgm
from dgm.cli import shared
from dgm.cli.shared import COUNT
from dgm.core.types import ThresholdRule
from dgm.gwas.options import GwasOptions

_TERMS = f"""
{shared.NODE_TERMS}
kinship: How closely the samples are related. Allowing for it keeps the markers of a lineage from passing for causes.
locus: Significant subgraphs that lie close together in the graph, such as those of one gene.
signal: An association that remains when the stronger ones are allowed for.
candidate: A node that passes only a second test, for causes that the kinship hides. It has no error control.
"""


@shared.command("Which genes cause this trait? From assemblies to named loci.", _TERMS)
@click.argument("inputs", nargs=-1)
@click.option("--phenotype", metavar="FILE", help="A row for each sample, with its traits and covariates.")
@click.option(
    "--trait",
    multiple=True,
    metavar="COLUMN",
    help="Classes, quantities or MICs. Repeatable.  [default: 'phenotype', or the only one]",
)
@shared.case
@shared.model_options
@click.option("--tree", metavar="NEWICK", help="A tree of the samples, to average into the kinship and to draw.")
@click.option(
    "--reference",
    multiple=True,
    metavar="FILE",
    help="For gene names: FASTA and GFF3, GFF3 with its FASTA, or GenBank. Repeatable.",
)
@click.option("--genes", multiple=True, metavar="FASTA", help="Known genes, such as ResFinder's or CARD's. Repeatable.")
@shared.presence_options
@click.option("--max-nodes", type=COUNT, default=GwasOptions.max_nodes, help="The most nodes in a subgraph.")
@click.option(
    "--max-signals", type=COUNT, default=GwasOptions.max_signals, help="The most independent signals of a trait."
)
@click.option("--alpha", type=float, default=GwasOptions.alpha, help="The family-wise error rate of each trait.")
@click.option(
    "--threshold",
    type=shared.choice(ThresholdRule),
    default=GwasOptions.threshold,
    help="weighted gives single nodes half of the error rate, and bonferroni gives every test the same share.",
)
@shared.budget(GwasOptions.budget, "40 s", " to list the subgraphs once")
@shared.graph_options
@shared.run_options
def gwas(inputs: tuple[str, ...], **options: object) -> None:
    """Find the genes that go with a trait, allowing for kinship, as a short list of named loci.

    INPUTS are assemblies (files, folders, archives or a list of paths), a folder that dgm pangenome wrote, or any graph
    that dgm significant reads.
    """
    shared.run(dgm.gwas, list(inputs), **options)
