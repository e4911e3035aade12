"""Modules as the result's table, with their loadings, scores, p-values and validation."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from operator import itemgetter

import numpy as np
import pyarrow as pa
from scipy import special

from dgm.core.errors import counted
from dgm.correlated.algorithms.baselines import Baselines, baselines
from dgm.correlated.algorithms.components import first_component, standardised
from dgm.correlated.algorithms.modules import Module, OmicsNetwork, objective, sweeps_from
from dgm.correlated.algorithms.ranking import Ranking, mean_correlation
from dgm.correlated.cohorts import Cohort
from dgm.correlated.inputs import CorrelatedProblem
from dgm.correlated.options import CorrelatedOptions
from dgm.correlated.result import CorrelatedParts
from dgm.correlated.search import StoredOmics
from dgm.correlated.summary import BestSweep, CorrelatedFindings, HybridRound, LouvainLevel
from dgm.io.export import to_tsv
from dgm.runtime.method import Output
from dgm.runtime.result import name_lists_of
from dgm.runtime.run import Run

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


def output(run: Run, problem: CorrelatedProblem, found: tuple[StoredOmics, Ranking]) -> Output:
    (stored, outcome), options, search = found, problem.options, problem.cohorts["search"]
    network, phenotype = stored.network(), stored.phenotype()
    (table, scores), known = (
        describe(outcome, network, problem.cohorts, options),
        baselines(network, phenotype, options),
    )
    findings = CorrelatedFindings(
        complete=True,
        message=_message(table, known),
        n_subgraphs=len(table),
        n_samples=len(search.samples),
        n_nodes=network.graph.n_nodes,
        n_edges=network.graph.n_edges,
        trait=search.trait,
        case_value=search.case_value,
        max_jaccard=outcome.max_jaccard,
        baselines=known,
    )
    if "holdout" in problem.cohorts:
        findings["n_holdout_samples"] = len(problem.cohorts["holdout"].samples)
    if "validation" in problem.cohorts:
        findings["n_validation_samples"] = len(problem.cohorts["validation"].samples)
    files, curves, levels, best_sweep = {"scores.tsv": to_tsv(scores)}, {"null": outcome.null}, None, None
    if options.method == "louvain":
        findings["by_level"], partitions = louvain_levels(outcome.explored, search.names)
        findings["modularity"] = max(findings["by_level"], key=itemgetter("k_louvain", "level"))["modularity"]
        files["levels.tsv"], levels = to_tsv(partitions), run.work.write_table("levels", partitions)
    elif options.method == "hybrid":
        findings["rounds"] = hybrid_rounds(outcome.explored, outcome.modules[0]) if outcome.modules else []
    elif outcome.explored:
        best = min(outcome.explored, key=lambda module: module.objective).origin
        point = replace(options, teleport=(best["teleport"],), tolerance=(best["tolerance"],))
        sweep = next(sweeps_from(network, [best["start"]], point))[0]
        curves["sweep"] = np.stack([sweep.sizes, sweep.conductances, np.abs(sweep.scores @ phenotype)])
        best_sweep = BestSweep(search.names[best["start"]].as_py(), best["k_pagerank"])
    shown = [module for module in outcome.explored if options.allows(len(module.nodes))]
    conductances = [each.conductance if best_sweep else network.walker.conductance(each.nodes) for each in shown]
    curves["explored"] = np.array([conductances, [module.abs_rho for module in shown]])
    names = run.work.write_table("scores", scores), run.work.write_arrays("curves", curves)
    return Output(table, findings, CorrelatedParts(stored.graph, *names, levels, best_sweep), files)


def pearson_p_values(rho: np.ndarray, n_samples: int) -> np.ndarray:
    return np.asarray(special.betainc((n_samples - 2) / 2, 0.5, np.clip(1 - rho**2, 0, 1)))


def describe(
    outcome: Ranking, network: OmicsNetwork, cohorts: Mapping[str, Cohort], options: CorrelatedOptions
) -> tuple[pa.Table, pa.Table]:
    """The table of modules, and each sample's score in each. Every rho comes from a fresh decomposition."""
    modules, search = outcome.modules, cohorts["search"]
    loadings = [first_component(search.values[module.nodes])[0] for module in modules]
    scores = {
        name: np.reshape(
            [weights @ cohort.values[module.nodes] for module, weights in zip(modules, loadings, strict=True)],
            (-1, len(cohort.samples)),
        )
        * np.sqrt(len(search.samples) - 1)
        for name, cohort in cohorts.items()
    }
    with np.errstate(invalid="ignore"):
        rho = {
            name: np.clip(standardised(scores[name]) @ standardised(cohort.phenotype), -1, 1)
            for name, cohort in cohorts.items()
        }
    conductances = np.array([network.walker.conductance(module.nodes) for module in modules])
    k_values = np.array([module.origin.get("k_pagerank", options.k_pagerank[0]) for module in modules])
    exceeding = (outcome.null >= np.abs(rho["search"])[:, None] - 1e-8).sum(axis=1)
    columns = {
        "nodes": name_lists_of(search.names, [module.nodes for module in modules]),
        "size": np.array([len(module.nodes) for module in modules], np.int64),
        "rho": rho["search"],
        "conductance": conductances,
        "objective": objective(k_values, conductances, np.abs(rho["search"])),
        "p_naive": pearson_p_values(rho["search"], len(search.samples)),
        "p_adjusted": (1 + exceeding) / (1 + len(outcome.null))
        if len(outcome.null)
        else pa.nulls(len(modules), pa.float64()),
        "start": search.names.take(pa.array([module.origin.get("start") for module in modules], pa.int64())).cast(
            pa.string()
        ),
    }
    for name in list(cohorts)[1:]:
        columns[f"rho_{name}"] = rho[name]
        columns[f"p_{name}"] = pearson_p_values(rho[name], len(cohorts[name].samples))
    layers = np.array(search.layers)
    for layer in sorted(set(search.layers)) if len(set(search.layers)) > 1 else ():
        columns[f"share_{layer}"] = np.array([(layers[module.nodes] == layer).mean() for module in modules])
    for key, kind in _ORIGINS.items():
        if any(module.origin.get(key) is not None for module in modules):
            columns[key] = pa.array([module.origin.get(key) for module in modules], kind)
    columns["loadings"] = pa.array(loadings, pa.list_(pa.float64()))
    by_sample = {
        "sample": [sample for cohort in cohorts.values() for sample in cohort.samples],
        "cohort": [name for name, cohort in cohorts.items() for _ in cohort.samples],
        "phenotype": np.concatenate([cohort.phenotype for cohort in cohorts.values()]),
        **{f"module_{index}": row for index, row in enumerate(np.hstack(list(scores.values())))},
    }
    return pa.table(columns), pa.table(by_sample)


