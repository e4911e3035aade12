"""Speed and recall of `dgm index` and `dgm match`, on WikiPathways and on simulated graphs."""

import math
import re
import tempfile
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any, get_args
from xml.etree.ElementTree import Element, SubElement, tostring

import networkx as nx
import numpy as np
import pandas as pd

from benchmarks.harness import TURNS, Row, Skipped, dgm, fastest, ratio, real, share
from dgm import IndexResult, build_index, load, match_subgraphs
from dgm.core.notes import Notes
from dgm.io.graphs.labelled import LabelledGraph, read_graphs, read_groups
from dgm.io.tables.synonyms import Synonyms, read_synonyms
from dgm.io.text.archives import members
from dgm.match.index.shards import groups_of
from dgm.match.index.stored import groups_by_label
from dgm.match.options import MatchOptions, Route, Score
from dgm.match.simulate import database, decoy, perturbed

#: The peer's scan is ended after this long, and its ratio is then a lower bound.
_PEER_SECONDS = 120


def _labelled(each: LabelledGraph) -> nx.Graph:
    graph = each.graph.to_networkx()
    nx.set_node_attributes(graph, dict(zip(graph, each.labels, strict=True)), "label")
    return graph


@cache
def pathways() -> dict[str, nx.Graph]:
    return {
        each.name: _labelled(each) for each in read_graphs(real("match/gpml2013a.tar.gz"), "graphs", Notes()).graphs
    }


@cache
def human_pathways() -> dict[str, nx.Graph]:
    listing = pd.read_csv(real("match/pathways.tsv"), sep="\t")
    return {name: pathways()[name] for name in listing.id[listing.organism == "Homo sapiens"]}


@cache
def sources() -> dict[str, str]:
    """Each other species' pathway of 20 or more edges that was inferred from a human one, with that one."""
    listing, human = pd.read_csv(real("match/pathways.tsv"), sep="\t").set_index("id"), list(human_pathways())
    is_inferred = listing.inferred_from.isin(human) & (listing.edges >= 20) & ~listing.index.isin(human)
    return listing.inferred_from[is_inferred].to_dict()


@cache
def orthologues() -> dict[str, list[str]]:
    return groups_by_label(read_groups(real("match/groups.tsv.gz"), Notes()))


def _write_gpml(folder: Path, names: Collection[str]) -> Path:
    folder.mkdir()
    for member in members(real("match/gpml2013a.tar.gz")):
        if (path := Path(member.location)).stem in names:
            (folder / path.name).write_bytes(member.content or b"")
    return folder


def whole_database() -> Iterator[Row]:
    archive, groups = real("match/gpml2013a.tar.gz"), real("match/groups.tsv.gz")
    with tempfile.TemporaryDirectory() as scratch:
        index = Path(scratch, "index")
        run = dgm("index", archive, "--groups", groups, out=index)
        measured = f"{run.cost}; an index of {sum(run.sizes.values()) / 1e6:.0f} MB"
        yield Row(f"Indexing {run.summary['n_graphs']:,} pathways", measured)
        queries = _write_gpml(Path(scratch, "queries"), ("WP1254", "WP1584"))
        large, small = (fastest("match", queries / f"{name}.gpml", "--index", index) for name in ("WP1254", "WP1584"))
    what = f"WP1254, of {len(pathways()['WP1254'])} nodes, against all"
    yield Row(what, f"{large.cost}; its search takes {large.phase('search'):.2f} s")
    seconds, n_scanned = _ismags_scan("WP1584")
    what = f"WP1584, the searches alone: networkx's ISMAGS on {n_scanned:,} pathways / dgm on all"
    yield Row(what, ratio(seconds, small.phase("search")))


def _ismags_scan(name: str) -> tuple[float, int]:
    """The largest common induced subgraph with each pathway. ISMAGS needs an equivalence, so a node has one group."""
    groups = orthologues()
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


def whole_pathways() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        index, queries = Path(scratch, "index"), _write_gpml(Path(scratch, "queries"), sources())
        build_index(human_pathways(), groups=real("match/groups.tsv.gz"), out=index, report=False)
        run = dgm("match", queries, "--index", index, "--score", "similarity")
    yield Row(
        f"{len(sources())} inferred pathways against {len(human_pathways())} human ones by similarity, with the report",
        run.cost,
    )


