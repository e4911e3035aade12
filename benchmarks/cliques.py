"""Reach and speed of `dgm cliques` on the paper's corpus and on heavy overlap, and its fit to measured weights."""

import math
from collections.abc import Iterable, Iterator
from functools import cache, partial
from itertools import combinations
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment, nnls

from benchmarks.harness import Row, fastest, real, timed
from dgm import clique_decomposition, verify_decomposition
from dgm.cliques.simulate import PlantedCliques
from tests.cliques.corpora import expression, overlapping

_PAPER_SECONDS = 3
_SEVEN_NODES_SECONDS = 15


@cache
def corpus() -> list[tuple[int, PlantedCliques]]:
    targets = (
        pd.read_csv(real("cliques/tfacts_membership.tsv.gz"), sep="\t", keep_default_na=False)
        .groupby("tf")
        .gene.agg(set)
    )
    rows = pd.read_csv(real("cliques/corpus.tsv.gz"), sep="\t", dtype={"weights": str}).query("shuffle == 0")
    return [
        (row.k, PlantedCliques(targets[row.tfs.split(",")].tolist(), list(map(int, row.weights.split(",")))))
        for row in rows.itertuples()
    ]


def reach() -> Iterator[Row]:
    for label, ks in (("≤ 20", range(21)), ("30 or 50", (30, 50)), ("100", (100,))):
        graphs = [(k, planted.edges()) for k, planted in corpus() if k in ks]
        summaries = [clique_decomposition(edges).summary for _, edges in graphs]
        questions = [
            (math.ceil(0.8 * k), edges)
            for (k, edges), summary in zip(graphs, summaries, strict=True)
            if math.ceil(0.8 * k) < summary["k"]
        ]
        refuted = sum(clique_decomposition(edges, k=k).summary["answer"] == "no" for k, edges in questions)
        gap, seconds = (
            max(summary["k"] - summary["lower_bound"] for summary in summaries),
            [summary["seconds"]["search"] for summary in summaries],
        )
        measured = (
            f"{sum(summary['optimal'] for summary in summaries)}/{len(graphs)} proved, largest gap {gap}; "
            f"{refuted}/{len(questions)} refuted at ⌈0.8 k⌉"
        )
        yield Row(
            f"Corpus, k {label}: {len(graphs):,} graphs",
            f"{measured}; search {np.median(seconds):.2g} s median, {max(seconds):.2g} s at most",
        )


def _proofs(graphs: Iterable[pd.DataFrame]) -> str:
    """Each graph on one thread, from its table to the result. A proof counts only if it verifies."""
    proved, gaps, seconds = 0, [], []
    for edges in graphs:
        elapsed, result = timed(clique_decomposition, edges, threads=1)
        seconds.append(elapsed)
        gaps.append(result.summary["k"] - result.summary["certified_lower_bound"])
        proved += not gaps[-1] and verify_decomposition(edges, result)
    return (
        f"{proved}/{len(gaps)} proved by certificate, largest gap {max(gaps)}; {np.median(seconds):.2g} s median, "
        f"{max(seconds):.2g} s at most"
    )


def two_hundred() -> Iterator[Row]:
    graphs = (planted.edges() for k, planted in corpus() if k == 200)
    yield Row("Corpus, k 200: 15 graphs, one thread", _proofs(graphs))


def heavy_overlap() -> Iterator[Row]:
    shapes = np.random.default_rng(0).integers([100, 15, 6], [200, 40, 12], (40, 3), endpoint=True).tolist()
    graphs = (overlapping(*shape, seed=seed).edges() for seed, shape in enumerate(shapes))
    what = "40 planted graphs of 100 to 200 nodes, 15 to 40 cliques and 6 to 12 cliques a node, one thread"
    yield Row(f"{what}, weights 1 to 16", _proofs(graphs))
    graphs = (overlapping(*shape, max_weight=1, seed=seed).edges() for seed, shape in enumerate(shapes[:10]))
    yield Row("The first 10 of those, with every clique of weight 1", _proofs(graphs))


