"""Speed and recall of `dgm index` and `dgm match` on WikiPathways."""

import tempfile
import time
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import networkx as nx
import pandas as pd

from benchmarks.harness import TURNS, Row, dgm, ratio, real, share
from dgm import build_index, match_subgraphs
from dgm.core.notes import Notes
from dgm.io.graphs.labelled import read_graphs, read_groups
from dgm.io.text.archives import members
from dgm.match.index.shards import groups_of
from dgm.match.options import MatchOptions
from dgm.match.simulate import database, decoy, perturbed

#: The peer's scan is ended after this long, and its ratio is then a lower bound.
_PEER_SECONDS = 120


@cache
def pathways() -> dict[str, nx.Graph]:
    graphs = {}
    for each in read_graphs(real("match/gpml2013a.tar.gz"), "graphs", Notes()).graphs:
        graphs[each.name] = graph = each.graph.to_networkx()
        nx.set_node_attributes(graph, dict(zip(graph, each.labels, strict=True)), "label")
    return graphs


def whole_database() -> Iterator[Row]:
    archive, groups = real("match/gpml2013a.tar.gz"), real("match/groups.tsv.gz")
    with tempfile.TemporaryDirectory() as scratch:
        index = Path(scratch, "index")
        run = dgm("index", archive, "--groups", groups, out=index)
        measured = f"{run.seconds:.0f} s, {run.gigabytes:.2f} GB, {sum(run.sizes.values()) / 1e6:.0f} MB"
        yield Row(f"Indexing {run.summary['n_graphs']:,} pathways", measured, "< 60 s, < 1.5 GB, < 300 MB")
        for member in members(archive):
            if Path(member.location).stem in ("WP1254", "WP1584"):
                Path(scratch, Path(member.location).name).write_bytes(member.content or b"")
        runs = {
            name: min(
                (dgm("match", Path(scratch, f"{name}.gpml"), "--index", index) for _ in range(TURNS)),
                key=lambda run: run.seconds,
            )
            for name in ("WP1254", "WP1584")
        }
    run = runs["WP1254"]
    yield Row(
        "WP1254 against all: the search; the whole command with its report",
        f"{run.phase('search'):.2f} s; {run.seconds:.1f} s; complete: {run.summary['complete']}",
        "< 2 s",
    )
    seconds, n_scanned = _ismags_scan("WP1584")
    yield Row(
        f"WP1584: networkx's ISMAGS on {n_scanned:,} pathways / dgm on all",
        ratio(seconds, runs["WP1584"].phase("search")),
        "≥ 30×",
    )


def _ismags_scan(name: str) -> tuple[float, int]:
    """The largest common induced subgraph with each pathway. ISMAGS needs an equivalence, so a node has one group."""
    table = read_groups(real("match/groups.tsv.gz"), Notes()).to_pandas()
    groups = table.groupby("label").group.agg(list).to_dict()
    for graph in pathways().values():
        nx.set_node_attributes(
            graph, {node: groups_of(labels, groups)[0] for node, labels in graph.nodes(data="label")}, "group"
        )
    same, start, count = nx.isomorphism.categorical_node_match("group", None), time.perf_counter(), 0
    for graph in pathways().values():
        if time.perf_counter() - start > _PEER_SECONDS:
            break
        next(
            nx.isomorphism.ISMAGS(graph, pathways()[name], node_match=same).largest_common_subgraph(symmetry=False),
            None,
        )
        count += 1
    return time.perf_counter() - start, count


def recall() -> Iterator[Row]:
    listing, groups = pd.read_csv(real("match/pathways.tsv"), sep="\t").set_index("id"), real("match/groups.tsv.gz")
    human = listing.index[listing.organism == "Homo sapiens"]
    inferred = listing[
        listing.inferred_from.isin(human) & (listing.edges >= 20) & ~listing.index.isin(human)
    ].inferred_from
    index = build_index({name: pathways()[name] for name in human}, groups=groups)
    table = match_subgraphs({name: pathways()[name] for name in inferred.index}, index, top=1).to_pandas()
    yield Row(
        "Inferred pathways of 20 or more edges that rank their human source first",
        share((table.graph == table["query"].map(inferred)).sum(), len(inferred)),
        "≥ 90%",
    )
    wins = dict.fromkeys((1.5, 2, MatchOptions.gap_weight, 8, 16), 0)
    for seed, (name, source) in enumerate(inferred.items()):
        rivals = build_index({"source": pathways()[source], "decoy": decoy(pathways()[source], seed)}, groups=groups)
        for weight in wins:
            distances = {
                row["graph"]: row["distance"]
                for row in match_subgraphs(perturbed(pathways()[name], seed=seed), rivals, gap_weight=weight)
            }
            wins[weight] += distances.get("source", float("inf")) < distances.get("decoy", float("inf"))
    for weight, count in wins.items():
        yield Row(
            f"The same, perturbed: the source beats its decoy, `--gap-weight {weight:g}`",
            share(count, len(inferred)),
            "≥ 90%" * (weight == MatchOptions.gap_weight),
        )


def few_labels() -> Iterator[Row]:
    for n_graphs, n_labels, sizes, n_nodes in (
        (10_000, 12, (15, 40), 4),
        (10_000, 12, (15, 40), 12),
        (10_000, 4, (15, 40), 4),
    ):
        graphs = database(n_graphs, n_labels, sizes)
        index, source = build_index(graphs), graphs["pathway00000"]
        query = source.subgraph(list(source)[:n_nodes])
        runs = {
            route: min(
                (match_subgraphs(query, index, route=route).summary for _ in range(TURNS)),
                key=lambda summary: summary["seconds"]["search"],
            )
            for route in ("index", "scan", "auto")
        }
        measured = ", ".join(f"{route} {summary['seconds']['search']:.2f} s" for route, summary in runs.items())
        picked = f"auto probed {runs['auto']['shards_probed']} of {runs['index']['shards_probed']} shards"
        yield Row(
            f"{n_graphs:,} simulated graphs, {n_labels} labels, a query of {n_nodes} nodes",
            f"{measured}; {picked}",
            "auto is the faster",
        )


BENCHMARKS = [whole_database, recall, few_labels]
