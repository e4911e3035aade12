"""The index against the supplement, and matches against brute force."""

import math
from itertools import combinations, permutations, product

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import dgm
from dgm.core.notes import Notes
from dgm.io.graphs.labelled import read_graphs
from dgm.match.algorithms.hits import Rules, hit_space, hits_with
from dgm.match.algorithms.scoring import Scoring
from dgm.match.algorithms.shuffling import rewired
from dgm.match.candidates import Candidates, Query
from dgm.match.index import search as indexing
from dgm.match.index import shards
from dgm.match.index.stored import Index
from dgm.match.simulate import database, decoy, perturbed

GROUPS = {"A": ["x"], "B": ["x", "y"], "C": ["y"]}


def test_index_holds_the_supplements_rows():
    graph = nx.Graph([(1, 2), (1, 8), (2, 3), (2, 8), (3, 4), (4, 5), (5, 6), (5, 7), (6, 7)])
    nx.set_node_attributes(graph, dict(enumerate(["L2", "L5", "L3", "L4", "L5", "L1", "L7", "L8"], 1)), "label")
    groups = {"L4": "A", "L1": "B", "L8": ["B", "D"], "L7": "C", "L10": "C", "L5": "D", "L2": "E", "L3": "E"}
    result = dgm.build_index(graph, groups=groups, d_max=2)
    index = Index.open(result)
    table = index.work.read_table(index.manifest.shards[0].fragments).to_pandas()
    rows = {
        (
            "".join("ABCDE"[row.group_seq // 5**power % 5] for power in (2, 1, 0)),
            f"{row.node_0 + 1}{row.node_1 + 1}{row.node_2 + 1}",
            f"{row.dist_0}{row.dist_1}{row.dist_2}",
        )
        for row in table.itertuples()
    }
    listed = "ABC 467 221, ACD 472 224, ACD 475 211, BEE 813 122, DEE 213 112, DEE 513 422, DEE 813 122"
    assert {tuple(row.split()) for row in listed.split(", ")} <= rows
    assert table.sum_dist.tolist() == (table.dist_0 + table.dist_1 + table.dist_2).tolist()
    assert table.equals(table.sort_values(["group_seq", "sum_dist"]))


class Oracle:
    """The definitions, for one query and one graph."""

    def __init__(self, query, graph, rules):
        self.query, self.graph, self.rules = query, graph, rules
        self.hops = [dict(nx.all_pairs_shortest_path_length(side)) for side in (query, graph)]
        groups = [
            {
                node: {group for label in labels for group in GROUPS.get(label, [label])}
                for node, labels in side.nodes(data="label")
            }
            for side in (query, graph)
        ]
        self.partners = {u: [v for v in graph if groups[0][u] & groups[1][v]] for u in query}
        self.hits = {
            frozenset(zip(ours, theirs, strict=True))
            for ours in combinations(query, rules.fragment_size)
            for theirs in permutations(graph, rules.fragment_size)
            if all(v in self.partners[u] for u, v in zip(ours, theirs, strict=True))
            and self.is_fragment(0, ours)
            and self.is_fragment(1, theirs)
            and max(self.differences(zip(ours, theirs, strict=True)), default=0) <= rules.max_pair_distance
        }

    def is_fragment(self, side, nodes):
        near = nx.empty_graph(nodes)
        near.add_edges_from(
            (u, v) for u, v in combinations(nodes, 2) if self.hops[side][u].get(v, math.inf) <= self.rules.d_max
        )
        return nx.is_connected(near)

    def differences(self, pairs):
        both = [
            (self.hops[0][a].get(c, math.inf), self.hops[1][b].get(d, math.inf))
            for (a, b), (c, d) in combinations(pairs, 2)
        ]
        return [0 if ours == theirs else abs(ours - theirs) for ours, theirs in both]

    def distance(self, pairs, scoring):
        if (
            not pairs
            or pairs != set().union(*(hit for hit in self.hits if hit <= pairs))
            or len({v for _, v in pairs}) < len(pairs)
        ):
            return math.inf
        gaps = set(self.query) - {u for u, _ in pairs}
        if math.inf in (differences := self.differences(pairs)) or len(gaps) > len(self.query) * (
            1 if scoring.max_gaps is None else scoring.max_gaps
        ):
            return math.inf
        labels = [(set(self.query.nodes[u]["label"]), set(self.graph.nodes[v]["label"])) for u, v in pairs]
        listed = [
            [
                scoring.mismatch_penalties[key]
                for key in map(tuple, map(sorted, product(a, b)))
                if key in scoring.mismatch_penalties
            ]
            for a, b in labels
            if not a & b
        ]
        mismatches = sum(min(penalties, default=1) for penalties in listed)
        return round(
            scoring.structure_weight * sum(differences)
            + scoring.mismatch_weight * mismatches
            + scoring.gap_weight * sum(scoring.gap_penalties.get(u, 1) for u in gaps),
            9,
        )

    def best(self, scoring):
        choices = product(*([None, *((u, v) for v in partners)] for u, partners in self.partners.items()))
        return min(
            (self.distance(pairs, scoring), -len(pairs)) for pairs in (set(choice) - {None} for choice in choices)
        )


def random_graph(rng, n):
    graph = nx.relabel_nodes(nx.gnp_random_graph(n, rng.uniform(0.2, 0.5), seed=int(rng.integers(10**6))), str)
    nx.set_node_attributes(
        graph, {node: rng.choice(list("ABCDEF"), 1 + (rng.random() < 0.2)).tolist() for node in graph}, "label"
    )
    return graph


@pytest.mark.parametrize("seed", range(80))
def test_least_distance_and_hits_agree_with_brute_force(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    rules = Rules([3, 3, 2, 4, 3, 1][seed % 6], int(rng.integers(1, 4)), int(rng.integers(0, 4)))
    query, graphs = (
        random_graph(rng, rng.integers(4, 7)),
        {f"g{number}": random_graph(rng, rng.integers(4, 9)) for number in range(4)},
    )
    penalties = ({"0": 3.0, "1": 0.0}, {("A", "B"): 0.5, ("B", "C"): 7.0}) if seed % 4 == 1 else ({}, {})
    scoring = Scoring(
        rng.choice([0, 0.7, 1, 3]),
        rng.choice([0.3, 1]),
        rng.choice([0.5, 1, 4]),
        0.3 if seed % 5 == 2 else None,
        *penalties,
    )
    monkeypatch.setattr(shards, "ROW_GROUP", 8)
    index = dgm.build_index(graphs, groups=GROUPS, fragment_size=rules.fragment_size, d_max=rules.d_max)
    oracles = {name: Oracle(query, graph, rules) for name, graph in graphs.items()}

    table = pd.DataFrame([(*labels, value) for labels, value in penalties[1].items()], columns=["a", "b", "penalty"])
    options = {
        **vars(scoring),
        "gap_penalties": penalties[0] or None,
        "mismatch_penalties": table if penalties[1] else None,
        "max_pair_distance": rules.max_pair_distance,
    }
    rows = list(dgm.match_subgraphs(query, index, route="scan", **options))
    expected = sorted((*best, name) for name, oracle in oracles.items() if (best := oracle.best(scoring))[0] < math.inf)
    assert [(round(row["distance"], 9), -row["size"], row["graph"]) for row in rows] == expected
    for row in rows:
        assert row["optimal"]
        assert oracles[row["graph"]].distance(
            set(zip(row["query_nodes"], row["nodes"], strict=True)), scoring
        ) == pytest.approx(row["distance"])
    assert list(dgm.match_subgraphs(query, index, route="index", top=2, **options)) == rows[:2]

    opened = Index.open(index)
    shard = opened.manifest.shards[0]
    asked = Query(shards.GraphTable(shards.graphs_table(read_graphs(query, "query", Notes()).graphs, GROUPS)), scoring)
    candidates = Candidates(opened.work, shard, shards.load_graphs(opened.work, shard.graphs), asked, rules)
    probed = {
        (graph, frozenset(zip(ours, theirs, strict=True)))
        for batch in candidates.probe(math.inf) or ()
        for graph, ours, theirs in zip(*batch, strict=True)
    }
    scanned = set()
    for graph in range(4):
        pairs, room = candidates.pairs(graph, np.flatnonzero(candidates.owners == graph)), hit_space(10_000)
        for pair in range(len(pairs.query_nodes)):
            hits = room[
                : hits_with(pairs, rules, pair, np.arange(len(pairs.query_nodes)), room, 10**9)[0],
                : rules.fragment_size,
            ]
            scanned |= {
                (graph, frozenset(zip(pairs.query_nodes[hit], pairs.graph_nodes[hit], strict=True))) for hit in hits
            }
    assert (
        probed
        == scanned
        == {
            (int(name[1]), frozenset((int(u), int(v)) for u, v in hit))
            for name, oracle in oracles.items()
            for hit in oracle.hits
        }
    )


@pytest.fixture(scope="module")
def pathways():
    graphs = database(30, 40, (10, 20))
    return {**graphs, "decoy": decoy(graphs["pathway00003"])}


def test_hubs_shards_additions_and_a_cluster_change_nothing(pathways, client, tmp_path, monkeypatch):
    queries = {name: perturbed(pathways[name], 0.1) for name in ("pathway00003", "pathway00020")}
    options = {"route": "index", "permutations": 9, "top": 4}
    expected = dgm.match_subgraphs(queries, dgm.build_index(pathways), **options).to_pandas()
    assert expected.graph[[0, 4]].tolist() == list(queries)
    assert (
        expected.p_adjusted[0],
        (expected.p_adjusted >= expected.p_value).all(),
        expected.p_adjusted.max() > 0.5,
    ) == (0.1, True, True)

    monkeypatch.setattr(shards, "MOST_ROWS", 200)
    monkeypatch.setattr(indexing, "_SHARD_NODES", 100)
    names = list(pathways)
    first = dgm.build_index({name: pathways[name] for name in names[10:]}, out=tmp_path, report=False)
    grown = dgm.build_index({name: pathways[name] for name in names[:12]}, out=tmp_path, report=False, client=client)
    assert (first.summary["n_hubs"] > 0, grown.summary["n_added"], grown.to_pandas().graph.tolist()) == (
        True,
        10,
        sorted(names),
    )
    pd.testing.assert_frame_equal(
        dgm.match_subgraphs(queries, tmp_path, client=client, **options).to_pandas(), expected
    )
    with pytest.raises(dgm.InputError, match="different graphs called 'decoy'"):
        dgm.build_index({"decoy": pathways[names[0]]}, out=tmp_path)
    with pytest.raises(dgm.InputError, match="d_max was 3"):
        dgm.build_index(pathways, d_max=2, out=tmp_path)


def test_a_probe_reads_only_the_row_groups_it_needs(monkeypatch):
    monkeypatch.setattr(shards, "ROW_GROUP", 500)
    graphs = database(40, 30)
    index = dgm.build_index(graphs)
    read = []
    monkeypatch.setattr(
        "pyarrow.parquet.ParquetFile.read_row_group",
        lambda self, number, original=shards.pa.parquet.ParquetFile.read_row_group, **more: (
            read.append(self.num_row_groups) or original(self, number, **more)
        ),
    )
    query = graphs["pathway00000"].subgraph(list(graphs["pathway00000"])[:3])
    assert dgm.match_subgraphs(query, index, route="index").to_pandas().distance[0] == 0
    assert 0 < len(read) <= 2 < read[0] / 20


def test_budget_ends_a_search_with_a_valid_match():
    graphs = database(2, 2, (30, 30))
    result = dgm.match_subgraphs(graphs["pathway00000"], dgm.build_index(graphs["pathway00001"]), budget=20_000)
    (row,) = result
    assert (row["optimal"], result.summary["complete"], "--budget" in result.summary["message"]) == (False, False, True)
    assert len(set(row["nodes"])) == len(set(row["query_nodes"])) == row["size"] >= 3


def test_rewiring_keeps_degrees():
    graph = nx.gnm_random_graph(30, 60, seed=0)
    shuffled = rewired(np.array(graph.edges), 30, np.random.default_rng(0))
    assert shuffled.degrees.tolist() == [degree for _, degree in graph.degree]
    assert sum(graph.has_edge(u, v) for u, v in zip(*shuffled.edges()[:2], strict=True)) < 25


def test_messages_name_the_cause(command, write):
    index = command("index", write("g.sif", "a pp b c\nc pp d\n"), "--no-report").out
    command("match", write("empty.graphml", "<graphml><graph/></graphml>"), "--index", index).refused("empty")
    command("match", write("empty.tsv", ""), "--index", index).refused("empty")
    stranger = command("match", write("q.sif", "A pp B C\n"), "--index", index)
    assert (stranger.summary["n_matches"], "shares no label" in stranger.stderr, "letter case" in stranger.stderr) == (
        0,
        True,
        True,
    )
    command("match", write("q.sif", "a pp b c\n"), "--index", index.parent).refused("not a dgm index")
    summary = index / "summary.json"
    summary.write_text(summary.read_text().replace('"format_version": 1', '"format_version": 99'))
    command("match", write("q.sif", "a pp b c\n"), "--index", index).refused("format version 99", "Upgrade dgm")
