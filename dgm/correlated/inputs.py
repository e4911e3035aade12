"""From a network, omics and traits to the problem that is searched."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dgm.core.checks import require_memory
from dgm.core.errors import InputError, counted, examples
from dgm.core.graph import Graph, positions, text_array
from dgm.core.notes import Notes, content_hash
from dgm.core.types import GraphLike, TableLike, TablesLike
from dgm.correlated.cohorts import Cohort, aligned, check_cohort, check_trait, layer_sources, read_cohort, standardise
from dgm.correlated.options import CorrelatedOptions
from dgm.io.graphs.read import read_edges
from dgm.io.tables.names import likely_cause, report_unmatched
from dgm.runtime.method import Problem

#: A cohort's omics and its trait table.
CohortSource = tuple[TablesLike, TableLike]


@dataclass(frozen=True)
class CorrelatedProblem(Problem[CorrelatedOptions]):
    #: None if it is to be built from the omics.
    network: Graph | None
    #: Standardised: "search", and perhaps "holdout" and "validation".
    cohorts: dict[str, Cohort]
    starts: list[int]
    #: Of the cohorts before they were standardised, whose last digits depend on the machine.
    hashes: dict[str, str]

    def identity(self) -> dict[str, object]:
        return {"graph": self.network and self.network.arrays(), **self.hashes}


def read_problem(
    graph: GraphLike | None, main: CohortSource, second: CohortSource | None, options: CorrelatedOptions, notes: Notes
) -> CorrelatedProblem:
    network = None if graph is None else read_network(graph, options.negative_weights, notes)
    cohorts = _read_cohorts(network, main, second, options, notes)
    search, *others = cohorts.values()
    layers = search.layers if len(set(search.layers)) > 1 else None
    hashes = {
        "phenotype": content_hash([(each.trait, each.samples, each.phenotype) for each in cohorts.values()]),
        "omics": content_hash(search.names, layers, [each.values for each in cohorts.values()]),
    }
    standardise(search, others, notes)
    network, starts = network and _on_features(network, search, notes), _start_nodes(options.start, search)
    longest = max(len(search.samples), min(len(search.names), options.largest))
    require_memory(24 * options.permutations * longest, "--permutations", "Ask for fewer.")
    return CorrelatedProblem(options, network, cohorts, starts, hashes)


def read_network(source: GraphLike, negative_weights: str | None, notes: Notes) -> Graph:
    edges = read_edges(source, notes)
    edges.check_weights(
        "A random walk needs positive weights: choose --negative-weights abs or drop.", signed=bool(negative_weights)
    )
    if edges.weights is not None:
        if negative_weights == "abs":
            edges.weights = np.abs(edges.weights)
        unusable = int((edges.weights <= 0).sum())
        notes.drop(
            "edges_without_positive_weight",
            unusable,
            f"{edges.label}: dropped {counted(unusable, 'edge')} whose weight is not positive.",
        )
        edges = edges.select(edges.weights > 0) if unusable else edges
    graph = edges.to_graph(notes)
    if not graph.n_edges:
        raise InputError(f"{edges.label}: the network has no edges. Leave it out to build one from the omics.")
    return graph


def _read_cohorts(
    network: Graph | None, main: CohortSource, second: CohortSource | None, options: CorrelatedOptions, notes: Notes
) -> dict[str, Cohort]:
    layers = layer_sources(main[0])
    everyone = read_cohort(layers, main[1], options.trait, options.case, network and network.names, notes)
    check_cohort(everyone, "samples", options.impute, notes)
    cohorts = {"search": everyone}
    if options.holdout:
        order = np.random.default_rng([options.seed, 3]).permutation(len(everyone.samples))
        held, kept = map(np.sort, np.split(order, [round(options.holdout * len(order))]))
        cohorts = {"search": everyone.of_samples(kept), "holdout": everyone.of_samples(held)}
        for name, what in (("search", "samples outside --holdout"), ("holdout", "samples in --holdout")):
            check_trait(cohorts[name], what)
    if second is not None:
        given = layer_sources(second[0])
        if len(given) == len(layers) and not given.keys() & layers.keys():
            given = dict(zip(layers, given.values(), strict=True))
        other = read_cohort(given, second[1], options.trait, options.case, everyone.names, notes, "validation ")
        cohorts["validation"] = aligned(other, everyone.names, options.impute, notes)
        check_cohort(other, "validation samples", options.impute, notes)
    return cohorts


def _on_features(network: Graph, search: Cohort, notes: Notes) -> Graph:
    lacking = network.names.filter(positions(network.names, search.names) < 0).to_pylist()
    report_unmatched(notes, "nodes_without_omics", "node", ("the network", lacking), ("the usable omics features", []))
    return network.subgraph(positions(search.names, network.names)) if lacking else network


def _start_nodes(names: Sequence[str], search: Cohort) -> list[int]:
    nodes = positions(text_array(names), search.names).tolist()
    if unknown := [name for name, node in zip(names, nodes, strict=True) if node < 0]:
        raise InputError(
            f"--start {examples(unknown)}: unknown node, or one without usable "
            f"omics.{likely_cause(unknown, search.names.to_pylist())}"
        )
    return list(nodes)
