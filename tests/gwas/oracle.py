"""A whole study by the definitions in docs/gwas.md: slow, with pandas and scipy, and sharing no code with dgm.

Each component of the graph must be so small that it is at most one locus.
"""

from dataclasses import dataclass, field

import networkx as nx
import numpy as np
import pandas as pd
from scipy import optimize, special

from tests.significant.mixed_oracle import Definition, kinship_of

LEAD_VARIANCE = 25


def family_of(graph, presence, max_nodes):
    """The carriers of every closed connected subgraph within the limit, and of each node whose closure is past it."""

    def carriers(nodes):
        return presence.loc[list(nodes)].any()

    def is_closed(nodes):
        return all((presence.loc[other] & ~carriers(nodes)).any() for other in nx.node_boundary(graph, nodes))

    connected = {frozenset([node]) for node in graph}
    for _ in range(max_nodes - 1):
        connected |= {nodes | {other} for nodes in connected for other in nx.node_boundary(graph, nodes)}
    family = {nodes: carriers(nodes) for nodes in connected if is_closed(nodes)}
    for node in graph:
        if not any(node in nodes and pattern.equals(carriers([node])) for nodes, pattern in family.items()):
            family[frozenset([node])] = carriers([node])
    return family


def scaled(similarity):
    centring = np.eye(len(similarity)) - 1 / len(similarity)
    centred = centring @ similarity @ centring
    return centred / centred.diagonal().mean()


def most_likely(levels, covariance, covariates):
    """η and the cuts that maximise the likelihood with its normal prior on the random effects."""
    variances, directions = np.linalg.eigh(covariance)
    design = np.column_stack([covariates, directions * np.sqrt(variances.clip(0))])
    n_cuts = levels.max()
    is_random = np.arange(design.shape[1]) >= covariates.shape[1]

    def loss(values):
        eta = design @ values[n_cuts:]
        cuts = np.array([-np.inf, *values[:n_cuts], np.inf])
        upper = special.expit(cuts[levels + 1] - eta)
        lower = special.expit(cuts[levels] - eta)
        chances = np.maximum(upper - lower, 1e-300)
        by_cut = np.bincount(levels + 1, upper * (1 - upper) / chances, n_cuts + 2)
        by_cut -= np.bincount(levels, lower * (1 - lower) / chances, n_cuts + 2)
        random = values[n_cuts:] * is_random
        gradient = np.concatenate([-by_cut[1:-1], random - design.T @ (upper + lower - 1)])
        return random @ random / 2 - np.log(chances).sum(), gradient

    start = np.concatenate([3.0 * np.arange(n_cuts), np.zeros(design.shape[1])])
    values = optimize.minimize(loss, start, jac=True, method="BFGS", options={"gtol": 1e-7}).x
    return design @ values[n_cuts:], values[:n_cuts]


def fit(levels, kinship, covariates, leads):
    """The model at the τ that solves its estimating equation, and that τ. Each lead's effect is a random one."""

    def model(tau):
        covariance = tau * kinship + sum(LEAD_VARIANCE * np.outer(lead, lead) for lead in leads)
        return Definition(levels, covariance, covariates, *most_likely(levels, covariance, covariates), 1.0)

    def imbalance(tau):
        fitted = model(tau)
        return fitted.residuals @ kinship @ fitted.residuals - np.trace(fitted.projection @ kinship)

    tau = optimize.brentq(imbalance, 0, 20, xtol=1e-6) if imbalance(0) > 0 else 0.0
    return model(tau), tau


def standard_error(model, lead):
    """Of a lead's effect, from the information of all that is estimated: cuts, covariates and random effects."""
    variances, directions = np.linalg.eigh(model.kinship - LEAD_VARIANCE * np.outer(lead, lead))
    random = np.column_stack([directions * np.sqrt(variances.clip(0)), np.sqrt(LEAD_VARIANCE) * lead])
    design = np.column_stack([model.covariates, random])
    n_cuts = len(model.cuts)
    information = np.diag(np.arange(n_cuts + design.shape[1]) >= n_cuts + model.covariates.shape[1]) * 1.0
    for row, below, chances in zip(design, model.below, model.chances, strict=True):
        by_parameter = np.column_stack([np.eye(n_cuts + 2, n_cuts, -1), np.tile(-row, (n_cuts + 2, 1))])
        slopes = np.diff((below * (1 - below))[:, None] * by_parameter, axis=0)
        information += slopes.T @ (slopes / chances[:, None])
    return np.sqrt(LEAD_VARIANCE * np.linalg.inv(information)[-1, -1])


@dataclass
class Hit:
    nodes: frozenset
    log10_p: float
    round: int
    raises: bool
    best_node_log10_p: float


