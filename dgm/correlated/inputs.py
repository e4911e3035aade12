"""From a network, omics and traits to the problem that is searched."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dgm.core.checks import require_memory
from dgm.core.errors import InputError, counted, examples
from dgm.core.graph import Graph, positions
from dgm.core.notes import Notes, content_hash
from dgm.core.types import GraphLike, TableLike, TablesLike
from dgm.correlated.algorithms.adjustment import held_out
from dgm.correlated.budget import holds_full_sweep, is_over_budget, within_budget
from dgm.correlated.cohorts import Cohort, aligned, check_cohort, check_trait, layer_sources, read_cohort
from dgm.correlated.layers import SymbolSource, symbol_source
from dgm.correlated.options import CorrelatedOptions
from dgm.correlated.preparation import prepare
from dgm.io.graphs.read import read_edges
from dgm.io.tables.names import likely_cause, report_unmatched
from dgm.runtime.method import Problem, RunOptions

#: A cohort's omics and its trait table.
CohortSource = tuple[TablesLike, TableLike]


@dataclass(frozen=True)
class CorrelatedProblem(Problem[CorrelatedOptions]):
    #: None if it is to be built from the omics.
    network: Graph | None
    #: Prepared: "search", and perhaps "holdout" and "validation".
    cohorts: dict[str, Cohort]
    starts: list[int]
    #: Of the cohorts before they were prepared, whose last digits depend on the machine.
    hashes: dict[str, str]

    def identity(self) -> dict[str, object]:
        return {"graph": self.network and self.network.arrays(), **self.hashes}


def read_problem(
    graph: GraphLike | None,
    main: CohortSource,
    second: CohortSource | None,
    feature_names: TableLike | None,
    options: CorrelatedOptions,
    how: RunOptions,
    notes: Notes,
) -> CorrelatedProblem:
    network = None if graph is None else read_network(graph, options.negative_weights, notes)
    cohorts = _read_cohorts(network, main, second, symbol_source(feature_names, notes), options, notes)
    search = cohorts["search"]
    hashes = _hashes(list(cohorts.values()), options)
    prepare(cohorts, options, notes)
    network = network and _on_features(network, search, notes)
    starts = _start_nodes(options.start, search)
    if network is not None:
        notes.warn(
            "The p-values assume that the network was built without the trait. If its nodes or edges were chosen "
            "with it, as by SmCCNet or from differentially expressed genes, only a second cohort is a fair test."
        )
    if is_over_budget(options, len(search.names)) and not holds_full_sweep(how):
        options = within_budget(options, len(search.names), network, notes)
    longest = max(len(search.samples), min(len(search.names), options.largest))
    require_memory(24 * options.permutations * len(search.targets) * longest, "--permutations", "Ask for fewer.")
    return CorrelatedProblem(options, network, cohorts, starts, hashes)


def _hashes(cohorts: Sequence[Cohort], options: CorrelatedOptions) -> dict[str, str]:
    search = cohorts[0]
    layers = search.layers if len(set(search.layers)) > 1 else None
    hashes = {
        "phenotype": content_hash([(cohort.trait.name, cohort.samples, cohort.phenotype) for cohort in cohorts]),
        "omics": content_hash(search.names, layers, [cohort.values for cohort in cohorts]),
    }
    if options.covariate:
        hashes["covariates"] = content_hash([cohort.covariates for cohort in cohorts])
    if options.transform:
        # Features outside the network count towards these.
        hashes["library sizes"] = content_hash([cohort.depths for cohort in cohorts])
    return hashes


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
    network: Graph | None,
    main: CohortSource,
    second: CohortSource | None,
    symbols: SymbolSource,
    options: CorrelatedOptions,
    notes: Notes,
) -> dict[str, Cohort]:
    layers = layer_sources(main[0])
    if isinstance(options.transform, dict) and (unknown := sorted(options.transform.keys() - {"", *layers})):
        raise InputError(f"--transform names the layer {examples(unknown)}, but --omics has {examples(layers, 10)}.")
    everyone = read_cohort(layers, main[1], options, network and network.names, notes, symbols)
    check_cohort(everyone, "samples", options.impute, notes)
    cohorts = {"search": everyone}
    if options.holdout:
        classes = everyone.phenotype[:, None] == np.unique(everyone.phenotype if options.categorical else [])
        design = np.hstack([classes, everyone.covariates])
        rng = np.random.default_rng([options.seed, 3])
        is_held = held_out(design, options.holdout, rng)
        cohorts = {
            "search": everyone.of_samples(np.flatnonzero(~is_held)),
            "holdout": everyone.of_samples(np.flatnonzero(is_held)),
        }
        check_trait(cohorts["search"], "samples outside --holdout")
        check_trait(cohorts["holdout"], "samples in --holdout", is_fitted=False)
    if second is not None:
        given = layer_sources(second[0])
        if len(given) == len(layers) and not given.keys() & layers.keys():
            given = dict(zip(layers, given.values(), strict=True))
        if options.transform and given.keys() != layers.keys():
            raise InputError(
                f"With --transform, --validation-omics needs the same layers as --omics: {examples(layers, 10)}. Name "
                "them as LAYER=FILE."
            )
        other = read_cohort(given, second[1], options, everyone.names, notes, symbols, everyone.trait)
        cohorts["validation"] = aligned(other, everyone, options.impute, notes)
        check_cohort(other, "validation samples", options.impute, notes)
    return cohorts


def _on_features(network: Graph, search: Cohort, notes: Notes) -> Graph:
    lacking = network.names.filter(positions(network.names, search.names) < 0).to_pylist()
    report_unmatched(notes, "nodes_without_omics", "node", ("the network", lacking), ("the usable omics features", []))
    return network.subgraph(positions(search.names, network.names)) if lacking else network


def _start_nodes(names: Sequence[str], search: Cohort) -> list[int]:
    """A start is a feature's name, or else the symbol of one or more features."""
    features = search.names.to_pylist()
    nodes_of: dict[str | None, list[int]] = {}
    for node, feature in enumerate(features):
        nodes_of.setdefault(search.symbols.get(feature), []).append(node)
    nodes_of |= {feature: [node] for node, feature in enumerate(features)}
    if unknown := [name for name in names if name not in nodes_of]:
        raise InputError(
            f"--start {examples(unknown)}: unknown node, or one without usable omics, or one that was dropped."
            f"{likely_cause(unknown, features)}"
        )
    return list(dict.fromkeys(node for name in names for node in nodes_of[name]))
