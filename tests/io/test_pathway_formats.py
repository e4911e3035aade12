"""GraphML, GPML, KGML, SIF, archives and the side tables of matching: as people save them, and damaged."""

import bz2
import codecs
import gzip
import io
import random
import re
import tarfile
import zipfile
from contextlib import suppress
from xml.dom import minidom

import networkx as nx
import pytest

import dgm
from dgm.core.notes import Notes
from dgm.io.graphs.labelled import read_graphs, read_groups
from dgm.io.text.xml import MAX_NESTING
from dgm.match.inputs import _read_mismatch_penalties
from tests.match.test_readers import CYTOSCAPE, GPML_2013, GPML_2021, KGML, archived

SAMPLES = {
    "old.gpml": GPML_2013.replace("G6P", "Protéine"),
    "new.gpml": GPML_2021.replace("G6P", "Protéine"),
    "map.xml": KGML.replace("AAA", "Protéine"),
    "net.graphml": CYTOSCAPE.replace("MDM2", "Protéine"),
    "net.sif": "Protéine\tpp\t007\tNA\nNA\tpd\ta #b\nalone\n",
}
FORMS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "cp1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "empty lines": lambda text: f"\n\n{text}\n\n".encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2 of utf-16": lambda text: bz2.compress(text.encode("utf-16")),
}


def read(path, notes=None):
    (graph,) = read_graphs(path, "graph", notes or Notes(quiet=True)).graphs
    return graph


def edges(graph):
    names = graph.graph.names.to_pylist()
    return {f"{names[u]}–{names[v]}" for u, v in zip(*graph.graph.edges()[:2], strict=True)}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", SAMPLES)
def test_every_way_of_saving_gives_the_clean_graph(write, name, form):
    clean = read(write(name, SAMPLES[name]))
    assert "Protéine" in clean.texts
    assert read(write(f"other/{name}", FORMS[form](SAMPLES[name]))).fingerprint() == clean.fingerprint()


@pytest.mark.parametrize("form", FORMS)
def test_every_way_of_saving_gives_the_clean_side_tables(write, form):
    groups = read_groups(write("groups", FORMS[form]("Group;Label\né;007\nNA;b\n")), Notes(quiet=True))
    assert groups.to_pydict() == {"label": ["007", "b"], "group": ["é", "NA"]}
    penalties = write("penalties", FORMS[form]("first;second;penalty\né;007;0,5\nNA;b;2\n"))
    assert _read_mismatch_penalties(penalties, Notes(quiet=True)) == {("007", "é"): 0.5, ("NA", "b"): 2}


def test_the_penalty_column_is_found_by_its_header(write):
    assert _read_mismatch_penalties(write("a.csv", "Penalty,x,y\n2,7,5\n"), Notes(quiet=True)) == {("5", "7"): 2}
    with pytest.raises(dgm.InputError, match=r"line 2: .*'high'"):
        _read_mismatch_penalties(write("b.csv", "x,y,penalty\na,b,high\n"), Notes(quiet=True))


@pytest.mark.parametrize(
    ("encoding", "title"), [("ISO-8859-1", "é"), ("windows-1251", "белок"), ("GBK", "蛋白"), ("UTF-16", "β")]
)
def test_a_declared_encoding_is_followed(write, encoding, title):
    content = f'<?xml version="1.0" encoding="{encoding}"?><pathway title="{title}"/>'.encode(encoding)
    assert read(write("a.xml", content)).title == title


def yed(texts, ids=("n0", "n1", "n2"), label="<y:ShapeNode><y:NodeLabel>{}<y:LabelModel/></y:NodeLabel></y:ShapeNode>"):
    nodes = "".join(
        f'<node id="{key}"><data key="d6">{label.format(text)}</data></node>'
        for key, text in zip(ids, texts, strict=True)
    )
    return (
        '<graphml xmlns:y="http://www.yworks.com/xml/graphml"><key for="node" id="d6" yfiles.type="nodegraphics"/>'
        f'<graph>{nodes}<edge source="{ids[0]}" target="{ids[1]}"/></graph></graphml>'
    )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"ids": ("n0::n0", "n0::n1", "n4")},
        {"label": '<y:Label Text="{}"/>'},
        {"label": "<y:Label><y:Label.Text>{}</y:Label.Text></y:Label>"},
    ],
)
def test_yed_nodes_are_known_by_their_drawn_text(write, options):
    assert edges(read(write("a.graphml", yed(["TP53", "MDM2", "ATM"], **options)))) == {"MDM2–TP53"}
    repeated = read(write("b.graphml", yed(["TP53", "A;B", "TP53"], **options)))
    assert (repeated.labels, repeated.texts) == ([["TP53"], ["A;B"], ["TP53"]], ["TP53", "A;B", "TP53"])


