"""`correlated_subgraphs` and `compare_subgraphs`: check the input, run the search and assemble the result."""

from functools import partial
from typing import Any

import numpy as np

from dgm.core import checks
from dgm.core.errors import InputError, counted, examples
from dgm.core.graph import Graph, positions, text_array
from dgm.core.notes import Notes
from dgm.core.tasks import one_blas_thread
from dgm.correlated import inputs
from dgm.correlated import output as tables
from dgm.correlated import search as driver
from dgm.correlated.algorithms.baselines import baselines
from dgm.correlated.algorithms.comparison import Comparison, compare
from dgm.correlated.algorithms.components import standardised
from dgm.correlated.algorithms.modules import Settings, sweeps_from
from dgm.correlated.algorithms.ranking import Outcome
from dgm.correlated.inputs import Cohort
from dgm.correlated.result import CorrelatedResult
from dgm.io.export import to_tsv
from dgm.io.graphs.read import read_edges
from dgm.io.storage import Location
from dgm.io.tables.names import likely_cause, report_unmatched
from dgm.runtime.run import Run

METHODS = ("pagerank", "louvain", "hybrid")
PRUNINGS = ("threshold", "graph-nesting", "subgraph-nesting")
_FREE_PERMUTATIONS = 999
#: Sweeps of more prefixes than this take minutes on a laptop.
_LONG_SEARCH = 5_000_000


def correlated_subgraphs(
    graph: Any = None,
    omics: Any = None,
    phenotype: Any = None,
    *,
    trait: str | None = None,
    case: Any = None,
    method: str = "pagerank",
    start: Any = None,
    teleport: Any = 0.04,
    tolerance: Any = None,
    k_pagerank: Any = 0.1,
    k_louvain: Any = 0.8,
    min_size: int = 2,
    max_size: int | None = None,
    prune: str | None = None,
    restarts: int = 12,
    max_jaccard: float | None = None,
    neighbours: int = 10,
    negative_weights: str | None = None,
    impute: bool = False,
    permutations: int | None = None,
    holdout: float | None = None,
    validation_omics: Any = None,
    validation_phenotype: Any = None,
    top: int = 20,
    seed: int = 0,
    out: Location | None = None,
    client: Any = None,
    threads: int | None = None,
    overwrite: bool = False,
    report: bool = True,
    progress: bool = False,
) -> CorrelatedResult:
    """Find modules of an omics network whose first principal component tracks a phenotype (Abdel-Hafiz and others).

    The searches are heuristics. A sweep costs one small eigenproblem for each allowed size, so sweeping from every
    node is quadratic in the network's size unless `max_size` is given.

    Args:
        graph: An edge list, square adjacency matrix, networkx graph or table. With None, a nearest-neighbour
            correlation network is built from the omics.
        omics: A file or table with samples in rows or columns; or a list or dict of them, one for each layer.
        phenotype: Samples in rows: a file, table, Series or dict.
        trait: The trait's column. By default the one called phenotype, or the only one.
        case: For a trait in words, the value that counts as 1.
        method: "pagerank", "louvain" or "hybrid".
        start: Nodes to sweep from, each with a row of its own. By default all, of which distinct modules are listed.
        teleport: PageRank's teleport probability. This and the next three may be lists, which span a grid.
        tolerance: Use local pushes, down to this residual per degree, in place of the exact solve.
        k_pagerank: The weight of conductance against |rho|. 1 is the paper's sequential approach.
        k_louvain: The weight of modularity against |rho|. 1 is plain Louvain.
        min_size, max_size: The allowed sizes of a module.
        prune: "threshold", "graph-nesting" or "subgraph-nesting".
        restarts: Runs of Louvain or the hybrid, each in another random order.
        max_jaccard: Modules more alike than this count as one. By default it is found from the data.
        neighbours: The neighbours of each feature, when the network is built here.
        negative_weights: "abs" or "drop". By default they are refused.
        impute: Fill missing values with their feature's mean. By default they are refused.
        permutations: For `p_adjusted`. By default 999 for PageRank without pruning, where they are nearly free, and
            none otherwise.
        holdout: The share of samples to keep out of the search and validate on.
        validation_omics, validation_phenotype: A second cohort to validate on.
        top: The most modules to list.
        seed: For permutations, restarts and the holdout.
        out, client, threads, overwrite, report, progress: See `help(dgm)`.

    Returns:
        The modules: PageRank's by ascending objective, the others by descending |rho|.
    """
    if omics is None or phenotype is None or (validation_omics is None) != (validation_phenotype is None):
        raise InputError("Give --omics with --phenotype, and --validation-omics with --validation-phenotype.")
    is_free = method == "pagerank" and prune is None
    options: dict[str, Any] = {
        "method": checks.choice("method", method, METHODS),
        "teleport": _axis("teleport", teleport, "(]"),
        "tolerance": _axis("tolerance", tolerance, "(]") if checks.as_list(tolerance) else (None,),
        "k_pagerank": _axis("k_pagerank", k_pagerank, "[]"),
        "k_louvain": _axis("k_louvain", k_louvain, "[]"),
        "min_size": checks.whole_number("min_size", min_size),
        "max_size": checks.optional_whole_number("max_size", max_size, min_size),
        "prune": None if prune is None else checks.choice("prune", prune, PRUNINGS),
        "max_jaccard": None if max_jaccard is None else checks.number("max_jaccard", max_jaccard, 0, 1),
        "restarts": checks.whole_number("restarts", restarts),
        "top": checks.whole_number("top", top),
        "seed": checks.whole_number("seed", seed, 0),
    }
    settings = Settings(**{**options, "max_size": options["max_size"] or 2**62})
    options |= {
        "trait": trait,
        "case": None if case is None else str(case),
        "start": sorted(set(map(str, checks.as_list(start)))),
        "neighbours": checks.whole_number("neighbours", neighbours),
        "negative_weights": negative_weights and checks.choice("negative_weights", negative_weights, ("abs", "drop")),
        "impute": bool(impute),
        "permutations": checks.whole_number(
            "permutations", _FREE_PERMUTATIONS * is_free if permutations is None else permutations, 0
        ),
        "holdout": checks.number("holdout", holdout or 0, 0, 1, ends="[)"),
    }
    if method != "pagerank" and (options["start"] or prune not in (None, "threshold")):
        raise InputError(f"--start and nesting belong to --method pagerank; {method} chooses its own seeds.")
    with Run(out, client, threads, overwrite, report, progress) as run, one_blas_thread():
        network = None if graph is None else inputs.read_network(graph, negative_weights, run.notes)
        cohorts = _read_cohorts(
            network, (omics, phenotype), (validation_omics, validation_phenotype), options, run.notes
        )
        search = cohorts["search"]
        network = network and _on_features(network, search, run.notes)
        starts = _start_nodes(options["start"], search)
        checks.require_memory(
            24 * options["permutations"] * max(len(search.samples), min(len(search.names), settings.max_size)),
            "--permutations",
            "Ask for fewer.",
        )
        run.start("correlated", options, outputs=["scores.tsv", "levels.tsv"])
        data = {"features": search.values, "phenotype": standardised(search.phenotype)}
        part = run.step("data", lambda: {"part": run.work.write_arrays("data", data)})["part"]
        graph_part = run.step(
            "graph",
            lambda: {
                "part": run.work.write_graph(
                    network or driver.build_network(run, part, search.names, options["neighbours"])
                )
            },
        )["part"]
        if (
            method == "pagerank"
            and len(starts or search.names) * min(len(search.names), settings.max_size) > _LONG_SEARCH
        ):
            run.progress.say("Sweeping every size from every start will take a while; --max-size makes it much faster.")
        run.warm_up(partial(driver.compile_kernels, settings))
        run.enter("search")
        stored = driver.Inputs(run.work, part, graph_part, settings)
        outcome = driver.run_search(run, stored, starts, options["permutations"])
        run.enter("write")
        return _assemble(run, stored, outcome, cohorts)


