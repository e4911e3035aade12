"""The similarity, its pairing and its p-values, against their definitions."""

import math
from itertools import product

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import dgm
from dgm.match.algorithms import pairing
from dgm.match.index import search as indexing
from dgm.match.index import shards
from dgm.match.index.stored import Index
from dgm.match.simulate import database, decoy, perturbed
from tests.match.test_search import GROUPS, random_graph

COVERAGE = ["similarity", "shared_nodes", "conserved_edges", "query_coverage", "graph_coverage"]


def similar(query, index, **options):
    return dgm.match_subgraphs(query, index, score="similarity", threads=1, **options)


def partners_in(other, side):
    def groups(graph, node):
        return {group for label in graph.nodes[node]["label"] for group in GROUPS.get(label, [label])}

    return {u: [v for v in other if groups(side, u) & groups(other, v)] for u in side}


def plain_coverage(query, graph):
    counts = []
    for side, other in ((query, graph), (graph, query)):
        partners, near = partners_in(other, side), dict(nx.all_pairs_shortest_path_length(other, 2))
        nodes = sum(map(bool, partners.values()))
        edges = sum(any(b in near[a] for a, b in product(partners[u], partners[v])) for u, v in side.edges)
        counts.append((nodes, edges, (nodes + edges) / (len(side) + side.number_of_edges())))
    (nodes, edges, ours), (_, _, theirs) = counts
    return [math.sqrt(ours * theirs), nodes, edges, ours, theirs]


def merit(query, graph, near, pairs):
    """Its size, its kept and bridged edges, and its pairs that are no mismatch."""
    hops = [near[pairs[u]].get(pairs[v]) for u, v in query.edges if u in pairs and v in pairs]
    alike = sum(not set(query.nodes[u]["label"]).isdisjoint(graph.nodes[v]["label"]) for u, v in pairs.items())
    return len(pairs), hops.count(1), hops.count(2), alike


def every_pairing(partners):
    pairings = [{}]
    for u, own in partners.items():
        pairings += [{**pairs, u: v} for pairs in pairings for v in own if v not in pairs.values()]
    return pairings


