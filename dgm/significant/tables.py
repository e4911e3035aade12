"""Significant subgraphs and their loci, as tables in the user's terms."""

import math
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from dgm.association.contingency.scores import carriers_among, exact_p_values, odds_ratios
from dgm.association.genotypes.packed import PackedStudy
from dgm.association.hits.anchors import join_anchors
from dgm.association.hits.reading import HitSummary
from dgm.association.hits.records import Leads, Subgraphs
from dgm.association.scoring import AssociationTest
from dgm.core.graph import Graph
from dgm.core.native.bits import pack
from dgm.runtime.result import name_lists


@dataclass(frozen=True)
class Loci:
    """Best first."""

    leads: Leads
    #: (loci,) The hits in each, and its best block with that block's score alone.
    counts: np.ndarray
    best_blocks: np.ndarray
    best_scores: np.ndarray
    #: (blocks,) The locus of each block that is an anchor, from 1; 0 for the others.
    locus_of: np.ndarray

    @classmethod
    def of(cls, summary: HitSummary, graph: Graph, packed: PackedStudy) -> "Loci":
        hits = summary.leads
        labels = join_anchors(graph, packed.block_of, hits.anchors)
        rows = hits.lead_rows(labels)
        numbers = np.argsort(labels[rows])[labels]
        locus_of = np.zeros(packed.n_blocks, np.int32)
        locus_of[hits.anchors] = numbers + 1
        # Rounded, so that a block that raises the trait wins against its complement.
        order = np.lexsort((~hits.anchor_raises, -hits.anchor_scores.round(7), numbers))
        best = order[np.unique(numbers[order], return_index=True)[1]]
        counts = np.bincount(numbers, summary.counts, len(rows)).astype(np.int64)
        return cls(hits.take(rows), counts, hits.anchors[best], hits.anchor_scores[best], locus_of)

    def members(self, packed: PackedStudy, lead_nodes: np.ndarray) -> list[np.ndarray]:
        """The nodes of each: those of its lead, then those of its other anchors."""
        if not len(self.counts):
            return []
        locus_of_node = self.locus_of[packed.block_of]
        anchored = np.flatnonzero(locus_of_node)
        anchored = anchored[np.argsort(locus_of_node[anchored], kind="stable")]
        by_locus = np.split(anchored, np.flatnonzero(np.diff(locus_of_node[anchored])) + 1)
        leads = np.split(lead_nodes.astype(np.int64), np.cumsum(self.leads.sizes)[:-1])
        return [
            np.concatenate([lead, nodes[~np.isin(nodes, lead, kind="table")]])
            for lead, nodes in zip(leads, by_locus, strict=True)
        ]


@dataclass
class HitTables:
    test: AssociationTest
    names: pa.Array
    #: The locus of each block that is an anchor.
    locus_of: np.ndarray

    def carriers(self, patterns: np.ndarray) -> np.ndarray:
        """The search runs on absences for a conjunction; people read presence."""
        everyone = pack(np.ones((1, self.test.packed.n_samples), bool))
        return patterns ^ everyone if self.test.conjunction else patterns

    def nodes(self, nodes: np.ndarray) -> dict[str, np.ndarray]:
        """How each node does alone."""
        test = self.test
        is_case = test.packed.cases.is_case
        blocks, inverse = np.unique(test.packed.block_of[nodes], return_inverse=True)

        def frequency(group: np.ndarray) -> np.ndarray:
            counts = test.by_block(lambda patterns: carriers_among(self.carriers(patterns), group), blocks)
            return np.asarray(counts / group.sum())

        return {
            "case_frequency": frequency(is_case)[inverse],
            "control_frequency": frequency(~is_case)[inverse],
            "node_p_value": np.exp(test.log_p(test.block_scores(blocks)))[inverse],
        }

    def subgraphs(self, subgraphs: Subgraphs) -> pa.Table:
        hits = subgraphs.hits
        labels = self.test.packed.cases
        carriers = self.carriers(hits.patterns)
        log_p = self.test.log_p(hits.scores)
        return pa.table(
            {
                "nodes": name_lists(self.names, subgraphs.nodes, hits.sizes),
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

    def loci(self, loci: Loci, leads: Subgraphs, members: list[np.ndarray], annotations: pa.Array | None) -> pa.Table:
        """Each locus's lead subgraph, beside the best single node of the whole locus."""
        packed = self.test.packed
        lead_table = self.subgraphs(leads)
        best = packed.block_nodes.first_nodes(loci.best_blocks)
        columns = {name: lead_table[name] for name in ("locus", *lead_table.column_names[1:-1])}
        columns |= {
            "best_node": self.names.take(best).cast(pa.string()),
            "best_node_p_value": np.exp(self.test.log_p(loci.best_scores)),
            "best_node_log10_p": self.test.log10_p(loci.best_scores),
            "n_subgraphs": loci.counts,
            "n_nodes": np.array(list(map(len, members)), np.int64),
        }
        if not packed.cases.is_fisher and not self.test.mixed:
            columns["exact_p_value"] = exact_p_values(packed.cases.design, leads.hits.patterns)
        if annotations is not None:
            columns["annotation"] = annotations.take(best).cast(pa.string())
        return pa.table({**columns, "nodes": lead_table["nodes"]})
