"""Tolerances, budgets and time limits never turn into a claim that is not proved."""

import json

import numpy as np
import pytest

import dgm
from dgm.cliques import measured, verification
from dgm.cliques.inputs import read_instances
from dgm.cliques.options import CliqueOptions
from dgm.cliques.simulate import tf_like
from dgm.core.notes import Notes


def summary_of(graph, **options):
    return dgm.clique_decomposition(graph, threads=1, report=False, **options).summary


def symmetric(values):
    return np.triu(values, 1) + np.triu(values, 1).T


def one_heavy_edge(weight):
    matrix = 1 - np.eye(4)
    matrix[0, 1] = matrix[1, 0] = weight
    return matrix


@pytest.fixture(scope="module")
def dense():
    return symmetric(np.random.default_rng(0).random((200, 200)) + 0.1)


@pytest.mark.parametrize("bounds", [True, False])
@pytest.mark.parametrize(
    ("weight", "answers"), [(1.008, {"yes"}), (1.019, {"yes", "unknown"}), (1.2, {"no"})], ids=["near", "edge", "far"]
)
def test_only_a_miss_beyond_the_whole_tolerance_refutes(weight, answers, bounds):
    options = {"tolerance": 0.01, "bounds": bounds}
    assert summary_of(one_heavy_edge(weight), k=1, **options)["answer"] in answers
    fewest = summary_of(one_heavy_edge(weight), **options)
    assert (fewest["answer"], fewest["lower_bound"]) == ("yes", 2 if "no" in answers else 1)
    assert "--budget" not in fewest["message"]


@pytest.mark.parametrize("bounds", [True, False])
@pytest.mark.parametrize("seed", range(10))
def test_noise_within_the_tolerance_is_never_refuted(seed, bounds):
    rng = np.random.default_rng(seed)
    membership = rng.random((5, 3)) < 0.7
    clean = symmetric(membership * rng.uniform(1, 3, 3) @ membership.T)
    noisy = clean + symmetric(rng.uniform(-1, 1, (5, 5))) * (clean > 0) * clean.max() * 0.009
    assert summary_of(noisy, k=3, tolerance=0.01, bounds=bounds, budget=20_000_000)["answer"] != "no"


@pytest.mark.parametrize("limit", [{"budget": 1}, {"time_limit": 1e-6}])
def test_a_limit_ends_the_fit(limit):
    summary = summary_of(tf_like(8).edges(noise=0.01), k=8, fit=True, **limit)
    assert (summary["k"], summary["complete"], "ended early" in summary["message"]) == (1, False, True)


@pytest.mark.parametrize("limit", [{"budget": 1}, {"time_limit": 1e-6}])
def test_a_limit_ends_the_first_round(dense, limit):
    summary = summary_of(dense, **limit)
    assert (summary["answer"], summary["limited"], summary["work"] < 50_000_000) == ("unknown", True, True)


def test_slack_has_one_deadline_for_all_tasks(monkeypatch):
    deadlines, meter = [], measured.meter
    monkeypatch.setattr(measured, "meter", lambda *limits: deadlines.append(limits[1]) or meter(*limits))
    summary_of({"a": one_heavy_edge(2), "b": one_heavy_edge(3)}, slack=0.1, time_limit=100)
    assert (len(deadlines), len(set(deadlines))) == (4, 1)


def test_no_budget_is_advised_where_it_cannot_help():
    rng = np.random.default_rng(0)
    graph = symmetric(rng.integers(1, 9, (64, 64)) * (rng.random((64, 64)) < 0.3))
    summary = summary_of(graph, budget=10**12)
    assert (summary["lower_bound"] > 24, summary["complete"], "--budget" in summary["message"]) == (True, False, False)


def test_one_clique_is_singular():
    assert summary_of(one_heavy_edge(1), k=0)["message"] == "No: at least 1 clique is needed."


def test_a_claimed_bound_needs_its_proof(tmp_path):
    graph, path = one_heavy_edge(2), tmp_path / "summary.json"
    summary_of(graph, out=tmp_path)
    genuine = path.read_text()
    assert dgm.verify_decomposition(graph, tmp_path)
    for place in (lambda summary: summary, lambda summary: summary["graphs"][0]):
        summary = json.loads(genuine)
        place(summary)["certified_lower_bound"] += 1
        path.write_text(json.dumps(summary))
        assert not dgm.verify_decomposition(graph, tmp_path)


def test_a_negative_weight_is_no_decomposition_with_slack():
    options = CliqueOptions(slack=0.1)
    (instance,) = read_instances([("a", "b", 1)], None, options, Notes(quiet=True))
    for weights, expected in (([0.5, 0.5], True), ([2.0, -1.0], False)):
        rows = [{"nodes": ["a", "b"], "weight": weight} for weight in weights]
        assert verification._adds_up(instance, rows, options) == expected