def louvain_levels(explored: Sequence[Module], names: pa.Array) -> tuple[list[LouvainLevel], pa.Table]:
    """A summary of each level, and each node's community at each level, numbered by falling |rho|."""
    levels: dict[tuple[float, int], list[Module]] = {}
    for module in explored:
        levels.setdefault((module.origin["k_louvain"], module.origin["level"]), []).append(module)
    summaries, columns = list[LouvainLevel](), {"node": names.cast(pa.string())}
    for (k, level), modules in levels.items():
        labels = np.empty(len(names), np.int64)
        for number, module in enumerate(modules):
            labels[module.nodes] = number
        columns[f"level_{level}" if len({k for k, _ in levels}) == 1 else f"k_{k:g}_level_{level}"] = labels
        summaries.append(
            {
                "k_louvain": k,
                "level": level,
                "communities": len(modules),
                "modularity": modules[0].origin["modularity"],
                "mean_abs_rho": mean_correlation(modules),
                "best_abs_rho": modules[0].abs_rho,
            }
        )
    return summaries, pa.table(columns)


def hybrid_rounds(explored: Sequence[Module], best: Module) -> list[HybridRound]:
    """The rounds of the run that found the best module."""
    keys = "restart", "k_louvain", "k_pagerank", "teleport", "tolerance"
    return [
        HybridRound(round=each.origin["round"], step=each.origin["step"], size=len(each.nodes), abs_rho=each.abs_rho)
        for each in explored
        if all(each.origin.get(key) == best.origin.get(key) for key in keys)
    ]


def _message(table: pa.Table, known: Baselines) -> str:
    if not len(table):
        return "No module of an allowed size was found. Check --min-size, --max-size and that the starts have edges."
    best = table.slice(0, 1).to_pylist()[0]
    message = f"{counted(len(table), 'module')}. The best has {counted(best['size'], 'node')} and rho {best['rho']:.3f}"
    message += (
        " (not tested: give --permutations)"
        if best["p_adjusted"] is None
        else f" (adjusted p {best['p_adjusted']:.2g})"
    )
    for name, phrase in (("holdout", "the held-out samples"), ("validation", "the second cohort")):
        message += f", {best[f'rho_{name}']:.3f} in {phrase}" if f"rho_{name}" in best else ""
    return f"{message}. The best single feature has |rho| {known['single_feature']['abs_rho']:.3f}."
