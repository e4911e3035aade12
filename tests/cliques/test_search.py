"""Clique decompositions against an integer program, and their certificates."""

import json
from fractions import Fraction
from itertools import combinations

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import dgm
from dgm.cliques import exact as driver
from dgm.cliques.simulate import PlantedCliques, tf_like
from tests.cliques.corpora import lv_like


def fewest(graph, node_weights):
    """The textbook integer program over all cliques; None if it is infeasible."""
    cliques = [set(clique) for clique in nx.enumerate_all_cliques(graph)]
    demands = [({u, v}, weight) for u, v, weight in graph.edges(data="weight")] + [
        ({node}, weight) for node, weight in node_weights.items()
    ]
    if not demands:
        return 0
    design, targets, n = (
        np.array([[ends <= clique for clique in cliques] for ends, _ in demands], float),
        [weight for _, weight in demands],
        len(cliques),
    )
    constraints = (
        LinearConstraint(np.hstack([design, 0 * design]), targets, targets),
        LinearConstraint(np.hstack([np.eye(n), -max(targets) * np.eye(n)]), ub=0),
    )
    solved = milp(
        np.repeat([0, 1], n),
        integrality=np.repeat([0, 1], n),
        bounds=Bounds(0, np.repeat([np.inf, 1], n)),
        constraints=constraints,
    )
    return round(solved.fun) if solved.success else None


def assert_rebuilds(graph, node_weights, result):
    rows = [(set(row["nodes"]), row["weight"]) for row in result]
    assert len(rows) == result.summary["k"]
    assert all(weight > 0 for _, weight in rows)
    for u, v in combinations(graph, 2):
        assert sum(weight for nodes, weight in rows if {u, v} <= nodes) == pytest.approx(
            graph.get_edge_data(u, v, {"weight": 0})["weight"]
        )
    for node, wanted in node_weights.items():
        assert sum(weight for nodes, weight in rows if node in nodes) == pytest.approx(wanted)


def tiny_graph(seed):
    """Arbitrary or planted, with whole, decimal or irrational weights, and at times with annotations."""
    rng = np.random.default_rng(seed)
    nodes, unit = list("abcdefg")[: rng.integers(2, 7) + seed % 2], [1, 0.1, 2**0.5][seed % 3]
    graph, loads = nx.empty_graph(nodes), dict.fromkeys(nodes, 0)
    planted = [rng.choice(nodes, rng.integers(2, len(nodes) + 1), replace=False) for _ in range(rng.integers(1, 5))]
    for clique in planted if seed % 2 else [pair for pair in combinations(nodes, 2) if rng.random() < 0.6]:
        weight = int(rng.integers(1, 4))
        loads.update({node: loads[node] + weight for node in clique})
        for u, v in combinations(map(str, clique), 2):
            graph.add_edge(u, v, weight=graph.get_edge_data(u, v, {"weight": 0})["weight"] + weight)
    for _, _, edge in graph.edges(data=True):
        edge["weight"] = round(edge["weight"] * unit, 1) if unit == 0.1 else edge["weight"] * unit
    annotated = {
        node: round(max(0, loads[node] + rng.choice([0, 0, 1, -1, -2])) * unit, 14)
        for node in nodes
        if seed % 5 < 2 and rng.random() < 0.5
    }
    return graph, annotated


@pytest.mark.parametrize("seed", range(150))
def test_minimum_agrees_with_the_integer_program(seed):
    graph, annotated = tiny_graph(seed)
    expected, options = fewest(graph, annotated), {"node_weights": annotated or None}
    result = dgm.clique_decomposition(graph, **options)
    if expected is None:
        assert (result.summary["answer"], result.summary["lower_bound"]) == ("no", None)
        return
    assert [result.summary[key] for key in ("answer", "k", "lower_bound", "optimal")] == [
        "yes",
        expected,
        expected,
        True,
    ]
    assert_rebuilds(graph, annotated, result)
    assert dgm.verify_decomposition(graph, result, **options)
    if expected:
        assert dgm.clique_decomposition(graph, k=expected - 1, **options).summary["answer"] == "no"
    if expected <= 5:
        alone = dgm.clique_decomposition(graph, bounds=False, **options)
        assert (alone.summary["k"], alone.summary["optimal"]) == (expected, True)
        assert_rebuilds(graph, annotated, alone)


