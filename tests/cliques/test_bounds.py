"""Floors, verified fits and the integer program: each bound is right, and reaches what the others cannot."""

import json
import math
from fractions import Fraction
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import dgm
from dgm.cliques import tasks
from dgm.cliques.algorithms import integer_program, weights
from dgm.cliques.algorithms.components import Component
from dgm.cliques.algorithms.floor_bound import (
    FloorCertificate,
    Partner,
    floor_certificates,
    floors_hold,
    is_positive_definite,
)
from dgm.cliques.algorithms.span_search import spanned_membership
from dgm.cliques.simulate import PlantedCliques
from dgm.runtime.store import Store
from tests.cliques.corpora import overlapping

WIDE = PlantedCliques([set("bcde"), set("abcd"), set("ae")], [2, 10**14, 3])


def decompose(graph, **options):
    return dgm.clique_decomposition(graph, threads=1, report=False, **options)


def unmerged(matrix, tolerance=0.0):
    matrix, n = matrix.astype(float), len(matrix)
    np.fill_diagonal(matrix, np.nan)
    return Component(matrix, np.ones(n, int), np.zeros(n, bool), np.arange(n), tolerance)


@pytest.mark.parametrize(("shape", "unit"), [((80, 14, 8), 1), ((70, 12, 9), 0.1), ((80, 16, 8), math.pi)])
def test_heavy_overlap_comes_back_whole(shape, unit):
    planted = overlapping(*shape, seed=1)
    edges = planted.edges()
    edges["weight"] = (edges.weight * unit).round(1 if unit == 0.1 else 14)
    result = decompose(edges)
    assert sorted(result.to_pandas().nodes) == sorted(map(sorted, planted.cliques))
    assert (result.summary["optimal"], dgm.verify_decomposition(edges, result)) == (True, True)


@pytest.mark.parametrize("seed", range(2))
def test_heavy_overlap_with_equal_weights(seed):
    edges = overlapping(90, 32, 11, max_weight=1, seed=seed).edges()
    result = decompose(edges)
    assert (result.summary["k"], result.summary["optimal"], dgm.verify_decomposition(edges, result)) == (32, True, True)


def test_unions_and_complements_are_not_taken_for_cliques():
    rng = np.random.default_rng(0)
    membership = rng.random((50, 8)) < 0.4
    membership[:, 1] = ~membership[:, 0]
    membership[:, 3] &= ~membership[:, 2]
    found = spanned_membership(membership @ np.linalg.qr(rng.normal(size=(8, 8)))[0], rng, int)
    assert sorted(found.T.tolist()) == sorted(membership.T.tolist())


def test_a_fit_that_is_nearly_right_is_no_upper_bound():
    edges = overlapping(40, 8, 5, 10**6, seed=1).edges()
    edges.loc[0, "weight"] -= 1
    result = decompose(edges, budget=100_000_000)
    assert (result.summary["k"] > 8, dgm.verify_decomposition(edges, result)) == (True, True)


@pytest.mark.parametrize("seed", range(30))
def test_floors_never_exceed_the_planted_cliques(seed):
    rng = np.random.default_rng(seed)
    membership = rng.random((12, 7)) < 0.3
    matrix, noise = membership * rng.integers(1, 6, 7) @ membership.T, 0.02 * (seed % 2)
    errors = np.triu(rng.uniform(-noise, noise, matrix.shape) * (matrix > 0))
    component, rank = unmerged(matrix + errors + errors.T, noise / 2), np.linalg.matrix_rank(membership)
    for loads in (None, [1000.0] * 12):
        assert 1 <= list(floor_certificates(component, loads, 0, 12, int))[-1].bound <= rank
    for _ in range(20):
        nodes = rng.permutation(12)[: rank + 1].tolist()
        witnesses = [rng.choice(np.flatnonzero(matrix[node] >= 0), rng.integers(1, 4)).tolist() for node in nodes]
        assert not floors_hold(component, FloorCertificate(nodes, witnesses, []))
        partner = Partner(0, int(rng.choice([-1, 1])), int(rng.integers(12)), [int(rng.integers(12))])
        assert not floors_hold(component, FloorCertificate(nodes, witnesses, [partner]))


