"""certificate.json: the proof of a lower bound in the user's names, and how it is checked."""

import json
import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Literal, TypedDict, cast

import numpy as np

from dgm.cliques.algorithms.components import Component, find_components, too_light
from dgm.cliques.algorithms.floor_bound import FloorCertificate, Partner, floors_hold
from dgm.cliques.algorithms.instance import Instance, RoundedInstance
from dgm.cliques.algorithms.rank_bound import RankCertificate, holds
from dgm.cliques.tasks import Bounds
from dgm.runtime.folder import check_format
from dgm.runtime.store import Store

FILE = "certificate.json"
#: Version 1 has no `floors`.
FORMAT_VERSION = 2
#: A node's name, or for a copy of a node [name, its first neighbour's name].
Label = str | list[str]


class ForcedNode(TypedDict):
    node: Label
    combination: list[tuple[int, str]]


class ComponentProof(TypedDict):
    #: The component's number.
    part: int
    rows: list[Label]
    columns: list[Label]
    forced: list[ForcedNode]


class FlooredNode(TypedDict):
    node: Label
    witnesses: list[Label]


class PartnerNode(FlooredNode):
    #: Of the node in `floors` to whose row and column this one's are added, times the sign.
    position: int
    sign: int


class FloorProof(TypedDict):
    part: int
    floors: list[FlooredNode]
    partners: list[PartnerNode]


class Proof(TypedDict, total=False):
    graph: str
    kind: Literal["rank", "too_light", "separated_edges"]
    lower_bound: int
    #: One of these, by the kind.
    parts: list[ComponentProof | FloorProof]
    node: str
    edges: list[list[str]]


def read_proofs(files: Store) -> list[Proof]:
    try:
        content = json.loads(files.require(FILE))
        version = content["format_version"]
        proofs = list(content["graphs"])
    except (ValueError, KeyError, TypeError):
        raise files.damaged(FILE) from None
    check_format(version, files, "certificate", FORMAT_VERSION)
    return proofs


def _labels(component: Component, names: list[str]) -> list[Label]:
    """Each node's name, with a neighbour's where the component has several copies of it."""
    labels: list[Label] = [names[node] for node in component.originals]
    block_of = component.block_of
    for node in np.flatnonzero(np.bincount(component.originals)[component.originals] > 1).tolist():
        near = (component.matrix[block_of[node], block_of] > 0) & (component.originals != component.originals[node])
        labels[node] = [names[component.originals[node]], names[component.originals[near].min()]]
    return labels


def rank_proof(
    instance: Instance, components: Sequence[Component], knowledge: Sequence[Bounds], is_split: bool
) -> Proof:
    names = instance.graph.names.to_pylist()
    proofs: list[ComponentProof | FloorProof] = []
    bound = 0
    for number, (component, known) in enumerate(zip(components, knowledge, strict=True)):
        if len(light := too_light(component)):
            return {"kind": "too_light", "node": names[component.originals[light[0]]]}
        if is_split and (certificate := known.best_certificate):
            proofs.append(_labelled(number, certificate, _labels(component, names)))
            bound += certificate.bound
    return {"kind": "rank", "lower_bound": bound, "parts": proofs}


def _labelled(
    part: int, certificate: RankCertificate | FloorCertificate, labels: list[Label]
) -> ComponentProof | FloorProof:
    if isinstance(certificate, FloorCertificate):
        floors = [
            FlooredNode(node=labels[node], witnesses=[labels[other] for other in others])
            for node, others in zip(certificate.nodes, certificate.witnesses, strict=True)
        ]
        partners = [
            PartnerNode(node=labels[node], witnesses=[labels[other] for other in others], position=position, sign=sign)
            for position, sign, node, others in certificate.partners
        ]
        return FloorProof(part=part, floors=floors, partners=partners)
    forced = [
        ForcedNode(node=labels[node], combination=[(at, str(value)) for at, value in combination])
        for node, combination in certificate.forced
    ]
    rows, columns = ([labels[node] for node in nodes] for nodes in (certificate.rows, certificate.columns))
    return ComponentProof(part=part, rows=rows, columns=columns, forced=forced)


def _checked_bound(entry: ComponentProof | FloorProof, component: Component, labels: list[Label]) -> int | None:
    """What one component's proof shows, or None if it fails."""
    number = {repr(label): node for node, label in enumerate(labels)}

    def nodes(listed: Iterable[Label]) -> list[int]:
        return [number[repr(label)] for label in listed]

    if "floors" in entry:
        proof = cast(FloorProof, entry)
        partners = [
            Partner(item["position"], item["sign"], number[repr(item["node"])], nodes(item["witnesses"]))
            for item in proof["partners"]
        ]
        witnesses = [nodes(item["witnesses"]) for item in proof["floors"]]
        floors = FloorCertificate(nodes(item["node"] for item in proof["floors"]), witnesses, partners)
        return floors.bound if floors_hold(component, floors) else None
    forced = {
        number[repr(item["node"])]: list({at: Fraction(value) for at, value in item["combination"]}.items())
        for item in entry["forced"]
    }
    certificate = RankCertificate(nodes(entry["rows"]), nodes(entry["columns"]), list(forced.items()))
    return certificate.bound if holds(component, certificate) else None


def separation_proof(instance: Instance, edges: Sequence[tuple[int, int]]) -> Proof:
    names = instance.graph.names.to_pylist()
    return {"kind": "separated_edges", "lower_bound": len(edges), "edges": [[names[u], names[v]] for u, v in edges]}


def proved_bound(proof: Proof, instance: Instance, tolerance: float | None) -> float:
    """The lower bound that a proof shows for a graph: infinite if no decomposition exists, and 0 if the proof fails."""
    try:
        if proof["kind"] == "separated_edges":
            return _check_separated(instance, proof["edges"])
        comparable = RoundedInstance.of(instance, tolerance)
        components = find_components(comparable.scaled.graph, comparable.scaled.diagonal, comparable.search_tolerance)
        if proof["kind"] == "too_light":
            return math.inf if any(len(too_light(component)) for component in components) else 0
        names = instance.graph.names.to_pylist()
        bounds = {}
        for entry in proof["parts"]:
            component = components[entry["part"]]
            if (bound := _checked_bound(entry, component, _labels(component, names))) is None:
                return 0
            bounds[id(component)] = bound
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
