"""Genes by their many names, GPAD with GPI, one file on both sides, and publications."""

import pandas as pd
import pytest

import dgm
from dgm.io.annotations.evidence import publications_in

OBO = "".join(
    f"[Term]\nid: {term}\nname: {term}\nnamespace: {term[0]}\n{links}"
    for term, links in {"P:1": "", "P:2": "is_a: P:1\n", "P:3": "is_a: P:1\n", "C:1": ""}.items()
)
BOTH = "P:1", "C:1"


def gaf(*genes):
    """Each gene is (identifier, symbol, synonyms, terms), and optionally its references."""
    return "!gaf-version: 2.1\n" + "".join(
        f"DB\t{gene}\t{symbol}\t\t{term}\t{''.join(cited)}\tIDA\t\tP\t\t{synonyms}\tprotein\ttaxon:1\t20200101\tDB\t\t\n"
        for gene, symbol, synonyms, terms, *cited in genes
        for term in terms
    )


def table(genes, terms=BOTH):
    return "gene\tterm\n" + "".join(f"{gene}\t{term}\n" for gene in genes for term in terms)


@pytest.fixture
def patterns(write):
    def run(left, right=None, synonyms=(), namespaces=("P", "C"), **options):
        return dgm.annotation_patterns(
            write("left", left),
            write("right", right or left),
            ontology=write("obo", OBO),
            namespaces=namespaces,
            synonyms=[write(f"synonyms{number}", text) for number, text in enumerate(synonyms)],
            **options,
        )

    return run


def names(result):
    row = next(iter(result))
    return dict(zip(row["genes"], row["gene_ids"], strict=True))


GAF = gaf(
    ("S1", "ABC1", "YAL001C|shared|LONE", BOTH),
    ("S2", "ABC2", "YAL002C|shared|ABC1", BOTH),
    ("S3", "LONE", "", ["P:1"]),
    ("S4", "abc2", "", BOTH),
)


def test_genes_are_found_by_any_name_and_shown_as_listed(patterns):
    result = patterns(GAF, genes=["yal001c", "ABC2", "DB:S4"])
    assert names(result) == {"yal001c": "S1", "ABC2": "S2", "DB:S4": "S4"}
    assert list(result.gene_table().index) == ["yal001c", "ABC2", "DB:S4"]
    row = next(iter(patterns(GAF)))
    assert (row["genes"], row["gene_symbols"]) == (["S1", "S2", "S4"], ["ABC1", "ABC2", "abc2"])


def test_no_gene_is_guessed(patterns):
    result = patterns(GAF, genes=["ABC1", "shared", "LONE", "YAL001C"])
    assert (names(result), result.summary["genes_not_found"]) == ({"ABC1": "S1"}, ["shared", "LONE"])
    assert result.summary["dropped"]["genes_repeated"] == 1
    assert any("several genes have the name" in text and "'shared'" in text for text in result.summary["warnings"])
    with pytest.raises(dgm.InputError, match="could be any of 'S2', 'S4'"):
        patterns(GAF, genes=["Abc2"])
    with pytest.raises(dgm.InputError, match="`synonyms`"):
        patterns(GAF, genes=["TP53"])


HGNC = "symbol\talias\tNCBI Gene ID\tUniProt ID\nAAA\told, CCC\t1\tP00001, P00011\nBBB\t\t2\tP00002\nCCC\t\t3\t\n"


def test_a_table_of_synonyms_joins_the_list_and_the_sides(patterns):
    result = patterns(table("12"), synonyms=[HGNC], genes=["old", "P00002", "CCC"])
    assert (names(result), result.summary["genes_not_found"]) == ({"old": "1", "P00002": "2"}, ["CCC"])
    left = gaf(("P00001", "x", "", ["P:1"]), ("P00011", "y", "", ["P:2"]), ("unlisted", "BBB", "", ["P:1", "P:2"]))
    result = patterns(left, table("12"), [HGNC], genes=["AAA", "2"])
    assert (names(result), result.summary["density_exact"]) == ({"AAA": "P00001", "2": "unlisted"}, "4/3")
    assert any("2 identifiers are 1 gene" in text for text in result.summary["warnings"])
    with pytest.raises(dgm.InputError, match="one table"):
        patterns(table("12"), synonyms=[HGNC, HGNC])


