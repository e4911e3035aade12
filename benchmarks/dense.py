"""Speed of `dgm dense` and `dgm annotations`."""

import gzip
from collections.abc import Iterator
from fractions import Fraction
from itertools import product

import networkx as nx
import numpy as np

from benchmarks.harness import TURNS, Row, dgm, ratio, real, timed
from dgm import annotation_patterns, densest_subgraphs
from dgm.core.hops import FAR, hops_between
from dgm.core.notes import Notes
from dgm.dense.algorithms.min_cut import densest
from dgm.dense.annotations.corpus import Hierarchy, read_corpus
from dgm.dense.annotations.options import AnnotationOptions
from dgm.io.annotations.ontology import read_ontologies


def against_greedy() -> Iterator[Row]:
    path = real("dense/graphs/email-Enron.txt.gz")
    search = min(densest_subgraphs(path).summary["seconds"]["search"] for _ in range(TURNS))
    with gzip.open(path, "rt") as file:
        graph = nx.read_edgelist(file)
    seconds, _ = timed(nx.approximation.densest_subgraph, graph, iterations=10, method="greedy++")
    yield Row("email-Enron: networkx greedy++, 10 iterations / dgm's exact search", ratio(seconds, search), "≥ 30×")


def against_every_pair(n_genes: int = 100, radii: tuple[int, int] = (2, 3)) -> Iterator[Row]:
    """The baseline solves each pair of maximal sets with dgm's own peeling and cuts, and shares no bound."""
    sides = real("dense/annotations/tair881-go.tsv.gz"), real("dense/annotations/tair881-po.tsv.gz")
    ontologies = [real(f"dense/ontologies/{name}.obo.gz") for name in ("go-basic-2022-07-01", "po-2026")]
    corpus = read_corpus(sides, Hierarchy.of(read_ontologies(ontologies, Notes())), AnnotationOptions(), Notes())[0]
    genes = np.sort(np.random.default_rng(0).choice(len(corpus.genes), n_genes, replace=False))
    names = corpus.genes.take(genes).to_pylist()
    summaries = [
        annotation_patterns(*sides, ontology=ontologies, genes=names, max_distance=radii).summary for _ in range(TURNS)
    ]
    graph, metric = corpus.graph(genes, genes[:0])
    candidates = []
    for side, radius in enumerate(radii):
        nodes = np.flatnonzero(metric.sides[graph.ids] == side)
        close = hops_between(metric.graph, *[metric.places[graph.ids[nodes]]] * 2, radius) < FAR
        candidates.append(
            [
                np.isin(np.arange(len(graph.ids)), nodes[clique])
                for clique in nx.find_cliques(nx.from_numpy_array(close))
            ]
        )
    seconds, best = timed(
        lambda: max(densest(graph.induced(left | right)).density() for left, right in product(*candidates))
    )
    assert best == Fraction(summaries[0]["density_exact"])
    what = (
        f"{n_genes} Arabidopsis genes, distance {radii[0]} {radii[1]}: all {len(candidates[0]):,} × "
        f"{len(candidates[1]):,} candidate pairs / dgm"
    )
    yield Row(what, ratio(seconds, min(summary["seconds"]["search"] for summary in summaries)), "≥ 100×")


def human() -> Iterator[Row]:
    words = [
        "annotations",
        *(real(f"dense/annotations/human-{name}.tsv.gz") for name in ("go", "hpo")),
        "--max-distance",
        2,
        3,
    ]
    for name in ("go-basic-2022-07-01", "hp-2025-01-16"):
        words += ["--ontology", real(f"dense/ontologies/{name}.obo.gz")]
    run = dgm(*words)
    yield Row(
        "Human GO × HPO, distance 2 3, from files to report",
        f"{run.seconds:.1f} s, {run.gigabytes:.1f} GB",
        "< 30 s, < 2 GB",
    )
    run = dgm(*words, "--disjoint", "--information-content")
    yield Row(
        "The same with `--disjoint --information-content`", f"{run.seconds:.1f} s, complete: {run.summary['complete']}"
    )


BENCHMARKS = [against_greedy, against_every_pair, human]
