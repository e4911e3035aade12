"""The best pattern in words, for the message and the report."""

import numpy as np

from dgm.core.errors import counted, sentences
from dgm.core.graph import Graph
from dgm.core.types import Row
from dgm.dense.annotations.gene_tables import GeneTerms
from dgm.dense.annotations.options import AnnotationOptions
from dgm.dense.summary import AnnotationFindings

#: From about this many genes on, counts say more about the genome than about the list.
_LONG_LIST = 50
_NAMED_TERMS = 3
_LEVEL = 0.05


def heaviest_first(graph: Graph, known: GeneTerms) -> list[np.ndarray]:
    """The numbers in `graph` of each side's nodes."""
    order = np.argsort(-graph.to_scipy().sum(axis=1), kind="stable")
    sides = known.sides[known.find(graph.names.to_pylist())]
    return [order[sides[order] == side] for side in (0, 1)]


def pattern_name(graph: Graph, known: GeneTerms, most: int = 1) -> str:
    """The heaviest terms of each side. Their names may hold commas."""
    titles = known.titles.take(known.find(graph.names.to_pylist()))
    return " × ".join(
        "; ".join(titles.take(nodes[:most]).to_pylist())
        + (f" and {len(nodes) - most} more" if len(nodes) > most > 1 else "")
        for nodes in heaviest_first(graph, known)
        if len(nodes)
    )


def is_like_chance(row: Row, options: AnnotationOptions) -> bool:
    """Too few permutations leave the question open."""
    return bool(row.get("p_value", 0) > max(_LEVEL, 1 / (1 + options.permutations)))


def best_pattern_text(row: Row, graph: Graph, known: GeneTerms, options: AnnotationOptions) -> str:
    text = f"Best pattern: {pattern_name(graph, known, _NAMED_TERMS)}, with {counted(row['n_genes'], 'gene')}"
    if "p_value" not in row:
        return f"{text}."
    verdict = ", which is not significant" if is_like_chance(row, options) else ""
    return f"{text} and p = {row['p_value']:.2g}{verdict}."


def no_pairs_text(options: AnnotationOptions) -> str:
    if options.weight == "enrichment":
        return "No pair of terms is enriched: none has two or more listed genes and a hypergeometric p below 0.01."
    return "There is no pattern: no gene has a pair of different terms."


def advice(findings: AnnotationFindings, options: AnnotationOptions, has_list: bool) -> str:
    """What the comparisons gave, and which option to try next."""
    texts = []
    if control := findings.get("control"):
        kept = sum(len(entry["kept_terms"]) for entry in control)
        if before := kept + sum(len(entry["lost_terms"]) for entry in control):
            added = counted(len(findings["control_genes"]), "control gene")
            whose = "the best patterns'" if len(control) > 1 else "the best pattern's"
            texts.append(f"With {added} added, {kept} of {whose} {counted(before, 'term')} stay.")
    if not all(entry["complete"] for entry in (*findings.get("control", []), *findings.get("sweep", []))):
        texts.append("The budget ended a search of the control or the sweep; a larger --budget goes further.")
    if options.weight == "count" and has_list and findings["n_genes"] >= _LONG_LIST:
        texts.append(
            "By counts, any long list gives the terms that most genes have: --weight enrichment finds what sets this "
            "one apart."
        )
    if options.weight == "enrichment" and findings["n_subgraphs"] and not options.permutations:
        texts.append("Random lists have a best pattern too: --permutations 199 gives a p-value.")
    return sentences(*texts)
