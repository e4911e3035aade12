"""References and gene databases."""

import gzip

import pytest

import dgm
from dgm.core.notes import Notes
from dgm.io.genomes.features import Gene, read_gene_databases, read_references

SEQUENCE = "ATGAAACCCGGGTTTTAACCTTAGGGCCCAAATTTCATGG"
FASTA = f">chr1 a genome\n{SEQUENCE[:25]}\n{SEQUENCE[25:].lower()}\n"
GENES = [Gene("chr1", 1, 18, "+", "abcA", "pump; big"), Gene("chr1", 21, 38, "-", "T_2", "unknown")]


def gff(*features):
    return "##gff-version 3\n" + "".join("chr1\tx\t{}\t{}\t{}\t.\t{}\t0\t{}\n".format(*each) for each in features)


SECOND = "CDS", 21, 38, "-", "ID=T_2;locus_tag=T_2;product=unknown"
ANNOTATIONS = {
    "prokka": gff(("CDS", 1, 18, "+", "ID=T_1;Name=abcA;gene=abcA;product=pump%3B big"), SECOND),
    "bakta": gff(("CDS", 1, 18, "+", "ID=T_1;Name=a big pump;product=pump%3B big;gene=abcA"), SECOND),
    "artemis": gff(("CDS", 1, 18, "+", 'ID=T_1;primary_name=abcA;product="pump; big"'), SECOND),
    "ncbi": gff(
        ("region", 1, 40, "+", "ID=chr1:1..40"),
        ("gene", 1, 18, "+", "ID=gene-1;Name=abcA;locus_tag=T_1"),
        ("CDS", 1, 18, "+", "ID=cds-1;Parent=gene-1;Name=WP_1.1;protein_id=WP_1.1;product=pump%3B big"),
        ("gene", 21, 38, "-", "ID=gene-2;Name=T_2;locus_tag=T_2"),
        ("CDS", 21, 38, "-", "ID=cds-2;Parent=gene-2;Name=WP_2.1;protein_id=WP_2.1;product=unknown"),
    ),
    "ensembl": gff(
        ("gene", 1, 18, "+", "ID=gene:1;Name=abcA;description=pump%3B big"),
        ("mRNA", 1, 18, "+", "ID=transcript:1;Parent=gene:1;Name=abcA-1"),
        ("CDS", 1, 18, "+", "ID=CDS:1;Parent=transcript:1"),
        SECOND,
    ),
}
GENBANK = f"""LOCUS       chr1                      40 bp    DNA     linear   BCT 01-JAN-2020
DEFINITION  A genome.
FEATURES             Location/Qualifiers
     gene            1..18
                     /gene="abcA"
     CDS             1..18
                     /product="pump;
                     big"
     CDS             complement(21..38)
                     /locus_tag="T_2"
                     /product="unknown"
ORIGIN
        1 {SEQUENCE.lower()}
//
"""


@pytest.fixture
def read(write):
    return lambda *texts: read_references([write(f"file{i}", text) for i, text in enumerate(texts)], Notes())


@pytest.mark.parametrize("tool", ANNOTATIONS)
def test_each_tool_s_gff_gives_the_same_genes(read, tool):
    annotation = ANNOTATIONS[tool]
    for texts in ([FASTA, annotation], [annotation, FASTA], [f"{annotation}##FASTA\n{FASTA}".replace("\n", "\r\n")]):
        found = read(*texts)
        assert (found.sequences, found.genes) == ({"chr1": SEQUENCE}, GENES)


def test_genbank(read):
    for text in (GENBANK, GENBANK.replace(" ", "\xa0"), gzip.compress(GENBANK.replace("\n", "\r\n").encode())):
        assert (read(text).sequences, read(text).genes) == ({"chr1": SEQUENCE}, GENES)


def test_drafts_that_share_a_contig_name_stay_apart(read):
    whole = ANNOTATIONS["prokka"] + FASTA
    assert list(read(whole, whole.replace("ATGAAA", "ATGCCC")).sequences) == ["chr1", "file1:chr1"]


def test_a_reference_without_genes_says_that_it_gives_no_names(read):
    with pytest.warns(dgm.DgmWarning, match="positions and no names"):
        read(FASTA)


@pytest.mark.parametrize(
    ("texts", "phrase"),
    [
        ([ANNOTATIONS["prokka"]], "no sequence is given"),
        ([ANNOTATIONS["prokka"], FASTA.replace("chr1", "NC_1")], "are called 'NC_1'"),
        ([ANNOTATIONS["prokka"], ">chr1\nACGT\n"], "starts past the end"),
        ([gff(("CDS", 1, 18, "+", 'gene_id "a";')), FASTA], "GTF"),
        ([ANNOTATIONS["prokka"].replace("\t", " "), FASTA], "line 2"),
        ([GENBANK[:-30]], "cut short"),
        ([GENBANK.replace("LOCUS ", "LOCUS\t")], "no record"),
        ([GENBANK[: GENBANK.index("ORIGIN")] + "CONTIG      join(A1.1:1..40)\n//\n"], "with its sequence"),
        ([">p\nMKLLEFPQ\n"], "protein"),
        ([FASTA + ">chr1\nACGT\n"], "two sequences are called"),
    ],
)
def test_refusals(read, texts, phrase):
    with pytest.raises(dgm.InputError, match=phrase):
        read(*texts)


@pytest.mark.parametrize(
    ("header", "name"),
    [
        ("tet(M)_12_FR671418", "tet(M)"),
        ("blaTEM-1B_1_AY458016.1", "blaTEM-1B"),
        ("gb|X1.1|+|0-1920|ARO:3000186|tet(M) [Some species]", "tet(M)"),
        ("resfinder~~~erm(B)_1~~~JN899585 Erythromycin", "erm(B)_1"),
        ("0|WP_1.1|NG_1.1|1|1|aac(2')-Ia|aac(2')-Ia|acetyltransferase NG_1.1:1-537", "aac(2')-Ia"),
        ("VFG000001(gb|NP_1) (ply) pneumolysin [Toxin]", "ply"),
        ("my_gene_2 my own", "my_gene_2"),
    ],
)
def test_names_in_gene_databases(write, header, name):
    assert read_gene_databases([write("genes.fa", f">{header}\n{SEQUENCE}\n")], Notes()).genes[0].name == name
