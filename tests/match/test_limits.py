"""Costs that are far apart, and the budget of the scan."""

import networkx as nx
import numpy as np
import pytest

import dgm
from dgm.core.tasks import run_unless_stopped
from dgm.match.algorithms import hits
from dgm.match.algorithms.assembly import NO_PROFIT, Match, best_match
from dgm.match.algorithms.fragments import APART
from dgm.match.algorithms.hits import Pairs, Rules, scan_graphs
from dgm.match.algorithms.scoring import Scoring
from dgm.match.simulate import database


@pytest.fixture(scope="module")
def paths():
    reordered = nx.path_graph([0, 2, 1, 3, 5, 4])
    return dgm.build_index({"a_reordered": reordered, "b_same": nx.path_graph(6)}, threads=1)


@pytest.mark.parametrize(
    "options",
    [
        {"gap_penalties": {"0": 1e8}},
        {"gap_penalties": {"0": 1e15}},
        {"mismatch_weight": 1e9},
        {"structure_weight": 1e-9},
    ],
)
def test_a_large_cost_does_not_hide_the_small_ones(paths, options):
    (row,) = dgm.match_subgraphs(nx.path_graph(6), paths, top=1, threads=1, **options)
    assert (row["graph"], row["distance"], row["optimal"]) == ("b_same", 0, True)


@pytest.mark.parametrize(
    "options", [{"gap_penalties": {"0": 1e20}}, {"gap_weight": 1e308}, {"structure_weight": 1e-320}]
)
def test_costs_too_far_apart_are_refused(paths, options):
    with pytest.raises(dgm.InputError, match="closer together"):
        dgm.match_subgraphs(nx.path_graph(6), paths, threads=1, **options)


@pytest.mark.parametrize(("n_nodes", "weights"), [(30_000, (1.0, 1.0, 4.0)), (500, (1 / 3, 0.1, 0.7)), (5, (0, 0, 0))])
def test_ordinary_weights_fit(n_nodes, weights):
    assert Scoring(*weights, None).scale(list(map(str, range(n_nodes))))[0] >= 1


def clique_and_star(n_leaves):
    """Every pair of a 20-clique and a star. No three have equal distances, which only a full scan shows."""
    ours, theirs = (1 - np.eye(20)).astype(np.uint16), (2 - 2 * np.eye(n_leaves + 1)).astype(np.uint16)
    theirs[0, 1:] = theirs[1:, 0] = 1
    return Pairs(*np.divmod(np.arange(20 * len(theirs)), len(theirs)), ours, theirs)


def scan(pairs, budget):
    flat, size = pairs._replace(graph_distances=pairs.graph_distances.reshape(1, -1)), len(pairs.graph_distances)
    bounds = np.array([[0, len(pairs.query_nodes)]])
    return scan_graphs(flat, Rules(3, 3, 0), bounds, np.array([size]), np.array([0]), budget)


def test_the_budget_ends_the_scan_and_the_search_for_a_hit():
    assert not np.any(scan(clique_and_star(10), 10**8))
    pairs = clique_and_star(400)
    is_in_hit, is_open = scan(pairs, 1000)
    assert (is_in_hit.any(), is_open.all()) == (False, True)
    match = best_match(pairs, Rules(3, 3, 0), np.ones(len(is_open), np.int64), 1, 0, NO_PROFIT, 1000)
    assert (len(match.pairs), match.optimal) == (0, False)
    assert match.work < 30 * hits.LEAST_WORK


def test_a_long_scan_can_be_stopped():
    answers = iter([False, False, True])
    assert run_unless_stopped(lambda: scan(clique_and_star(400), 10**12), lambda: next(answers)) is None


def test_a_scan_in_several_slices_finds_the_last_hit():
    pairs = clique_and_star(100)
    pairs.graph_distances[-3:, -3:] = 1 - np.eye(3)
    pairs.graph_distances[-3:, :-3] = pairs.graph_distances[:-3, -3:] = APART
    is_in_hit, is_open = scan(pairs, 10**12)
    assert (set(pairs.graph_nodes[is_in_hit]), is_in_hit.sum(), is_open.any()) == ({98, 99, 100}, 60, False)


def test_an_unfinished_scan_is_reported():
    query, star = nx.complete_graph(20), nx.star_graph(400)
    for graph in (query, star):
        nx.set_node_attributes(graph, "C", "label")
    index = dgm.build_index(star, threads=1)
    summary = dgm.match_subgraphs(query, index, max_pair_distance=0, budget=1000, threads=1).summary
    assert (summary["complete"], summary["queries"][0]["graphs_with_hits"]) == (False, 0)
    assert "within --budget" in summary["message"]


def test_pairs_left_open_by_the_scan_give_the_same_matches(monkeypatch):
    graphs = database(6, 12, (8, 10))
    query, index = graphs["pathway00000"], dgm.build_index(graphs, threads=1)
    options = {"route": "scan", "max_pair_distance": 0, "threads": 1}
    expected = dgm.match_subgraphs(query, index, **options).to_pandas()[["graph", "distance", "size", "optimal"]]
    monkeypatch.setattr(hits, "LEAST_WORK", 1)
    monkeypatch.setattr("dgm.match.candidates.scan_graphs", lambda *given: scan_graphs(*given[:-1], 1))
    assert dgm.match_subgraphs(query, index, **options).to_pandas()[expected.columns].equals(expected)


def test_a_shuffle_that_the_budget_cut_counts_as_a_match(paths, monkeypatch):
    def p_values():
        (row,) = dgm.match_subgraphs(nx.path_graph(6), paths, top=1, permutations=19, threads=1)
        return row["p_value"], row["p_adjusted"]

    assert max(p_values()) < 0.3
    monkeypatch.setattr("dgm.match.tasks._search_shuffled", lambda *_: Match(NO_PROFIT, np.zeros(0, int), False, 0))
    assert p_values() == (1, 1)
