"""Densest subgraphs against brute force over all subsets."""

import math
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import dgm
from dgm.core.notes import Notes
from dgm.dense.algorithms.metric import Metric
from dgm.io.graphs.read import read_edges

WEIGHTS = {
    "unit": lambda rng: Fraction(1),
    "small": lambda rng: Fraction(int(rng.integers(1, 6))),
    "decimal": lambda rng: Fraction(int(rng.integers(1, 400)), 100),
    "huge": lambda rng: Fraction(int(rng.integers(1, 4)) * 2**40 + int(rng.integers(4))),
}
METRICS = ["none", "tree", "interval", "cyclic", "disconnected", "two sides"]


def metric_graph(kind, nodes, rng):
    """A metric on the nodes and on two more, through which paths may run."""
    names = list(rng.permutation([*nodes, f"x{nodes[0]}", f"y{nodes[0]}"]))
    seed = int(rng.integers(10**6))
    if kind == "interval":
        graph = nx.convert_node_labels_to_integers(
            nx.interval_graph([(start, start + 3 * rng.random() + 0.5) for start in 8 * rng.random(len(names))])
        )
    elif kind == "tree":
        graph = nx.random_labeled_tree(len(names), seed=seed)
    elif kind == "cyclic":
        graph = nx.compose(nx.cycle_graph(len(names)), nx.gnm_random_graph(len(names), 1, seed=seed))
    else:
        graph = nx.gnm_random_graph(len(names), len(names) - 1, seed=seed)
    return nx.relabel_nodes(graph, dict(enumerate(map(str, names))))