def test_only_what_is_positive_definite_passes():
    rng = np.random.default_rng(0)
    for _ in range(50):
        factor = rng.integers(-9, 10, (6, 6)) * 10.0 ** rng.integers(0, 6, (6, 1))
        singular = factor[:, :5] @ factor[:, :5].T
        assert not is_positive_definite(singular)
        assert not is_positive_definite(singular - np.eye(6))
        assert is_positive_definite(singular + np.diag(singular.diagonal()) / 100)


def test_floors_prove_what_no_block_can_and_forgeries_fail(tmp_path):
    # Each clique has a node of its own, and there are fewer than two nodes for each clique.
    shared = list(combinations("abcdef", 3))[::2]
    cliques = [{*nodes, f"own{number}"} for number, nodes in enumerate(shared)]
    edges = PlantedCliques(cliques, list(range(1, 11))).edges()
    summary = decompose(edges, out=tmp_path).summary
    assert (summary["k"], summary["certified_lower_bound"], dgm.verify_decomposition(edges, tmp_path)) == (10, 10, True)

    # A rank certificate may do for that graph, so this one is written out.
    path = tmp_path / "certificate.json"
    floors = [{"node": f"own{number}", "witnesses": [nodes[0]]} for number, nodes in enumerate(shared)]

    def is_accepted(floors):
        part = {"part": 0, "floors": floors, "partners": []}
        proof = {"kind": "rank", "lower_bound": len(floors), "parts": [part]}
        path.write_text(json.dumps({"format_version": 2, "graphs": [proof]}))
        return dgm.verify_decomposition(edges, tmp_path)

    assert is_accepted(floors)
    assert not is_accepted(floors[1:])
    for extra in (floors[0], *({"node": "a", "witnesses": others} for others in (["a"], ["b"] * 9, ["b", "c"], ["?"]))):
        assert not is_accepted([*floors, extra])


def test_floors_close_a_gap_that_the_rank_leaves(tmp_path, monkeypatch):
    edges = overlapping(60, 45, 3, seed=1).edges()
    summary = decompose(edges, out=tmp_path, budget=100_000_000).summary
    assert (summary["certified_lower_bound"], dgm.verify_decomposition(edges, tmp_path)) == (summary["k"], True)
    assert "witnesses" in (tmp_path / "certificate.json").read_text()
    monkeypatch.setattr(tasks, "floor_certificates", lambda *_: ())
    assert decompose(edges, budget=100_000_000).summary["certified_lower_bound"] < summary["k"]


def test_a_clique_of_two_hubs_needs_a_partner():
    # Both hubs share a clique with a third node, so they stay whole, and neither's floor sees the clique "uv".
    cliques = ["uvab", "uacd", "vbef", "uv"]
    graph = PlantedCliques([{*nodes, f"own{nodes}"} for nodes in cliques[:3]] + [set("uv")], [2, 3, 4, 1]).edges()
    nodes = sorted({*graph.source, *graph.target})
    matrix = graph.pivot(index="source", columns="target").weight.reindex(index=nodes, columns=nodes).fillna(0).values
    component, own = unmerged(matrix + matrix.T), [nodes.index(f"own{each}") for each in cliques[:3]]
    a, c, e, u, v = map(nodes.index, "aceuv")
    floors = [*own, u], [[a], [c], [e], [own[0], c]]
    assert not floors_hold(component, FloorCertificate(*floors, []))
    partner = Partner(3, 1, v, [own[0], e])
    assert floors_hold(component, FloorCertificate(*floors, [partner]))
    for forged in ({"sign": -1}, {"sign": 2}, {"position": 4}, {"position": -1}, {"node": u}):
        assert not floors_hold(component, FloorCertificate(*floors, [partner._replace(**forged)]))