def test_repeated_names_are_labels_only_where_ids_are_made_up(tmp_path):
    def labels(ids):
        graph = nx.path_graph(ids)
        nx.set_node_attributes(graph, dict(zip(ids, "AAB", strict=True)), "name")
        graph.nodes[ids[2]]["label"] = "own"
        nx.write_graphml_xml(graph, tmp_path / "a.graphml")
        return read(tmp_path / "a.graphml").labels

    assert labels(["n0", "n1", "n2"]) == [["A"], ["A"], ["own"]]
    assert labels(["P1", "P2", "P3"]) == [["P1"], ["P2"], ["own"]]


def test_nodes_with_only_a_made_up_id_get_a_warning(write):
    notes = Notes(quiet=True)
    read(write("a.graphml", yed(["TP53", "", "ATM"])), notes)
    assert ["1 node with no label" in warning for warning in notes.warnings] == [True]


def test_nested_graphs_and_ports_are_flattened(write):
    inner = '<graph><node id="b"><port name="p"/></node><node id="c"/><edge source="b" target="c"/></graph>'
    content = (
        f'<graphml><graph><node id="a">{inner}</node><edge source="a" target="b" targetport="p"/></graph></graphml>'
    )
    assert edges(read(write("a.graphml", content))) == {"a–b", "b–c"}


def test_older_kgml_names_its_compounds(write):
    older = re.sub(r'<(reaction|substrate|product) id="\d"', r"<\1", KGML).replace('C1" type', 'C1 gl:G1" type')
    assert {"cpd:C1 gl:G1–cpd:C2", "cpd:C2–xyz:1 xyz:2"} <= edges(read(write("a.xml", older)))


@pytest.mark.parametrize(
    "content",
    [
        "a pp b c\na pd b\n",
        "  a   pp  b c \n",
        '"a" "binds to" "b"\n"a" "pp" "c"\n',
        '"a"\t"pp"\t"b"\n"a"\t"pp"\t"c"\n',
        "a\tpp\tb\t\t\n\t\t\t\na\t\t\tc\n",
        "a\t\tb\tc\n",
        "# made by hand\nMy network\nSource\tInteraction\tTarget\na\tpp\tb\tc\n",
        "PARTICIPANT_A\tINTERACTION_TYPE\tPARTICIPANT_B\na\tpp\tb\tc\n",
    ],
)
@pytest.mark.parametrize("name", ["net.sif", "net.sif.txt"])
def test_sif_as_tables_write_it(write, name, content):
    graph = read(write(name, content))
    assert (graph.name, graph.graph.n_nodes, edges(graph)) == ("net", 3, {"a–b", "a–c"})


BOMB = "".join(f'<!ENTITY e{level + 1} "{f"&e{level};" * 10}">' for level in range(9))


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.sif", "a pp b\nc d\n", "line 2: .* two fields"),
        ("a.sif", "a\tpp\tb\n\tpp\tc\td\n", "line 2: .* missing"),
        ("a.sif", "\n", "empty"),
        ("a.sif", "a,pp,b\n", "commas"),
        ("a.sif", "source\tinteraction\ttarget\tscore\na\tpp\tb\t1\n", "three columns"),
        ("a.graphml", "<graphml><graph><locator/></graph></graphml>", "locator"),
        ("a.graphml", "<graphml><graph><hyperedge/></graph></graphml>", "hyperedges"),
        ("a.graphml", "<graphml><graph/><graph/></graphml>", "2 graphs"),
        ("a.graphml", '<graphml><graph><edge source="a" target="b"/></graph></graphml>', "unknown node"),
        ("a.xml", '<pathway><relation entry1="1" entry2="2"/></pathway>', "unknown entry"),
        ("a.xml", '<?xml version="1.0" encoding="unheard-of"?><pathway/>', "encoding"),
        *(
            ("a.xml", content, cause)
            for root in ("graphml", "Pathway", "pathway")
            for content, cause in [
                (f"<{root}>{'<a>' * MAX_NESTING}{'</a>' * MAX_NESTING}</{root}>", "nesting"),
                (f'<!DOCTYPE {root} [<!ENTITY e0 "lol">{BOMB}]><{root}>&e9;</{root}>', "entities"),
            ]
        ),
    ],
    ids=lambda value: value[:20],
)
def test_refusals_name_the_cause(write, name, content, cause):
    with pytest.raises(dgm.InputError, match=cause):
        read(write(name, content))