def beside_the_paper() -> Iterator[Row]:
    def search(name: str, k: int, bounds: bool) -> str:
        summary = clique_decomposition(
            real(f"cliques/graphs/{name}.edges.tsv.gz"), k=k, bounds=bounds, time_limit=_PAPER_SECONDS, budget=10**12
        ).summary
        return (
            "no answer"
            if summary["answer"] == "unknown"
            else f"{summary['answer']} in {summary['seconds']['search']:.2g} s"
        )

    for name, k in (("tf_k006_s1_w4", 6), ("tf_k010_s1_w16", 10), ("tf_k017_s0_w4", 17), ("tf_k050_s1_w16", 50)):
        for asked in (k, math.ceil(0.8 * k)):
            what = f"{name}, `-k {asked}`: with bounds; the paper's search alone, for {_PAPER_SECONDS} s"
            yield Row(what, f"{search(name, asked, True)}; {search(name, asked, False)}")


def whole_command() -> Iterator[Row]:
    run = fastest("cliques", real("cliques/graphs/tf_k200_s0_w16.edges.tsv.gz"), turns=2)
    found = f"{run.summary['k']} cliques, of which at least {run.summary['certified_lower_bound']} are needed"
    yield Row("tf_k200_s0_w16, the whole command", f"{run.cost}; {found}")


def against_maximal_cliques() -> Iterator[Row]:
    for k in (10, 50):
        planted = next(each for size, each in corpus() if size == k)
        graph, result = nx.from_pandas_edgelist(planted.edges()), clique_decomposition(planted.edges())
        factors = dict(zip(map(frozenset, planted.cliques), planted.weights, strict=True))
        right = sum(factors.get(frozenset(row["nodes"])) == row["weight"] for row in result)
        maximal = set(map(frozenset, nx.find_cliques(graph)))
        yield Row(
            f"{k} factors with {len(graph)} targets: `dgm cliques`; maximal cliques",
            f"{len(result)}, of which {right} are a factor's targets with its weight; "
            f"{len(maximal)}, of which {len(maximal & factors.keys())} are a factor's targets",
        )


def noise() -> Iterator[Row]:
    recovered = total = 0
    for seed, planted in enumerate([planted for k, planted in corpus() if k == 10][:20]):
        found = [set(row["nodes"]) for row in clique_decomposition(planted.edges(0.01, seed), k=10, fit=True)]
        wanted = [clique for clique in planted.cliques if len(clique) > 1]
        recovered += sum(any(len(clique & other) >= 0.9 * len(clique | other) for other in found) for clique in wanted)
        total += len(wanted)
    yield Row("1% noise, 20 corpus graphs, `--fit -k 10`: planted cliques recovered", f"{recovered}/{total}")


def _explained(matrix: np.ndarray, membership: np.ndarray) -> float:
    """The share of the squared weights that these cliques (the rows) explain with their best weights."""
    used = np.flatnonzero(membership.any(axis=0))
    first, second = (used[ends] for ends in np.triu_indices(len(used), 1))
    design, targets = (membership[:, first] & membership[:, second]).T.astype(float), matrix[first, second]
    weights = nnls(design, targets)[0]
    return float(weights @ (targets @ design) / np.square(np.triu(matrix, 1)).sum())


def _symmetric_nmf(matrix: np.ndarray, k: int) -> np.ndarray:
    """0/1 membership: the best of five starts of multiplicative updates, each cut at six shares of a factor's top."""
    used, candidates = np.flatnonzero(matrix.any(axis=0)), []
    inner = matrix[np.ix_(used, used)]
    for rng in map(np.random.default_rng, range(5)):
        factor, loadings = rng.random((len(used), k)) * np.sqrt(inner.mean() / k), np.zeros((k, len(matrix)))
        for _ in range(500):
            factor *= 0.5 + 0.5 * (inner @ factor) / (factor @ (factor.T @ factor) + 1e-12)
        loadings[:, used] = (factor / factor.max(axis=0)).T
        candidates += [loadings > cut for cut in (0.2, 0.3, 0.4, 0.5, 0.6, 0.7)]
    return max(candidates, key=partial(_explained, matrix))