@pytest.mark.parametrize("bounds", [True, False])
@pytest.mark.parametrize(
    ("edges", "expected"),
    [
        ("02 03 12 13 23", 3),
        ("03 04 13 14 23:2 24:2 34:2", 4),
        ("01 02:3 03 12 23", 3),
        ("01 02 12 03:2 13:2 23:2", 3),
        ("01:1.5 02:1.2 12:1.7", 3),
    ],
)
def test_graphs_with_traps(edges, expected, bounds):
    rows = [(edge[0], edge[1], float(edge[3:] or 1)) for edge in edges.split()]
    assert dgm.clique_decomposition(rows, bounds=bounds).summary["k"] == expected
    answers = [
        dgm.clique_decomposition(rows, k=k, bounds=bounds).summary["answer"]
        for k in (expected - 1, expected, expected + 1)
    ]
    assert answers == ["no", "yes", "yes"]


def test_weights_are_compared_exactly_unless_a_tolerance_is_stated():
    triangle = [("a", "b", 2**40), ("a", "c", 2**40), ("b", "c", 2**40 + 1)]
    result = dgm.clique_decomposition(triangle)
    assert (sorted(Fraction(row["weight_exact"]) for row in result), result.summary["tolerance"]) == ([1, 2**40], 0)
    assert dgm.clique_decomposition(triangle, tolerance=1e-9).summary["k"] == 1
    summary = dgm.clique_decomposition([("a", "b", 0.1 + 0.2), ("a", "c", 0.3), ("b", "c", 0.3)]).summary
    assert (summary["k"], summary["tolerance"]) == (1, pytest.approx(3e-10))


@pytest.mark.parametrize("seed", range(12))
def test_bounds_hold_on_crowded_planted_graphs(seed):
    """Few twins and nested cliques, where forced diagonals and restarts matter."""
    rng = np.random.default_rng(seed)
    cliques = [set(map(str, rng.choice(30, rng.integers(2, 12), replace=False))) for _ in range(8)]
    cliques += [cliques[0] | {"0", "1"}, cliques[1] | {"2"}]
    edges = PlantedCliques(cliques, (rng.integers(1, 5, 10) * [1, np.pi][seed % 4 == 3]).tolist()).edges()
    result = dgm.clique_decomposition(edges, budget=20_000_000)
    assert 7 <= result.summary["lower_bound"] <= min(10, result.summary["k"])
    assert_rebuilds(nx.from_pandas_edgelist(edges, edge_attr="weight"), {}, result)
    assert dgm.verify_decomposition(edges, result)


def test_certificates_are_checked_and_forgeries_fail(tmp_path):
    # The second clique is the first with one node more, which only a forced diagonal shows.
    edges = PlantedCliques([set("abcd"), set("abcde"), set("cdefgh")], [2, 3, 1]).edges()
    result = dgm.clique_decomposition(edges, k=2, out=tmp_path, report=False)
    assert (result.summary["answer"], dgm.verify_decomposition(edges, tmp_path)) == ("no", True)
    assert not dgm.verify_decomposition(edges.assign(weight=1), tmp_path)
    path = tmp_path / "certificate.json"
    genuine = path.read_text()
    for forge in (
        lambda part: part["rows"].pop(),
        lambda part: part.update(columns=part["rows"]),
        lambda part: part["forced"].append({"node": "h", "combination": []}),
    ):
        certificate = json.loads(genuine)
        forge(certificate["graphs"][0]["parts"][0])
        path.write_text(json.dumps(certificate))
        assert not dgm.verify_decomposition(edges, tmp_path)
    yes = dgm.clique_decomposition(edges)
    assert dgm.verify_decomposition(edges, yes)
    assert not dgm.verify_decomposition(edges.assign(weight=edges.weight + (edges.index == 0)), yes)


@pytest.fixture(scope="module")
def unstructured():
    graph, rng = nx.gnp_random_graph(22, 0.6, seed=0), np.random.default_rng(0)
    return [(u, v, int(rng.integers(1, 9))) for u, v in graph.edges]


