"""Describes each pattern by its terms, genes and publications."""

import numpy as np
import pyarrow as pa

from dgm.core.errors import sentences
from dgm.dense.annotations import headline
from dgm.dense.annotations.comparisons import control_entries, entry_table, p_values, sweep_entries
from dgm.dense.annotations.corpus import SIDES
from dgm.dense.annotations.enriched_pairs import enriched_pairs, pairs_of
from dgm.dense.annotations.gene_tables import GeneTerms
from dgm.dense.annotations.inputs import AnnotationProblem
from dgm.dense.annotations.publications import citations, publications_of
from dgm.dense.annotations.result import AnnotationParts
from dgm.dense.annotations.search import PatternSearch
from dgm.dense.output import DenseSet, describe, shown_graph
from dgm.dense.summary import AnnotationFindings, DenseFindings
from dgm.io.export import to_tsv
from dgm.runtime.method import Output
from dgm.runtime.result import name_lists_of
from dgm.runtime.run import Run

FOLDER = "patterns"
_PATTERNS_WITH_FILES = 20


def output(run: Run, problem: AnnotationProblem, search: PatternSearch) -> Output:
    options = problem.options
    rows, table, described = describe(problem, search.found, shows_fraction=options.weight == "count")
    if options.permutations:
        table = table.append_column("p_value", pa.array(p_values(problem, search, rows), pa.float64()))
    ids = np.unique(np.concatenate([problem.included, *(row.ids for row in rows)]))
    patterns = [np.searchsorted(ids, row.ids) for row in rows]
    genes = problem.listed.select(np.diff(problem.corpus.annotated[problem.listed.rows][:, ids].indptr) > 0)
    gene_terms = GeneTerms.of(problem, genes, ids).with_evidence(problem, genes.rows, ids, patterns)
    spellings = {
        "gene_ids": problem.corpus.genes.take(genes.rows),
        "gene_symbols": problem.known.names.symbols(genes.rows),
    }
    table = _with_genes(table, patterns, gene_terms, spellings)
    graph = shown_graph(problem, rows)
    pairs = enriched_pairs(problem, ids) if options.weight == "enrichment" else None
    cited = citations(problem, genes, ids)

    findings = _findings(problem, search, rows, described)
    first = next(iter(table.slice(0, 1).to_pylist()), None)
    named = first and headline.best_pattern_text(first, graph.subgraph(graph.find(first["nodes"])), gene_terms, options)
    advice = headline.advice(findings, options, problem.listed.is_given)
    findings["message"] = sentences(named or None, findings["message"], advice)
    parts = AnnotationParts(
        run.work.write_arrays("graph", graph.arrays()),
        run.work.write_arrays("genes", vars(gene_terms)),
        None if pairs is None else run.work.write_table("pairs", pairs),
        run.work.write_table("citations", cited) if len(cited) else None,
    )
    return Output(table, findings, parts, _files(table, findings, gene_terms, pairs, cited))


def _findings(
    problem: AnnotationProblem, search: PatternSearch, rows: list[DenseSet], described: DenseFindings
) -> AnnotationFindings:
    findings: AnnotationFindings = {
        **described,
        "n_genes": len(problem.listed.rows),
        "genes_not_found": problem.listed.not_found,
        "n_background": len(problem.background),
    }
    if not findings["n_edges"]:
        findings["message"] = headline.no_pairs_text(problem.options)
    if problem.control is not None:
        findings["control_genes"] = problem.control.names.to_pylist()
        findings["control"], findings["term_names"] = control_entries(problem, problem.control, search, rows)
    if search.sweep:
        findings["sweep"] = sweep_entries(problem, search)
    findings["complete"] &= all(
        entry["complete"] for entry in (*findings.get("control", []), *findings.get("sweep", []))
    )
    return findings


def _with_genes(
    table: pa.Table, patterns: list[np.ndarray], gene_terms: GeneTerms, spellings: dict[str, pa.Array]
) -> pa.Table:
    genes = [gene_terms.genes_of(nodes) for nodes in patterns]
    columns = {
        **dict(zip(table.column_names, table.columns, strict=True)),
        "n_genes": np.array(list(map(len, genes)), np.int64),
        "genes": name_lists_of(gene_terms.genes, genes),
    }
    for side, name in enumerate(SIDES):
        side_terms = [nodes[gene_terms.sides[nodes] == side] for nodes in patterns]
        columns[f"{name}_terms"] = name_lists_of(gene_terms.terms, side_terms)
        columns[f"{name}_names"] = name_lists_of(gene_terms.titles, side_terms)
    return pa.table({**columns, **{column: name_lists_of(names, genes) for column, names in spellings.items()}})


def _files(
    table: pa.Table, findings: AnnotationFindings, gene_terms: GeneTerms, pairs: pa.Table | None, cited: pa.Table
) -> dict[str, bytes]:
    files = {}

    def add(name: str, content: pa.Table) -> None:
        files[f"{FOLDER}/{name}.tsv"] = to_tsv(content)

    for number, row in enumerate(table.select(["nodes", "genes"]).slice(0, _PATTERNS_WITH_FILES).to_pylist()):
        nodes = gene_terms.find(row["nodes"])
        add(f"genes_{number}", gene_terms.pair_table(nodes))
        add(f"missing_{number}", gene_terms.gaps(nodes))
        if pairs is not None:
            add(f"pairs_{number}", pairs_of(pairs, row["nodes"]))
        if len(cited):
            add(f"publications_{number}", publications_of(cited, row["nodes"], row["genes"]))
    if "control" in findings:
        add("control", entry_table(findings["control"]))
    if "sweep" in findings:
        add("sweep", entry_table(findings["sweep"]))
    return files
