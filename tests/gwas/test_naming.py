"""The genes and the place that a locus gets, on references whose answer is known."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import dgm
from dgm.gwas import thresholds
from tests.gwas.test_alignment import bases, other_strand

GENES = {"first": (1001, 1600), "second": (2601, 3200), "third": (3231, 3800), "far": (20001, 20600)}
CHROMOSOME = bases(22_000, np.random.default_rng(0))


def piece(start, end):
    """From 1, with both ends included."""
    return CHROMOSOME[start - 1 : end]


def annotation(write, chromosome=CHROMOSOME):
    lines = [
        f"chromosome\t.\tCDS\t{start}\t{end}\t.\t+\t0\tID={name};gene={name};product={name} protein\n"
        for name, (start, end) in GENES.items()
    ]
    return write("reference.gff3", "".join([*lines, f"##FASTA\n>chromosome\n{chromosome}\n"]))


@pytest.fixture
def locus_of(write):
    """Run a study whose one cause is a chain of nodes with these sequences, and give its locus."""

    def run(sequences, chromosome=CHROMOSOME, neighbours=(), **options):
        rng = np.random.default_rng(1)
        is_case = pd.Series(np.arange(80) < 40).rename("s{}".format)
        causes = {f"cause{number}": sequence for number, sequence in enumerate(sequences)}
        others = {f"other{number}": bases(40, rng) for number in range(200)}
        others |= {f"neighbour{number}": sequence for number, sequence in enumerate(neighbours)}
        presence = pd.DataFrame(rng.random((len(others), 80)) < 0.5, list(others), is_case.index)
        presence = pd.concat([presence, pd.DataFrame(dict.fromkeys(causes, is_case)).T])
        chain = [*causes, *(name for name in others if name.startswith("neighbour"))]
        result = dgm.gwas(
            [("other0", "other1"), *pairwise(chain)],
            is_case,
            presence=presence,
            nodes=write("nodes.fa", "".join(f">{name}\n{text}\n" for name, text in (causes | others).items())),
            reference=annotation(write, chromosome),
            max_nodes=len(causes),
            **options,
        )
        (locus,) = result.loci().itertuples()
        return locus, result.summary["message"]

    return run


@pytest.mark.parametrize("strand", [str, other_strand])
def test_a_variant_in_a_gene_has_that_gene_and_its_own_bases(locus_of, strand):
    locus, _ = locus_of([strand(piece(2701, 2761))])
    assert (locus.genes, locus.product, locus.placement) == (["second"], "second protein", "aligned")
    assert (locus.start, locus.end, locus.n_places, locus.by_neighbours) == (2701, 2761, 1, False)


def test_a_promoter_variant_keeps_its_gene(locus_of):
    locus, message = locus_of([piece(2401, 2461)])
    assert (locus.genes, locus.placement, locus.start) == (["second"], "intergenic", 2401)
    assert "near second: " in message


def test_a_variant_far_from_every_gene_has_only_its_place(locus_of):
    locus, message = locus_of([piece(4401, 4461)])
    assert (locus.genes, locus.start) == ([], 4401)
    assert "chromosome:4,401: " in message


def test_genes_are_listed_by_their_support(locus_of):
    locus, _ = locus_of([piece(3101, 3161), piece(3301, 3361), piece(3401, 3461)])
    assert (locus.genes, locus.product, locus.start, locus.end) == (["third", "second"], "third protein", 3101, 3461)


@pytest.mark.parametrize(("whole", "partial", "gene"), [(1101, 20101, "first"), (20101, 1101, "far")])
def test_a_repeat_gets_the_place_that_has_most_of_it(locus_of, whole, partial, gene):
    sequences = [piece(whole + 100 * number, whole + 100 * number + 60) for number in range(3)]
    chromosome = CHROMOSOME[: partial - 1] + sequences[0] + CHROMOSOME[partial + 60 :]
    locus, _ = locus_of(sequences, chromosome)
    assert (locus.genes, locus.start, locus.end, locus.n_places) == ([gene], whole, whole + 260, 1)


def test_equal_copies_are_counted(locus_of):
    locus, message = locus_of([piece(1101, 1161)], CHROMOSOME[:20100] + piece(1101, 1161) + CHROMOSOME[20161:])
    assert (locus.genes, locus.n_places) == (["first"], 2)
    assert "In 2 places." in message


def test_a_sequence_that_the_reference_lacks_is_placed_by_its_nearest_neighbour(locus_of, write):
    element = bases(61, np.random.default_rng(2))
    neighbours = [piece(2701, 2761), piece(20101, 20161)]
    locus, _ = locus_of([element], neighbours=neighbours)
    assert (locus.genes, locus.placement, locus.by_neighbours, locus.start) == (["second"], "neighbours", True, 2701)
    locus, _ = locus_of([element], neighbours=neighbours, genes=write("genes.fa", f">blaZ\n{element}\n"))
    assert (locus.genes, locus.placement, locus.by_neighbours, locus.start) == (["blaZ"], "aligned", True, 2701)


@pytest.mark.parametrize(
    ("n_flipped", "node_share", "genes"),
    [(6, 0.5, ["second", "first"]), (9, 0.5, ["first", "second"]), (6, 1 - 1e-15, ["first"])],
    ids=["nearly as strong", "much weaker", "within only the threshold of single nodes"],
)
def test_the_many_nodes_of_a_linked_gene_vote_by_their_strength(write, monkeypatch, n_flipped, node_share, genes):
    monkeypatch.setattr(thresholds, "_NODE_SHARE", node_share)
    rng = np.random.default_rng(2)
    is_case = pd.Series(np.arange(80) < 40).rename("s{}".format)
    sequences = {"cause0": piece(1101, 1160), "cause1": piece(1201, 1260), "cause2": piece(1301, 1360)}
    rows = dict.fromkeys(sequences, is_case)
    for number in range(30):
        sequences[f"weaker{number}"] = piece(2611 + 15 * number, 2670 + 15 * number)
        rows[f"weaker{number}"] = is_case ^ (rng.permutation(80) < n_flipped)
    nodes = write("nodes.fa", "".join(f">{name}\n{text}\n" for name, text in sequences.items()))
    unrelated = pd.DataFrame(np.eye(80), is_case.index, is_case.index)
    options = {"nodes": nodes, "reference": annotation(write), "kinship": unrelated, "max_nodes": 1}
    result = dgm.gwas(list(pairwise(rows)), is_case, presence=pd.DataFrame(rows).T, **options)
    (locus,) = result.loci().itertuples()
    assert (locus.genes, locus.lead_genes, locus.n_subgraphs) == (genes, ["first"], 31)
    assert ("What is counted lies in first" in result.summary["message"]) == (genes[0] == "second")
