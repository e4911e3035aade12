"""Edges as a file lists them, and the graph that they make."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dgm.core.errors import InputError, counted, quote
from dgm.core.graph import TEXT, Graph, positions, sorted_names
from dgm.core.notes import Notes
from dgm.core.types import EdgeDuplicates
from dgm.io.tables.names import first_occurrences, likely_cause

#: Attributes by name, with a value for each node. Formats and users put any type there.
NodeData = dict[str, list[Any]]


@dataclass
class EdgeList:
    label: str
    sources: pa.Array
    targets: pa.Array
    weights: np.ndarray | None = None
    #: The line of each edge in its file, where that is known.
    lines: np.ndarray | None = None
    #: The nodes that the file declares, if its format declares any, and what it says about them.
    nodes: pa.Array | None = None
    node_data: NodeData = field(default_factory=dict)
    from_matrix: bool = False
    title: str = ""
    #: From GFA: each edge's two strands and its overlap, as in "+-30M".
    strands: list[str] | None = None
    #: From Panaroo: the genomes that node_data["members"] refers to.
    samples: list[str] | None = None
    #: For the line that says what was read: the format's name, and the column or attribute behind each meaning.
    format: str = ""
    columns: dict[str, str] = field(default_factory=dict)
    role: str = ""

    def described(self, role: str, notes: Notes) -> "EdgeList":
        self.role = role
        first = ""
        if len(self.sources):
            first = f"{quote(self.sources[0].as_py())} – {quote(self.targets[0].as_py())}"
            first += "" if self.weights is None else f" ({self.weights[0]:g})"
        reading = notes.describe(role, self.format, counted(len(self.sources), "edge"), first)
        reading.columns = self.columns
        reading.options = notes.choices
        return self

    def merged(self, how: EdgeDuplicates, notes: Notes) -> "EdgeList":
        """Each pair of nodes once. Edges without weights weigh 1, so that their sum counts them."""
        names = self.names()
        first, second = self.ends(names, self.label)
        keys = np.minimum(first, second) * len(names) + np.maximum(first, second)
        weights = np.ones(len(keys)) if self.weights is None else self.weights
        # Sorting by weight too makes a sum the same for any order of rows.
        order = np.lexsort((weights, keys))
        _, starts, counts = np.unique(keys[order], return_index=True, return_counts=True)
        if len(starts) == len(keys) or (self.weights is None and how != "sum"):
            return self
        self.check_weights(signed=True)
        merged = {"max": np.maximum, "min": np.minimum}.get(how, np.add).reduceat(weights[order], starts)
        rows = np.minimum.reduceat(order, starts)
        notes.dropped["repeated_edges"] = notes.dropped.get("repeated_edges", 0) + len(keys) - len(rows)
        return replace(
            self,
            sources=self.sources.take(rows),
            targets=self.targets.take(rows),
            weights=merged / counts if how == "mean" else merged,
            lines=None if self.lines is None else self.lines[rows],
            strands=None,
        )

    def error(self, cause: str, edge: int) -> InputError:
        return InputError(f"{self.label}{'' if self.lines is None else f', line {self.lines[edge]}'}: {cause}")

    def describe(self, edge: int) -> str:
        return f"the edge {quote(self.sources[edge].as_py())} – {quote(self.targets[edge].as_py())}"

    def names(self) -> pa.Array:
        return sorted_names(self.sources, self.targets, *([] if self.nodes is None else [self.nodes]))

    def ends(self, names: pa.Array, owner: str) -> tuple[np.ndarray, np.ndarray]:
        """The ends of each edge as positions in `names`, which come from `owner`."""
        listed = pa.concat_arrays([self.sources, self.targets])
        ends = positions(listed, names).reshape(2, -1)
        if (ends < 0).any():
            edge = int(np.argmax((ends < 0).any(axis=0)))
            name = (self.sources if ends[0, edge] < 0 else self.targets)[edge].as_py()
            unknown = pc.unique(listed.filter(ends.ravel() < 0))
            raise self.error(
                f"unknown node {quote(name)}: it is not in {owner} ({counted(len(unknown), 'such node')} in all)."
                f"{likely_cause(unknown[:1000].to_pylist(), names[:50_000].to_pylist())} "
                "Add it there, or remove its edges.",
                edge,
            )
        return ends[0], ends[1]

    def check_weights(self, remedy: str = "Correct it or remove the edge.", *, signed: bool = False) -> None:
        if self.weights is not None:
            faulty = ~np.isfinite(self.weights) | ((self.weights < 0) & (not signed))
            if faulty.any():
                edge = int(np.argmax(faulty))
                if np.isfinite(self.weights[edge]):
                    raise self.error(
                        f"{self.describe(edge)} has the negative weight {self.weights[edge]:g}. {remedy}", edge
                    )
                raise self.error(
                    f"{self.describe(edge)} has a weight that is missing or not finite ({self.weights[edge]}). "
                    "Correct it or remove the edge.",
                    edge,
                )

    def select(self, kept: np.ndarray) -> "EdgeList":
        """These edges only, on the same nodes."""
        weights, lines = (None if column is None else column[kept] for column in (self.weights, self.lines))
        nodes = self.names() if self.nodes is None else self.nodes
        sources = self.sources.filter(kept)
        targets = self.targets.filter(kept)
        return replace(self, sources=sources, targets=targets, weights=weights, lines=lines, nodes=nodes, strands=None)

    def to_graph(self, notes: Notes, names: pa.Array | None = None, owner: str = "the graph's nodes") -> Graph:
        """The graph on `names` (by default, all that are mentioned). Loops and repeats are dropped and counted."""
        names = self.names() if names is None else names
        first, second = self.ends(names, owner)
        graph = Graph.from_pairs(names, first, second, self.weights)
        loops = int((first == second).sum())
        repeats = len(first) - loops - graph.n_edges
        if repeats and self.weights is not None:
            self._refuse_contradictions(
                np.minimum(first, second) * len(names) + np.maximum(first, second), first != second
            )
        if self.role:
            notes.describe(self.role, counts=f"{counted(graph.n_nodes, 'node')}, {counted(graph.n_edges, 'edge')}")
        if not self.from_matrix:
            notes.drop("self_loops", loops, f"{self.label}: dropped {counted(loops, 'self-loop')}.")
            if repeats:
                # Many formats list each edge in both directions, which is no cause for a warning.
                notes.dropped["repeated_edges"] = notes.dropped.get("repeated_edges", 0) + repeats
        return graph

    def _refuse_contradictions(self, keys: np.ndarray, counts: np.ndarray) -> None:
        assert self.weights is not None
        first = first_occurrences(pa.array(keys))
        # The two halves of a computed matrix may differ in the last digit.
        agrees = np.isclose(self.weights, self.weights[first], rtol=1e-12 if self.from_matrix else 0, atol=0)
        if (differs := ~agrees & counts).any():
            edge = int(np.argmax(differs))
            earlier = "earlier" if self.lines is None else f"on line {self.lines[first[edge]]}"
            raise self.error(
                f"{self.describe(edge)} is listed with two weights: {float(self.weights[edge])!r} here and "
                f"{float(self.weights[first[edge]])!r} {earlier}. Graphs are undirected, so keep one, or merge "
                "them with --duplicates max, min, mean or sum.",
                edge,
            )


def edges_from_lists(label: str, sources: list[str], targets: list[str], **rest: Any) -> EdgeList:
    return EdgeList(label, pa.array(sources, TEXT), pa.array(targets, TEXT), **rest)