def compare_subgraphs(first: Any, second: Any) -> Comparison:
    """Compare two subgraphs by per-node edit distance and by the Jaccard index of their nodes.

    These are equations 11 and 12 of Abdel-Hafiz and others. Each argument is any graph that dgm reads, such as
    `result.to_networkx(i)`.
    """
    notes = Notes()
    return compare(*(read_edges(source, notes).to_graph(notes) for source in (first, second)))


def _axis(name: str, given: Any, ends: str) -> tuple[float, ...]:
    return tuple(sorted({checks.number(name, value, 0, 1, ends=ends) for value in checks.as_list(given) or [None]}))


def _read_cohorts(
    network: Graph | None, main: tuple[Any, Any], second: tuple[Any, Any], options: dict[str, Any], notes: Notes
) -> dict[str, Cohort]:
    layers = inputs.layer_sources(main[0])
    everyone = inputs.read_cohort(layers, main[1], options["trait"], options["case"], network and network.names, notes)
    inputs.check_cohort(everyone, "samples", options["impute"], notes)
    cohorts = {"search": everyone}
    if options["holdout"]:
        order = np.random.default_rng([options["seed"], 3]).permutation(len(everyone.samples))
        held, kept = map(np.sort, np.split(order, [round(options["holdout"] * len(order))]))
        cohorts = {"search": everyone.of_samples(kept), "holdout": everyone.of_samples(held)}
        for name, what in (("search", "samples outside --holdout"), ("holdout", "samples in --holdout")):
            inputs.check_trait(cohorts[name], what)
    if second[0] is not None:
        given = inputs.layer_sources(second[0])
        if len(given) == len(layers) and not given.keys() & layers.keys():
            given = dict(zip(layers, given.values(), strict=True))
        other = inputs.read_cohort(
            given, second[1], options["trait"], options["case"], everyone.names, notes, "validation "
        )
        cohorts["validation"] = inputs.aligned(other, everyone.names, options["impute"], notes)
        inputs.check_cohort(other, "validation samples", options["impute"], notes)
    inputs.standardise(cohorts["search"], list(cohorts.values())[1:], notes)
    return cohorts


