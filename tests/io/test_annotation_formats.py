"""OBO, GAF, annotation tables, gene lists and hyperedges: as people save them, damaged, and real."""

import contextlib
import gzip
import io
import json
import random
import re

import openpyxl
import pandas as pd
import pytest

import dgm
from dgm.core.notes import Notes
from dgm.dense.annotations.corpus import Hierarchy
from dgm.io.annotations.go_formats import read_gpi
from dgm.io.annotations.ontology import read_ontologies
from dgm.io.annotations.read import read_annotations, read_gene_list
from dgm.io.graphs.hyperedges import read_hyperedges
from dgm.io.text.file import InputFile

GENES = ["NA", "007", "café 1", "a#b", "NaN"]
PAIRS = [(gene, f"GO:{index % 2}") for index, gene in enumerate(GENES)]
OBO = r"""format-version: 1.4
default-namespace: n

[Term]
id: GO:0
name: café \{1\} ! a comment

[Term]
id: GO:1
alt_id: GO:9
is_a: GO:0 {source="a!b"} ! root
"""
GPAD_ROW = "DB\t{}\tenables\t{}\tPMID:1\tECO:0000314\t\t\t20200101\tDB\t\t\n"
GPI_ROW = "DB:{0}\t{0}\t\t\tPR:000000001\tNCBITaxon:1\t\tDB:{0}\t\t\t\n"
URL = "http://purl.obolibrary.org/obo/GO_"
GRAPH = {
    "nodes": [{"id": URL + "0"}, {"id": URL + "1"}],
    "edges": [{"sub": URL + "1", "pred": "is_a", "obj": URL + "0"}],
}


def gaf_row(gene, term, database="DB"):
    return f"{database}\t{gene}\ts\tenables\t{term}\tPMID:1\tIDA\t\tF\t\t\tprotein\ttaxon:1\t20200101\tDB\t\t\n"


def pairs(path):
    found = read_annotations(path, "left", Notes(), {"GO:0", "GO:1"})
    return list(zip(found.genes.to_pylist(), found.terms.to_pylist(), strict=True))


def symbols(path):
    return [product.symbol for product in read_gpi(InputFile(path, "synonyms", Notes())).values()]


def genes(path):
    return read_gene_list(path, Notes())


def hyperedges(path):
    found = read_hyperedges(path, Notes(), weighted=True)
    return found.names.to_pylist(), found.sizes.tolist(), found.weights.tolist()


def links(path):
    terms = Hierarchy.of(read_ontologies([path], Notes())).ontology.terms
    return {identifier: (term.name, term.parents) for identifier, term in terms.items()}


def text(rows, separator="\t", cell="{}"):
    return "".join(separator.join(map(cell.format, row)) + "\n" for row in rows)


def workbook(rows):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(stream)
    return stream.getvalue()


def numbered(rows, *corner):
    return [(*corner, *rows[0]), *((number, *row) for number, row in enumerate(rows[1:], 1))]