def large_network() -> Iterator[Row]:
    """The network has hubs, and the query is a cascade of ten of its proteins."""
    network = nx.relabel_nodes(nx.barabasi_albert_graph(20_000, 25, seed=0), "P{}".format)
    cascade = nx.path_graph([f"P{number}" for number in range(1_000, 20_000, 1_900)])
    network.update(cascade)
    network.add_edges_from((f"P{node}", f"P{node + 1}") for node in range(19_000, 19_700))
    with tempfile.TemporaryDirectory() as scratch:
        for name, graph in (("network", network), ("cascade", cascade)):
            nx.to_pandas_edgelist(graph).to_csv(Path(scratch, f"{name}.tsv"), sep="\t", index=False)
        index, out = Path(scratch, "index"), Path(scratch, "out")
        indexing = dgm("index", Path(scratch, "network.tsv"), out=index)
        for score in get_args(Score):
            run = dgm("match", Path(scratch, "cascade.tsv"), "--index", index, "--score", score, out=out)
            (row,) = load(out)
            yield Row(
                f"{len(network):,} nodes, {network.number_of_edges():,} edges: indexing, then a cascade by {score}",
                f"{indexing.seconds:.1f} s + {run.seconds:.1f} s, {max(indexing.gigabytes, run.gigabytes):.2f} GB; "
                f"{row['size']} of {len(cascade)} paired",
            )


def copies() -> Iterator[Row]:
    index = build_index(pathways(), groups=real("match/groups.tsv.gz"))
    rows = list(match_subgraphs(pathways(), index, score="similarity", top=1))
    is_copy = [row["graph"] == row["query"] and row["similarity"] == 1 and not row["gaps"] for row in rows]
    yield Row(
        "Pathways that rank themselves first, with similarity 1 and no gap", f"{sum(is_copy):,}/{len(pathways()):,}"
    )


def _firsts(queries: Mapping[str, nx.Graph], index: IndexResult, **options: Any) -> dict[str, str]:
    return {row["query"]: row["graph"] for row in match_subgraphs(queries, index, top=1, **options)}


def _firsts_by_overlap(
    queries: Mapping[str, nx.Graph], graphs: Mapping[str, nx.Graph], meaning: Callable[[list[str]], list[str]]
) -> dict[str, str]:
    """By the Jaccard index of the sets of what their nodes' labels mean. Ties go by name."""

    def members_of(graph: nx.Graph) -> set[str]:
        return {each for _, labels in graph.nodes(data="label") for each in meaning(labels)}

    sets, firsts = {name: members_of(graphs[name]) for name in sorted(graphs)}, {}
    for name, query in queries.items():
        own = members_of(query)
        firsts[name] = max(sets, key=lambda other: len(own & sets[other]) / len(own | sets[other]))
    return firsts


def _right(firsts: Mapping[str, str], truth: Mapping[str, str]) -> str:
    return share(sum(firsts.get(name) == right for name, right in truth.items()), len(truth))


def recall() -> Iterator[Row]:
    queries = {name: pathways()[name] for name in sources()}
    index = build_index(human_pathways(), groups=real("match/groups.tsv.gz"))
    by_similarity = _firsts(queries, index, score="similarity")
    yield Row("Inferred pathways that rank their human source first, by similarity", _right(by_similarity, sources()))
    by_overlap = _firsts_by_overlap(queries, human_pathways(), partial(groups_of, groups=orthologues()))
    yield Row("The same by Jaccard overlap of groups", _right(by_overlap, sources()))
    titles = pd.read_csv(real("match/pathways.tsv"), sep="\t").set_index("id").title
    for name, source in sources().items():
        firsts = by_similarity.get(name), by_overlap[name]
        if firsts.count(source) == 1:
            what = f"{name}, from {titles[source]}: first by similarity; by overlap"
            yield Row(what, "; ".join(titles.get(first, "none") for first in firsts))
    yield Row("Source first, by distance", _right(_firsts(queries, index), sources()))
    joined = _firsts(queries, index, score="similarity", synonyms=real("match/hgnc.tsv.gz"))
    yield Row("The same by similarity, with HGNC's synonyms", _right(joined, sources()))


def _rivals(name: str, source: str, seed: int) -> IndexResult:
    """An index of the source and its decoy, with the groups that they and the inferred pathway need."""
    graph, groups = pathways()[source], orthologues()
    labels = {label for side in (pathways()[name], graph) for _, own in side.nodes(data="label") for label in own}
    needed = {label: groups[label] for label in labels & groups.keys()}
    return build_index({"source": graph, "decoy": decoy(graph, seed)}, groups=needed)