def zipped(method):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        archive.writestr(zipfile.ZipInfo("net.sif"), SAMPLES["net.sif"] * 9, method)
    return buffer.getvalue()


ARCHIVES = {
    "deflate.zip": zipped(zipfile.ZIP_DEFLATED),
    "lzma.zip": zipped(zipfile.ZIP_LZMA),
    "bzip2.zip": zipped(zipfile.ZIP_BZIP2),
    "plain.tar": archived("", {"é/net.sif": SAMPLES["net.sif"].encode()})[:3072],
    "packed.tar.xz": archived("xz", {"net.sif": SAMPLES["net.sif"].encode()}),
}


def damaged(content, rng):
    start = rng.randrange(len(content))
    stop, other = start + rng.choice([1, 1, 4, 30]), rng.randrange(len(content))
    values = list(re.finditer(rb'"[^"]*"', content))
    if values and rng.random() < 0.5:
        # Swapping attribute values keeps XML well-formed, and so reaches the readers behind the parser.
        start, stop = rng.choice(values).span()
        return content[:start] + rng.choice([b'""', rng.choice(values)[0]]) + content[stop:]
    filling = rng.choice([b"", rng.randbytes(stop - start), content[other : other + stop - start]])
    return content[:start] + filling + content[stop:]


@pytest.mark.parametrize("name", [*SAMPLES, *ARCHIVES])
def test_damage_gives_a_result_or_an_input_error(write, name):
    content, rng = ARCHIVES.get(name) or SAMPLES[name].encode(), random.Random(name)
    for _ in range(150):
        with suppress(dgm.InputError):
            read_graphs(write(name, damaged(content, rng)), "graph", Notes(quiet=True))


@pytest.mark.parametrize("name", [*SAMPLES, *ARCHIVES])
def test_a_truncated_file_is_never_a_shorter_graph(write, name):
    content = ARCHIVES.get(name) or SAMPLES[name].encode()
    # Plain SIF has no end mark, so only its compression can show a cut.
    content = gzip.compress(content) if name.endswith(".sif") else content
    clean = read(write(name, content)).fingerprint()
    for size in random.Random(name).sample(range(12, len(content)), 40):
        with suppress(dgm.InputError):
            assert read(write(name, content[:size])).fingerprint() == clean


def test_real_gpml_against_a_count_of_its_boxes(data, write):
    """Both versions. Each distinct cross-reference, or text without one, is a node."""
    for archive, (text, source, key) in {
        "gpml2013a.tar.gz": ("TextLabel", "Database", "ID"),
        "gpml2021.tar.gz": ("textLabel", "dataSource", "identifier"),
    }.items():
        with tarfile.open(data / "match" / archive, "r|gz") as files:
            found = (files.extractfile(entry).read() for entry in files if entry.name.endswith(".gpml"))
            contents = [content for _, content in zip(range(20), found, strict=False)]
        assert contents
        for content in contents:
            molecules = set()
            for box in minidom.parseString(content).getElementsByTagName("DataNode"):
                xref = next((child for child in box.childNodes if child.nodeName == "Xref"), box)
                parts = xref.getAttribute(source), xref.getAttribute(key).strip().removeprefix("CHEBI:")
                if not box.getAttribute("aliasRef"):
                    molecules.add(parts if all(parts) else " ".join(box.getAttribute(text).split()))
            assert read(write("real.gpml", content)).graph.n_nodes == len(molecules - {""})
