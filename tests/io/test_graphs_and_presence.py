"""Edge lists, matrices, sequence graphs, presence files and node tables, as people save and damage them."""

import bz2
import csv
import gzip
import io
import lzma
import random

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import dgm
from dgm.core.native.bits import unpack
from dgm.core.notes import Notes
from dgm.io.genomes.presence import read_presence
from dgm.io.graphs.node_tables import read_node_details, read_node_weights
from dgm.io.graphs.read import read_edges


def edges(source):
    found = read_edges(source, Notes())
    weights = [1] * len(found.sources) if found.weights is None else found.weights.tolist()
    return sorted(zip(found.sources.to_pylist(), found.targets.to_pylist(), weights, strict=True))


def carriers(source):
    found = read_presence(source, Notes())
    rows = unpack(found.bits, len(found.samples)).astype(bool)
    samples = np.array(found.samples)
    return {node: set(samples[row].tolist()) for node, row in zip(found.nodes.to_pylist(), rows, strict=True)}


def lengths(source):
    _, names, details = read_node_details(source, Notes())
    return dict(zip(names.to_pylist(), details.get("length") or details["sequence"], strict=True))


def weights(source):
    _, names, values = read_node_weights(source, Notes(), pa.array([], pa.large_string()))
    return dict(zip(names.to_pylist(), values.tolist(), strict=True))


TABLES = {
    "edges": (
        edges,
        [["source", "target", "weight"], ["007", "NA", 1.5], ["Café", "a b", 0.25], ["x#1", "NaN", 2]],
        [("007", "NA", 1.5), ("Café", "a b", 0.25), ("x#1", "NaN", 2)],
    ),
    "matrix": (
        edges,
        [["", "007", "NA", "é"], ["007", 0, 0.5, 0], ["NA", 0.5, 0, 0], ["é", 0, 0, 0]],
        [("007", "NA", 0.5), ("NA", "007", 0.5)],
    ),
    "presence": (
        carriers,
        [["Gene", "001", "sé", "s 3"], ["NA", 1, 0, 1], ["007", 0, 1, 0], ["x#1", 0, 0, 0]],
        {"NA": {"001", "s 3"}, "007": {"sé"}, "x#1": set()},
    ),
    "lengths": (lengths, [["node", "length"], ["007", 31], ["NA", 55], ["é", 9]], {"007": 31, "NA": 55, "é": 9}),
    "weights": (weights, [["node", "weight"], ["007", 1.5], ["NA", 2], ["é", 3]], {"007": 1.5, "NA": 2, "é": 3}),
}
TEXTS = {
    "gfa": (edges, "H\tVN:Z:1.0\nS\t01\tACGT\nS\té\t*\tLN:i:4\nL\t01\t+\té\t-\t3M\n", [("01", "é", 1)]),
    "bcalm": (edges, ">01 LN:i:4 L:+:é:-\nACGT\n>é LN:i:4\nAAGT\n", [("01", "é", 1)]),
    "gml": (
        edges,
        'graph [\nnode [ id 0 label "01" ]\nnode [ id 1 label "é" ]\nedge [ source 0 target 1 weight 2 ]\n]\n',
        [("01", "é", 2)],
    ),
    "pyseer": (carriers, "ACGT | 01:1 é:1\nAAGT | é:1\n", {"ACGT": {"01", "é"}, "AAGT": {"é"}}),
    "roary": (
        carriers,
        'Gene,Non-unique Gene name,Annotation,01,é\nNA,,"a, b",x_1,\n007,,c,,y_2\n',
        {"NA": {"01"}, "007": {"é"}},
    ),
}


def written(rows, separator="\t", **options):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator="\n", **options).writerows(rows)
    return text.getvalue()


ENCODINGS = {
    "utf-8": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "cp1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "no last line end": lambda text: text.rstrip("\n").encode(),
    "empty lines": lambda text: text.replace("\n", "\n\n").encode(),
    "comment": lambda text: f"# made by a script\n{text}".encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
}
LAYOUTS = {
    "commas": lambda rows: written(rows, ","),
    "semicolons and decimal commas": lambda rows: written(rows, ";").replace(".", ","),
    "spaces": lambda rows: written(rows, " ", quoting=csv.QUOTE_NONNUMERIC),
    "quoted": lambda rows: written(rows, ",", quoting=csv.QUOTE_ALL),
    "padded": lambda rows: written([[f" {cell} " for cell in row] for row in rows]),
    "title": lambda rows: "Table S1\n\n" + written(rows),
    "empty rows": lambda rows: written([*rows[:2], [""] * len(rows[0]), *rows[2:]], ","),
    "capitals": lambda rows: written([[rows[0][0].upper(), *rows[0][1:]], *rows[1:]]),
}
SAMPLES = {**{kind: (read, written(rows), want) for kind, (read, rows, want) in TABLES.items()}, **TEXTS}


@pytest.mark.parametrize("kind", SAMPLES)
def test_every_encoding_gives_the_clean_result(kind, write):
    read, text, expected = SAMPLES[kind]
    for form, encode in ENCODINGS.items():
        assert read(write("input", encode(text))) == expected, form


@pytest.mark.parametrize("kind", TABLES)
def test_every_layout_gives_the_clean_result(kind, write):
    read, rows, expected = TABLES[kind]
    for form, layout in LAYOUTS.items():
        assert read(write("input", layout(rows))) == expected, form