def test_a_corpus_graph_of_200_cliques_is_proved(data, tmp_path):
    factors = pd.read_csv(data / "cliques/tfacts_membership.tsv.gz", sep="\t", keep_default_na=False)
    corpus = pd.read_csv(data / "cliques/corpus.tsv.gz", sep="\t", dtype={"weights": str})
    row, targets = corpus.query("k == 200 and shuffle == 0").iloc[9], factors.groupby("tf").gene.agg(set)
    edges = PlantedCliques(targets[row.tfs.split(",")].tolist(), list(map(int, row.weights.split(",")))).edges()
    summary = decompose(edges, out=tmp_path).summary
    assert (summary["k"], summary["certified_lower_bound"]) == (199, 199)
    assert '"sign"' in (tmp_path / "certificate.json").read_text()
    assert dgm.verify_decomposition(edges, tmp_path)


def test_a_certificate_of_version_1_verifies(tmp_path):
    edges = PlantedCliques([set("abcd"), set("cdef")], [2, 3]).edges()
    decompose(edges, k=1, out=tmp_path)
    part = {"part": 0, "rows": ["a", "e"], "columns": ["b", "f"], "forced": []}
    proof = {"graph": "0", "kind": "rank", "lower_bound": 2, "parts": [part]}
    (tmp_path / "certificate.json").write_text(json.dumps({"format_version": 1, "graphs": [proof]}))
    assert dgm.verify_decomposition(edges, tmp_path)


@pytest.mark.parametrize("bounds", [True, False])
def test_a_light_clique_beside_a_very_heavy_one(bounds):
    result = decompose(WIDE.edges(), k=3, bounds=bounds)
    assert (result.summary["answer"], dgm.verify_decomposition(WIDE.edges(), result)) == ("yes", True)


@pytest.mark.parametrize("seed", range(30))
def test_weights_of_very_different_sizes_are_never_refuted(seed):
    rng = np.random.default_rng(seed)
    membership = rng.random((5, 4)) < 0.7
    matrix = membership * (rng.integers(1, 4, 4) * 10 ** rng.choice([0, 0, 5, 7, 9, 14], 4)) @ membership.T
    component = unmerged(matrix)
    cliques = integer_program.all_cliques(component.matrix)
    assert integer_program.fewest_cliques(component.matrix, cliques, 0, 0, 0, 5, 20, 60).lower_bound <= 4
    assert decompose(matrix, k=4, bounds=False, budget=2_000_000).summary["answer"] != "no"


@pytest.mark.parametrize("seed", range(40))
def test_exact_weights_exist_when_a_linear_program_finds_some(seed):
    rng = np.random.default_rng(seed)
    design, targets = rng.integers(0, 2, (4, 7)), rng.integers(0, 9, 4)
    solution = weights._solve(np.column_stack([design, targets]).tolist())
    assert (solution is not None) == linprog(np.zeros(7), A_eq=design, b_eq=targets).success
    if solution is not None:
        assert (min(solution) >= 0, list(design @ np.array(solution))) == (True, list(map(Fraction, targets.tolist())))


def test_an_integer_program_that_is_cut_short_keeps_its_bound():
    values = np.triu(np.random.default_rng(0).integers(1, 1000, (6, 6)), 1)
    matrix = unmerged(values + values.T).matrix
    outcome = integer_program.fewest_cliques(matrix, integer_program.all_cliques(matrix), 0, 0, 3, 12, 1, 60)
    assert 8 <= outcome.lower_bound <= 12


def test_a_false_no_of_the_first_release_is_replaced(tmp_path):
    decompose(WIDE.edges(), k=3, out=tmp_path)
    work, path = Store(str(tmp_path / "work")), tmp_path / "summary.json"
    for step in (tmp_path / "work").glob("refine-*"):
        step.unlink()
    work.commit("solve-3000000000-None-integer-programs", {"results": [tasks.ProgramBounds(lower=4)]})
    summary = json.loads(path.read_text())
    for entry in (summary, summary["graphs"][0]):
        entry.update(answer="no", lower_bound=4, upper_bound=4)
        del entry["certificate_version"]
    path.write_text(json.dumps(summary))
    assert decompose(WIDE.edges(), k=3, out=tmp_path).summary["answer"] == "yes"
