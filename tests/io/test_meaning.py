"""What a column means comes from the format or from the user. Where it is in doubt, dgm refuses or says so."""

import gzip
import html
import io
import json
import os
import threading
import zipfile

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import dgm
from dgm.cli.main import cli
from dgm.core.notes import Notes
from dgm.io.annotations.read import read_gene_list
from dgm.io.graphs.choices import graph_choices
from dgm.io.graphs.read import read_edges
from dgm.io.tables.omics import OmicsChoices, read_omics
from dgm.io.tables.omics_layouts import SamplesOfTraits
from dgm.io.tables.traits import read_sample_table, read_trait_rows
from tests.examples import EXAMPLES
from tests.io.test_annotation_formats import links
from tests.io.test_graphs_and_presence import carriers

TRIANGLE = {"A B": 1, "A C": 1, "B C": 1}


def read(source, weighted=True, **options):
    """({"A B": weight}, the warnings as one text)."""
    notes = Notes(choices=graph_choices(options))
    graph = read_edges(source, notes, weighted=weighted).to_graph(notes)
    names = graph.names.to_pylist()
    found = {f"{names[u]} {names[v]}": weight for u, v, weight in zip(*graph.edges(), strict=True)}
    return found, "\n".join(notes.warnings)


def zipped(**members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name.replace("_", "."), text)
    return content.getvalue()


@pytest.mark.parametrize(
    "header",
    [
        "source_gene,target_gene",
        "bait,prey",
        "0,1",
        "Gene A,Gene B",
        "regulatoryGene,targetGene",
        "gene_id_1,gene_id_2",
    ],
)
def test_a_header_is_no_edge(write, header):
    assert read(write("net", f"{header}\nA,B\nB,C\nA,C\n"))[0] == TRIANGLE


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0 1\n1 2\n", {"0 1": 1, "1 2": 1}),
        ("gene1 gene2\ngene3 gene4\n", {"gene1 gene2": 1, "gene3 gene4": 1}),
        ("1 2 3\n2 3 4\n3 4 2\n", {"1 2": 3, "2 3": 4, "3 4": 2}),
        ("1 TP53 0.5\n2 MDM2 0.25\n3 TP53 1\n", {"1 TP53": 0.5, "2 MDM2": 0.25, "3 TP53": 1}),
        ("A PP 2\nB PP 3\n", {"A PP": 2, "B PP": 3}),
        ("u,v,source_name,target_name,w\nA,B,x,y,2\nB,C,y,z,3\n", {"A B": 2, "B C": 3}),
        ("number,source_gene,target_gene,weight\n7,A,B,2\n", {"A B": 2}),
        ("1 7157 472\n2 472 672\n3 672 7157\n", None),
        ("1\tA\tB\t2\n2\tB\tC\t3\n", {"A B": 2, "B C": 3}),
    ],
)
def test_tables_that_look_alike(write, text, expected):
    found, said = read(write("net", text))
    assert found == (expected or {"472 7157": 1, "472 672": 1, "672 7157": 1})
    assert expected or "column 1 counts the rows" in said


def test_an_unknown_header_is_pointed_out_and_the_option_settles_it(write):
    path = write("net", "enzyme\tcofactor\nA\tB\nB\tC\nA\tC\n")
    assert "--header or --no-header" in read(path)[1]
    assert read(path, header=True) == (TRIANGLE, "")
    assert read(path, header=False) == ({**TRIANGLE, "cofactor enzyme": 1}, "")
    assert read(write("net", "source target\nA B\n"), header=False)[0] == {"A B": 1, "source target": 1}
    assert read(write("net", "# from\tto\nA\tB\nB\tC\nA\tC\n"), header=True)[0] == TRIANGLE


