"""Modules as the result's table, with their loadings, scores, p-values and validation."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from scipy import special

from dgm.correlated.algorithms.components import first_component, standardised
from dgm.correlated.algorithms.modules import Module, Network, Settings, objective
from dgm.correlated.algorithms.ranking import Outcome, mean_correlation
from dgm.correlated.inputs import Cohort
from dgm.runtime.result import name_lists_of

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


def pearson_p_values(rho: np.ndarray, n_samples: int) -> np.ndarray:
    return special.betainc((n_samples - 2) / 2, 0.5, np.clip(1 - rho**2, 0, 1))


def describe(
    outcome: Outcome, network: Network, cohorts: Mapping[str, Cohort], settings: Settings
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
    k_values: Any = np.array([module.origin.get("k_pagerank", settings.k_pagerank[0]) for module in modules])
    exceeding = (outcome.null >= np.abs(rho["search"])[:, None] - 1e-8).sum(axis=1)
    columns: dict[str, Any] = {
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
        columns[f"rho_{name}"], columns[f"p_{name}"] = (
            rho[name],
            pearson_p_values(rho[name], len(cohorts[name].samples)),
        )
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


def louvain_levels(explored: Sequence[Module], names: pa.Array) -> tuple[list[dict[str, Any]], pa.Table]:
    """A summary of each level, and each node's community at each level, numbered by falling |rho|."""
    levels: dict[tuple[float, int], list[Module]] = {}
    for module in explored:
        levels.setdefault((module.origin["k_louvain"], module.origin["level"]), []).append(module)
    summaries, columns = [], {"node": names.cast(pa.string())}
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


def hybrid_rounds(explored: Sequence[Module], best: Module) -> list[dict[str, Any]]:
    """The rounds of the run that found the best module."""
    keys = "restart", "k_louvain", "k_pagerank", "teleport", "tolerance"
    return [
        {
            "round": module.origin["round"],
            "step": module.origin["step"],
            "size": len(module.nodes),
            "abs_rho": module.abs_rho,
        }
        for module in explored
        if all(module.origin[key] == best.origin[key] for key in keys)
    ]