@pytest.mark.parametrize("seed", range(12))
def test_similarity_and_pairing_agree_with_brute_force(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    queries = {f"q{number}": random_graph(rng, rng.integers(1, 7)) for number in range(3)}
    graphs = {f"g{number}": random_graph(rng, rng.integers(1, 10)) for number in range(8)}
    monkeypatch.setattr(pairing, "_PAIRS_AT_ONCE", [1, 256][seed % 2])
    monkeypatch.setattr(indexing, "_SHARD_NODES", 25)
    index = dgm.build_index(graphs, groups=GROUPS, threads=1)
    expected = {(q, g): plain_coverage(queries[q], graphs[g]) for q, g in product(queries, graphs)}
    rows = list(similar(queries, index))
    assert {(row["query"], row["graph"]) for row in rows} == {key for key, own in expected.items() if own[1]}
    assert rows == sorted(rows, key=lambda row: (row["query"], -row["similarity"], row["rank"]))
    assert list(similar(queries, index, top=2)) == [row for row in rows if row["rank"] <= 2]
    assert [row["nodes"] for row in similar(queries, index, max_gaps=0.25)] == [
        row["nodes"] for row in rows if row["gaps"] <= 0.25 * len(queries[row["query"]])
    ]
    for row in (*rows, *dgm.match_subgraphs(queries, index, threads=1)):
        query, graph = queries[row["query"]], graphs[row["graph"]]
        assert [row[name] for name in COVERAGE] == pytest.approx(expected[row["query"], row["graph"]])
        pairs, partners = dict(zip(row["query_nodes"], row["nodes"], strict=True)), partners_in(graph, query)
        near = dict(nx.all_pairs_shortest_path_length(graph, 2))
        size, kept, _, alike = own = merit(query, graph, near, pairs)
        assert (row["size"], len(set(row["nodes"])), row["kept_edges"]) == (size, size, kept)
        assert (row["mismatches"], row["gaps"], row["optimal"]) == (size - alike, len(query) - size, True)
        assert all(v in partners[u] for u, v in pairs.items())
        if row["distance"] is None:
            assert own == max(merit(query, graph, near, each) for each in every_pairing(partners))


def test_a_copy_comes_first_and_pairs_with_itself():
    path, loose = nx.path_graph("abc"), nx.empty_graph("wxyz")
    graphs = {"a triangle": nx.cycle_graph("abc"), "path": path, "loose": loose, "twin": loose, **database(3, 2)}
    table = similar(graphs, dgm.build_index(graphs, threads=1), top=1).to_pandas()
    assert table.graph.tolist() == table["query"].tolist() == sorted(graphs)
    assert (set(table.similarity), set(table.gaps), table.nodes.equals(table.query_nodes)) == ({1}, {0}, True)


def test_a_small_budget_still_pairs_every_node_that_it_can():
    first, second = database(2, 2, (12, 12)).values()
    index = dgm.build_index(second, threads=1)
    (cut,), (whole,) = results = similar(first, index, budget=1), similar(first, index)
    assert [result.summary["complete"] for result in results] == [cut["optimal"], whole["optimal"]] == [False, True]
    assert (cut["size"], cut["similarity"]) == (whole["size"], whole["similarity"])
    assert cut["kept_edges"] < whole["kept_edges"]


def test_a_cascade_in_a_network_is_paired_whole(command, write):
    steps = [f"P{number}\tP{number + 1}" for number in range(9)]
    network = write("network.tsv", "\n".join(["source\ttarget", *steps, *(f"HUB\tP{number}" for number in range(10))]))
    query, index = write("query.tsv", "\n".join(["source\ttarget", *steps])), command("index", network).out
    by_distance = command("match", query, "--index", index, "--no-report")
    assert "pairs only 5" in by_distance.stderr
    assert "--score similarity" in by_distance.summary["message"]
    outcome = command("match", query, "--index", index, "--score", "similarity", "--overwrite")
    (row,) = dgm.load(outcome.out)
    assert (row["size"], row["kept_edges"], row["query_coverage"], outcome.summary["warnings"]) == (10, 9, 1, [])
    page = (outcome.out / "report.html").read_text()
    assert all(text in page for text in ("Match 1:", "shares 10 of the query", "conserves 9 of its 9 edges"))
    assert "does not use --gap-weight" in similar(query, index, gap_weight=2).summary["warnings"][0]


def test_every_paired_node_is_labelled_in_a_place_of_its_own():
    from bokeh.models import LabelSet

    graph = nx.relabel_nodes(nx.barabasi_albert_graph(150, 2, seed=0), "GENE{}".format)
    plots = similar(graph, dgm.build_index(graph, threads=1)).plot().children
    assert len(plots) == 2
    for plot in plots:
        labels = plot.select_one(LabelSet).source.data
        assert sorted(labels["text"]) == sorted(graph)
        across, down = (np.abs(labels[axis][:, None] - labels[axis]) for axis in "xy")
        assert ((across * 850 < 45) & (down * plot.height < 20)).sum() == len(graph)


def test_long_identifiers_are_drawn_with_their_last_digits():
    from bokeh.models import LabelSet

    genes = [f"ENSG{number:011}" for number in range(3)]
    graph = nx.path_graph([f"ensembl:{gene}" for gene in genes])
    plot = similar(graph, dgm.build_index(graph, threads=1)).plot().children[0]
    assert sorted(plot.select_one(LabelSet).source.data["text"]) == genes


def test_p_values_hold_under_the_null_and_find_planted_wiring():
    source = database(1, 1000, (25, 25))["pathway00000"]
    nulls = {f"null{seed}": decoy(source, seed) for seed in range(100)}
    index = dgm.build_index({**nulls, "source": source}, fragment_size=1, threads=1)
    table = similar(perturbed(source), index, top=101, permutations=39).to_pandas().set_index("graph")
    assert table.loc["source", ["rank", "p_value", "p_adjusted"]].tolist() == [1, 0.025, 0.025]
    table = table.drop("source")
    assert ((table.p_value <= 0.05).sum() <= 10, 0.4 < table.p_value.mean() < 0.65) == (True, True)
    assert (table.p_adjusted >= table.p_value).all()
    assert table.p_adjusted.min() > 0.05


@pytest.mark.parametrize("score", ["distance", "similarity"])
def test_a_shuffle_that_ties_counts_against_the_match(score):
    """Every shuffle of a complete graph is that graph again."""
    graph = nx.complete_graph("abcd")
    (row,) = dgm.match_subgraphs(graph, dgm.build_index(graph, threads=1), score=score, permutations=19, threads=1)
    assert (row["p_value"], row["p_adjusted"]) == (1, 1)


@pytest.mark.parametrize("score", ["distance", "similarity"])
def test_shards_unstored_distances_and_a_cluster_change_nothing(score, client, monkeypatch):
    graphs = database(12, 40, (10, 20))
    queries = {name: perturbed(graphs[name], 0.4) for name in ("pathway00003", "pathway00010")}
    options = {"score": score, "permutations": 9, "top": 4}
    expected = dgm.match_subgraphs(queries, dgm.build_index(graphs), **{**options, "top": 12}).to_pandas()
    monkeypatch.setattr(shards, "MOST_MEASURED_NODES", 14)
    monkeypatch.setattr(indexing, "_SHARD_NODES", 50)
    index = dgm.build_index(graphs, threads=1)
    assert 0 < index.summary["n_hubs"] < len(graphs)
    found = dgm.match_subgraphs(queries, index, client=client, **options).to_pandas()
    pd.testing.assert_frame_equal(found, expected[expected["rank"] <= 4].reset_index(drop=True))


def test_a_large_network_stores_no_distances():
    n = 40_000
    result = dgm.build_index(pd.DataFrame({"source": range(n), "target": range(1, n + 1)}), threads=1)
    index = Index.open(result)
    assert (index.manifest.format_version, len(index.work.require(index.manifest.shards[0].distances)) < 1000) == (
        2,
        True,
    )
    for score in ("distance", "similarity"):
        (row,) = dgm.match_subgraphs(nx.path_graph([7, 8, 9, 11]), result, score=score, threads=1)
        assert (row["size"], row["conserved_edges"], row["kept_edges"]) == (4, 3, 2)


def test_each_wikipathway_is_its_own_copy(data):
    index = dgm.build_index(data / "match/gpml2021.tar.gz", groups=data / "match/groups.tsv.gz", threads=1)
    table = similar(data / "match/gpml2021.tar.gz", index, top=1).to_pandas()
    assert (len(table), set(table.similarity), table.graph.equals(table["query"])) == (5, {1}, True)
