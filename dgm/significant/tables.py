"""Significant subgraphs and loci as tables in the user's terms."""

import math
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from scipy import special

from dgm.core.bits import pack
from dgm.runtime.result import name_lists
from dgm.significant.algorithms.exact_cmh import exact_p_values
from dgm.significant.algorithms.scores import carriers_among, log_p_values, odds_ratios, scores_of
from dgm.significant.collect import Collected, Hits
from dgm.significant.packed import Packed
from dgm.significant.summary import Quantiles

_COMMON_FREQUENCY = 0.05
_QQ_POINTS = 300
#: With fewer common variants than this, their median says little about inflation.
_LEAST_VARIANTS = 30


@dataclass
class Describer:
    packed: Packed
    names: pa.Array
    conjunction: bool
    #: Each block's locus.
    locus_of: np.ndarray

    def carriers(self, patterns: np.ndarray) -> np.ndarray:
        """The search runs on absences for a conjunction; people read presence."""
        return patterns ^ pack(np.ones((1, len(self.packed.is_case)), bool)) if self.conjunction else patterns

    def nodes(self, nodes: np.ndarray) -> dict[str, np.ndarray]:
        """How each node does alone."""
        packed = self.packed
        patterns = packed.blocks.patterns[packed.block_of[nodes]]
        carriers = self.carriers(patterns)
        return {
            "case_frequency": carriers_among(carriers, packed.is_case) / packed.is_case.sum(),
            "control_frequency": carriers_among(carriers, ~packed.is_case) / (~packed.is_case).sum(),
            "node_p_value": np.exp(log_p_values(scores_of(packed.design, patterns), packed.is_fisher)),
        }

    def subgraphs(self, hits: Hits) -> pa.Table:
        packed, carriers = self.packed, self.carriers(hits.patterns)
        log_p = log_p_values(hits.scores, packed.is_fisher)
        nodes = packed.speller.nodes(hits.roots, hits.patterns, hits.sizes)
        return pa.table(
            {
                "nodes": name_lists(self.names, nodes, hits.sizes),
                "size": hits.sizes,
                "p_value": np.exp(log_p),
                "log10_p": log_p / math.log(10),
                "cases": carriers_among(carriers, packed.is_case),
                "controls": carriers_among(carriers, ~packed.is_case),
                "odds_ratio": odds_ratios(carriers, packed.is_case, packed.strata),
                "level": hits.levels,
                "locus": self.locus_of[hits.roots].astype(np.int64),
            }
        )

    def loci(self, collected: Collected, annotations: pa.Array | None) -> pa.Table:
        """Each locus's lead subgraph, beside the best single node of the whole locus."""
        packed = self.packed
        locus_of_node = self.locus_of[packed.block_of]
        nodes = np.flatnonzero(locus_of_node)
        scores = scores_of(packed.design, packed.blocks.patterns[packed.block_of[nodes]])
        order = np.lexsort((-scores, locus_of_node[nodes]))
        best = order[np.unique(locus_of_node[nodes][order], return_index=True)[1]]
        log_p = log_p_values(scores[best], packed.is_fisher)
        leads = self.subgraphs(collected.leads)
        columns = {name: leads[name] for name in ("locus", *leads.column_names[1:-1])}
        columns |= {
            "best_node": self.names.take(nodes[best]).cast(pa.string()),
            "best_node_p_value": np.exp(log_p),
            "best_node_log10_p": log_p / math.log(10),
            "n_subgraphs": collected.counts,
            "n_nodes": np.bincount(locus_of_node, minlength=len(leads) + 1)[1:],
        }
        if not packed.is_fisher:
            columns["exact_p_value"] = exact_p_values(packed.design, collected.leads.patterns)
        if annotations is not None:
            columns["annotation"] = annotations.take(nodes[best]).cast(pa.string())
        return pa.table({**columns, "nodes": leads["nodes"]})


def single_node_quantiles(packed: Packed) -> Quantiles:
    """A thinned QQ plot of the distinct common patterns of single nodes, and the genomic inflation factor."""
    n_samples, blocks = len(packed.is_case), packed.blocks
    minor = np.minimum(blocks.carriers, n_samples - blocks.carriers)
    patterns = blocks.patterns[minor >= max(1, _COMMON_FREQUENCY * n_samples)]
    mixers = np.random.default_rng(0).integers(2**63, size=patterns.shape[1], dtype=np.uint64) * 2 + 1
    patterns = patterns[np.unique((patterns ^ patterns >> 31) @ mixers, return_index=True)[1]]
    # Fisher's p-values are too coarse for a median, so inflation always comes from the chi-square statistic.
    statistics = scores_of(packed.design._replace(is_fisher=False), patterns)
    scores = np.sort(scores_of(packed.design, patterns) if packed.is_fisher else statistics)[::-1]
    ranks = np.unique(np.geomspace(1, len(scores), _QQ_POINTS).round().astype(int)) if len(scores) else np.zeros(0, int)
    return Quantiles(
        expected=(-np.log10((ranks - 0.5) / max(1, len(scores)))).tolist(),
        observed=(-log_p_values(scores[ranks - 1], packed.is_fisher) / math.log(10)).tolist(),
        n_patterns=len(scores),
        inflation=float(np.median(statistics) / special.chdtri(1, 0.5)) if len(scores) >= _LEAST_VARIANTS else None,
    )