@pytest.mark.parametrize(
    ("text", "ends"),
    [
        ("interaction_id,left,right,n\n11,A,B,1\n15,B,C,1\n19,A,C,1\n", "left,right"),
        ("id,left,right\n1,A,B\n2,B,C\n3,A,C\n", "2,3"),
        ("A cuts B\nB cuts C\nA joins C\n", "1,3"),
        ("A pp B 0.5\nB pp C 0.5\nA pp C 0.5\n", "1,3"),
        ("e1 A B\ne2 B C\ne3 A C\n", "2,3"),
        ("0.5 A B\n0.25 B C\n0.5 A C\n", [2, 3]),
        ("study,method,symbol_a,symbol_b,n\nx,y,A,B,1\nx,y,B,C,1\nx,y,A,C,1\n", "Symbol A,4"),
    ],
)
def test_doubtful_ends_are_refused_until_chosen(write, text, ends):
    for weighted in (True, False):
        with pytest.raises(dgm.InputError, match=r"The columns are 1 '.*', 2 '.*--columns"):
            read(write("net", text), weighted)
    assert read(write("net", text), columns=ends)[0] == TRIANGLE


def test_columns_and_weights_by_name_or_number(write):
    frame = pd.DataFrame({"p": [0.5, 0.25], "left": ["A", "B"], "right": ["B", "C"], "z": [2, 3]})
    for source in (frame, write("net", frame.to_csv(index=False))):
        for options in (
            {"columns": "left,right,z"},
            {"columns": (2, 3, 4)},
            {"columns": "2,3", "weight_attribute": "z"},
        ):
            assert read(source, **options)[0] == {"A B": 2, "B C": 3}
        assert "the numbers in 'p', 'z' are not used" in read(source, columns="left,right")[1]
    assert read(write("net", frame.to_csv()), columns="3,4,5")[0] == {"A B": 2, "B C": 3}


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({"columns": "a"}, "SOURCE,TARGET"),
        ({"columns": "1,1"}, "both ends"),
        ({"columns": "0,1"}, "no column '0'"),
        ({"columns": "1,2,2"}, "also be their weight"),
        ({"columns": "1,2,3", "weight_attribute": "w"}, "Give it once"),
        ({"weight_attribute": "score"}, "no column 'score'.*'source', 'target', 'w'"),
        ({"format": "dot"}, "must be one of"),
        ({"format": "graphml"}, "XML"),
        ({"format": "matrix"}, "square matrix"),
        ({"duplicates": "first"}, "must be one of"),
        ({"header": "yes"}, "True or False"),
    ],
)
def test_wrong_options(write, options, phrase):
    with pytest.raises(dgm.InputError, match=phrase):
        read(write("net", "source,target,w\nA,B,1\n"), **options)


def test_scores_that_are_mostly_missing_are_reported(write):
    assert "'score' are not used" in read(write("net", "source,target,score\nA,B,2\nB,C,NA\nA,C,NA\n"))[1]


def test_format_settles_sif_and_bare_matrices(write):
    with pytest.raises(dgm.InputError, match="--format sif"):
        read(write("net", "A cuts B C\nB joins C\n"))
    assert read(write("net", "A cuts B C\nB joins C\n"), format="sif")[0] == TRIANGLE
    assert read(write("net.sif", "A B 2\n"), format="edges")[0] == {"A B": 2}
    path = write("net", "0 2 0 0\n2 0 0 0\n0 0 0 1\n0 0 1 0\n")
    with pytest.raises(dgm.InputError, match="--format matrix"):
        read(path)
    assert read(path, format="matrix")[0] == {"0 1": 2, "2 3": 1}


@pytest.mark.parametrize("writer", [nx.write_graphml, nx.write_gml, nx.write_gexf, nx.write_edgelist, None])
def test_attributes_are_chosen_or_reported(tmp_path, writer):
    source = nx.Graph([("A", "B", {"Score": 9.5, "kind": "x"}), ("B", "C", {"Score": 2.0, "kind": "y"})])
    if writer:
        writer(source, source := tmp_path / "net")
    found, said = read(source)
    assert (found, "'score' are not used" in said.lower(), "kind" in said) == ({"A B": 1, "B C": 1}, True, False)
    assert read(source, weight_attribute="Score") == ({"A B": 9.5, "B C": 2}, "")
    assert read(source, weighted=False)[1] == ""
    for options, phrase in [
        ({"weight_attribute": "w"}, "no attribute 'w'"),
        ({"columns": "1,2"}, "--columns|quot|ragged"),
    ]:
        with pytest.raises(dgm.InputError, match=phrase):
            read(source, **options)
    with pytest.raises(dgm.InputError, match="not a number"):
        read(source, weight_attribute="kind")


