"""The tables beside the modules: by sample, by feature, by edge threshold, and by level of Louvain."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from dgm.correlated.algorithms.components import pearson_p_values, standardised
from dgm.correlated.algorithms.modules import Module, OmicsNetwork, cuts_by_threshold
from dgm.correlated.algorithms.ranking import mean_correlation
from dgm.correlated.cohorts import Cohort
from dgm.correlated.scoring import ScoredModule
from dgm.correlated.summary import LouvainLevel


def layer_shares(search: Cohort, sets: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
    """Nothing if there is only one layer."""
    layers = np.array(search.layers)
    names = sorted(set(search.layers))
    shares = {f"share_{name}": np.array([(layers[nodes] == name).mean() for nodes in sets]) for name in names}
    return shares if len(names) > 1 else {}


def sample_table(scored: Sequence[ScoredModule], cohorts: Mapping[str, Cohort]) -> pa.Table:
    search = cohorts["search"]
    everyone = list(cohorts.values())
    columns = {
        "sample": [sample for cohort in everyone for sample in cohort.samples],
        "cohort": [name for name, cohort in cohorts.items() for _ in cohort.samples],
        "phenotype": np.concatenate([cohort.phenotype for cohort in everyone]),
        **{f"module_{index}": np.concatenate(list(module.scores.values())) for index, module in enumerate(scored)},
    }
    if search.tested:
        columns["class"] = [cohort.trait.classes[int(code)] for cohort in everyone for code in cohort.phenotype]
    elif search.covariates.size:
        columns["phenotype_adjusted"] = np.concatenate([cohort.targets[0] for cohort in everyone])
    for file in search.depths:
        sizes = [cohort.depths.get(file, np.full(len(cohort.samples), np.nan)) for cohort in everyone]
        columns[search.depth_name(file)] = np.concatenate(sizes)
    return pa.table(columns)


def feature_table(scored: Sequence[ScoredModule], search: Cohort) -> pa.Table:
    """Each module's features by falling |loading|, and then all others by falling |rho_trait|."""
    with_traits = np.clip(search.values @ standardised(search.targets).T, -1, 1)
    orders = [np.argsort(-np.abs(module.loadings).round(10), kind="stable") for module in scored]
    members = [module.nodes[order] for module, order in zip(scored, orders, strict=True)]
    others = np.setdiff1d(np.arange(len(search.names)), np.concatenate([[], *members]))
    others = others[np.argsort(-np.abs(with_traits[others]).max(axis=1).round(10), kind="stable")]
    nodes = np.concatenate([*members, others])
    sizes = list(map(len, members))
    targets = np.repeat(np.array([module.target for module in scored], np.int64), sizes)
    targets = np.append(targets, np.abs(with_traits[others]).argmax(axis=1))

    def of_members(values: Sequence[np.ndarray], kind: pa.DataType) -> pa.Array:
        return pa.concat_arrays([*(pa.array(value, kind) for value in values), pa.nulls(len(others), kind)])

    names = search.names.take(nodes).cast(pa.string())
    columns = {"feature": names}
    if search.symbols:
        columns["name"] = pa.array(map(search.symbol, names.to_pylist()), pa.string())
    if len(set(search.layers)) > 1:
        columns["layer"] = np.array(search.layers)[nodes]
    columns["module"] = of_members([np.full(size, index) for index, size in enumerate(sizes)], pa.int64())
    if search.tested:
        columns["class"] = np.array(search.tested)[targets]
    with_scores = [
        search.values[features] @ standardised(module.scores["search"])
        for module, features in zip(scored, members, strict=True)
    ]
    columns["loading"] = of_members(
        [module.loadings[order] for module, order in zip(scored, orders, strict=True)], pa.float64()
    )
    columns["rho_score"] = of_members([np.clip(module, -1, 1) for module in with_scores], pa.float64())
    columns["rho_trait"] = with_traits[nodes, targets]
    return pa.table(columns)