TABLES = {
    "annotations": (pairs, [("gene", "term"), *PAIRS], PAIRS),
    "genes": (genes, [("gene",), *zip(GENES)], GENES),
    "hyperedges": (
        hyperedges,
        [("edge", "node", "weight"), *((term, gene, "1.5") for gene, term in PAIRS)],
        (sorted(GENES), [3, 2], [1.5, 1.5]),
    ),
}
FILES = {
    **{kind: (read, text(rows), expected) for kind, (read, rows, expected) in TABLES.items()},
    "gaf": (pairs, "!gaf-version: 2.2\n" + "".join(gaf_row(*pair) for pair in PAIRS), PAIRS),
    "gpad": (pairs, "!gpa-version: 1.1\n" + "".join(map(GPAD_ROW.format, *zip(*PAIRS, strict=True))), PAIRS),
    "gpi": (symbols, "!gpi-version: 2.0\n" + "".join(map(GPI_ROW.format, GENES)), GENES),
    "obo": (links, OBO, {"GO:0": ("café {1}", []), "GO:1": ("", ["GO:0"])}),
    "json": (links, json.dumps({"graphs": [GRAPH]}, indent=1), {"GO:0": ("", []), "GO:1": ("", ["GO:0"])}),
}
SAVED = {
    "bom": lambda content: content.encode("utf-8-sig"),
    "utf-16": lambda content: content.encode("utf-16"),
    "cp1252": lambda content: content.encode("cp1252"),
    "crlf": lambda content: content.replace("\n", "\r\n"),
    "gzip": lambda content: gzip.compress(content.encode()),
    "empty rows": lambda content: "\n" + content.replace("\n", "\n\n"),
    "no last newline": lambda content: content.rstrip("\n"),
}
LAID_OUT = {
    "commas": lambda rows: text(rows, ","),
    "semicolons": lambda rows: text(rows, ";").replace("1.5", "1,5"),
    "quoted": lambda rows: text(rows, ",", '"{}"'),
    "spaces": lambda rows: text(rows, " ", '"{}"'),
    "padded": lambda rows: text(rows, "\t", " {} "),
    "capitals": lambda rows: text([[name.upper() for name in rows[0]], *rows[1:]]),
    "no header": lambda rows: text(rows[1:]),
    "comments": lambda rows: "# made today\n" + text(rows) + "# end\n",
    "title": lambda rows: "Table S1 of our study\n\n" + text(rows),
    "write.csv": lambda rows: text(numbered(rows, ""), ",", '"{}"'),
    "xlsx": workbook,
}


@pytest.mark.parametrize("form", SAVED)
@pytest.mark.parametrize("kind", FILES)
def test_any_way_of_saving_gives_the_clean_result(write, kind, form):
    read, content, expected = FILES[kind]
    assert read(write("file", SAVED[form](content))) == expected


@pytest.mark.parametrize("form", LAID_OUT)
@pytest.mark.parametrize("kind", TABLES)
def test_any_layout_gives_the_clean_result(write, kind, form):
    read, rows, expected = TABLES[kind]
    assert read(write("file", LAID_OUT[form](rows))) == expected


@pytest.mark.parametrize("kind", FILES)
def test_damage_gives_a_result_or_an_input_error(write, kind):
    (read, content, _), rng = FILES[kind], random.Random(0)
    for _ in range(150):
        damaged = bytearray(content.encode())
        for _ in range(rng.randint(1, 4)):
            start = rng.randrange(len(damaged) + 1)
            damaged[start : start + rng.choice([0, 1, 5, 999])] = rng.choices(
                b'\t\n\\"{}[]!#:;,= 0a\xff', k=rng.randrange(3)
            )
        with contextlib.suppress(dgm.InputError):
            read(write("file", bytes(damaged)))
    packed = gzip.compress(content.encode())
    for length in range(2, len(packed), 11):
        with pytest.raises(dgm.InputError):
            read(write("file", packed[:length]))


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("X\nY\n", ["X", "Y"]),
        ("A,B,C\n", ["A", "B", "C"]),
        ('"","hits"\n"1","A"\n"2","B"\n', ["A", "B"]),
        ('"x"\n"1" "A"\n"2" "B"\n', ["A", "B"]),
        (",padj\n7157,0.1\n672,0.2\n", ["7157", "672"]),
        ("rank,symbol\n1,A\n2,B\n", ["A", "B"]),
        ("A\tprotein\nB\tprotein\n", ["A", "B"]),
    ],
)
def test_gene_lists(write, content, expected):
    assert genes(write("genes", content)) == expected


@pytest.mark.parametrize("kind", TABLES)
def test_r_write_table_is_read_or_refused(write, kind):
    """A short header that starts with "gene" may have lost its last name and not its first."""
    read, rows, expected = TABLES[kind]
    with contextlib.suppress(*([dgm.InputError] if rows[0][0] == "gene" else [])):
        assert read(write("file", text(numbered(rows), " ", '"{}"'))) == expected


def test_a_missing_value_in_memory_is_no_gene():
    assert genes(pd.Series(["NA", None, float("nan")])) == ["NA"]


