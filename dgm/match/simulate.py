"""Simulated databases of labelled graphs, and perturbed queries."""

import networkx as nx
import numpy as np


def database(
    n_graphs: int, n_labels: int = 400, sizes: tuple[int, int] = (15, 40), seed: int = 0
) -> dict[str, nx.Graph]:
    """Connected, sparse graphs with a few hubs. Nodes have random labels, which may repeat."""
    rng = np.random.default_rng(seed)
    graphs = {}
    for number in range(n_graphs):
        n = int(rng.integers(*sizes, endpoint=True))
        graph = nx.Graph(name=f"Simulated pathway {number}")
        for node, label in enumerate(rng.integers(n_labels, size=n).tolist()):
            graph.add_node(f"G{label}.{node}", label=f"G{label}")
        nodes = list(graph)
        earlier = (np.arange(1, n) * rng.random(n - 1) ** 0.7).astype(int)
        pairs = [*zip(range(1, n), earlier.tolist(), strict=True), *rng.integers(n, size=(n // 5, 2)).tolist()]
        graph.add_edges_from((nodes[u], nodes[v]) for u, v in pairs if u != v)
        graphs[f"pathway{number:05}"] = graph
    return graphs


def perturbed(graph: nx.Graph, rewired: float = 0.2, removed: float = 0.1, seed: int = 0) -> nx.Graph:
    """A copy without a share of its nodes, and with one end of a share of its edges moved to a random node."""
    rng = np.random.default_rng(seed)
    nodes = sorted(graph)
    copy = graph.copy()
    copy.remove_nodes_from(nodes[index] for index in rng.permutation(len(nodes))[: round(removed * len(nodes))])
    nodes = sorted(copy)
    edges = sorted(map(sorted, copy.edges))
    for index in rng.permutation(len(edges))[: round(rewired * len(edges))]:
        kept = edges[index][rng.integers(2)]
        if strangers := [node for node in nodes if node != kept and not copy.has_edge(kept, node)]:
            copy.remove_edge(*edges[index])
            copy.add_edge(kept, strangers[rng.integers(len(strangers))])
    copy.name = ""
    return copy


def decoy(graph: nx.Graph, seed: int = 0) -> nx.Graph:
    """The same nodes and labels, with the edges laid on a random reordering of the nodes."""
    nodes = sorted(graph)
    moved = dict(
        zip(nodes, (nodes[index] for index in np.random.default_rng(seed).permutation(len(nodes))), strict=True)
    )
    copy = nx.create_empty_copy(graph)
    copy.add_edges_from((moved[u], moved[v]) for u, v in graph.edges)
    copy.name = f"Decoy of {graph.name}"
    return copy
