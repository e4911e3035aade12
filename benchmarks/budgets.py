"""The seconds of CPU in a unit of `--budget`, for docs/budgets.md."""

import time
from collections.abc import Callable, Iterator
from functools import partial

import networkx as nx

import dgm
from benchmarks.harness import Row, real
from benchmarks.match import pathways
from benchmarks.pneumococci import real_pangenome


def _pace(what: str, search: Callable[..., dgm.Result], large: int, small: int = 10**6, option: str = "budget") -> Row:
    """From the difference between a small and a large search. One more small one comes first, and compiles."""
    seconds, work = [], []
    for limit in (small, small, large):
        start = time.process_time()
        summary = search(**{option: limit}, threads=1).summary
        seconds.append(time.process_time() - start)
        # A summary without `work` tells it only where the budget ended the search.
        work.append(summary.get("work", 0 if summary["complete"] else limit))
    if work[2] <= 2 * work[1]:
        return Row(what, "too little work to tell")
    return Row(what, f"{(seconds[2] - seconds[1]) / (work[2] - work[1]) * 1e9:.1f} s for 1e9")


def significant() -> Iterator[Row]:
    traits = real("genomes/phenotype.tsv")
    study = partial(dgm.significant_subgraphs, real_pangenome(), None, traits, trait="penicillin", top=10)
    for label, options in (("with strata", {"strata": "population"}), ("by the test of `gwas`", {"test": "mixed"})):
        yield _pace(f"`significant`, 616 pneumococci, {label}", partial(study, **options), 33, 2, "max_nodes")


def dense() -> Iterator[Row]:
    graph = real("dense/graphs/email-Enron.txt.gz")
    search = partial(dgm.densest_subgraphs, graph, metric=graph, max_distance=2)
    yield _pace("`dense`, email-Enron at distance 2", search, 10**9)
    sides = (real(f"dense/annotations/tair881-{name}.tsv.gz") for name in ("go", "po"))
    ontologies = [real(f"dense/ontologies/{name}.obo.gz") for name in ("go-basic-2022-07-01", "po-2026")]
    options = {"ontology": ontologies, "max_distance": (4, 4), "disjoint": True, "information_content": True}
    search = partial(dgm.annotation_patterns, *sides, **options)
    yield _pace("`annotations`, GO × PO of Arabidopsis at distance 4 4", search, 10**9)


def cliques() -> Iterator[Row]:
    for name, options in (("tf_k200_s0_w16", {}), ("tf_k017_s0_w4", {"k": 17, "bounds": False})):
        search = partial(dgm.clique_decomposition, real(f"cliques/graphs/{name}.edges.tsv.gz"), **options)
        yield _pace(f"`cliques`, {name}", search, 5 * 10**8)


def _with_two_labels(name: str) -> nx.Graph:
    graph = pathways()[name].copy()
    nx.set_node_attributes(graph, {node: "AB"[place % 2] for place, node in enumerate(graph)}, "label")
    return graph


def match() -> Iterator[Row]:
    index = dgm.build_index({"graph": _with_two_labels("WP1254")})
    for score in ("distance", "similarity"):
        search = partial(dgm.match_subgraphs, _with_two_labels("WP1309"), index, score=score)
        yield _pace(f"`match --score {score}`, two pathways with two labels", search, 3 * 10**8)


BENCHMARKS = [significant, dense, cliques, match]