@pytest.mark.parametrize("how", ["max", "min", "mean", "sum"])
def test_duplicates_agree_with_pandas_in_any_order(how):
    rng = np.random.default_rng(0)
    ends = rng.choice(list("ABCDE"), (80, 2))
    frame = pd.DataFrame({"source": ends[:, 0], "target": ends[:, 1], "weight": rng.random(80)})
    frame = frame[frame.source != frame.target]
    expected = frame.groupby([" ".join(sorted(pair)) for pair in zip(frame.source, frame.target, strict=True)]).weight
    found = read(frame, duplicates=how)[0]
    assert found == pytest.approx(expected.agg(how).to_dict())
    assert found == read(frame[::-1], duplicates=how)[0]
    with pytest.raises(dgm.InputError, match="--duplicates"):
        read(frame)


def test_a_sum_counts_unweighted_edges_and_a_matrix_may_be_directed():
    assert read([("A", "B"), ("B", "A"), ("B", "C")], duplicates="sum")[0] == {"A B": 2, "B C": 1}
    notes = Notes(choices={"duplicates": "mean"})
    assert read_edges(np.array([[0, 0.2], [0.8, 0]]), notes, threshold=0.4).weights.tolist() == [0.5]


def test_mitab_drops_what_is_no_interaction_and_has_scores_on_request(write):
    def row(first, second, score, negative="false"):
        cells = [first, second, *["-"] * 4, 'psi-mi:"MI:0018"(two hybrid)', *["-"] * 7, score, *["-"] * 20, negative]
        return "\t".join(cells) + "\n"

    path = write(
        "net",
        row("uniprotkb:P1|intact:EBI-1", 'chebi:"CHEBI:7"', "author score:high|intact-miscore:0.56")
        + row("entrez gene/locuslink:7", "biogrid:7", "intact-miscore:0.25")
        + row("uniprotkb:P1", "-", "-")
        + row("uniprotkb:P1", "uniprotkb:P2", "-", "true"),
    )
    found, said = read(path)
    assert found == {"chebi:CHEBI:7 uniprotkb:P1": 1, "biogrid:7 entrez gene/locuslink:7": 1}
    assert all(phrase in said for phrase in ("1 row marked as negative", "1 row without", "'intact-miscore' are not"))
    assert read(path, weight_attribute="intact-miscore")[0] == {
        "chebi:CHEBI:7 uniprotkb:P1": 0.56,
        "biogrid:7 entrez gene/locuslink:7": 0.25,
    }
    with pytest.raises(dgm.InputError, match="line 2: ragged"):
        read(write("net", path.read_text()[:230]))


