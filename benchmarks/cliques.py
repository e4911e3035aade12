"""Reach and speed of `dgm cliques` on the paper's transcription factor corpus."""

import math
from collections.abc import Iterator
from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd

from benchmarks.harness import Row, dgm, real, timed
from dgm import clique_decomposition
from dgm.cliques.simulate import PlantedCliques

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
    for label, ks, step, target in (
        ("≤ 20", range(21), 1, "≥ 99%"),
        ("30 or 50", (30, 50), 1, "all"),
        ("100", (100,), 1, ""),
        ("200", (200,), 4, ""),
    ):
        whole = [(k, planted) for k, planted in corpus() if k in ks]
        graphs = [(k, planted.edges()) for k, planted in whole[::step]]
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
            f"Corpus, k {label}: {len(graphs):,} of {len(whole):,} graphs",
            f"{measured}; search {np.median(seconds):.2g} s median, {max(seconds):.2g} s at most",
            target,
        )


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
            yield Row(what, f"{search(name, asked, True)}; {search(name, asked, False)}", "< 1 s" * (k == 50))
    run = dgm("cliques", real("cliques/graphs/tf_k200_s0_w16.edges.tsv.gz"))
    measured = (
        f"{run.summary['lower_bound']} to {run.summary['k']} cliques, {run.seconds:.0f} s, {run.gigabytes:.1f} GB"
    )
    yield Row("tf_k200_s0_w16, from file to report", measured, "194 to 198, < 30 s, < 2 GB")


def noise() -> Iterator[Row]:
    recovered = total = 0
    for seed, planted in enumerate([planted for k, planted in corpus() if k == 10][:20]):
        found = [set(row["nodes"]) for row in clique_decomposition(planted.edges(0.01, seed), k=10, fit=True)]
        wanted = [clique for clique in planted.cliques if len(clique) > 1]
        recovered += sum(any(len(clique & other) >= 0.9 * len(clique | other) for other in found) for clique in wanted)
        total += len(wanted)
    yield Row("1% noise, 20 corpus graphs, `--fit -k 10`: planted cliques recovered", f"{recovered}/{total}", "≥ 90%")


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
        yield Row(what, measured, "all, in seconds")


BENCHMARKS = [reach, beside_the_paper, noise, seven_nodes]
