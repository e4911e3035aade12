"""The annotation graph, its readers and its gene tables."""

import json
import math

import pandas as pd
import pytest

import dgm
from dgm.core.notes import Notes
from dgm.dense.simulate import write_annotations
from dgm.io.annotations.ontology import read_ontologies
from dgm.io.annotations.read import read_annotations

OBO = r"""format-version: 1.4
default-namespace: left

[Term]
id: L:0

[Term]
id: L:1
name: first \! one {note="x"} ! a comment
alt_id: L:91
is_a: L:0 {source="a!b"} ! root

[Term]
id: L:2
relationship: part_of L:0
relationship: regulates L:1
is_a: R:0

[Term]
id: L:3
is_a: L:2
is_a: L:1 {gci_relation="part_of", gci_filler="X:1"}

[Term]
id: L:8
is_obsolete: true
replaced_by: L:2

[Term]
id: L:9
is_obsolete: true
replaced_by: L:1
replaced_by: L:2

[Typedef]
id: part_of
is_a: overlaps

[Term]
id: R:0
namespace: right

[Term]
id: R:1
namespace: right
is_a: R:0

[Term]
id: GO:0008150
"""
LEFT = "g1\tL:91;L:8;L:1\ng2\tL:1;L:3;L:9\ng3\tL:1;L:2;L:77;GO:0008150\ng4\tL:2\n"
RIGHT = "gene\tterm\tevidence\ng1\tR:0\tIDA\ng1\tR:1\tIDA\ng2\tR:1\tIDA\ng3\tR:1\tIEA\n"


@pytest.fixture
def patterns(write):
    def run(left=LEFT, right=RIGHT, **options):
        return dgm.annotation_patterns(
            write("left.txt", left), write("right.txt", right), ontology=write("terms.obo", OBO), **options
        )

    return run


def test_terms_are_mapped_and_drops_are_counted(patterns):
    result = patterns(epsilon=99)
    graph = result.to_networkx(int(result.to_pandas()["size"].idxmax()))
    weights = {(u, v): weight for u, v, weight in graph.edges(data="weight")}
    assert weights == {("L:1", "R:0"): 1, ("L:1", "R:1"): 3, ("L:2", "R:0"): 1, ("L:2", "R:1"): 2, ("L:3", "R:1"): 1}
    assert result.summary["dropped"] == {
        "left_unknown_terms": 1,
        "left_obsolete_terms": 1,
        "left_root_terms": 1,
        "genes_on_one_side": 1,
    }
    assert graph.nodes["L:1"]["label"] == "first ! one"


def test_distance_runs_over_is_a_and_part_of_only(patterns):
    assert patterns(include=["L:91", "L:3"]).to_pandas().left_diameter[0] == 3
    result = patterns(max_distance=[(1, 1), (2, 1), (2, 0)])
    assert [entry["density_exact"] for entry in result.summary["by_distance"]] == ["3/2", "7/4", "5/3"]
    with pytest.raises(dgm.InputError, match="too far apart"):
        patterns(include=["L:1", "L:2"], max_distance=(1, 1))


def test_gene_table_and_its_gaps(patterns):
    result = patterns(max_distance=(2, 0))
    assert result.gene_table().to_dict("index") == {
        "g1": {"L:1 × R:1": 1, "L:2 × R:1": 1},
        "g3": {"L:1 × R:1": 1, "L:2 × R:1": 1},
        "g2": {"L:1 × R:1": 1, "L:2 × R:1": 0},
    }
    assert result.missing_annotations()[["gene", "term", "implied"]].to_numpy().tolist() == [["g2", "L:2", True]]


def test_options_that_choose_annotations(patterns):
    assert patterns(exclude_evidence="iea").summary["n_genes"] == 2
    assert patterns(evidence=["IEA"]).to_pandas().genes[0] == ["g3"]
    assert "L:1" not in patterns(exclude="L:91").to_pandas().nodes[0]
    summary = patterns(genes=["G1", "g2", "g9"]).summary
    assert (summary["n_genes"], summary["genes_not_found"]) == (2, ["g9"])


def test_information_content_weights(patterns):
    # Of four left genes, three have L:1. All three right genes have R:1.
    weights = math.log(5) / math.log(5 / 3), math.log(4) / math.log(4 / 3)
    row = next(iter(patterns(information_content=True, max_distance=(0, 0), include=["L:1", "R:1"])))
    assert row["density"] == pytest.approx(3 / sum(weights), rel=1e-3)


def test_same_terms_on_both_sides_are_told_apart(patterns):
    assert {name.partition(":")[0] for name in patterns(right=LEFT).to_pandas().nodes[0]} == {"left", "right"}


def gaf_row(gene, term, qualifier="involved_in"):
    return (
        "\t".join(
            [
                "DB",
                f"id-{gene}",
                gene,
                qualifier,
                term,
                "PMID:1",
                "IDA",
                "",
                "P",
                "",
                "",
                "protein",
                "taxon:1",
                "20200101",
                "DB",
                "",
                "",
            ]
        )
        + "\n"
    )


def test_gaf_and_gene2go_equal_the_table(patterns):
    pairs = [("g1", "L:1"), ("g2", "L:1"), ("g2", "L:2")]
    expected = list(patterns("".join(f"{gene}\t{term}\n" for gene, term in pairs)))
    gaf = (
        "!gaf-version: 2.2\n"
        + "".join(gaf_row(*pair) for pair in pairs)
        + gaf_row("g3", "L:1", "NOT|involved_in")
        + gaf_row("g3", "L:1", "made up")
    )
    result = patterns(gaf)
    assert list(result) == expected
    assert any("line 6" in warning for warning in result.summary["warnings"])
    rows = (
        "".join(f"1\t{gene}\t{term}\tIDA\t-\tname\t-\tProcess\n" for gene, term in pairs)
        + "1\tg3\tL:1\tIDA\tNOT enables\tname\t-\tProcess\n"
    )
    assert list(patterns("#tax_id\tGeneID\tGO_ID\tEvidence\tQualifier\tGO_term\tPubMed\tCategory\n" + rows)) == expected


