"""Modules as the result's table, with their p-values, their validation and the baselines."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from operator import itemgetter

import numpy as np
import pyarrow as pa

from dgm.core.errors import counted, sentences
from dgm.correlated import cautions, details
from dgm.correlated.algorithms.baselines import best_cluster, best_features
from dgm.correlated.algorithms.components import pearson_p_values
from dgm.correlated.algorithms.modules import Module, OmicsNetwork, objective, sweeps_from
from dgm.correlated.algorithms.ranking import Ranking
from dgm.correlated.associations import association_table, trait_variables
from dgm.correlated.cohorts import Cohort
from dgm.correlated.inputs import CorrelatedProblem
from dgm.correlated.options import CorrelatedOptions
from dgm.correlated.result import CorrelatedParts
from dgm.correlated.scoring import ScoredModule, overlaps, score
from dgm.correlated.search import StoredOmics
from dgm.correlated.summary import (
    Baseline,
    Baselines,
    BestFeature,
    BestSweep,
    CorrelatedFindings,
    HybridRound,
    replicated,
)
from dgm.io.export import to_tsv
from dgm.runtime.method import Output
from dgm.runtime.result import name_lists_of
from dgm.runtime.run import Run

#: Each is written as NAME.tsv, and is a part. Only Louvain has the last two.
TABLES = ("scores", "features", "traits", "thresholds", "levels", "merges")
_ORIGINS = {
    "similar": pa.int64(),
    "step": pa.string(),
    "round": pa.int64(),
    "level": pa.int64(),
    "threshold": pa.float64(),
    "teleport": pa.float64(),
    "tolerance": pa.float64(),
    "k_pagerank": pa.float64(),
    "k_louvain": pa.float64(),
}
_COHORTS = {"holdout": "the held-out samples", "validation": "the second cohort"}


def output(run: Run, problem: CorrelatedProblem, found: tuple[StoredOmics, Ranking]) -> Output:
    stored, outcome = found
    options = problem.options
    search = problem.cohorts["search"]
    network = stored.network()
    modules = outcome.modules
    scored = [score(module.nodes, module.target, problem.cohorts) for module in modules]
    scores = np.reshape([module.scores["search"] for module in scored], (-1, len(search.samples)))
    table = module_table(outcome, scored, network, problem.cohorts, options)
    variables, skipped = trait_variables(search, options)
    depths = cautions.depth_variables(search).values()
    tables = {
        "scores": details.sample_table(scored, problem.cohorts),
        "features": details.feature_table(scored, search),
        "traits": association_table(scores, [*variables, *depths], search.covariates),
        "thresholds": details.threshold_table(modules, network, search),
    }
    cautions.warn_of_starts(outcome, problem.starts, search.names, options, run.notes)
    if modules:
        cautions.warn_of_depth(scores, search, options, run.notes)
        cautions.warn_of_confounding(scores[0], modules[0].target, variables, search, run.notes)
    known = _baselines(stored, modules, problem.cohorts)
    findings = CorrelatedFindings(
        complete=True,
        message=_message(table, known, search, options),
        n_subgraphs=len(table),
        n_samples=len(search.samples),
        n_nodes=network.graph.n_nodes,
        n_edges=network.graph.n_edges,
        trait=search.trait.name,
        case_value=search.trait.case_value,
        classes=search.trait.classes,
        covariates=search.covariate_names,
        columns_not_compared=skipped,
        max_jaccard=outcome.max_jaccard,
        baselines=known,
    )
    if "holdout" in problem.cohorts:
        findings["n_holdout_samples"] = len(problem.cohorts["holdout"].samples)
    if "validation" in problem.cohorts:
        findings["n_validation_samples"] = len(problem.cohorts["validation"].samples)
    if options.method == "louvain":
        findings["by_level"], tables["levels"] = details.louvain_levels(outcome.explored, search)
        findings["modularity"] = max(findings["by_level"], key=itemgetter("k_louvain", "level"))["modularity"]
        tables["merges"] = details.merge_table(modules, outcome.explored, search)
    elif options.method == "hybrid":
        findings["rounds"] = hybrid_rounds(outcome.explored, modules[0]) if modules else []
    curves, sweep = _curves(stored, outcome, search.names)
    parts = {name: run.work.write_table(name, table) for name, table in tables.items()}
    record = CorrelatedParts(graph=stored.graph, curves=run.work.write_arrays("curves", curves), sweep=sweep, **parts)
    return Output(table, findings, record, {f"{name}.tsv": to_tsv(table) for name, table in tables.items()})


def _curves(stored: StoredOmics, outcome: Ranking, names: pa.Array) -> tuple[dict[str, np.ndarray], BestSweep | None]:
    network = stored.network()
    options = stored.options
    curves = {"null": outcome.null}
    best_sweep = None
    if options.method == "pagerank" and outcome.explored:
        best = min(outcome.explored, key=lambda module: module.objective)
        point = replace(options, teleport=(best.origin["teleport"],), tolerance=(best.origin["tolerance"],))
        sweep = next(sweeps_from(network, [best.origin["start"]], point))[0]
        abs_rho = np.abs(sweep.scores @ stored.targets()[best.target])
        curves["sweep"] = np.stack([sweep.sizes, sweep.conductances, abs_rho])
        best_sweep = BestSweep(names[best.origin["start"]].as_py(), best.origin["k_pagerank"])
    shown = [module for module in outcome.explored if options.allows(len(module.nodes))]
    conductances = [
        module.conductance if best_sweep else network.page_rank.conductance(module.nodes) for module in shown
    ]
    curves["explored"] = np.array([conductances, [module.abs_rho for module in shown]])
    return curves, best_sweep


def module_table(
    outcome: Ranking,
    scored: Sequence[ScoredModule],
    network: OmicsNetwork,
    cohorts: Mapping[str, Cohort],
    options: CorrelatedOptions,
) -> pa.Table:
    modules = outcome.modules
    search = cohorts["search"]
    rho = {name: np.array([module.rho[name] for module in scored]) for name in cohorts}
    conductances = np.array([network.page_rank.conductance(module.nodes) for module in modules])
    k_values = np.array([module.origin.get("k_pagerank", options.k_pagerank[0]) for module in modules])
    exceeding = (outcome.null >= np.abs(rho["search"])[:, None] - 1e-8).sum(axis=1)
    columns = {
        "nodes": name_lists_of(search.names, [module.nodes for module in modules]),
        "size": np.array([len(module.nodes) for module in modules], np.int64),
        "rho": rho["search"],
        "conductance": conductances,
        "objective": objective(k_values, conductances, np.abs(rho["search"])),
        "p_naive": pearson_p_values(rho["search"], search.freedom),
        "p_adjusted": (1 + exceeding) / (1 + len(outcome.null))
        if len(outcome.null)
        else pa.nulls(len(modules), pa.float64()),
        "start": search.names.take(pa.array([module.origin.get("start") for module in modules], pa.int64())).cast(
            pa.string()
        ),
    }
    if search.tested:
        columns["class"] = pa.array([search.tested[module.target] for module in modules], pa.string())
    if search.symbols:
        symbols = [list(map(search.symbol, nodes)) for nodes in columns["nodes"].to_pylist()]
        columns["names"] = pa.array(symbols, pa.list_(pa.string()))
    for name, cohort in list(cohorts.items())[1:]:
        # Nothing was fitted to the held-out samples.
        freedom = len(cohort.samples) - 2 if name == "holdout" else cohort.freedom
        columns[f"rho_{name}"] = rho[name]
        columns[f"p_{name}"] = pearson_p_values(rho[name], freedom)
    columns["overlap"] = overlaps(scored)
    columns |= details.layer_shares(search, [module.nodes for module in modules])
    for key, kind in _ORIGINS.items():
        if any(module.origin.get(key) is not None for module in modules):
            columns[key] = pa.array([module.origin.get(key) for module in modules], kind)
    columns["loadings"] = pa.array([module.loadings for module in scored], pa.list_(pa.float64()))
    return pa.table(columns)


def _baselines(stored: StoredOmics, modules: Sequence[Module], cohorts: Mapping[str, Cohort]) -> Baselines:
    """Chosen on the search samples, for the best module's class, and then scored just as a module is."""
    network = stored.network()
    names = cohorts["search"].names
    target = modules[0].target if modules else 0
    size = len(modules[0].nodes) if modules else stored.options.min_size
    phenotype = stored.targets()[target]

    def baseline_of(nodes: np.ndarray) -> Baseline:
        rho = score(nodes, target, cohorts).rho
        found = Baseline(rho=rho["search"], abs_rho=abs(rho["search"]), size=len(nodes))
        if "holdout" in rho:
            found["rho_holdout"] = rho["holdout"]
        if "validation" in rho:
            found["rho_validation"] = rho["validation"]
        return found

    best = best_features(network, phenotype, size)
    cluster = best_cluster(network, phenotype, stored.options)
    single: BestFeature = {"node": names[best[0]].as_py(), **baseline_of(best[:1])}
    if symbol := cohorts["search"].symbols.get(single["node"]):
        single["name"] = symbol
    return {
        "single_feature": single,
        "hierarchical": None if cluster is None else {**baseline_of(cluster.nodes), "n_clustered": cluster.n_clustered},
        "top_features": {**baseline_of(np.sort(best)), "nodes": names.take(best).to_pylist()},
    }