def test_an_approved_symbol_is_no_synonym_of_another_gene(patterns):
    annotations = gaf(("P00001", "AAA", "CCC", BOTH), ("P00002", "BBB", "", BOTH))
    assert names(patterns(annotations, synonyms=[HGNC], genes=["BBB", "CCC"])) == {"BBB": "P00002"}


def test_a_number_of_another_database_is_not_taken_for_ncbis(patterns):
    annotations = gaf(("1", "BBB", "", BOTH), ("2", "AAA", "", BOTH))
    assert names(patterns(annotations, synonyms=[HGNC], genes=["old"])) == {"old": "2"}
    assert names(patterns(annotations.replace("DB\t", "NCBIGene\t"), synonyms=[HGNC], genes=["old"])) == {"old": "1"}


def test_a_gaf_joins_a_table_by_its_synonym_column(patterns):
    assert list(names(patterns(GAF, table(["YAL001C", "YAL002C", "shared"])))) == ["YAL001C", "YAL002C"]


GPAD_ROWS = [
    ("A1-2", "", "P:1", "0000314"),
    ("A1", "", "C:1", "0000314"),
    ("A2", "", "P:1", "0000501"),
    ("A2", "", "C:1", "0000314"),
    ("A2", "NOT", "P:2", "0000314"),
]
GPAD = {
    "1.1": "".join(
        f"DB\t{gene}\t{no and 'NOT|'}part_of\t{term}\tPMID:1\tECO:{eco}\t\t\t20200101\tDB\t\t\n"
        for gene, no, term, eco in GPAD_ROWS
    ),
    "2.0": "".join(
        f"DB:{gene}\t{no}\tRO:0002331\t{term}\tPMID:1\tECO:{eco}\t\t\t2020-01-01\tDB\t\t\n"
        for gene, no, term, eco in GPAD_ROWS
    ),
}
PRODUCTS = [("A1", "ONE", "uno", "A1", ""), ("A1-2", "ONE-b", "", "A1", ""), ("A2", "TWO", "", "A2", "NCBIGene:22")]
GPI = {
    version: "".join(line.format(*product) for product in PRODUCTS)
    for version, line in {
        "1.1": "{}\t{}\tname\t{}\tprotein\ttaxon:1\tDB:{}\t{}\t\n",
        "1.2": "DB\t{}\t{}\tname\t{}\tprotein\ttaxon:1\tDB:{}\t{}\t\n",
        "2.0": "DB:{}\t{}\tname\t{}\tPR:000000001\tNCBITaxon:1\tHGNC:9\tDB:{}\t\t{}\t\n",
    }.items()
}


@pytest.mark.parametrize("has_header", [True, False])
@pytest.mark.parametrize(("gpad", "gpi"), [("1.1", "1.1"), ("1.1", "1.2"), ("2.0", "2.0")])
def test_gpad_with_gpi(patterns, gpad, gpi, has_header):
    annotations = (f"!gpa-version: {gpad}\n" if has_header else "") + GPAD[gpad]
    products = (f"!gpi-version: {gpi}\n" if has_header else "") + GPI[gpi]
    result = patterns(annotations, synonyms=[products])
    assert (names(result), result.summary["dropped"]["left_not_rows"]) == ({"ONE": "A1", "TWO": "A2"}, 1)
    assert names(patterns(annotations, synonyms=[products], genes=["uno", "22"])) == {"uno": "A1", "22": "A2"}


def test_gpad_evidence_answers_to_codes_and_to_eco_terms(patterns):
    for options in ({"exclude_evidence": "IEA"}, {"evidence": "ida"}, {"evidence": "ECO:0000314"}):
        assert names(patterns(GPAD["2.0"], synonyms=[GPI["2.0"]], **options)) == {"ONE": "A1"}
    warnings = patterns(GPAD["2.0"].replace("0000501", "0009999"), exclude_evidence="IEA").summary["warnings"]
    assert any("no evidence code of GO is known for 'ECO:0009999'" in text for text in warnings)


