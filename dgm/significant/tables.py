"""Significant subgraphs and loci as tables in the user's terms."""

import math
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from dgm.core.bits import pack
from dgm.runtime.result import name_lists
from dgm.significant.algorithms.scores import carriers_among, exact_p_values, odds_ratios
from dgm.significant.collect import Loci
from dgm.significant.hits import Judge
from dgm.significant.spelling import Spelled


@dataclass
class Describer:
    judge: Judge
    names: pa.Array
    #: The locus of each block that is an anchor.
    locus_of: np.ndarray

    def carriers(self, patterns: np.ndarray) -> np.ndarray:
        """The search runs on absences for a conjunction; people read presence."""
        everyone = pack(np.ones((1, self.judge.packed.n_samples), bool))
        return patterns ^ everyone if self.judge.conjunction else patterns

    def nodes(self, nodes: np.ndarray) -> dict[str, np.ndarray]:
        """How each node does alone."""
        judge = self.judge
        blocks, inverse = np.unique(self.judge.packed.block_of[nodes], return_inverse=True)

        def frequency(group: np.ndarray) -> np.ndarray:
            return np.asarray(
                judge.by_block(lambda rows: carriers_among(self.carriers(rows), group), blocks) / group.sum()
            )

        return {
            "case_frequency": frequency(judge.packed.labels.is_case)[inverse],
            "control_frequency": frequency(~judge.packed.labels.is_case)[inverse],
            "node_p_value": np.exp(judge.log_p(judge.block_scores(blocks)))[inverse],
        }

    def subgraphs(self, spelled: Spelled) -> pa.Table:
        hits = spelled.hits
        labels = self.judge.packed.labels
        carriers = self.carriers(hits.patterns)
        log_p = self.judge.log_p(hits.scores)
        return pa.table(
            {
                "nodes": name_lists(self.names, spelled.nodes, hits.sizes),
                "size": hits.sizes,
                "p_value": np.exp(log_p),
                "log10_p": log_p / math.log(10),
                "cases": carriers_among(carriers, labels.is_case),
                "controls": carriers_among(carriers, ~labels.is_case),
                "odds_ratio": odds_ratios(carriers, labels.is_case, labels.strata),
                "level": hits.levels,
                "locus": self.locus_of[hits.anchors].astype(np.int64),
            }
        )

    def loci(self, loci: Loci, spelled: Spelled, members: list[np.ndarray], annotations: pa.Array | None) -> pa.Table:
        """Each locus's lead subgraph, beside the best single node of the whole locus."""
        packed = self.judge.packed
        leads = self.subgraphs(spelled)
        best = packed.speller.first_nodes(loci.best_blocks)
        log_p = self.judge.log_p(loci.best_scores)
        columns = {name: leads[name] for name in ("locus", *leads.column_names[1:-1])}
        columns |= {
            "best_node": self.names.take(best).cast(pa.string()),
            "best_node_p_value": np.exp(log_p),
            "best_node_log10_p": log_p / math.log(10),
            "n_subgraphs": loci.counts,
            "n_nodes": np.array(list(map(len, members)), np.int64),
        }
        if not packed.labels.is_fisher and not self.judge.mixed:
            columns["exact_p_value"] = exact_p_values(packed.labels.design, spelled.hits.patterns)
        if annotations is not None:
            columns["annotation"] = annotations.take(best).cast(pa.string())
        return pa.table({**columns, "nodes": leads["nodes"]})
