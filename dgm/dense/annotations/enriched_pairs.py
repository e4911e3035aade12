"""The counts behind the weights of enrichment."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dgm.core.graph import text_array
from dgm.dense.algorithms.enrichment import log_upper_tail
from dgm.dense.algorithms.hypergraph import touched
from dgm.dense.annotations.corpus import SIDES
from dgm.dense.annotations.inputs import AnnotationProblem


def enriched_pairs(problem: AnnotationProblem, ids: np.ndarray) -> pa.Table:
    """The edges among these nodes, the heaviest first."""
    corpus = problem.corpus
    hierarchy = problem.known.hierarchy
    graph = touched(problem.weighted.graph, [ids])
    order = np.argsort(-graph.edge_weights, kind="stable")
    left, right = graph.members.reshape(-1, 2)[order].T
    listed = corpus.annotated[problem.listed.rows][:, graph.ids]
    counts = np.asarray((listed.T @ listed).tocsr()[left, right]) if len(order) else order
    totals = corpus.in_background(graph.ids[left], graph.ids[right])
    n_listed = len(problem.listed.rows)
    n_background = len(problem.background)
    columns = {}
    for side, nodes in zip(SIDES, (graph.ids[left], graph.ids[right]), strict=True):
        columns[f"{side}_node"] = problem.names.take(nodes)
        columns[f"{side}_term"] = hierarchy.terms.take(corpus.metric.places[nodes])
        columns[f"{side}_name"] = hierarchy.titles(corpus.metric.places[nodes])
    return pa.table(
        {
            **columns,
            "n_genes": counts.astype(np.int64),
            "n_background": totals.astype(np.int64),
            "expected": totals * (n_listed / n_background),
            "hypergeometric_p": np.exp(log_upper_tail(counts, totals, n_listed, n_background)),
            "weight": graph.edge_weights[order] / problem.weighted.edge_unit.denominator,
        }
    )


def pairs_of(pairs: pa.Table, nodes: Sequence[str]) -> pa.Table:
    """Those of one pattern."""
    ends = [f"{side}_node" for side in SIDES]
    return pairs.filter(pc.and_(*(pc.is_in(pairs[end], text_array(nodes)) for end in ends))).drop_columns(ends)
