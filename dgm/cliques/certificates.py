"""certificate.json: the proof of a lower bound in the user's names, and how it is checked."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from dgm.cliques.algorithms.components import Part, find_parts
from dgm.cliques.algorithms.instance import Comparable, Instance
from dgm.cliques.algorithms.rank_bound import RankCertificate, holds
from dgm.cliques.exact import too_light
from dgm.cliques.tasks import Knowledge

FILE = "certificate.json"
FORMAT_VERSION = 1


def _labels(part: Part, names: list[str]) -> list[Any]:
    """Each node's name. Where a part has several copies of a node, each is [name, its first neighbour's name]."""
    labels: list[Any] = [names[node] for node in part.originals]
    block_of = part.block_of
    for node in np.flatnonzero(np.bincount(part.originals)[part.originals] > 1).tolist():
        near = (part.matrix[block_of[node], block_of] > 0) & (part.originals != part.originals[node])
        labels[node] = [labels[node], names[part.originals[near].min()]]
    return labels


def rank_proof(
    instance: Instance, parts: Sequence[Part], knowledge: Sequence[Knowledge], is_split: bool
) -> dict[str, Any]:
    names, proofs = instance.graph.names.to_pylist(), []
    for number, (part, known) in enumerate(zip(parts, knowledge, strict=True)):
        if len(light := too_light(part)):
            return {"kind": "too_light", "node": names[part.originals[light[0]]]}
        if is_split and (certificate := known.certificate):
            labels = _labels(part, names)
            forced = [
                {"node": labels[node], "combination": [[at, str(value)] for at, value in mix.items()]}
                for node, mix in certificate.forced.items()
            ]
            rows, columns = ([labels[node] for node in nodes] for nodes in (certificate.rows, certificate.columns))
            proofs.append({"part": number, "rows": rows, "columns": columns, "forced": forced})
    bound = sum(known.certificate.bound for known in knowledge if is_split and known.certificate)
    return {"kind": "rank", "lower_bound": bound, "parts": proofs}


def separation_proof(instance: Instance, edges: Sequence[tuple[int, int]]) -> dict[str, Any]:
    names = instance.graph.names.to_pylist()
    return {"kind": "separated_edges", "lower_bound": len(edges), "edges": [[names[u], names[v]] for u, v in edges]}


def proved_bound(proof: dict[str, Any], instance: Instance, tolerance: float | None) -> float:
    """The lower bound that a proof shows for a graph: infinite if no decomposition exists, and 0 if the proof fails."""
    try:
        if proof["kind"] == "separated_edges":
            return _check_separated(instance, proof["edges"])
        comparable = Comparable.of(instance, tolerance)
        parts = find_parts(comparable.scaled.graph, comparable.scaled.diagonal, comparable.search_tolerance)
        if proof["kind"] == "too_light":
            return math.inf if any(len(too_light(part)) for part in parts) else 0
        names, bounds = instance.graph.names.to_pylist(), {}
        for entry in proof["parts"]:
            part = parts[entry["part"]]
            number = {
                str(label) if isinstance(label, list) else (label,): node
                for node, label in enumerate(_labels(part, names))
            }

            def nodes(labels: list[Any], number: dict[Any, int] = number) -> list[int]:
                return [number[str(label) if isinstance(label, list) else (label,)] for label in labels]

            forced = {
                nodes([item["node"]])[0]: {at: Fraction(value) for at, value in item["combination"]}
                for item in entry["forced"]
            }
            certificate = RankCertificate(nodes(entry["rows"]), nodes(entry["columns"]), forced)
            if not holds(part, certificate):
                return 0
            bounds[id(part)] = certificate.bound
        return sum(bounds.values())
    except (KeyError, IndexError, TypeError, ValueError, ZeroDivisionError):
        return 0


def _check_separated(instance: Instance, edges: list[list[str]]) -> int:
    if not edges:
        return 0
    ends = instance.graph.find(name for edge in edges for name in edge)
    if (ends < 0).any():
        return 0
    closed = (instance.graph.to_scipy()[ends][:, ends].toarray() > 0) | (ends[:, None] == ends)
    # Two edges lie in one clique when all four pairs of their ends are equal or adjacent. Each edge does with itself.
    together = closed.reshape(len(edges), 2, len(edges), 2).all(axis=(1, 3))
    return (
        len(edges)
        if (ends[::2] != ends[1::2]).all() and np.array_equal(together, np.eye(len(edges), dtype=bool))
        else 0
    )