def test_obo_graph_json(write):
    url = "http://purl.obolibrary.org/obo/"
    replaced = {"deprecated": True, "basicPropertyValues": [{"pred": url + "IAO_0100001", "val": url + "X_1"}]}
    nodes = [
        {"id": url + "X_1", "lbl": "one"},
        {"id": url + "X_2"},
        {"id": url + "X_3", "meta": replaced},
        {"id": url + "RO_1", "type": "PROPERTY"},
    ]
    edges = [{"sub": url + "X_2", "pred": url + predicate, "obj": url + "X_1"} for predicate in ("BFO_0000050", "RO_1")]
    ontology = read_ontologies([write("x.json", json.dumps({"graphs": [{"nodes": nodes, "edges": edges}]}))], Notes())
    assert (list(ontology.terms), ontology.terms["X:2"].parents, ontology.resolve("X:3")) == (
        ["X:1", "X:2", "X:3"],
        ["X:1"],
        "X:1",
    )


@pytest.mark.parametrize(
    ("left", "options", "phrases"),
    [
        ("g1\tHP:1\n", [], ["match no ontology", "'HP:1'"]),
        ("G1\tL:1\n", [], ["No shared gene names", "letter case"]),
        (LEFT, ["--namespaces", "process", "any"], ["namespace 'process'", "'left'"]),
        (LEFT, ["--include", "L:0"], ["unknown node"]),
        (LEFT, ["--exclude", "L:404"], ["unknown term"]),
        (LEFT, ["--permutations", 9], ["--genes"]),
    ],
)
def test_bad_input(command, write, left, options, phrases):
    command(
        "annotations", write("left", left), write("right", RIGHT), "--ontology", write("obo", OBO), *options
    ).refused(*phrases)


def test_planted_pattern_its_gaps_and_its_p_value(tmp_path, client):
    data = write_annotations(tmp_path, seed=3)
    options = {"ontology": data.ontology, "max_distance": (2, 2), "permutations": 19, "disjoint": True, "top": 2}
    result = dgm.annotation_patterns(data.left, data.right, genes=data.genes, **options)
    table = result.to_pandas()
    assert set(table.nodes[0]) == data.terms
    assert (
        set(result.missing_annotations()[["gene", "term"]][: len(data.hidden)].itertuples(index=False, name=None))
        == data.hidden
    )
    assert table.p_value[0] == 1 / 20 < table.p_value[1]
    pd.testing.assert_frame_equal(
        dgm.annotation_patterns(data.left, data.right, genes=data.genes, client=client, **options).to_pandas(), table
    )


@pytest.mark.parametrize(
    ("name", "options", "density"),
    [
        ("ca-GrQc", {}, "515/23"),
        ("ca-HepPh-lcc", {}, "119"),
        ("email-Enron", {}, "20726/555"),
        ("as-caida20071105", {"unweighted": True}, "1543/88"),
    ],
)
def test_real_graphs(data, name, options, density):
    summary = dgm.densest_subgraphs(data / f"dense/graphs/{name}.txt.gz", **options).summary
    assert (summary["density_exact"], summary["optimal"]) == (density, True)


TAIR = "tair881-go.tsv.gz", "tair881-po.tsv.gz", "go-basic-2022-07-01", "po-2026"
TAIR_2010 = "tair-go-2010.id2gos.gz", "tair-go-2010.id2gos.gz", "go-2013-07-13"
HUMAN = "human-go.tsv.gz", "human-hpo.tsv.gz", "go-basic-2022-07-01", "hp-2025-01-16"


@pytest.mark.parametrize(
    ("files", "method", "densities"),
    [
        (TAIR, "exact", {(None, None): "44497/55", (1, 1): "421/4", (2, 3): "1559/9", (4, 4): "4056/11"}),
        (TAIR, "half-radius", {(2, 3): "647/4"}),
        (TAIR, "full-radius", {(2, 3): "404"}),
        (TAIR_2010, "exact", {(2, 3): "11/6", (4, 4): "7/3"}),
        (HUMAN, "exact", {(None, None): "171657/64", (2, 3): "1286"}),
    ],
)
def test_real_annotations(data, files, method, densities):
    folder = data / "dense/annotations"
    options = (
        {"genes": folder / "SD1.txt", "namespaces": ("biological_process", "cellular_component")}
        if files == TAIR_2010
        else {}
    )
    ontologies = [data / f"dense/ontologies/{name}.obo.gz" for name in files[2:]]
    result = dgm.annotation_patterns(
        folder / files[0],
        folder / files[1],
        ontology=ontologies,
        max_distance=list(densities),
        method=method,
        **options,
    )
    outcomes = [
        (entry["density_exact"], entry["optimal"], entry["within_distance"]) for entry in result.summary["by_distance"]
    ]
    assert outcomes == [(density, method == "exact", method != "full-radius") for density in densities.values()]


def test_invalid_rows_of_the_ontobio_fixture_are_reported_by_line(data):
    notes = Notes()
    annotations = read_annotations(data / "dense/formats/ontobio-qualifiers-2.2.gaf", "left", notes, set())
    assert (len(annotations.genes), notes.dropped) == (5, {"left_invalid_rows": 3, "left_not_rows": 1})
    assert all(f"line {number} (" in notes.warnings[0] for number in (7, 10, 11))