def _fitted(correlations: pd.DataFrame, k: int, **options: Any) -> np.ndarray:
    result = clique_decomposition(correlations, k=k, fit=True, threads=1, **options)
    return np.array([correlations.columns.isin(row["nodes"]) for row in result])


def _edges_from(correlations: pd.DataFrame, threshold: float) -> np.ndarray:
    return np.where(correlations >= threshold, correlations, 0) * (1 - np.eye(len(correlations)))


def coexpression() -> Iterator[Row]:
    correlations = pd.read_csv(real("correlated/mouse1000/omics.csv.gz"), index_col=0).corr().abs()
    matrix = _edges_from(correlations, 0.7)
    found = [_fitted(correlations, 15, threshold=0.7, span_missing=spans) for spans in (True, False)]
    yield Row(
        "mouse1000, absolute r ≥ 0.7, `--fit -k 15`, squared weight explained: `--span-missing`; without; NMF",
        "; ".join(f"{_explained(matrix, each):.1%}" for each in (*found, _symmetric_nmf(matrix, 15))),
    )


def _jaccard(planted: np.ndarray, found: np.ndarray) -> float:
    """The mean over the planted modules, each matched with a clique of its own."""
    shared = planted.astype(float) @ found.T
    indices = shared / (planted.sum(axis=1)[:, None] + found.sum(axis=1) - shared)
    return float(indices[linear_sum_assignment(indices, maximize=True)].sum() / len(planted))


def planted_modules() -> Iterator[Row]:
    for n_samples in (200, 100, 50):
        scores = []
        for seed in range(10):
            values, modules = expression(500, 10, n_samples, seed=seed)
            correlations, planted = values.corr(), np.array([values.columns.isin(module) for module in modules])
            found = (
                _fitted(correlations, 10, threshold=0.3, span_missing=True),
                _fitted(correlations, 10),
                _fitted(correlations, 10, threshold=0.3),
                _symmetric_nmf(_edges_from(correlations, 0.3), 10),
            )
            scores.append([_jaccard(planted, each) for each in found])
        yield Row(
            f"10 simulations of 500 genes, 10 modules and {n_samples} samples, mean Jaccard index: `--threshold 0.3 "
            "--span-missing`; no threshold; `--threshold 0.3` alone; NMF at 0.3",
            "; ".join(f"{score:.3f}" for score in np.mean(scores, axis=0)),
        )


def seven_nodes(n_graphs: int = 6) -> Iterator[Row]:
    for density, heaviest in ((0.6, 9), (0.8, 9), (1, 3), (1, 9), (1, 1000)):
        runs = []
        for rng in map(np.random.default_rng, range(n_graphs if density < 1 else 2)):
            edges = [
                (u, v, int(rng.integers(1, heaviest + 1)))
                for u, v in combinations(range(7), 2)
                if rng.random() < density
            ]
            runs.append(timed(clique_decomposition, edges, time_limit=_SEVEN_NODES_SECONDS))
        seconds = [run[0] for run in runs]
        measured = (
            f"{sum(result.summary['optimal'] for _, result in runs)}/{len(runs)} proved; {np.median(seconds):.2g} s "
            f"median, {max(seconds):.2g} s at most"
        )
        what = f"7 nodes, {density:.0%} of the edges, weights 1 to {heaviest}, `--time-limit {_SEVEN_NODES_SECONDS}`"
        yield Row(what, measured)


TIMINGS = [whole_command, reach, two_hundred, heavy_overlap, beside_the_paper, seven_nodes]
BENCHMARKS = [*TIMINGS, against_maximal_cliques, noise, coexpression, planted_modules]