def test_bad_gpad_and_gpi(patterns):
    assert (
        patterns(GPAD["2.0"] + "DB:A3\tP:1\n" + GPAD["2.0"].replace("NOT", "no")).summary["dropped"][
            "left_invalid_rows"
        ]
        == 2
    )
    with pytest.raises(dgm.InputError, match="this one as `synonyms`"):
        patterns("!gpi-version: 2.0\n" + GPI["2.0"])
    with pytest.raises(dgm.InputError, match="No shared gene names: the GPI"):
        patterns(GPAD["2.0"], synonyms=[GPI["2.0"].replace(":A", ":B")])
    with pytest.raises(dgm.InputError, match="which goes on a side"):
        patterns(GPAD["2.0"], synonyms=["!gpa-version: 2.0\n" + GPAD["2.0"]])


def test_one_file_on_both_sides_pairs_no_term_with_itself(patterns):
    rows = [f"{gene}\tP:1\n" for gene in "abcde"] + [f"{gene}\t{term}\n" for gene in "fg" for term in ("P:2", "C:1")]
    result = patterns("".join(rows), "".join(rows[::-1]), namespaces=None, disjoint=True)
    assert [(row["left_terms"], row["right_terms"], row["genes"]) for row in result] == [(["C:1"], ["P:2"], ["f", "g"])]
    assert "--namespaces" in result.summary["warnings"][0]
    assert patterns("".join(rows), namespaces=("P", "any")).summary["density"] == 1
    assert len(patterns("".join(rows[:5]), namespaces=None)) == 0
    # Two sources that agree on a term do say something.
    assert patterns("".join(rows), "".join(rows[1:]), namespaces=None).summary["density"] == 2


def test_pairs_within_one_namespace(patterns):
    result = patterns(table("ab", ["P:1", "P:2"]) + "c\tP:1\n", namespaces=None)
    assert list(result.gene_table().columns) == ["P:1 × P:2", "P:2 × P:1"]
    assert list(names(result)) == ["a", "b"]


def test_publications_behind_a_pattern(patterns, tmp_path):
    annotations = gaf(
        ("S1", "A", "", BOTH, "DB_REF:7|PMID:10"),
        ("S1", "A", "", ["C:1"], "PMID:11"),
        ("S2", "B", "", ["P:1"], "PMID:10"),
        ("S2", "B", "", ["C:1"], "GO_REF:0000002"),
        ("S2", "B", "", ["P:2"], "PMID:12"),
        ("S3", "unlisted", "", BOTH, "PMID:13"),
    )
    options = {"genes": ["A", "B"], "max_distance": (0, 0)}
    patterns(annotations, **options, out=tmp_path / "out")
    assert dgm.load(tmp_path / "out").publications().to_numpy().tolist() == [
        ["PMID:10", 2, 3, ["A", "B"], ["C:1", "P:1"]],
        ["PMID:11", 1, 1, ["A"], ["C:1"]],
    ]
    assert len(pd.read_csv(tmp_path / "out/patterns/publications_0.tsv", sep="\t")) == 2
    assert "PMID:11" in (tmp_path / "out/report.html").read_text()
    assert "PMID:12" in list(patterns(annotations, **options, propagate=1).publications().publication)
    assert patterns(table("ab")).publications().empty


def test_what_counts_as_a_publication(patterns):
    cells = "MGI:MGI:1|PMID:2|doi:10.1/x", "DOI:10.1/x|PMC3", "GO_REF:0000002", "123"
    assert list(map(publications_in, cells)) == [["PMID:2"], ["DOI:10.1/x"], [], []]
    gene2go = "GeneID\tGO_ID\tPubMed\n1\tP:1\t5|6\n1\tC:1\t-\n"
    assert list(patterns(gene2go).publications().publication) == ["PMID:5", "PMID:6"]