def test_biogrid_by_other_columns_and_of_several_organisms(write):
    names = ["Entrez Gene", "Official Symbol", "Organism ID"]
    header = "\t".join(["#BioGRID Interaction ID", *(f"{name} Interactor {side}" for name in names for side in "AB")])
    path = write("net", f"{header}\tScore\n1\t5\t6\tA\tB\t9606\t10090\t0.5\n2\t5\t-\tA\tC\t9606\t9606\t-\n")
    found, said = read(path)
    assert (found, "2 organisms" in said, "'Score' are not used" in said) == ({"A B": 1, "A C": 1}, True, True)
    assert read(path, columns="2,3,Score")[0] == {"5 6": 0.5}
    with pytest.raises(dgm.InputError, match="line 2: ragged"):
        read(write("net", path.read_text().replace("\tA\t", "\tA\tmore\t")))


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ('graph g\n{\n/* nodes */\n"a" -- "b";\n}\n', "DOT"),
        ("// made by hand\nstrict digraph {\na -> b\n}\n", "DOT"),
        ('*Vertices 2\n1 "a"\n2 "b"\n*Edges\n1 2\n', "Pajek"),
        ("%%MatrixMarket matrix coordinate real general\n3 4 1\n1 2 0.5\n", "Matrix Market"),
        ('{"data": {}, "elements": {"nodes": []}}', "Cytoscape's JSON"),
        ('[{"numberVerification": []}]', "CX"),
        ('<?xml version="1.0"?>\n<graph label="x" xmlns="http://www.cs.rpi.edu/XGMML"/>', "XGMML"),
        ('<?xml version="1.0"?><rdf:RDF xmlns:bp="http://www.biopax.org/release/biopax-level3.owl#"/>', "BioPAX"),
        ('<sbml level="3"></sbml>', "SBML"),
        ("<!DOCTYPE html>\n<html><body>Not found</body></html>", "web page"),
        ("version https://git-lfs.github.com/spec/v1\noid sha256:0\nsize 1\n", "Git LFS"),
        ("((a:1,b:2):1,c:3);\n", "Newick"),
        (gzip.compress(b"X\n\0\0\0\3\0\4"), "RDS"),
        (gzip.compress(b"BAM\1\0\0"), "BAM"),
        (b"\x89HDF\r\n\x1a\n\0", "HDF5"),
        (b"\x93NUMPY\1\0", "npy"),
        (b"7z\xbc\xaf\x27\x1c\0", "7-Zip"),
        (zipped(a_tsv="A B", b_tsv="B C"), "zip archive of 'a.tsv', 'b.tsv'"),
        (zipped(mimetype="x", content_xml="y"), "OpenDocument"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 18 else "",
)
def test_foreign_formats_are_refused_by_name(write, content, name):
    for reader in (read, carriers):
        with pytest.raises(dgm.InputError, match=name):
            reader(write("input", content))


def test_a_zip_reads_as_its_one_file_and_never_as_a_part_of_it(write):
    content = zipped(net_sif="A cuts B C\nB joins C\n", README_txt="Hello")
    assert read(write("net.zip", content))[0] == TRIANGLE
    for size in range(4, len(content), 7):
        with pytest.raises(dgm.InputError):
            read(write("net.zip", content[:size]))


@pytest.mark.parametrize("pack", [str.encode, lambda text: gzip.compress(text.encode()), lambda text: zipped(a=text)])
def test_a_pipe(tmp_path, pack):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[pack("A B\nB C\nA C\n")], daemon=True).start()
    assert read(pipe)[0] == TRIANGLE


def test_a_command_reads_standard_input_and_says_what_it_read(write, tmp_path):
    presence = write("p.Rtab", "Gene\ts\tt\nA\t1\t1\nB\t0\t0\n")
    arguments = ["significant", "-", "--columns", "left,3", "--presence", presence, "--out", tmp_path / "out"]
    arguments += ["--phenotype", write("t.tsv", "s\ts\t1\nt\tt\t0\n"), "--threads", 1]
    done = CliRunner().invoke(cli, list(map(str, arguments)), input="n,left,right\n1,A,B\n", catch_exceptions=False)
    inputs = json.loads((tmp_path / "out/summary.json").read_text())["inputs"]
    assert inputs["graph"]["read"] == (
        "edge list (comma-separated table with a header); 2 nodes, 1 edge; source = 'left', target = 'right'; "
        "first: 'A' – 'B'"
    )
    assert "trait = column 3" in inputs["phenotype"]["read"]
    assert all(record["read"] in done.stderr for record in inputs.values())
    assert "no node varies" in done.stderr
    page = html.unescape((tmp_path / "out/report.html").read_text())
    assert all(record["read"] in page for record in inputs.values())


@pytest.mark.parametrize("method", EXAMPLES)
def test_every_input_of_every_method_has_its_line(method):
    for role, record in EXAMPLES[method](threads=1).summary["inputs"].items():
        assert record["read"].count("; ") >= (1 if role == "index" else 2), role