@pytest.mark.parametrize("kind", TABLES)
@pytest.mark.parametrize("corner", [[], [""]])
def test_row_names_as_r_writes_them(kind, corner, write):
    read, rows, expected = TABLES[kind]
    if kind in ("matrix", "presence"):
        rows = [[*corner, *rows[0][1:]], *rows[1:]]
    else:
        rows = [[*corner, *rows[0]], *([str(number), *row] for number, row in enumerate(rows[1:], 1))]
    assert read(write("input", written(rows, ",", quoting=csv.QUOTE_NONNUMERIC))) == expected


@pytest.mark.parametrize("kind", SAMPLES)
def test_damage_gives_a_result_or_an_input_error(kind, write):
    (read, text, _), rng, refused = SAMPLES[kind], random.Random(kind), 0
    for _ in range(250):
        content = bytearray(text.encode())
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(content) + 1)
            piece = rng.choice([b"", b"\t", b"\n", b'"', b",", b"#", b"-", b"9e999", b"[", b"]", rng.randbytes(1)])
            content[at : at + rng.choice([0, 1, 5, 999])] = piece
        try:
            read(write("input", bytes(content)))
        except dgm.InputError:
            refused += 1
    assert 0 < refused < 250


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
def test_a_truncated_archive_is_never_a_shorter_graph(compress, write):
    content = compress(written([[f"a{index}", f"b{index}"] for index in range(40)]).encode())
    for size in range(len(content)):
        with pytest.raises(dgm.InputError):
            edges(write("input", content[:size]))


@pytest.mark.parametrize(
    "text",
    [
        ",A,B,C\na,0,1,2\nb,1,0,0\nc,2,0,0\n",
        ",a,b,c\na,0,1,2\nb,1,0,0\nc,2,0,0\nTotal,3,1,2\n",
        "c,b,a,\n2,1,0,a\n0,0,1,b\n0,0,2,c\n",
    ],
)
def test_a_faulty_matrix_is_not_taken_for_an_edge_list(text, write):
    with pytest.raises(dgm.InputError, match="looks like a square matrix"):
        edges(write("input", text))


def test_a_correlation_frame_is_a_matrix_although_its_last_bits_differ():
    frame = pd.DataFrame(np.abs(np.corrcoef(np.random.default_rng(0).normal(size=(6, 20)))))
    assert not frame.equals(frame.T)
    assert read_edges(frame, Notes()).from_matrix
    assert dgm.densest_subgraphs(frame).summary["n_edges"] == 15


@pytest.mark.parametrize(("name", "encoding"), [("Зите", "cp1251"), ("铂粉父", "gbk"), ("αβγ", "cp1253")])
def test_other_code_pages_are_not_guessed(name, encoding, write):
    with pytest.raises(dgm.InputError, match="Save the file as UTF-8"):
        edges(write("input", f"a\tb\nb\t{name}\n".encode(encoding)))


def test_node_columns_in_any_order_and_numbers_as_numpy_writes_them(write):
    assert lengths(write("input", "length\tnode\n31\ta\n55\tb\n")) == {"a": 31, "b": 55}
    assert weights(write("input", "weight\tnode\n1.5\ta\n2\tb\n")) == {"a": 1.5, "b": 2}
    assert carriers(write("input", "Gene\ts\tt\na\t1.000e+00\t0.000e+00\n")) == {"a": {"s"}}
    with pytest.raises(dgm.InputError, match="must be 0 or 1"):
        carriers(write("input", "Gene\ts\tt\na\t1.000e-01\t0\n"))


def lines_of(path):
    return (gzip.open if path.suffix == ".gz" else open)(path, "rt", newline="")


def test_real_presence_files(data):
    folder = data / "significant/formats"
    for path in [*folder.glob("*/*.[Rr]tab"), *folder.glob("*/*.Rtab.gz")]:
        with lines_of(path) as lines:
            header, *rows = (line.strip().split("\t") for line in lines if line.strip())
        expected = {row[0]: {s for s, cell in zip(header[1:], row[1:], strict=True) if cell == "1"} for row in rows}
        assert carriers(path) == expected, path
    for name, first_sample in [
        ("panaroo/gene_presence_absence.csv", 3),
        ("panaroo/gene_presence_absence_roary.csv", 14),
        ("scoary/Gene_presence_absence.csv.gz", 14),
    ]:
        with lines_of(folder / name) as lines:
            _, *rows = csv.reader(lines)
        expected = {row[0]: sum(cell not in ("", "0", "-") for cell in row[first_sample:]) for row in rows}
        assert {node: len(samples) for node, samples in carriers(folder / name).items()} == expected, name
    for name in ("pyseer/kmers_head5.txt", "unitig_caller/bifrost_query.pyseer"):
        rows = [line.split() for line in (folder / name).read_text().splitlines()]
        assert carriers(folder / name) == {row[0]: {cell.rpartition(":")[0] for cell in row[2:]} for row in rows}


def test_real_graph_files(data):
    folder = data / "significant/formats"
    records = [line.split("\t") for line in (folder / "bcalm/folA.gfa").read_text().splitlines()]
    links = {frozenset((record[1], record[3])) for record in records if record[0] == "L"}
    for name in ("bcalm/folA.gfa", "bcalm/folA.unitigs.fa"):
        assert {frozenset(edge[:2]) for edge in edges(folder / name)} == links
        assert len(read_edges(folder / name, Notes()).nodes) == sum(record[0] == "S" for record in records)
    genes, found = (
        nx.read_gml(folder / "panaroo/final_graph.gml"),
        read_edges(folder / "panaroo/final_graph.gml", Notes()),
    )
    assert (len(found.nodes), len(found.sources)) == (len(genes), genes.number_of_edges())
    unitigs = folder / "unitig_caller/test_unitigs.fasta"
    assert len(read_node_details(unitigs, Notes())[1]) == unitigs.read_text().count(">")
