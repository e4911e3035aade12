"""Matching across systems of identifiers, and the names of KEGG's boxes."""

from functools import partial

import networkx as nx
import pandas as pd
import pyarrow.parquet as pq
import pytest

import dgm

SYMBOLS, NUMBERS = ["AAA", "BBB", "CCC", "DDD"], [11, 12, 13, 14]
ENSEMBL = [f"ENSG{number:011}" for number in range(4)]
SYNONYMS = pd.DataFrame({"symbol": SYMBOLS, "entrez": NUMBERS, "ensembl": ENSEMBL})
BOXES = """<pathway name="path:hsa00003" title="Boxes">
<entry id="1" name="hsa:99 hsa:11" type="gene"><graphics name="FIRST, alias..."/></entry>
<entry id="2" name="hsa:12" type="gene"><graphics name="BBB"/></entry>
<entry id="3" name="hsa:13" type="gene"><graphics name="CCC"/></entry>
<entry id="4" name="undefined" type="group"><component id="3"/><component id="76"/></entry>
<relation entry1="1" entry2="2" type="PPrel"/><relation entry1="2" entry2="4" type="PPrel"/>
<relation entry1="3" entry2="75" type="PPrel"/>
<reaction id="2" name="rn:R1"><substrate id="77" name="cpd:C1"/></reaction></pathway>"""


def path(prefix, names):
    return nx.path_graph([f"{prefix}:{name}" for name in names])


QUERY = path("ncbigene", NUMBERS)
GRAPHS = {"twin": path("ensembl", ENSEMBL), "part": path("ncbigene", NUMBERS[:3])}


def match(query, index, **options):
    result = dgm.match_subgraphs(query, index, threads=1, **options)
    return list(result), " ".join(result.summary["warnings"])


@pytest.mark.parametrize("options", [{}, {"route": "index"}, {"score": "similarity"}])
def test_synonyms_pair_at_no_cost_wherever_they_are_given(options, tmp_path):
    plain = dgm.build_index(GRAPHS, out=tmp_path, report=False)
    rows, warnings = match(QUERY, plain, **options)
    assert [row["graph"] for row in rows] == ["part"]
    assert all(text in warnings for text in ("different systems", "NCBI Gene", "Ensembl", "--synonyms"))
    rows, warnings = expected = match(QUERY, plain, synonyms=SYNONYMS, permutations=3, **options)
    assert ([rows[0][key] for key in ("graph", "size", "mismatches", "similarity")], warnings) == (
        ["twin", 4, 0, 1],
        "",
    )
    assert match(QUERY, dgm.build_index(GRAPHS, synonyms=SYNONYMS), permutations=3, **options) == expected
    dgm.build_index({"part": GRAPHS["part"]}, synonyms=SYNONYMS, out=tmp_path, report=False)
    dgm.build_index({"other": nx.path_graph(["ensembl:x", "ensembl:y"])}, out=tmp_path, report=False)
    assert match(QUERY, tmp_path, permutations=3, **options) == expected


def test_an_index_knows_its_synonyms_by_their_content(tmp_path, monkeypatch):
    index = partial(dgm.build_index, GRAPHS, out=tmp_path / "index", report=False)
    search = partial(match, QUERY, tmp_path / "index", out=tmp_path / "matches", report=False)
    index(synonyms=SYNONYMS)
    expected = search()
    # As after an upgrade of pyarrow, the same table is now written as other bytes.
    monkeypatch.setattr(pq, "write_table", partial(pq.write_table, store_schema=False))
    assert index(synonyms=SYNONYMS).summary["warnings"] == []
    assert search() == expected
    assert "replace the ones" in " ".join(index(synonyms=SYNONYMS[:2]).summary["warnings"])
    with pytest.raises(dgm.InputError, match="index input was different"):
        search()


def test_other_synonyms_are_another_run(tmp_path):
    index = dgm.build_index(GRAPHS)
    match(QUERY, index, synonyms=SYNONYMS, out=tmp_path, report=False)
    for other in (None, SYNONYMS[:2]):
        with pytest.raises(dgm.InputError, match="synonyms input was different"):
            match(QUERY, index, synonyms=other, out=tmp_path)
    assert "do not join" in match(QUERY, index, synonyms=SYNONYMS[["symbol", "entrez"]])[1]


def test_groups_and_penalties_reach_every_synonym():
    mouse = path("ncbigene", [21, 22, 23, 24])
    groups = {f"ncbigene:{number + shift}": f"family {number}" for number in NUMBERS for shift in (0, 10)}
    index, penalties = dgm.build_index(GRAPHS, groups=groups), pd.DataFrame({"a": ["AAA"], "b": ["21"], "penalty": [2]})
    rows, _ = match(mouse, index, synonyms=SYNONYMS, mismatch_penalties=penalties)
    assert [rows[0][key] for key in ("graph", "mismatches", "distance")] == ["twin", 4, 5]


def test_one_system_or_a_table_that_joins_them_gives_no_warning():
    mixed = nx.path_graph(["ncbigene:1", "ensembl:E", "uniprot:U", "chebi:1", "hmdb:H", "TP53"])
    assert match(mixed, dgm.build_index(mixed))[1] == ""
    groups = {label: str(number) for graph in (QUERY, GRAPHS["twin"]) for number, label in enumerate(graph)}
    assert match(QUERY, dgm.build_index(GRAPHS, groups=groups))[1] == ""


def test_links_to_missing_entries_are_dropped_and_counted(write):
    index = dgm.build_index(write("map.xml", BOXES))
    assert (index.summary["dropped"]["interactions_with_a_loose_end"], index.to_pandas().edges[0]) == (3, 2)
    assert "'75'" in index.summary["warnings"][0]


@pytest.mark.parametrize("score", ["distance", "similarity"])
def test_a_box_is_shown_by_the_gene_that_matched(write, score):
    boxes, genes = write("map.xml", BOXES), path("hsa", NUMBERS[:3])
    index = dgm.build_index(boxes)
    result = dgm.match_subgraphs(genes, index, score=score)
    assert result.to_pandas().names[0] == ["hsa:11 (box of 2)", "BBB", "CCC"]
    assert result.to_networkx().nodes["hsa:11 hsa:99"]["name"] == "hsa:11 (box of 2)"
    assert match(boxes, index, score=score)[0][0]["names"][0] == "FIRST"
    rows, _ = match(boxes, dgm.build_index(GRAPHS["twin"]), score=score, synonyms=SYNONYMS)
    assert rows[0]["query_names"][0] == "AAA (box of 2)"
