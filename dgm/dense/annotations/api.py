"""`annotation_patterns`: builds the gene annotation graph, searches it, and describes each pattern by its genes."""

from bisect import bisect_left
from fractions import Fraction
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dgm.core import checks
from dgm.core.errors import InputError, quote
from dgm.core.graph import text_array
from dgm.dense import output as study
from dgm.dense.algorithms.solver import DEFAULT_BUDGET
from dgm.dense.annotations.corpus import (
    ANY_NAMESPACE,
    SIDES,
    WEIGHT_STEPS,
    Corpus,
    Hierarchy,
    choose_genes,
    read_corpus,
)
from dgm.dense.annotations.gene_tables import GeneTerms
from dgm.dense.annotations.search import NullModel, null_densities
from dgm.dense.result import AnnotationResult
from dgm.io.annotations.ontology import read_ontologies
from dgm.io.annotations.read import read_gene_list
from dgm.io.export import to_tsv
from dgm.io.storage import Location
from dgm.runtime.result import name_lists_of
from dgm.runtime.run import Run

_FOLDER = "patterns"
_PATTERNS_WITH_FILES = 20


def annotation_patterns(
    left: Any,
    right: Any,
    *,
    ontology: Any,
    namespaces: tuple[str, str] | None = None,
    genes: Any = None,
    max_distance: Any = None,
    exclude: Any = None,
    evidence: Any = None,
    exclude_evidence: Any = None,
    information_content: bool = False,
    permutations: int | None = None,
    include: Any = None,
    method: str = "exact",
    epsilon: float | None = None,
    disjoint: bool = False,
    top: int | None = None,
    budget: int = DEFAULT_BUDGET,
    seed: int = 0,
    out: Location | None = None,
    client: Any = None,
    threads: int | None = None,
    overwrite: bool = False,
    report: bool = True,
    progress: bool = False,
) -> AnnotationResult:
    """Find close terms of two ontologies that annotate the same genes most densely (Saha and others).

    A left and a right term are joined by the number of genes that are directly annotated with both. Distance is hops
    over is_a and part_of within a namespace. The problem is NP-hard, so `budget` bounds the search.

    Args:
        left, right: Annotations: GAF 2.x, gene2go, or a file or table of gene and term (or term;term).
        ontology: An OBO or OBO Graph JSON file, or a list of them.
        namespaces: The namespace to keep on each side, or "any".
        genes: Use only these genes: a list or a file, in any letter case.
        max_distance: The largest distance on the (left, right) side, or a list of such pairs.
        exclude: Terms to leave out, such as GO:0005515, protein binding.
        evidence: Keep only annotations with these evidence codes.
        exclude_evidence: Leave out annotations with these codes.
        information_content: Make general terms weigh more, so that specific ones are preferred.
        permutations: Give each pattern a p-value against this many random gene sets of the size of `genes`.
        include, method, epsilon, disjoint, top, budget: As in `densest_subgraphs`.
        seed: For `permutations`.
        out, client, threads, overwrite, report, progress: See `help(dgm)`.

    Returns:
        The patterns, densest first.
    """
    options = {
        **study.checked_options(2, max_distance, include, method, epsilon, disjoint, top, budget),
        "namespaces": [name or ANY_NAMESPACE for name in checks.as_list(namespaces) or [None, None]],
        "exclude": sorted(set(map(str, checks.as_list(exclude)))),
        "evidence": _codes(evidence),
        "exclude_evidence": _codes(exclude_evidence),
        "information_content": bool(information_content),
        "permutations": checks.whole_number("permutations", permutations or 0, 0),
        "seed": checks.whole_number("seed", seed, 0),
    }
    ontologies = checks.as_list(ontology)
    if len(options["namespaces"]) != 2 or not ontologies:
        raise InputError("Give at least one --ontology, and --namespaces for both sides or for neither.")
    if options["permutations"] and genes is None:
        raise InputError("--permutations compares a gene list with random lists of its size, so it needs --genes.")
    with Run(out, client, threads, overwrite, report, progress) as run:
        hierarchy = Hierarchy.of(read_ontologies(ontologies, run.notes))
        corpus, spellings, all_terms = read_corpus([left, right], hierarchy, options, run.notes)
        chosen, lacking = np.arange(len(corpus.genes)), list[str]()
        if genes is not None:
            chosen, lacking = choose_genes(read_gene_list(genes, run.notes), corpus, spellings, run.notes)
        names = _node_names(corpus, hierarchy)
        included = np.array([_included_node(term, corpus, hierarchy, chosen) for term in options["include"]], np.int64)
        graph, metric = corpus.graph(chosen, included)
        graph = study.with_included(graph, included, names, metric, options)
        weighted = study.Weighted(graph, node_unit=Fraction(1, WEIGHT_STEPS if information_content else 1))
        run.start("annotations", options, may_change=["budget"], outputs=[_FOLDER])
        found = study.find(run, weighted, names, metric, options, [f"{side}_" for side in SIDES])
        if options["permutations"]:
            with run.during("search"):
                found.table["p_value"] = _p_values(run, corpus, found.rows, len(chosen), included, options, weighted)
        shown = study.shown_graph(weighted, names, found.rows)
        ids = np.unique(np.concatenate([included, *(row.ids for row in found.rows)]))
        gene_terms = GeneTerms.of(corpus, hierarchy, all_terms, chosen, ids, names)
        table, files = _describe(found, gene_terms, ids)
        keys = {**found.keys, "n_genes": len(chosen), "genes_not_found": lacking}
        manifest = {"graph": run.work.write_graph(shown), "genes": run.work.write_arrays("genes", vars(gene_terms))}
        return run.finish(AnnotationResult, table, keys, manifest, files)


