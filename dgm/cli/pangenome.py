"""`dgm pangenome`."""

import click

import dgm
from dgm.cli import shared
from dgm.core.types import MissingCalls
from dgm.pangenome.options import PangenomeOptions, PresenceRule

_TERMS = """
k-mer: A stretch of k bases.
unitig: A longest chain of overlapping k-mers that never branches.
De Bruijn graph: Its nodes are the unitigs of all genomes, and an edge joins two that overlap by k - 1 bases.
"""


@shared.command("The graph of a set of genomes, and who carries each node.", _TERMS)
@click.argument("inputs", metavar="INPUT...", nargs=-1)
@click.option("--presence", metavar="FILE", help="For a graph: nodes by samples, as Rtab, Roary CSV, pyseer or VCF.")
@click.option("--nodes", metavar="FILE", help="For a graph: each node's length or sequence, as a table or FASTA.")
@click.option("-k", type=shared.COUNT, default=PangenomeOptions.k, help="The length of the k-mers: odd, at most 31.")
@click.option(
    "--presence-rule",
    type=shared.choice(PresenceRule),
    default=PangenomeOptions.presence_rule,
    help="Split a unitig where its samples change, or let any or all of its k-mers make a carrier.",
)
@click.option("--missing", type=shared.choice(MissingCalls), help="What a missing call counts as.  [default: an error]")
@click.option("--gfa", is_flag=True, help="Also write pangenome.gfa, for Bandage.")
@shared.graph_options
@shared.run_options
def pangenome(inputs: tuple[str, ...], **options: object) -> None:
    """Build the De Bruijn graph of assemblies, as a folder that dgm gwas and dgm significant take.

    INPUT is FASTA files, folders, quoted patterns, tar or zip archives, or files that list paths, with or without
    the samples' names. Or it is one graph that dgm significant reads, which is then stored in the same way.
    """
    shared.run(dgm.build_pangenome, list(inputs), **options)
