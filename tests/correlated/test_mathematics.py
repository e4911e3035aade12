"""Components, PageRank, conductance and Louvain against numpy and networkx."""

import math

import networkx as nx
import numpy as np
import pytest

import dgm
from dgm.core.graph import Graph, text_array
from dgm.correlated.algorithms import pagerank
from dgm.correlated.algorithms.components import correlation, first_component, prefix_components, standardised
from dgm.correlated.algorithms.louvain import louvain
from dgm.correlated.algorithms.modules import Module, OmicsNetwork, groups, teleport_weights
from dgm.correlated.algorithms.pagerank import PageRank


def svd_scores(rows):
    return np.linalg.svd(rows, full_matrices=False)[2][0]


def rival_blocks(rng, n_samples, noise):
    """Two uncorrelated blocks that take turns at being the larger, so that the top eigenvalues cross."""
    factors = np.linalg.qr(standardised(rng.normal(size=(n_samples - 1, n_samples))).T)[0].T
    owners = np.repeat([0, 1, 0, 1], [5, 11, 13, 15])
    rows = factors[owners] + 0.01 * rng.random((44, 1)) * factors[2 + owners] + noise * rng.normal(size=(44, n_samples))
    return standardised(rows)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("n_samples", [6, 20, 90])
@pytest.mark.parametrize("noise", [0, 1e-5, 0.05, 30])
def test_every_prefix_agrees_with_a_fresh_svd(seed, n_samples, noise):
    rng = np.random.default_rng(seed)
    features, phenotype, smallest = (
        rival_blocks(rng, n_samples, noise),
        standardised(rng.normal(size=n_samples)),
        1 + 4 * seed,
    )
    found = np.abs(prefix_components(features, np.arange(44), smallest) @ phenotype)
    for size in range(smallest, 45):
        values = np.linalg.svd(features[:size], compute_uv=False)
        # At an exact tie there is no first component to agree on.
        if size == 1 or values[0] - values[1] > 1e-5:
            expected = abs(svd_scores(features[:size]) @ phenotype)
            assert found[size - smallest] == pytest.approx(expected, abs=1e-6)
            assert correlation(features, np.arange(size), phenotype) == pytest.approx(expected, abs=1e-6)


def test_orientation_of_the_component():
    rows = standardised(np.array([[1.0, 2, 3, 5], [1, 2, 4, 4], [5, 3, 1, 1]]))
    assert first_component(rows)[0].sum() > 0
    assert first_component(-rows)[0].sum() > 0
    assert first_component(rows[[0, 2]])[0] == pytest.approx([0.5**0.5, -(0.5**0.5)])


def random_graph(seed, n=40):
    graph, rng = nx.connected_watts_strogatz_graph(n, 5, 0.3, seed=seed), np.random.default_rng(seed)
    nx.set_edge_attributes(graph, {edge: rng.uniform(0.05, 1) for edge in graph.edges}, "weight")
    graph.add_edge(n, n + 1, weight=1.0)
    graph.add_node(n + 2)
    first, second, weights = map(np.array, zip(*graph.edges(data="weight"), strict=True))
    return graph, Graph.from_pairs(text_array(range(n + 3)), first, second, weights)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    ("largest_factored", "tolerance", "error"), [(100, None, 1e-9), (1, None, 1e-9), (100, 1e-5, 1e-5)]
)
def test_pagerank_and_conductance_agree_with_networkx(monkeypatch, seed, largest_factored, tolerance, error):
    monkeypatch.setattr(pagerank, "_LARGEST_FACTORED", largest_factored)
    graph, packed = random_graph(seed)
    page_rank, start, teleport = PageRank(packed), (np.arange(43) == seed).astype(float), [0.04, 0.3][seed % 2]
    expected = nx.pagerank(graph, 1 - teleport, {seed: 1}, max_iter=5000, tol=1e-14)
    reached, scores = page_rank.scores(start, teleport, tolerance)
    assert reached.tolist() == list(range(40))
    assert scores[:40] == pytest.approx(
        [expected[node] / graph.degree(node, "weight") for node in range(40)], abs=error
    )
    order, conductances = page_rank.sweep(start, teleport, tolerance, 100)
    assert conductances == pytest.approx(
        [nx.conductance(graph, order[:size].tolist(), weight="weight") for size in range(1, 41)], abs=1e-12
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("largest_factored", [100, 1])
@pytest.mark.parametrize("weights", [{0: 1}, {3: 0.5, 17: 0.3, 40: 0.2}])
def test_teleport_zero_is_the_limit_of_small_ones(monkeypatch, seed, largest_factored, weights):
    monkeypatch.setattr(pagerank, "_LARGEST_FACTORED", largest_factored)
    graph, packed = random_graph(seed)
    start, adjacency = np.array([weights.get(node, 0.0) for node in range(43)]), nx.to_numpy_array(graph, range(42))
    scores = np.linalg.solve(np.diag(adjacency.sum(axis=1)) - (1 - 1e-6) * adjacency, start[:42])
    order = PageRank(packed).sweep(start, 0, None, 40)[0]
    assert order.tolist() == np.argsort(-scores)[:40].tolist()


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("k", [0, 0.2, 0.8, 1])
def test_louvain_raises_its_objective_at_every_level(seed, k):
    graph, packed = random_graph(seed, 90)
    rng = np.random.default_rng(seed)
    features, phenotype = (
        standardised(rng.normal(size=(93, 25)) + rng.normal(size=25)),
        standardised(rng.normal(size=25)),
    )
    levels = louvain(packed, features, np.arange(93), phenotype, k, rng)
    values = []
    for labels, modularity in [(np.arange(93), None), *levels]:
        expected = nx.community.modularity(graph, [members.tolist() for members in groups(labels)])
        assert modularity in (None, pytest.approx(expected))
        mean = sum(len(members) * abs(svd_scores(features[members]) @ phenotype) for members in groups(labels)) / 93
        values.append(k * expected + (1 - k) * mean)
    assert (np.diff(values) > 0).all()


def test_a_node_that_harms_the_correlation_gets_no_teleport_weight():
    rng = np.random.default_rng(0)
    phenotype, other = standardised(rng.normal(size=(2, 200)))
    features = standardised(phenotype + np.outer([0.3, 0.3, 0.3, 3], other) + 0.02 * rng.normal(size=(4, 200)))
    nodes = np.arange(4)
    weights = teleport_weights(
        OmicsNetwork(None, features, nodes), Module(nodes, correlation(features, nodes, phenotype)), phenotype
    )
    assert (weights > 0).tolist() == [True, True, True, False]


def test_comparison_of_the_papers_figure_2():
    first = [("a", "b", 1), ("b", "c", 1), ("b", "d", 1), ("c", "d", 1)]
    second = [("a", "b", 1), ("a", "c", 1), ("b", "c", 2), ("c", "e", 1)]
    comparison = dgm.compare_subgraphs(first, second)
    assert list(comparison.edit_distance.items()) == [("a", 1), ("b", 2), ("c", 4), ("d", math.inf), ("e", math.inf)]
    assert comparison.jaccard == 3 / 5