def decoys() -> Iterator[Row]:
    """A decoy has its source's labels, so overlap always ties. A tie is no win."""
    weights = 1.5, 2, MatchOptions.gap_weight, 8, 16
    settings = {"`--score similarity`": {"score": "similarity"}}
    settings |= {f"`--gap-weight {weight:g}`": {"gap_weight": weight} for weight in weights}
    wins = dict.fromkeys(settings, 0)
    for seed, (name, source) in enumerate(sources().items()):
        query, rivals = perturbed(pathways()[name], seed=seed), _rivals(name, source, seed)
        for setting, options in settings.items():
            merits = {
                row["graph"]: row["similarity"] if "score" in options else -row["distance"]
                for row in match_subgraphs(query, rivals, **options)
            }
            wins[setting] += merits.get("source", -math.inf) > merits.get("decoy", -math.inf)
    for setting, count in wins.items():
        what = f"Inferred pathways, perturbed: the source beats its decoy, {setting}"
        yield Row(what, share(count, len(sources())))


def decoys_of_shared_wiring() -> Iterator[Row]:
    """Some sources were redrawn after the inference, and have none of its edges left."""
    wins: dict[str, list[bool]] = {"inferred": [], "source": []}
    for seed, (name, source) in enumerate(sources().items()):
        rivals = _rivals(name, source, seed)
        similarities = partial(match_subgraphs, index=rivals, score="similarity", budget=1)
        for kind, query in (("inferred", pathways()[name]), ("source", pathways()[source])):
            if any(row["graph"] == "source" and row["kept_edges"] for row in similarities(query)):
                found = {row["graph"]: row["similarity"] for row in similarities(perturbed(query, seed=seed))}
                wins[kind].append(found.get("source", 0) > found.get("decoy", 0))
    for kind, what in (
        ("inferred", "the inferred pathways that have an edge in common with their source"),
        ("source", "the source itself, perturbed, as the query, if it has an edge"),
    ):
        yield Row(f"The same by similarity, for {what}", share(sum(wins[kind]), len(wins[kind])))


def null_p_values() -> Iterator[Row]:
    """Each inferred pathway against a decoy of its source, and perturbed against the source itself."""
    queries, graphs = {}, {}
    for seed, (name, source) in enumerate(sources().items()):
        queries[name] = perturbed(pathways()[name], seed=seed)
        graphs |= {f"{name} source": pathways()[source], f"{name} decoy": decoy(pathways()[source], seed)}
    index = build_index(graphs, groups=real("match/groups.tsv.gz"), fragment_size=1)
    result = match_subgraphs(queries, index, score="similarity", permutations=99, top=len(graphs), budget=1)
    p_values = {(row["query"], row["graph"]): row["p_value"] for row in result}
    for kind in ("decoy", "source"):
        count = sum(p_values.get((name, f"{name} {kind}"), 1) <= 0.05 for name in queries)
        yield Row(f"The same: the {kind}'s similarity has p ≤ 0.05, of 99 permutations", share(count, len(queries)))


def _kgml(name: str, title: str, graph: nx.Graph, numbers: Mapping[str, str], synonyms: Synonyms) -> bytes:
    """A pathway in KEGG's format and identifiers. A molecule that has none of those is left out."""
    root, ids = Element("pathway", name=f"path:{name}", title=title), {}
    for node, (label,) in graph.nodes(data="label"):
        if number := numbers.get(synonyms.canonical(label)):
            kind, identifier = "gene", f"hsa:{number}"
        elif label.startswith("kegg.compound:"):
            kind, identifier = "compound", label.replace("kegg.compound", "cpd")
        else:
            continue
        ids[node] = str(len(ids) + 1)
        SubElement(root, "entry", id=ids[node], name=identifier, type=kind)
    for first, second in graph.subgraph(ids).edges:
        SubElement(root, "relation", entry1=ids[first], entry2=ids[second], type="PPrel")
    return tostring(root)


def as_kgml(graphs: Mapping[str, nx.Graph], titles: Mapping[str, str]) -> dict[str, bytes]:
    synonyms = read_synonyms(real("match/hgnc.tsv.gz"), Notes(quiet=True))
    numbers = {
        entity: name.partition(":")[2] for name, entity in synonyms.entities.items() if name.startswith("ncbigene:")
    }
    return {name: _kgml(name, titles.get(name, ""), graph, numbers, synonyms) for name, graph in graphs.items()}