def test_an_ended_search_says_so_and_never_guesses(unstructured):
    summary = dgm.clique_decomposition(unstructured, budget=1).summary
    assert (summary["answer"], summary["optimal"], summary["complete"]) == ("yes", False, False)
    assert "--budget" in summary["message"]
    for limit in ({"budget": 5_000_000}, {"time_limit": 0.2}):
        result = dgm.clique_decomposition(unstructured, k=(summary["lower_bound"] + summary["k"]) // 2, **limit)
        assert (result.summary["answer"], result.summary["complete"], len(result)) == ("unknown", False, 0)
        assert not dgm.verify_decomposition(unstructured, result)


def test_branches_and_many_graphs_give_the_same_on_a_cluster(client, unstructured, monkeypatch):
    monkeypatch.setattr(driver, "_BRANCHES", 6)
    small = tiny_graph(9)[0]
    for graph, options in (
        (lv_like(4).edges(), {"bounds": False}),
        ({"a": tf_like(12).edges(), "b": small, "c": unstructured}, {"budget": 20_000_000}),
    ):
        local, remote = (
            dgm.clique_decomposition(graph, threads=1, **options),
            dgm.clique_decomposition(graph, client=client, **options),
        )
        assert (list(local), local.summary["graphs"]) == (list(remote), remote.summary["graphs"])
        assert dgm.verify_decomposition(graph, remote)
    assert local.to_pandas().groupby("graph").size().to_dict() == {
        entry["graph"]: entry["k"] for entry in local.summary["graphs"]
    }


@pytest.mark.parametrize("planted", [tf_like(8, seed=1), lv_like(6, seed=2)])
def test_fit_and_slack_see_through_noise(planted):
    edges = planted.edges(noise=0.01)
    for options in ({"fit": True, "k": len(planted.cliques)}, {"slack": 0.06}):
        result = dgm.clique_decomposition(edges, **options)
        assert sorted(map(sorted, planted.cliques)) == sorted(result.to_pandas().nodes)
        assert (result.summary["exact"], result.summary["message"].startswith("Not exact")) == (False, True)
        residuals = result.residuals()
        assert (residuals.residual.abs() <= 0.06 * residuals.weight).all()
        assert result.summary["residuals"]["rmse"] == pytest.approx(np.sqrt((residuals.residual**2).mean()))
    assert dgm.verify_decomposition(edges, result)
    refuted = dgm.clique_decomposition(edges, slack=0.06, k=3)
    assert (refuted.summary["answer"], dgm.verify_decomposition(edges, refuted)) == ("no", True)


@pytest.mark.parametrize("slack", [0.001, 0.1, 0.6])
def test_slack_holds_on_every_edge_of_a_correlation_matrix(slack, write):
    rng = np.random.default_rng(0)
    correlations = pd.DataFrame(rng.normal(size=(12, 30)) + rng.normal(size=(12, 1))).add_prefix("g").corr()
    rows = list(dgm.clique_decomposition(write("r.csv", correlations.to_csv()), threshold=0.5, slack=slack))
    for u, v in combinations(correlations, 2):
        wanted = correlations.loc[u, v] * (correlations.loc[u, v] >= 0.5)
        assert sum(row["weight"] for row in rows if {u, v} <= set(row["nodes"])) == pytest.approx(wanted, rel=slack)


@pytest.mark.parametrize(
    ("edges", "phrases"),
    [
        ("a b 1\nb c -1\n", ["line 2", "negative"]),
        ("a b 1\nb c inf\n", ["line 2", "not finite"]),
        ("a b nan\nb c 1\n", ["line 1", "not finite"]),
        ("a b 1\nc d 1\nb a 0\n", ["line 3", "two weights"]),
    ],
)
def test_bad_weights(command, write, edges, phrases):
    command("cliques", write("edges.txt", edges)).refused(*phrases)


def test_real_graphs(data):
    expected = pd.read_csv(data / "cliques/expected.tsv", sep="\t")
    paths = [data / f"cliques/graphs/{name}.edges.tsv.gz" for name in expected.name]
    result = dgm.clique_decomposition(paths, budget=300_000_000)
    for row, entry in zip(expected.itertuples(), result.summary["graphs"], strict=True):
        assert row.k_lower <= entry["lower_bound"] <= entry["k"] <= row.k_upper
    assert dgm.verify_decomposition(paths, result)
