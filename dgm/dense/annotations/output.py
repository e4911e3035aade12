"""Describes each pattern by its terms and genes."""

from bisect import bisect_left
from fractions import Fraction

import numpy as np
import pyarrow as pa

from dgm.dense.annotations.corpus import SIDES
from dgm.dense.annotations.gene_tables import GeneTerms
from dgm.dense.annotations.inputs import AnnotationProblem
from dgm.dense.annotations.result import AnnotationParts
from dgm.dense.output import describe, shown_graph
from dgm.dense.search import Answers
from dgm.dense.summary import AnnotationFindings
from dgm.io.export import to_tsv
from dgm.runtime.method import Output
from dgm.runtime.result import name_lists_of
from dgm.runtime.run import Run

FOLDER = "patterns"
_PATTERNS_WITH_FILES = 20


def output(run: Run, problem: AnnotationProblem, found: tuple[Answers, list[list[Fraction]]]) -> Output:
    (rows, table, findings), nulls, count = describe(problem, found[0]), found[1], problem.options.permutations
    if count:
        # Every pattern is compared with the best of each random set, so later patterns need no further correction.
        beaten = np.array([bisect_left(nulls[row.question], row.scaled_density) for row in rows])
        table = table.append_column("p_value", pa.array((1 + count - beaten) / (1 + count)))
    ids = np.unique(np.concatenate([problem.included, *(row.ids for row in rows)]))
    gene_terms = GeneTerms.of(problem, ids)
    table, files = _with_genes(table, [np.searchsorted(ids, row.ids) for row in rows], gene_terms)
    keys: AnnotationFindings = {**findings, "n_genes": len(problem.genes), "genes_not_found": problem.genes_not_found}
    graph = run.work.write_arrays("graph", shown_graph(problem, rows).arrays())
    return Output(table, keys, AnnotationParts(graph, run.work.write_arrays("genes", vars(gene_terms))), files)


def _with_genes(
    table: pa.Table, patterns: list[np.ndarray], gene_terms: GeneTerms
) -> tuple[pa.Table, dict[str, bytes]]:
    genes = [gene_terms.genes_of(nodes) for nodes in patterns]
    columns = {
        **dict(zip(table.column_names, table.columns, strict=True)),
        "n_genes": np.array(list(map(len, genes)), np.int64),
        "genes": name_lists_of(gene_terms.genes, genes),
    }
    for side, name in enumerate(SIDES):
        own = [nodes[gene_terms.sides[nodes] == side] for nodes in patterns]
        columns[f"{name}_terms"] = name_lists_of(gene_terms.terms, own)
        columns[f"{name}_names"] = name_lists_of(gene_terms.titles, own)
    files = {}
    for number, nodes in enumerate(patterns[:_PATTERNS_WITH_FILES]):
        files[f"{FOLDER}/genes_{number}.tsv"] = to_tsv(gene_terms.pair_table(nodes))
        files[f"{FOLDER}/missing_{number}.tsv"] = to_tsv(gene_terms.gaps(nodes))
    return pa.table(columns), files