def threshold_table(modules: Sequence[Module], network: OmicsNetwork, search: Cohort) -> pa.Table:
    """The paper's Table 3 for each module, as it was before any pruning."""
    targets = standardised(search.targets)
    by_module = [cuts_by_threshold(network, module.whole, targets[module.target]) for module in modules]
    cuts = [cut for module_cuts in by_module for cut in module_cuts]
    abs_rho = np.array([min(1.0, cut.abs_rho) for cut in cuts])
    return pa.table(
        {
            "module": np.array([index for index, module_cuts in enumerate(by_module) for _ in module_cuts], np.int64),
            "threshold": np.array([cut.threshold for cut in cuts]),
            "edges": np.array([cut.n_edges for cut in cuts], np.int64),
            "edges_left": np.array(
                [cut.n_edges / max(1, module_cuts[0].n_edges) for module_cuts in by_module for cut in module_cuts]
            ),
            "size": np.array([len(cut.nodes) for cut in cuts], np.int64),
            **layer_shares(search, [cut.nodes for cut in cuts]),
            "abs_rho": abs_rho,
            "p_naive": pearson_p_values(abs_rho, search.freedom),
        }
    )


def _by_level(explored: Sequence[Module]) -> dict[tuple[int, float, int], list[Module]]:
    """Louvain's communities by (target, k_L, level), best first."""
    levels: dict[tuple[int, float, int], list[Module]] = {}
    for module in explored:
        levels.setdefault((module.target, module.origin["k_louvain"], module.origin["level"]), []).append(module)
    return levels


def _labels(communities: Sequence[Module], n_nodes: int) -> np.ndarray:
    labels = np.empty(n_nodes, np.int64)
    for number, module in enumerate(communities):
        labels[module.nodes] = number
    return labels


def louvain_levels(explored: Sequence[Module], search: Cohort) -> tuple[list[LouvainLevel], pa.Table]:
    """A summary of each level, and each node's community at each level, numbered by falling |rho|."""
    levels = _by_level(explored)
    summaries: list[LouvainLevel] = []
    columns = {"node": search.names.cast(pa.string())}
    has_grid = len({k for _, k, _ in levels}) > 1
    for (target, k, level), modules in levels.items():
        prefix = (f"{search.tested[target]}_" if len(search.tested) > 1 else "") + (f"k_{k:g}_" if has_grid else "")
        columns[f"{prefix}level_{level}"] = _labels(modules, len(search.names))
        summary = LouvainLevel(
            k_louvain=k,
            level=level,
            communities=len(modules),
            modularity=modules[0].origin["modularity"],
            mean_abs_rho=mean_correlation(modules),
            best_abs_rho=modules[0].abs_rho,
        )
        summaries.append({**summary, "class_name": search.tested[target]} if search.tested else summary)
    return summaries, pa.table(columns)


def merge_table(modules: Sequence[Module], explored: Sequence[Module], search: Cohort) -> pa.Table:
    """The paper's Figure 5: the communities that merged into each module. Level 0 is its single nodes."""
    levels = _by_level(explored)
    rows = []
    singles = np.abs(search.values @ standardised(search.targets).T)
    for index, module in enumerate(modules):
        # A node of the module → (its community, that one's size, and its |rho|).
        below = {node: (node, 1, singles[node, module.target]) for node in module.whole.tolist()}
        for level in range(1, module.origin["level"] + 1):
            communities = levels[module.target, module.origin["k_louvain"], level]
            labels = _labels(communities, len(search.names)).tolist()
            rows += sorted({(index, level - 1, *community, labels[node]) for node, community in below.items()})
            below = {node: (at := labels[node], len(communities[at].nodes), communities[at].abs_rho) for node in below}
        rows += [(index, module.origin["level"], *community, None) for community in set(below.values())]
    kinds = dict.fromkeys(("module", "level", "community", "size"), pa.int64())
    schema = pa.schema({**kinds, "abs_rho": pa.float64(), "into": pa.int64()})
    return pa.Table.from_pylist([dict(zip(schema.names, row, strict=True)) for row in rows], schema)