ROARY = "Gene,Non-unique Gene name,Annotation,s,t\ng,,x,s_1,{}\n"


@pytest.mark.parametrize("cell", ["", "0", "0.0", "False", "FALSE", "no", "Absent"])
def test_a_cell_that_says_absent(write, cell):
    assert carriers(write("genes.csv", ROARY.format(cell))) == {"g": {"s"}}
    assert not cell or carriers(write("genes.csv", f"Gene,s,t\ng,1,{cell}\n")) == {"g": {"s"}}


@pytest.mark.parametrize("cell", ["NA", "na", "None", "null", "<NA>", "missing", "ND", "unknown", "?"])
def test_a_cell_that_says_missing(write, cell):
    for text in (ROARY, "Gene,s,t\ng,1,{}\n"):
        with pytest.raises(dgm.InputError, match="--missing"):
            carriers(write("genes.csv", text.format(cell)))


@pytest.mark.parametrize(
    "text",
    [
        '"sample" "phenotype"\n"1" "s1" "R"\n"2" "s2" "S"\n"5" "s3" "S"\n',
        '"phenotype" "site"\n"s1" "R" "north"\n"s2" "S" "south"\n"s3" "S" "east"\n',
        '"x"\n"s1" 1\n"s2" 0\n"s3" 0\n',
        "s1\ts1\t1\ns2\ts2\t0\ns3\ts3\t0\n",
        '!Series_title\t"x"\n!Sample_geo_accession\t"s1"\t"s2"\t"s3"\n'
        '!Sample_characteristics_ch1\t"age: 3"\t"phenotype: S"\t"age: 5"\n'
        '!Sample_characteristics_ch1\t"phenotype: R"\t""\t"phenotype: S"\n',
    ],
    ids=["R", "R's row names", "R's vector", "SEER", "GEO"],
)
def test_trait_tables_of_other_tools(write, text):
    table = read_sample_table(write("traits", text), "phenotype", Notes(), ["s1", "s2", "s3"], "x")
    assert table.binary(table.trait_column(None), None)[0] == {"s1": True, "s2": False, "s3": False}
    assert len(read_trait_rows(write("traits", text), "phenotype", Notes())) == 3


def omics(path):
    traits = read_trait_rows({"s1": 1, "s2": 2, "s3": 4}, "phenotype", Notes())
    found = read_omics(path, "omics", Notes(), SamplesOfTraits(traits, set()), OmicsChoices())
    return found.features.to_pylist(), found.samples, found.values.tolist()


@pytest.mark.parametrize(
    "text",
    [
        '!Series_title\t"A "study"\n\n!series_matrix_table_begin\n"ID_REF"\t"s1"\t"s2"\t"s3"\n'
        '"A"\t1\t2\t3\n"B"\t4\t5\t6\n!series_matrix_table_end\n',
        "#1.2\n2\t3\nName\tDescription\ts1\ts2\ts3\nA\tna\t1\t2\t3\nB\tna\t4\t5\t6\n",
        "#1.3\n2\t3\t1\t2\nid\tlength\ts1\ts2\ts3\ndose\tna\t7\t8\t9\nsex\tna\tf\tm\tf\nA\t90\t1\t2\t3\nB\t80\t4\t5\t6\n",
    ],
    ids=["GEO", "GCT 1.2", "GCT 1.3"],
)
def test_wrapped_matrices(write, text):
    assert omics(write("omics", text)) == (["A", "B"], ["s1", "s2", "s3"], [[1, 2, 3], [4, 5, 6]])
    with pytest.raises(dgm.InputError, match="cut short"):
        omics(write("omics", text[: text.rindex("\n", 0, -1) + 1]))


