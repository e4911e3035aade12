"""The budget, the sides of a bipartite graph, and the forms that options may take."""

from fractions import Fraction
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest

import dgm
from dgm.core.graph import Graph
from dgm.dense.algorithms.metric import Metric
from dgm.dense.algorithms.solver import Answer
from dgm.dense.simulate import write_annotations

SIDES = [nx.Graph([("a", "b")]), nx.Graph([("x", "y")])]


def test_a_spent_budget_looks_at_few_balls(monkeypatch):
    calls, close = [], Metric.close
    monkeypatch.setattr(Metric, "close", lambda *arguments: calls.append(1) or close(*arguments))
    path = nx.path_graph(4000)
    summary = dgm.densest_subgraphs(path, metric=path, max_distance=2, budget=1, threads=1).summary
    assert len(calls) < 100
    assert not summary["complete"]
    assert summary["density"] <= 2 / 3 <= summary["upper_bound"] <= 1


@pytest.mark.parametrize("graph", [nx.cycle_graph(41), nx.path_graph(40), nx.random_labeled_tree(60, seed=1)])
def test_shortcuts_for_large_metrics_change_nothing(monkeypatch, graph):
    n = len(graph)
    places = np.append(np.arange(n), [-1] * 9)
    metric = Metric(Graph.from_pairs(pa.nulls(n), *np.array(graph.edges).T), places, np.zeros(len(places), int))
    among = np.arange(0, len(places), 2)
    expected = [ball.tolist() for ball in metric.balls(0, 2, among)]
    monkeypatch.setattr("dgm.dense.algorithms.metric._MANY_NODES", 0)
    monkeypatch.setattr("dgm.dense.algorithms.metric._ROWS_AT_ONCE", 4)
    assert [ball.tolist() for ball in metric.balls(0, 2, among)] == expected
    assert metric.farthest(np.arange(n))[0] == nx.diameter(graph)
    assert metric.farthest(among)[0] == np.inf


def test_a_component_in_neither_metric_is_bipartite_too():
    graph = nx.Graph([("a", "x"), ("b", "x"), ("c", "z")])
    assert dgm.densest_subgraphs(graph, metric=SIDES, max_distance=(1, 1), threads=1).summary["density_exact"] == "2/3"
    nx.add_cycle(graph, "czw")
    with pytest.raises(dgm.InputError, match="bipartite"):
        dgm.densest_subgraphs(graph, metric=SIDES, max_distance=(1, 1), threads=1)


@pytest.mark.parametrize("form", [np.array, lambda pairs: dict.fromkeys(pairs).keys()])
def test_distances_may_be_any_collection(form):
    graph = nx.Graph([("a", "x"), ("b", "x")])
    result = dgm.densest_subgraphs(graph, metric=SIDES, max_distance=form([(0, 0), (1, 1)]), threads=1)
    assert [entry["density_exact"] for entry in result.summary["by_distance"]] == ["1/2", "2/3"]


def test_top_alone_says_that_it_lists_one_set():
    result = dgm.densest_subgraphs(nx.path_graph(4), top=5, threads=1)
    assert len(result) == 1
    assert any("--top alone" in warning for warning in result.summary["warnings"])


def test_tied_optima_are_one_answer_which_epsilon_takes_apart():
    graph = nx.disjoint_union(nx.complete_graph(4), nx.complete_graph(4))
    assert [row["size"] for row in dgm.densest_subgraphs(graph, disjoint=True, threads=1)] == [8]
    assert sorted(row["size"] for row in dgm.densest_subgraphs(graph, epsilon=0, threads=1)) == [4, 4, 8]


def test_a_random_set_that_the_budget_cut_counts_by_its_bound(tmp_path, monkeypatch):
    data = write_annotations(tmp_path)

    def p_value():
        options = {"ontology": data.ontology, "genes": data.genes, "max_distance": (2, 2), "permutations": 9}
        return dgm.annotation_patterns(data.left, data.right, **options).to_pandas().p_value[0]

    assert p_value() == 0.1
    cut = SimpleNamespace(best=lambda *_: Answer([], Fraction(0), Fraction(10**6), False))
    monkeypatch.setattr("dgm.dense.annotations.search.Solver", lambda *_: cut)
    assert p_value() == 1