def test_evidence_codes_are_not_taken_for_genes(write):
    with pytest.raises(dgm.InputError, match="call one column 'gene'"):
        pairs(write("file", "term\tevidence\nGO:1\tIDA\n"))


@pytest.mark.parametrize(
    "lines",
    [
        "is_a : GO:0",
        "is_a: GO:\\\n0",
        "! a comment \\\nis_a: GO:0",
        "name: x ! a comment \\\nis_a: GO:0",
        "is_a: GO:0 {" + ", ".join(['source="PMID:1"'] * 300) + "}",
        'is_a: GO:0 {comment="see gci_relation"}',
        "name: {" + "a=" * 200 + "\nis_a: GO:0",
        "relationship: BFO:0000050 GO:0 {cardinality=1} ! x",
    ],
    ids=lambda lines: lines[:25],
)
def test_obo_syntax(write, lines):
    assert links(write("obo", f"[Term]\nid: GO:0\n[Term]\nid: GO:1\n{lines}\n"))["GO:1"][1] == ["GO:0"]


def test_a_link_to_an_alt_id_counts_and_one_to_an_undefined_term_is_reported(write):
    notes = Notes()
    ontology = read_ontologies([write("obo", OBO + "[Term]\nid: GO:2\nis_a: GO:9\nis_a: GO:404\n")], notes)
    assert Hierarchy.of(ontology).graph.n_edges == 2
    assert "1 parent term that no ontology file defines: 'GO:404'" in notes.warnings[0]


def test_one_gaf_identifier_in_two_databases_is_reported(write):
    notes = Notes()
    read_annotations(write("gaf", gaf_row("1", "GO:1") + gaf_row("1", "GO:0", "other")), "left", notes, set())
    assert "several databases" in notes.warnings[0]


# The counts are from grep.
@pytest.mark.parametrize(
    ("name", "rows", "negated", "invalid_lines"),
    [
        ("goa-human-2.2-rows-noheader.gaf", 30, 0, []),
        ("goa-yeast-2.1.gaf", 28, 0, []),
        ("mgi-2.0-with-NOT.gaf", 40, 10, []),
        ("ontobio-qualifiers-2.2.gaf", 9, 1, [7, 10, 11]),
        ("gene2go-2018-head.tsv", 9, 0, []),
    ],
)
def test_real_annotation_files(data, name, rows, negated, invalid_lines):
    notes = Notes()
    found = read_annotations(data / "dense/formats" / name, "left", notes, set())
    assert (len(found.genes), notes.dropped.get("left_not_rows", 0)) == (rows - negated - len(invalid_lines), negated)
    assert all(re.fullmatch(r"GO:\d{7}", term) for term in found.terms.to_pylist())
    assert list(map(int, re.findall(r"line (\d+) \(", " ".join(notes.warnings)))) == invalid_lines


@pytest.mark.parametrize(("name", "n_terms"), [("go-2013-excerpt.obo", 39), ("po-2026-excerpt.obo", 68)])
def test_real_obo_files(data, name, n_terms):
    path = data / "dense/formats" / name
    stanzas = "".join(part for part in path.read_text().split("\n[") if part.startswith("Term]"))
    found = links(path)
    assert len(found) == n_terms
    expected = re.findall(r"^(?:is_a:|relationship: part_of) (\S+)", stanzas, re.MULTILINE)
    assert [parent for _, parents in found.values() for parent in parents] == expected


@pytest.mark.parametrize("name", ["obograph-nucleus.json", "obograph-obsoletion.json"])
def test_real_obo_graphs(data, name):
    path = data / "dense/formats" / name
    graph = json.loads(path.read_text())["graphs"][0]
    found = links(path)
    assert len(found) == sum(node.get("type", "CLASS") == "CLASS" for node in graph["nodes"])
    classes = {node["id"] for node in graph["nodes"] if node.get("type", "CLASS") == "CLASS"}
    assert sum(len(parents) for _, parents in found.values()) == sum(
        edge["sub"] in classes and edge["pred"].endswith(("is_a", "BFO_0000050")) for edge in graph.get("edges", [])
    )