def _on_features(network: Graph, search: Cohort, notes: Notes) -> Graph:
    lacking = network.names.filter(positions(network.names, search.names) < 0).to_pylist()
    report_unmatched(notes, "nodes_without_omics", "node", ("the network", lacking), ("the usable omics features", []))
    return network.subgraph(positions(search.names, network.names)) if lacking else network


def _start_nodes(names: list[str], search: Cohort) -> list[int]:
    nodes = positions(text_array(names), search.names).tolist()
    if unknown := [name for name, node in zip(names, nodes, strict=True) if node < 0]:
        raise InputError(
            f"--start {examples(unknown)}: unknown node, or one without usable "
            f"omics.{likely_cause(unknown, search.names.to_pylist())}"
        )
    return list(nodes)


def _assemble(run: Run, stored: driver.Inputs, outcome: Outcome, cohorts: dict[str, Cohort]) -> CorrelatedResult:
    network, phenotype, settings, search = stored.network(), stored.phenotype(), stored.settings, cohorts["search"]
    table, scores = tables.describe(outcome, network, cohorts, settings)
    keys: dict[str, Any] = {
        "complete": True,
        "n_subgraphs": len(table),
        "n_samples": len(search.samples),
        **{f"n_{name}_samples": len(cohort.samples) for name, cohort in cohorts.items() if name != "search"},
        "n_nodes": network.graph.n_nodes,
        "n_edges": network.graph.n_edges,
        "trait": search.trait,
        "case_value": search.case_value,
        "max_jaccard": outcome.max_jaccard,
        "baselines": baselines(network, phenotype, settings),
    }
    files = {"scores.tsv": to_tsv(scores)}
    manifest = {"graph": stored.graph, "scores": run.work.write_table("scores", scores)}
    curves = {"null": outcome.null}
    if settings.method == "louvain":
        keys["by_level"], partitions = tables.louvain_levels(outcome.explored, search.names)
        keys["modularity"] = max(keys["by_level"], key=lambda level: (level["k_louvain"], level["level"]))["modularity"]
        files["levels.tsv"], manifest["levels"] = to_tsv(partitions), run.work.write_table("levels", partitions)
    elif settings.method == "hybrid":
        keys["rounds"] = tables.hybrid_rounds(outcome.explored, outcome.modules[0]) if outcome.modules else []
    elif outcome.explored:
        best = min(outcome.explored, key=lambda module: module.objective).origin
        point = Settings(**{**vars(settings), "teleport": (best["teleport"],), "tolerance": (best["tolerance"],)})
        sweep = next(sweeps_from(network, [best["start"]], point))[0]
        curves["sweep"] = np.stack([sweep.sizes, sweep.conductances, np.abs(sweep.scores @ phenotype)])
        manifest["sweep"] = {"start": search.names[best["start"]].as_py(), "k_pagerank": best["k_pagerank"]}  # type: ignore[assignment]
    shown = [module for module in outcome.explored if settings.allows(len(module.nodes))]
    conductances = [
        module.conductance if settings.method == "pagerank" else network.walker.conductance(module.nodes)
        for module in shown
    ]
    curves["explored"] = np.array([conductances, [module.abs_rho for module in shown]])
    manifest["curves"] = run.work.write_arrays("curves", curves)
    keys["message"] = _message(table.slice(0, 1).to_pylist(), keys)
    return run.finish(CorrelatedResult, table, keys, manifest, files, _graph=network.graph)


def _message(rows: list[dict[str, Any]], keys: dict[str, Any]) -> str:
    if not rows:
        return "No module of an allowed size was found. Check --min-size, --max-size and that the starts have edges."
    best = rows[0]
    message = (
        f"{counted(keys['n_subgraphs'], 'module')}. The best has {counted(best['size'], 'node')} and rho "
        f"{best['rho']:.3f}"
    )
    message += (
        " (not tested: give --permutations)"
        if best["p_adjusted"] is None
        else f" (adjusted p {best['p_adjusted']:.2g})"
    )
    for name, phrase in (("holdout", "the held-out samples"), ("validation", "the second cohort")):
        message += f", {best[f'rho_{name}']:.3f} in {phrase}" if f"rho_{name}" in best else ""
    return f"{message}. The best single feature has |rho| {keys['baselines']['single_feature']['abs_rho']:.3f}."
