"""Significant subgraphs and loci as tables in the user's terms."""

import math
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from scipy import special

from dgm.core.bits import pack
from dgm.runtime.result import name_lists
from dgm.significant.algorithms.scores import carriers_among, exact_p_values, odds_ratios, scores_of
from dgm.significant.collect import Loci
from dgm.significant.hits import Hits, Judge
from dgm.significant.mixed import checked_blocks
from dgm.significant.summary import Quantiles

_QQ_POINTS = 300
#: With fewer common variants than this, their median says little about inflation.
_LEAST_VARIANTS = 30


@dataclass
class Describer:
    judge: Judge
    names: pa.Array
    #: The locus of each block that is an anchor.
    locus_of: np.ndarray

    def carriers(self, patterns: np.ndarray) -> np.ndarray:
        """The search runs on absences for a conjunction; people read presence."""
        everyone = pack(np.ones((1, len(self.judge.packed.is_case)), bool))
        return patterns ^ everyone if self.judge.conjunction else patterns

    def nodes(self, nodes: np.ndarray) -> dict[str, np.ndarray]:
        """How each node does alone."""
        packed, (blocks, inverse) = self.judge.packed, np.unique(self.judge.packed.block_of[nodes], return_inverse=True)
        carriers = self.carriers(packed.blocks.patterns[blocks])
        return {
            "case_frequency": carriers_among(carriers, packed.is_case)[inverse] / packed.is_case.sum(),
            "control_frequency": carriers_among(carriers, ~packed.is_case)[inverse] / (~packed.is_case).sum(),
            "node_p_value": np.exp(self.judge.log_p(self.judge.block_scores(blocks)))[inverse],
        }

    def subgraphs(self, hits: Hits) -> pa.Table:
        packed, carriers, log_p = self.judge.packed, self.carriers(hits.patterns), self.judge.log_p(hits.scores)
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
                "locus": self.locus_of[hits.anchors].astype(np.int64),
            }
        )

    def loci(self, loci: Loci, members: list[np.ndarray], annotations: pa.Array | None) -> pa.Table:
        """Each locus's lead subgraph, beside the best single node of the whole locus."""
        packed, leads = self.judge.packed, self.subgraphs(loci.leads)
        best, log_p = packed.speller.first_nodes(loci.best_blocks), self.judge.log_p(loci.best_scores)
        columns = {name: leads[name] for name in ("locus", *leads.column_names[1:-1])}
        columns |= {
            "best_node": self.names.take(best).cast(pa.string()),
            "best_node_p_value": np.exp(log_p),
            "best_node_log10_p": log_p / math.log(10),
            "n_subgraphs": loci.counts,
            "n_nodes": np.array(list(map(len, members)), np.int64),
        }
        if not packed.is_fisher and not self.judge.mixed:
            columns["exact_p_value"] = exact_p_values(packed.design, loci.leads.patterns)
        if annotations is not None:
            columns["annotation"] = annotations.take(best).cast(pa.string())
        return pa.table({**columns, "nodes": leads["nodes"]})


def single_node_quantiles(judge: Judge) -> Quantiles:
    """A thinned QQ plot of the distinct common patterns of single nodes, and the genomic inflation factor."""
    packed = judge.packed
    if judge.mixed:
        scores = judge.block_scores(checked_blocks(packed))
        return quantiles_of(judge.log_p(scores), scores)
    # Exact p-values are too coarse for a median, so inflation always comes from the chi-square statistic.
    patterns = packed.blocks.patterns[packed.common]
    statistics = scores_of(packed.design._replace(is_fisher=False, is_exact=False), patterns)
    return quantiles_of(judge.log_p(judge.scores(patterns) if packed.is_fisher else statistics), statistics)


def quantiles_of(log_p: np.ndarray, statistics: np.ndarray) -> Quantiles:
    count = len(log_p)
    ranks = np.unique(np.geomspace(1, count, _QQ_POINTS).round().astype(int)) if count else np.zeros(0, int)
    return Quantiles(
        expected=(-np.log10((ranks - 0.5) / max(1, count))).tolist(),
        observed=(-np.sort(log_p)[ranks - 1] / math.log(10)).tolist(),
        n_patterns=count,
        inflation=float(np.median(statistics) / special.chdtri(1, 0.5)) if count >= _LEAST_VARIANTS else None,
    )