def _codes(given: Any) -> list[str]:
    return sorted(
        {code.strip().upper() for text in checks.as_list(given) for code in str(text).split(",") if code.strip()}
    )


def _node_names(corpus: Corpus, hierarchy: Hierarchy) -> pa.Array:
    """The terms' ids; with the side in front, if some term is on both."""
    terms = hierarchy.terms.take(corpus.metric.places)
    if len(pc.unique(terms)) == len(terms):
        return terms
    return text_array(
        f"{SIDES[side]}:{term}" for side, term in zip(corpus.metric.sides, terms.to_pylist(), strict=True)
    )


def _included_node(text: str, corpus: Corpus, hierarchy: Hierarchy, genes: np.ndarray) -> int:
    prefix, _, rest = text.partition(":")
    matches = corpus.metric.places == hierarchy.place(rest if prefix in SIDES else text, "--include")
    nodes = np.flatnonzero(matches & (corpus.metric.sides == SIDES.index(prefix)) if prefix in SIDES else matches)
    if len(nodes) > 1:
        raise InputError(f"--include {quote(text)} is on both sides. Write left:{text} or right:{text}.")
    if not len(nodes) or not corpus.annotated[genes][:, nodes].nnz:
        raise InputError(
            f"--include {quote(text)} is an unknown node of the annotation graph: none of its genes has that term."
        )
    return int(nodes[0])


def _p_values(
    run: Run,
    corpus: Corpus,
    rows: list[study.Row],
    n_genes: int,
    included: np.ndarray,
    options: dict[str, Any],
    weighted: study.Weighted,
) -> np.ndarray:
    """Every pattern is compared with the best of each random set, so later patterns need no further correction."""
    p_values, count = np.ones(len(rows)), options["permutations"]
    for index, question in enumerate(study.questions(options, weighted.node_unit)):
        if own := {number: row.scaled_density for number, row in enumerate(rows) if row.question == index}:
            floor = min(own.values()) * Fraction(999, 1000)
            model = NullModel(n_genes, included.tolist(), question, floor, options["budget"], options["seed"])
            null = sorted(null_densities(run, corpus, model, count, f"null-{index}-{options['budget']}"))
            for number, density in own.items():
                p_values[number] = (1 + count - bisect_left(null, density)) / (1 + count)
    return p_values


def _describe(found: study.Findings, gene_terms: GeneTerms, ids: np.ndarray) -> tuple[pa.Table, dict[str, bytes]]:
    patterns = [np.searchsorted(ids, row.ids) for row in found.rows]
    genes = [gene_terms.genes_of(nodes) for nodes in patterns]
    columns = {
        **found.table,
        "n_genes": np.array(list(map(len, genes)), np.int64),
        "genes": name_lists_of(gene_terms.genes, genes),
    }
    for side, name in enumerate(SIDES):
        own = [nodes[gene_terms.sides[nodes] == side] for nodes in patterns]
        columns[f"{name}_terms"], columns[f"{name}_names"] = (
            name_lists_of(gene_terms.terms, own),
            name_lists_of(gene_terms.titles, own),
        )
    files = {}
    for number, nodes in enumerate(patterns[:_PATTERNS_WITH_FILES]):
        files[f"{_FOLDER}/genes_{number}.tsv"] = to_tsv(gene_terms.pair_table(nodes))
        files[f"{_FOLDER}/missing_{number}.tsv"] = to_tsv(gene_terms.gaps(nodes))
    return pa.table(columns), files