@dataclass
class Trait:
    """The rounds of one trait. All arrays are over the samples that have it."""

    levels: np.ndarray
    kinship: np.ndarray
    covariates: np.ndarray
    patterns: dict
    leads: list = field(default_factory=list)

    def model_given(self, hits):
        return fit(self.levels, self.kinship, self.covariates, [self.patterns[hit.nodes] for hit in hits])

    def hits(self, thresholds, alone):
        """Those of the next round, best first. `alone` has the pattern of each single node."""
        model = self.model_given(self.leads)[0]
        found = []
        for nodes, pattern in self.patterns.items():
            if (log10_p := model.log10_p(pattern)) <= np.log10(thresholds[nodes]):
                best_alone = min(model.log10_p(alone[node]) for node in nodes)
                found.append(Hit(nodes, log10_p, len(self.leads) + 1, pattern @ model.residuals > 0, best_alone))
        return sorted(found, key=lambda hit: hit.log10_p)

    def row(self, hit):
        pattern = self.patterns[hit.nodes]
        r2 = [np.corrcoef(pattern, self.patterns[lead.nodes])[0, 1] ** 2 for lead in self.leads]
        model = self.model_given([*self.leads[: hit.round - 1], hit])[0]
        effect = LEAD_VARIANCE * pattern @ model.residuals
        error = standard_error(model, pattern)
        carriers = self.levels[pattern == 1]
        others = self.levels[pattern == 0]
        given_leads = np.nan if hit in self.leads else self.model_given(self.leads)[0].log10_p(pattern)
        return {
            "nodes": sorted(hit.nodes),
            "signal": np.argmax(r2) + 1,
            "is_lead": hit in self.leads,
            "round": hit.round,
            "direction": "raises" if hit.raises else "lowers",
            "carriers": pattern.sum(),
            "carriers_by_level": [pattern[self.levels == level].sum() for level in range(self.levels.max() + 1)],
            "r2": max(r2),
            "log10_p": hit.log10_p,
            "best_node_log10_p": hit.best_node_log10_p,
            "effect": effect,
            "effect_low": -np.inf if carriers.max() <= others.min() else effect - 1.96 * error,
            "effect_high": np.inf if carriers.min() >= others.max() else effect + 1.96 * error,
            "log10_p_given_leads": given_leads,
        }


def thresholds_of(family, presence, rule, alpha):
    """That of each member of the family."""
    if rule == "bonferroni":
        return dict.fromkeys(family, alpha / len(family))
    n_patterns = len(presence.drop_duplicates())
    unions = {
        nodes for nodes, carriers in family.items() if presence.loc[list(nodes)].sum(axis=1).max() < carriers.sum()
    }
    of_nodes = alpha / n_patterns / (2 if unions else 1)
    return {nodes: alpha / 2 / max(len(unions), n_patterns) if nodes in unions else of_nodes for nodes in family}


def study(graph, presence, table, traits, covariates, kinship, max_nodes, rule, tree=None, alpha=0.05):
    """The threshold of each member of the family, each trait's τ, and the loci. `tree` is a tree's covariance."""
    table = table.dropna(subset=covariates)
    table = table[table.index.isin(presence.columns) & table.index.isin((table if kinship is None else kinship).index)]
    presence = presence[table.index]
    given = None if kinship is None else kinship.loc[table.index, table.index].to_numpy()
    similarity = kinship_of(presence.to_numpy()) if given is None else scaled(given)
    if tree is not None:
        similarity = (similarity + scaled(tree.loc[table.index, table.index].to_numpy())) / 2
    design = pd.get_dummies(table[covariates], drop_first=True).to_numpy(float)
    family = family_of(graph, presence, max_nodes)
    thresholds = thresholds_of(family, presence, rule, alpha)
    component_of = {node: frozenset(nodes) for nodes in nx.connected_components(graph) for node in nodes}

    taus = {}
    loci = []
    for name in traits:
        has_value = table[name].notna().to_numpy()
        trait = Trait(
            levels=np.unique(table[name].dropna(), return_inverse=True)[1],
            kinship=similarity[has_value][:, has_value],
            covariates=design[has_value],
            patterns={nodes: carriers.to_numpy(float)[has_value] for nodes, carriers in family.items()},
        )
        taus[name] = trait.model_given([])[1]
        alone = {node: presence.loc[node].to_numpy(float)[has_value] for node in graph}
        every_hit = []
        while hits := trait.hits(thresholds, alone):
            trait.leads.append(hits[0])
            every_hit += hits
        shown = {}
        for hit in [*trait.leads, *sorted(every_hit, key=lambda hit: hit.log10_p)]:
            shown.setdefault(component_of[min(hit.nodes)], hit)
        rows = sorted(map(trait.row, shown.values()), key=lambda row: (row["signal"], -row["is_lead"], row["log10_p"]))
        loci += [{"trait": name, "locus": number, **row} for number, row in enumerate(rows, 1)]
    return thresholds, taus, pd.DataFrame(loci)