def across_identifiers() -> Iterator[Row]:
    """A stand-in for KEGG, whose files may not be passed on: the human pathways, rewritten as KGML."""
    hgnc, queries = real("match/hgnc.tsv.gz"), {name: pathways()[name] for name in sources()}
    with tempfile.TemporaryDirectory() as scratch:
        for name, content in as_kgml(human_pathways(), {}).items():
            Path(scratch, f"{name}.xml").write_bytes(content)
        index = build_index(scratch, groups=real("match/groups.tsv.gz"))
    for what, table in (("without synonyms", None), ("with HGNC's synonyms", hgnc)):
        firsts = _firsts(queries, index, score="similarity", synonyms=table)
        yield Row(
            f"Source first by similarity, among the human pathways rewritten as KGML, {what}", _right(firsts, sources())
        )


def kegg() -> Iterator[Row]:
    """Needs your own copy of KEGG's human maps. A pathway's counterpart is the map with the same title."""
    folder, hgnc = real("match/kegg"), real("match/hgnc.tsv.gz")
    maps, synonyms = read_graphs(folder, "graphs", Notes(quiet=True)).graphs, read_synonyms(hgnc, Notes(quiet=True))
    by_title = {_plain_title(each.title): each.name for each in maps}
    listing = pd.read_csv(real("match/pathways.tsv"), sep="\t").set_index("id")
    truth = listing.title[list(human_pathways())].map(_plain_title).map(by_title).dropna().to_dict()
    if not truth:
        raise Skipped("no map has the title of a human pathway")
    queries, index = {name: pathways()[name] for name in truth}, build_index(folder, synonyms=hgnc)
    for score in get_args(Score):
        firsts = _firsts(queries, index, score=score)
        yield Row(
            f"Human pathways that rank their namesake first of {len(maps)} KEGG maps, by {score}", _right(firsts, truth)
        )
    graphs = {each.name: _labelled(each) for each in maps}
    firsts = _firsts_by_overlap(queries, graphs, lambda labels: list(map(synonyms.canonical, labels)))
    yield Row("The same by Jaccard overlap", _right(firsts, truth))


def _plain_title(title: str) -> str:
    return re.sub(r"pathways?|\W", "", title.lower())


def _routes(what: str, graphs: Mapping[str, nx.Graph], query: nx.Graph, **options: Any) -> Row:
    index, runs = build_index(graphs), {route: [] for route in get_args(Route)}
    for _ in range(TURNS):
        for route, own in runs.items():
            own.append(match_subgraphs(query, index, route=route, **options).summary)
    measured = ", ".join(f"{route} {min(run['seconds']['search'] for run in own):.2f} s" for route, own in runs.items())
    picked = f"auto probed {runs['auto'][0]['shards_probed']} of {runs['index'][0]['shards_probed']} shards"
    return Row(what, f"{measured}; {picked}")


def few_labels() -> Iterator[Row]:
    for n_labels, n_nodes in ((12, 4), (12, 12), (4, 4)):
        graphs = database(10_000, n_labels)
        query = graphs["pathway00000"].subgraph(list(graphs["pathway00000"])[:n_nodes])
        yield _routes(f"10,000 simulated graphs, {n_labels} labels, a query of {n_nodes} nodes", graphs, query)


def rare_shape() -> Iterator[Row]:
    """The scan must try every three pairs of a tree to learn that it has no triangle. The index looks that up."""
    rng, triangle = np.random.default_rng(0), nx.cycle_graph(3)
    graphs = {f"tree{seed}": nx.random_labeled_tree(150, seed=seed) for seed in range(400)}
    for tree in graphs.values():
        nx.set_node_attributes(tree, dict(zip(tree, rng.choice(["A", "B"], len(tree)).tolist(), strict=True)), "label")
    nx.set_node_attributes(triangle, dict(enumerate("AAB")), "label")
    graphs["tree0"] = nx.disjoint_union(graphs["tree0"], triangle)
    what = "A triangle planted in one of 400 trees of 150 nodes and 2 labels, `--max-pair-distance 0`"
    yield _routes(what, graphs, triangle, max_pair_distance=0)


TIMINGS = [whole_database, whole_pathways, large_network, few_labels, rare_shape]
BENCHMARKS = [*TIMINGS, copies, recall, decoys, decoys_of_shared_wiring, null_p_values, across_identifiers, kegg]
