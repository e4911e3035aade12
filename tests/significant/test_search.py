"""The search against brute force."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import dgm
from dgm.association import task_sizes
from dgm.association.contingency.labels import CaseLabels
from dgm.association.contingency.tarone import ScoreBounds, Threshold
from dgm.association.enumeration import expand, tasks, tree
from dgm.association.genotypes.blocks import Blocks
from dgm.core.graph import adjacency
from dgm.core.native.bits import pack
from tests.significant.oracle import Case, at_most, found_sets, plain_tree, random_case, tarone
from tests.significant.paper_simulation import paper_simulation
from tests.significant.reverse_search import ReverseSearch


@pytest.fixture
def keep_everything(monkeypatch):
    """With no threshold, the result is the whole tree."""
    monkeypatch.setattr(Threshold, "bounds", lambda self: ScoreBounds(-1.0, 0.0, 0.0))


def assert_matches_brute_force(case, family, test, alpha, **options):
    p_values = {nodes: case.p_values(nodes, test) for nodes in family}
    k0 = tarone([least for _, least in p_values.values()], alpha)
    result = case.run(test=test, alpha=alpha, **options)
    assert result.summary["k0"] == k0
    assert result.summary["n_testable"] == sum(at_most(least, alpha / k0) for _, least in p_values.values())
    assert found_sets(result) == {nodes for nodes, (p, _) in p_values.items() if at_most(p, alpha / k0)}
    for row in result.to_pandas().itertuples():
        nodes = frozenset(map(int, row.nodes))
        assert row.p_value == pytest.approx(p_values[nodes][0], rel=1e-8)
        assert (row.cases, row.size) == ((case.pattern(nodes) & case.is_case).sum(), len(nodes))
    return result


@pytest.mark.parametrize("seed", range(40))
def test_tree_holds_each_closed_subgraph_once(seed, keep_everything):
    case = random_case(seed)
    assert found_sets(case.run()) == case.closed_subgraphs()


def random_blocks(seed, n_samples, has_hub):
    rng = np.random.default_rng(seed)
    graph = nx.star_graph(70) if has_hub else nx.gnm_random_graph(22, 30, seed=seed)
    presence = (rng.random((len(graph), 9)) < 0.2) @ (rng.random((9, n_samples)) < 4 / n_samples)
    if has_hub:
        presence = rng.random((len(graph), n_samples)) < np.where(np.arange(len(graph)), 0.3, 0.5)[:, None]
    indptr, indices, _ = adjacency(len(graph), *np.array(graph.edges).T)
    sizes = rng.integers(1, 3, len(graph), np.int32)
    carriers = presence.sum(axis=1, dtype=np.int32)
    return Blocks(indptr, indices.view(np.uint32), pack(presence), carriers, sizes, np.zeros(len(graph), np.int64))


def leaf_paths(depths, added, level):
    path = ()
    for depth, block in zip(depths.tolist(), added.tolist(), strict=True):
        path = (*path[: depth - 1], block)
        if depth == level:
            yield path


@pytest.mark.parametrize("n_samples", [30, 400, 700, 1100])
@pytest.mark.parametrize(("has_hub", "max_nodes"), [(False, 9), (False, tree.UNLIMITED), (True, 3)])
def test_order_and_work_are_those_of_the_plain_tree(n_samples, has_hub, max_nodes):
    blocks, nobody = random_blocks(n_samples, n_samples, has_hub), np.zeros(n_samples, int)
    neighbours = [row.tolist() for row in np.split(blocks.indices, blocks.indptr[1:-1])]
    patterns = [int.from_bytes(row.tobytes(), "little") for row in blocks.patterns]
    paths, work = plain_tree(neighbours, patterns, blocks.sizes.tolist(), max_nodes)
    labels = CaseLabels.of(np.arange(n_samples) < 9, nobody, "cmh", 0, 0)
    fixed = blocks, labels, ScoreBounds(-1.0, 0.0, 0.0)
    trie = np.array([np.ones(len(patterns)), np.arange(len(patterns))], np.int32)
    assert len(paths[2]) > 5
    for level in sorted(work):
        walk = tree.new_walk(blocks, level, max_nodes)
        out = expand.new_buffers(blocks, labels, level, expand.BatchSizes(part_rows=1 << 16, batch_rows=7))
        while out.counts[expand.ROW] < trie.shape[1]:
            if not expand.expand(*fixed, expand.Stage(level, False, False), *trie, walk, out):
                walk = tree.with_more_room(walk)
            # As if the task had run for so long that the numbers of its closures ran out.
            walk.state[tree.TRIED] += 2**30
        assert list(leaf_paths(*out.hits[:, : out.counts[expand.HIT_ROWS]], level)) == paths[level]
        assert out.counts[expand.DONE_WORK] == work[level]
        trie = out.frontier[:, : out.counts[expand.FRONTIER_ROWS]].copy()
    assert not trie.size


@pytest.mark.parametrize("n_samples", [12, 63, 64, 65, 257])
@pytest.mark.parametrize(
    ("test", "n_strata"), [("fisher", 1), ("cmh", 1), ("cmh", 2), ("cmh", 4), ("exact-cmh", 1), ("exact-cmh", 3)]
)
def test_k0_and_significant_set(n_samples, test, n_strata):
    found = 0
    for seed in range(8):
        case = random_case(1000 * n_samples + 10 * seed + n_strata, n_samples, n_strata)
        alpha = [0.9, 0.05, 1e-3, 1e-7][seed % 4]
        found += len(assert_matches_brute_force(case, case.closed_subgraphs(), test, alpha))
    assert found


@pytest.mark.parametrize("seed", range(15))
def test_size_limits_define_the_family(seed):
    case = random_case(seed, 50, n_nodes=9)
    closed, lengths = case.closed_subgraphs(), np.random.default_rng(seed).integers(0, 9, 9)
    assert_matches_brute_force(case, {nodes for nodes in closed if len(nodes) <= 3}, "fisher", 0.3, max_nodes=3)
    short = {nodes for nodes in closed if lengths[list(nodes)].sum() <= 14}
    assert_matches_brute_force(case, short, "cmh", 0.3, max_bp=14, nodes=pd.Series(lengths, name="length"))


@pytest.mark.parametrize("seed", range(12))
def test_all_nodes_adds_those_whose_closure_is_past_the_limit(seed):
    case = random_case(seed, 50, n_nodes=9)
    assert_matches_brute_force(case, case.with_all_nodes(2), "fisher", 0.3, max_nodes=2, all_nodes=True)


def test_a_size_limit_names_the_significant_nodes_that_it_leaves_out():
    is_case = np.arange(24) < 12
    case = Case(nx.path_graph(5), np.array([is_case] * 4 + [np.arange(24) % 2 == 0]), is_case, np.zeros(24, int))
    with pytest.warns(dgm.DgmWarning, match="leaves out 4 single nodes.*--all-nodes"):
        assert case.run(max_nodes=3).summary["nodes_left_out"] == ["0", "1", "2", "3"]
    assert found_sets(case.run(max_nodes=3, all_nodes=True)) == {frozenset(range(4))}


@pytest.mark.parametrize("seed", range(15))
def test_level_one_is_the_closures_of_single_nodes(seed, keep_everything):
    case = random_case(seed)
    closures = set()
    for node in case.graph:
        inside = [other for other in case.graph if not (case.presence[other] & ~case.presence[node]).any()]
        closures.add(frozenset(nx.node_connected_component(case.graph.subgraph(inside), node)))
    result = case.run(max_levels=1)
    assert found_sets(result) == closures
    assert result.summary["complete"]


@pytest.mark.parametrize("seed", range(8))
def test_conjunction_is_the_complement(seed):
    case = random_case(seed, 60, n_nodes=8)
    complement = replace(case, presence=~case.presence)
    result = complement.run(conjunction=True, alpha=0.5)
    assert found_sets(result) == found_sets(case.run(alpha=0.5))
    for row in result:
        assert row["cases"] == (complement.presence[list(map(int, row["nodes"]))].all(axis=0) & case.is_case).sum()


@pytest.mark.parametrize("seed", range(12))
def test_maximal_subgraphs(seed):
    case = random_case(seed, 80, n_nodes=24)
    case.graph = nx.gnm_random_graph(24, 22, seed=seed)
    significant = found_sets(case.run(alpha=0.01))
    maximal = {nodes for nodes in significant if not any(nodes < other for other in significant)}
    assert found_sets(case.run(alpha=0.01, maximal=True)) == maximal


@pytest.mark.parametrize("seed", range(8))
def test_hits_with_close_anchors_are_one_locus(seed):
    rng, n = np.random.default_rng(seed), 200
    is_case, strengths = np.arange(n) < 90, rng.uniform(0.4, 0.9, (150, 1)) * (rng.random((150, 1)) < 0.08)
    presence = rng.random((150, n)) < 0.1 + strengths * is_case
    case = Case(nx.path_graph(150), presence, is_case, np.zeros(n, int))
    case.graph.add_edge(*rng.integers(150, size=2))
    result, alone = case.run(max_nodes=3), [case.p_values([node], "fisher")[0] for node in range(150)]
    table, loci = result.to_pandas(), result.loci()
    table["anchor"] = [min(map(int, nodes), key=alone.__getitem__) for nodes in table.nodes]
    close = nx.power(nx.Graph(case.graph.edges - nx.selfloop_edges(case.graph)), 16).subgraph(table.anchor)
    groups = table.groupby("locus").anchor.agg(set)
    assert len(groups) > 1
    assert sorted(map(sorted, groups)) == sorted(map(sorted, nx.connected_components(close)))
    assert loci.nodes.tolist() == table.groupby("locus").nodes.first().tolist()
    assert loci.n_subgraphs.tolist() == table.groupby("locus").size().tolist()
    assert loci.best_node_p_value.tolist() == pytest.approx([min(alone[node] for node in group) for group in groups])


def test_bubbles_in_a_row_are_one_locus_led_by_the_allele_that_raises_the_trait():
    is_case = np.arange(40) < 20
    graph = nx.Graph((core, allele) for core in (0, 3, 6, 9) for allele in range(core - 2, core + 3) if 0 < allele < 9)
    presence = np.array([is_case | True, ~is_case, is_case] * 4)[:10]
    loci = Case(graph, presence, is_case, np.zeros(40, int)).run().loci()
    assert loci[["cases", "controls", "n_subgraphs"]].to_numpy().tolist() == [[20, 0, 6]]


def reverse_search(case):
    patterns = [sum(1 << int(sample) for sample in np.flatnonzero(row)) for row in case.presence]
    return ReverseSearch([list(case.graph[node]) for node in case.graph], patterns)


@pytest.mark.parametrize("seed", range(60))
@pytest.mark.parametrize("depth_first", [False, True])
def test_reverse_search_is_complete_and_inverts_its_reduction(seed, depth_first):
    case = random_case(seed)
    if seed == 0:
        # The triangle on which the printed algorithm repeats itself.
        case = replace(case, graph=nx.complete_graph(3), presence=np.array([[1, 0, 0], [0, 1, 0], [1, 0, 1]], bool))
    search = reverse_search(case)
    found = list(search.closed_subgraphs(depth_first=depth_first))
    assert sorted(map(sorted, found)) == sorted(map(sorted, case.closed_subgraphs()))
    assert all(search.parent(child) == parent for parent in found for child in search.children(parent))


@pytest.mark.parametrize("depth_first", [False, True])
def test_agrees_with_reverse_search_on_the_papers_simulation(depth_first):
    from benchmarks.significant import reverse_search_k0

    study = paper_simulation(40, 200, seed=3)
    summary = dgm.significant_subgraphs(*study.tables(), test="cmh").summary
    assert reverse_search_k0(study, 0.05, depth_first) == (summary["k0"], summary["n_testable"])
    assert summary["n_significant"]


def answer(result):
    keys = ("k0", "threshold", "n_testable", "n_significant", "levels", "complete", "work", "by_level")
    return [result.summary[key] for key in keys], result.to_pandas().to_csv(), result.loci().to_csv()


@pytest.fixture(scope="module")
def tables():
    return [table.to_pandas() for table in paper_simulation(90, 3000, seed=1).tables()]


@pytest.mark.parametrize(
    "options",
    [{}, {"test": "mixed", "max_nodes": 8}, {"max_levels": 2}, {"budget": 1_000_000}, {"permutations": 99, "top": 50}],
)
def test_same_answer_for_any_workers_and_any_order(tables, client, options):
    expected = answer(dgm.significant_subgraphs(*tables, threads=1, **options))
    assert expected[0][5] == ("budget" not in options)
    assert answer(dgm.significant_subgraphs(*tables, threads=2, **options)) == expected
    assert answer(dgm.significant_subgraphs(*tables, client=client, **options)) == expected
    edges, presence, phenotype = (table.sample(frac=1, random_state=1) for table in tables)
    presence = presence.set_index("node").sample(frac=1, axis=1, random_state=2)
    edges = edges.rename(columns={"source": "target", "target": "source"})
    assert answer(dgm.significant_subgraphs(edges, presence, phenotype, **options)) == expected


@pytest.mark.parametrize("maximal", [False, True])
def test_same_answer_however_the_frontier_is_cut(monkeypatch, maximal):
    study = paper_simulation(90, 300, seed=2).tables()
    options = {"maximal": maximal, "top": 40}
    expected = answer(dgm.significant_subgraphs(*study, **options))
    cuts = []

    def record(level, task, pieces, original=tasks.expand_frontier):
        cuts.extend(start for part, start, _ in pieces if part)
        return original(level, task, pieces)

    def cramped(blocks, *arguments):
        return (walk := tree.new_walk(blocks, *arguments))._replace(
            candidates=walk.candidates[: len(blocks.sizes)].copy()
        )

    monkeypatch.setattr(tasks, "expand_frontier", record)
    monkeypatch.setattr(tasks, "new_walk", cramped)
    monkeypatch.setattr(task_sizes, "_TASK_WORK", 3000)
    monkeypatch.setattr(task_sizes, "_DISPATCH_WORK", 10)
    monkeypatch.setattr(tasks, "BATCH_SIZES", expand.BatchSizes(segment_work=100, slice_work=2000, part_rows=40))
    assert answer(dgm.significant_subgraphs(*study, **options)) == expected
    assert expected[0][3] > 10
    assert any(cuts)


def test_budget_stops_at_a_whole_level_and_a_larger_one_goes_on(tables, tmp_path):
    whole = dgm.significant_subgraphs(*tables)
    work = np.cumsum([level["work"] for level in whole.summary["by_level"]])
    stopped = dgm.significant_subgraphs(*tables, budget=int(work[2]) - 1, out=tmp_path, report=False)
    assert (stopped.summary["complete"], stopped.summary["levels"]) == (False, 2)
    assert "after level 2" in stopped.summary["message"]
    assert "--budget" in stopped.summary["message"]
    assert answer(stopped)[1:] == answer(dgm.significant_subgraphs(*tables, max_levels=2))[1:]
    assert answer(dgm.significant_subgraphs(*tables, out=tmp_path, report=False)) == answer(whole)
    assert not list(tmp_path.glob("work/*/frontier-*"))


def test_every_significant_subgraph_survives_a_reload(tables, tmp_path):
    everything = dgm.significant_subgraphs(*tables).to_pandas()
    dgm.significant_subgraphs(*tables, top=5, out=tmp_path / "first", report=False)
    result = dgm.load((tmp_path / "first").rename(tmp_path / "moved"))
    assert result.to_pandas().equals(everything[:5])
    assert sorted((row["nodes"], row["p_value"]) for row in result) == sorted(
        zip(everything.nodes, everything.p_value, strict=True)
    )
    assert nx.is_connected(result.to_networkx(0))


def test_exact_tie_with_the_threshold_is_significant():
    # One carrier who is the one case among 20: p = 1/20.
    case = Case(nx.empty_graph(1), np.arange(20)[None] == 0, np.arange(20) == 0, np.zeros(20, int))
    assert len(case.run(alpha=0.05)) == 1
    assert len(case.run(alpha=0.0499)) == 0


def test_the_smaller_subgraph_wins_a_tie():
    # Nodes 0 to 2 together have the carriers of node 4, and the search reaches them first.
    is_case = np.arange(24) < 12
    patterns = np.array([is_case, is_case, is_case, ~is_case, is_case])
    graph = nx.path_graph(5)
    for top in (1, 10):
        result = Case(graph, patterns, is_case, np.zeros(24, int)).run(top=top)
        assert result.to_pandas()["size"].tolist()[:3] == [1, 1, 3][:top]