def test_errors_name_their_cause(write):
    counts = "Geneid\tChr\tStart\tEnd\tStrand\tLength\ta/s1.sorted.bam\ta/s2.sorted.bam\nA\t1\t1\t9\t+\t9\t1\t2\n"
    with pytest.raises(dgm.InputError, match=r"has 'a/s1.sorted.bam'.*a folder and an ending"):
        omics(write("omics", counts))
    for text in ("Gene\ts\tt\nA,1,0\nB,0,1\nC,1,1\n", "Gene,s,t\nA,1,0\nB,0,1\nC\t1\t1\n"):
        with pytest.raises(dgm.InputError, match=r"uses tabs.*use commas"):
            carriers(write("genes", text))


def test_a_gene_list_says_which_names_it_leaves_out(write):
    for text, is_warned in (("g1, g2\ng3, g4\n", True), ("g1\t0.5\ng3\tNA\n", False)):
        assert read_gene_list(write("genes", text), notes := Notes()) == ["g1", "g3"]
        assert any("left out 'g2', 'g4'" in warning for warning in notes.warnings) == is_warned


def test_is_a_written_as_a_relationship(write):
    found = links(write("terms", "[Term]\nid: GO:0\n[Term]\nid: GO:1\nrelationship: is_a GO:0 ! root\n"))
    assert found["GO:1"][1] == ["GO:0"]


def test_the_options_reach_the_graph_and_not_the_metric(command, write):
    graph = write("net", "n\tleft\tright\tscore\n1\tA\tB\t4\n2\tB\tA\t2\n3\tB\tC\t0.5\n")
    options = "--columns", "left,right", "--weight-attribute", "score", "--metric", write("metric", "A B\nB C\n")
    first = command("dense", graph, *options, "--duplicates", "mean", "--no-report")
    assert [(row["nodes"], row["density"]) for row in dgm.load(first.out)] == [(["A", "B"], 1.5)]
    assert dgm.load(first.out).summary["inputs"]["graph"]["options"]["duplicates"] == "mean"
    second = command("dense", graph, *options, "--duplicates", "max", "--no-report", out=first.out)
    assert "its graph input was different" in second.stderr


def test_columns_of_hyperedges():
    frame = pd.DataFrame({"member": list("ABC"), "size": 6, "complex": "x"})
    assert next(iter(dgm.densest_subgraphs(frame, hyperedges=True, columns="complex,member,size")))["density"] == 2


def test_a_decomposition_is_verified_as_it_was_read(write):
    graph = write("net", "w,left,right\n2,A,B\n1,B,A\n3,B,C\n3,A,C\n")
    result = dgm.clique_decomposition(graph, columns="left,right,w", duplicates="sum")
    assert ([(row["nodes"], row["weight"]) for row in result], dgm.verify_decomposition(graph, result)) == (
        [(["A", "B", "C"], 3)],
        True,
    )


def test_the_options_reach_an_index_and_its_queries(write):
    graph = write("net", "A cuts B\nB cuts C\nA cuts C\n")
    found = dgm.match_subgraphs(graph, dgm.build_index(graph, format="sif"), columns=(1, 3))
    assert [(row["size"], row["distance"]) for row in found] == [(3, 0)]


def test_duplicates_of_a_correlated_network():
    values = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 3)), columns=list("ABC")).rename(index="s{}".format)
    graph = [("A", "B", 1.0), ("B", "A", 3.0), ("B", "C", 1.0), ("A", "C", 1.0)]
    for how, weight in (("min", 1), ("mean", 2), ("highest", 3)):
        result = dgm.correlated_subgraphs(graph, values, values.A + values.B, duplicates=how, permutations=0)
        assert result.to_networkx(0).edges["A", "B"]["weight"] == weight


@pytest.mark.parametrize("nodes", [["a", "b", "c"], [7, 8, 9]])
def test_an_end_in_the_row_names_is_refused(write, nodes):
    frame = pd.DataFrame({"partner": np.roll(nodes, 1), "w": [0.5, 1.5, 2]}, index=nodes)
    path = write("edges.csv", frame.to_csv())
    for source in (path, frame.rename(columns={"w": "weight"})):
        with pytest.raises(dgm.InputError, match="Name the ends with --columns"):
            read(source)
    assert sorted(read(path, columns="1,2,3")[0].values()) == [0.5, 1.5, 2]