def hybrid_rounds(explored: Sequence[Module], best: Module) -> list[HybridRound]:
    """The rounds of the run that found the best module."""
    keys = "target", "restart", "k_louvain", "k_pagerank", "teleport", "tolerance"
    return [
        HybridRound(
            round=module.origin["round"], step=module.origin["step"], size=len(module.nodes), abs_rho=module.abs_rho
        )
        for module in explored
        if all(module.origin.get(key) == best.origin.get(key) for key in keys)
    ]


def _message(table: pa.Table, known: Baselines, search: Cohort, options: CorrelatedOptions) -> str:
    if not len(table):
        return "No module of an allowed size was found. Check --min-size, --max-size and that the starts have edges."
    best = table.slice(0, 1).to_pylist()[0]
    classes = search.trait.classes
    message = f"{counted(len(table), 'module')}. The best has {counted(best['size'], 'node')} and rho {best['rho']:.3f}"
    if classes:
        message += f" for {best.get('class', classes[1])} against {classes[0] if len(classes) == 2 else 'the rest'}"
    p_value = best["p_adjusted"]
    message += " (not tested: give --permutations)" if p_value is None else f" (adjusted p {p_value:.2g})"
    others = [name for name in _COHORTS if f"rho_{name}" in best]
    message += "".join(f", {best[f'rho_{name}']:.3f} in {_COHORTS[name]}" for name in others)
    single = known["single_feature"]
    top = known["top_features"]
    comparisons = [
        f"In {_COHORTS[name]}, counting the direction of the search as positive, the module has "
        f"{replicated(best, name):.3f}, that feature {replicated(single, name):.3f}, and the first component of the "
        f"best {counted(top['size'], 'single feature')} {replicated(top, name):.3f}."
        for name in others
    ]
    return sentences(
        f"{message}.",
        "That is within what chance gives." if p_value is not None and p_value > 0.05 else None,
        f"The best single feature has |rho| {single['abs_rho']:.3f}.",
        *comparisons,
        _repeats(table, options),
    )


def _repeats(table: pa.Table, options: CorrelatedOptions) -> str | None:
    """Named starts and nested searches are meant to overlap."""
    count = int((table["overlap"].to_numpy() > 0.5).sum())
    if not count or options.start or options.prune == "subgraph-nesting":
        return None
    return (
        f"In {counted(count, 'other module')}, most of the score comes from features of better ones; --max-jaccard 0 "
        "lists only modules that share none."
    )