@dataclass
class Case:
    nodes: list
    edges: list
    node_weights: dict
    metrics: list
    limits: list
    include: list
    hyper: bool

    def run(self, **options):
        if self.hyper:
            rows = [(index, node, float(weight)) for index, (ends, weight) in enumerate(self.edges) for node in ends]
            graph = pd.DataFrame(
                rows + [(f"z{node}", node, 0.0) for node in self.nodes], columns=["edge", "node", "weight"]
            )
        else:
            graph = nx.empty_graph(self.nodes)
            graph.add_weighted_edges_from((*ends, float(weight)) for ends, weight in self.edges)
        if self.metrics:
            options |= {"metric": self.metrics, "max_distance": self.limits}
        weights = {node: float(weight) for node, weight in self.node_weights.items()}
        return dgm.densest_subgraphs(
            graph, hyperedges=self.hyper, node_weights=weights, include=self.include, **options
        )

    def __post_init__(self):
        self.hops = [dict(nx.all_pairs_shortest_path_length(metric)) for metric in self.metrics]

    def diameters(self, nodes):
        return [
            max((hops[u].get(v, math.inf) for u, v in combinations([n for n in nodes if n in hops], 2)), default=0)
            for hops in self.hops
        ]

    def fits(self, nodes):
        return all(diameter <= limit for diameter, limit in zip(self.diameters(nodes), self.limits, strict=True))

    def in_balls(self, nodes, shrink):
        return all(
            any(
                all(hops[centre].get(node, math.inf) <= limit // shrink for node in nodes if node in hops)
                for centre in self.nodes
                if centre in hops
            )
            for hops, limit in zip(self.hops, self.limits, strict=True)
        )

    def size(self, nodes):
        return sum(self.node_weights[node] for node in nodes)

    def density(self, nodes):
        return sum(weight for ends, weight in self.edges if set(ends) <= nodes) / self.size(nodes)

    def densities(self, allows=None, among=None):
        among = among or self.nodes
        subsets = (frozenset(nodes) for size in range(1, len(among) + 1) for nodes in combinations(among, size))
        return {
            nodes: self.density(nodes)
            for nodes in subsets
            if set(self.include) <= nodes and (allows or self.fits)(nodes)
        }


def random_case(seed, edge_kind, node_kind, metric_kind, n_included):
    rng = np.random.default_rng([seed, *map(ord, edge_kind + node_kind + metric_kind), n_included])
    nodes = [f"n{index}" for index in range(rng.integers(5, 9))]
    hyper = metric_kind != "two sides" and rng.random() < 0.3
    groups = [nodes[:3], nodes[3:]] if metric_kind == "two sides" else [] if metric_kind == "none" else [nodes]
    pairs = [(u, v) for u, v in combinations(nodes, 2) if len(groups) < 2 or (u in groups[0]) != (v in groups[0])]
    ends = [pair for pair in pairs if rng.random() < 0.55] or pairs[:1]
    if hyper:
        ends += [tuple(map(str, rng.choice(nodes, rng.integers(1, 5), replace=False))) for _ in range(4)]
    metrics = [metric_graph("cyclic" if len(groups) == 2 else metric_kind, group, rng) for group in groups]
    limits = [int(rng.integers(0 if seed % 5 == 4 else 1, 3 if len(groups) == 2 else 4)) for _ in groups]
    edges = [(edge, WEIGHTS[edge_kind](rng)) for edge in ends]
    case = Case(nodes, edges, {node: WEIGHTS[node_kind](rng) for node in nodes}, metrics, limits, [], hyper)
    choices = [list(chosen) for chosen in combinations(nodes, n_included) if case.fits(chosen)] or [nodes[:1]]
    case.include = choices[rng.integers(len(choices))]
    return case


def listed(result):
    sets = [frozenset(row["nodes"]) for row in result]
    assert len(sets) == len(set(sets))
    return sets


@pytest.mark.parametrize("n_included", [0, 1, 2])
@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize(
    ("edge_kind", "node_kind"),
    [("unit", "unit"), ("small", "small"), ("decimal", "decimal"), ("huge", "unit"), ("huge", "huge")],
)
def test_optimum_and_every_epsilon(edge_kind, node_kind, metric, n_included):
    for seed, epsilon in enumerate([0, 0.3, 1, 2.5, 0]):
        case = random_case(seed, edge_kind, node_kind, metric, n_included)
        densities = case.densities()
        best = max(densities.values())
        result = case.run()
        (found,) = listed(result)
        assert (Fraction(result.summary["density_exact"]), densities[found], result.summary["optimal"]) == (
            best,
            best,
            True,
        )
        assert [value for key, value in next(iter(result)).items() if key.endswith("diameter")] == case.diameters(found)
        if not case.metrics:
            assert found == frozenset().union(*(nodes for nodes, density in densities.items() if density == best))

        epsilon *= 2**40 if node_kind == "huge" else 1
        near = {
            nodes
            for nodes, density in densities.items()
            if density >= (1 - Fraction(str(float(epsilon))) / case.size(nodes)) * best
        }
        everything = listed(case.run(epsilon=epsilon, top=300))
        assert set(everything) == near
        assert [densities[nodes] for nodes in everything] == sorted(map(densities.get, near), reverse=True)
        if len(near) > 4:
            deficits = {nodes: (best - densities[nodes]) * case.size(nodes) for nodes in near}
            cut = case.run(epsilon=epsilon, top=4)
            assert [deficits[nodes] for nodes in listed(cut)] == sorted(deficits.values())[:4]
            assert cut.summary["truncated"]


@pytest.mark.parametrize("n_included", [0, 1, 2])
@pytest.mark.parametrize("metric", METRICS[1:])
@pytest.mark.parametrize(("method", "shrink"), [("half-radius", 2), ("full-radius", 1)])
def test_ball_heuristics(method, shrink, metric, n_included):
    for seed in range(4):
        case = random_case(seed, "small", "unit", metric, n_included)
        densities = case.densities(lambda nodes, case=case: case.in_balls(nodes, shrink))
        result, optimum = case.run(method=method, epsilon=0.5, top=300), max(case.densities().values())
        best = max(densities.values(), default=0)
        assert Fraction(result.summary["density_exact"]) == best
        assert set(listed(result)) == {
            nodes for nodes, density in densities.items() if density >= (1 - Fraction(1, 2 * len(nodes))) * best
        }
        assert result.summary["upper_bound"] >= float(optimum)
        assert not result.summary["optimal"] or (best == optimum and case.fits(listed(result)[0]))


@pytest.mark.parametrize("n_included", [0, 1])
@pytest.mark.parametrize("metric", METRICS)
def test_each_disjoint_answer_is_the_best_of_the_rest(metric, n_included):
    for seed in range(5):
        case = random_case(seed, "small", "small", metric, n_included)
        rest = set(case.nodes)
        for nodes in listed(case.run(disjoint=True)):
            densities = case.densities(among=sorted(rest))
            assert densities[nodes] == max(densities.values())
            rest -= nodes - set(case.include)
        remaining = case.densities(among=sorted(rest)) if rest else {}
        assert max(remaining.values(), default=0) in (0, remaining.get(frozenset(case.include)))


@pytest.mark.parametrize("seed", range(10))
def test_weights_that_do_not_fit_get_an_error_bound(seed):
    case, rng = random_case(seed, "unit", "unit", METRICS[seed % 6], seed % 2), np.random.default_rng(seed)
    case.edges = [(ends, Fraction(rng.random() * 10.0 ** (25 * (seed % 3 - 1)))) for ends, _ in case.edges]
    case.node_weights = {node: Fraction(rng.random() + 0.1) for node in case.nodes}
    summary, best = case.run().summary, max(case.densities().values())
    assert 0 < summary["error_bound"] < 1e-12 * float(max(weight for _, weight in case.edges))
    assert abs(Fraction(summary["density_exact"]) - best) <= summary["error_bound"]


@pytest.mark.parametrize("kind", ["tree", "interval"])
@pytest.mark.parametrize("radius", [1, 2, 3, 4])
def test_trees_and_interval_graphs_have_few_candidate_sets(kind, radius):
    graph = metric_graph(kind, list(map(str, range(25))), np.random.default_rng(radius))
    packed = read_edges(graph, Notes()).to_graph(Notes())
    among = np.arange(0, packed.n_nodes, 1 + radius % 2)
    sets = Metric(packed, np.arange(packed.n_nodes), np.zeros(packed.n_nodes, int)).maximal_sets(radius, among)
    close = nx.power(graph, radius).subgraph(packed.names.take(among).to_pylist())
    assert {frozenset(packed.names.take(ids).to_pylist()) for ids in sets if len(ids)} == set(
        map(frozenset, nx.find_cliques(close))
    )


@pytest.fixture(scope="module")
def hard():
    return {
        "graph": nx.gnp_random_graph(70, 0.3, seed=1),
        "metric": nx.gnp_random_graph(70, 0.09, seed=2),
        "max_distance": 2,
    }


def test_budget_gives_an_allowed_set_and_an_upper_bound(hard):
    best, stopped = dgm.densest_subgraphs(**hard).summary, dgm.densest_subgraphs(**hard, budget=200_000)
    summary = stopped.summary
    assert (summary["complete"], summary["optimal"], best["optimal"]) == (False, False, True)
    assert summary["density"] <= best["density"] <= summary["upper_bound"]
    assert stopped.to_pandas().diameter[0] <= 2
    assert "--budget" in summary["message"]


@pytest.mark.parametrize("options", [{"disjoint": True, "top": 2}, {"epsilon": 0.7, "top": 15}, {"budget": 3_000_000}])
def test_same_answer_on_a_cluster_and_in_any_order(hard, client, options):
    expected = dgm.densest_subgraphs(**hard, threads=1, **options)
    backwards = {**hard, "graph": [(v, u) for u, v in reversed(list(hard["graph"].edges))]}
    found = dgm.densest_subgraphs(**backwards, client=client, **options)
    assert list(found) == list(expected)
    assert found.summary["upper_bound"] == expected.summary["upper_bound"]


@pytest.mark.parametrize(
    ("edges", "options", "phrases"),
    [
        ("a b 1\nb c -2\n", [], ["line 2", "negative", "--unweighted"]),
        ("a b 1\nb a 2\n", [], ["line 2", "two weights"]),
        ("a b\nb c\n", ["--include", "C"], ["unknown node", "letter case"]),
        (
            "a b\nb c\n",
            ["--include", "a", "--include", "c", "--metric", "SELF", "--max-distance", 1],
            ["too far apart", "2 hops"],
        ),
        ("a b\nb c\n", ["--max-distance", 1], ["--metric"]),
        ("a b\nb c\n", ["--method", "half-radius"], ["--max-distance"]),
        ("edge node weight\ne a 1\ne b 2\n", ["--hyperedges"], ["line 3", "two weights"]),
    ],
)
def test_bad_input(command, write, edges, options, phrases):
    path = write("edges.txt", edges)
    command("dense", path, *(path if option == "SELF" else option for option in options)).refused(*phrases)


def test_loops_and_repeats_are_dropped_and_counted(command, write):
    summary = command("dense", write("edges.txt", "a b 0.1\nb a 0.1\nb b 7\nb c 0.2\n"), "--no-report").summary
    assert (summary["density_exact"], summary["dropped"]) == ("1/10", {"self_loops": 1, "repeated_edges": 1})
