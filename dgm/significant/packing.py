"""From a graph and its presence matrix to the packed input: samples are selected, and nodes merged into blocks.

A pangenome folder's matrix is read by tasks alone. They give each node's pattern a key, the driver numbers the blocks
from the keys, and a shuffle brings the patterns into the order of the blocks.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa

from dgm.core.bits import pack, words_for
from dgm.core.errors import DgmError, counted
from dgm.core.graph import Graph
from dgm.core.tasks import batches, check_stop
from dgm.io.genomes.pangenome import PatternPiece, StoredPatterns
from dgm.io.genomes.selection import select_samples
from dgm.io.genomes.variants import Variants
from dgm.runtime import shuffle
from dgm.runtime.mapped import StoredRows, resident_bytes, rows_in_part, slices, write_rows
from dgm.runtime.run import Run
from dgm.runtime.store import Store, load_once
from dgm.significant.algorithms.blocks import Numbering, PatternKeys, number_blocks, pattern_keys
from dgm.significant.packed import Labels, Packed, load_packed
from dgm.significant.sequences import Links

_PATTERNS = "patterns"
_SCRATCH = "packing"
#: Each of n tasks reads a piece of each of n others' output. Their size keeps that piece at about _PIECE_BYTES.
_PIECE_BYTES = 1 << 18
_LEAST_TASK_BYTES = 1 << 23
#: What a worker holds for each node and edge of the graph, and what a thread does for each node and for its parts.
_NODE_BYTES = 50
_EDGE_BYTES = 8
_THREAD_NODE_BYTES = 16
_THREAD_BYTES = 32 << 20


@dataclass(frozen=True)
class Genotypes:
    """The nodes of a search, and which of its samples carry them."""

    graph: Graph
    #: A packed row for each node, or where tasks find them.
    patterns: np.ndarray | StoredPatterns
    #: The presence table, as messages call it.
    label: str
    #: By node, with nulls where unknown: length, sequence and annotation, as far as the inputs have them.
    details: dict[str, pa.Array]
    links: Links | None
    #: What `--max-bp` counts, by node.
    lengths: np.ndarray | None = None
    #: Whether the search runs on absences, as for a conjunction.
    is_inverted: bool = False

    @classmethod
    def of(cls, variants: Variants, samples: Sequence[str]) -> "Genotypes":
        return cls(variants.graph, variants.source(samples), variants.presence.label, variants.details, variants.links)

    def identity(self) -> dict[str, object]:
        if isinstance(self.patterns, np.ndarray):
            return {"graph": self.graph.arrays(), "presence": self.patterns, "nodes": self.details}
        # The checksums of the pieces also cover the nodes' names and details.
        return {"graph": (self.graph.indptr, self.graph.indices), "presence": self.patterns.identity()}


@dataclass(frozen=True)
class InputParts:
    #: The packed study.
    problem: str
    graph: str


def store_inputs(run: Run, genotypes: Genotypes, labels: Labels) -> tuple[InputParts, Packed]:
    graph = genotypes.graph
    n_samples = len(labels.is_case)
    _require_room(run, graph, words_for(n_samples))

    def write() -> InputParts:
        source = genotypes.patterns
        packed = (
            _pack_held(run.work, genotypes, source, labels)
            if isinstance(source, np.ndarray)
            else _pack_stored(run, genotypes, source, labels)
        )
        parts = InputParts(
            run.work.write_arrays("problem", packed.arrays()), run.work.write_arrays("graph", graph.arrays())
        )
        load_once(load_packed, run.work, parts.problem, known=packed)
        return parts

    with run.during("read"):
        parts = run.step("inputs", InputParts, write)
        run.work.remove(_SCRATCH)
        packed = load_once(load_packed, run.work, parts.problem)
        run.confirm(parts.graph, graph.arrays())
        # Version 1 keeps the patterns in this part, and knows its input only by the files' bytes.
        if not packed.patterns.parts and isinstance(held := genotypes.patterns, np.ndarray):
            numbering = _number(genotypes, pattern_keys(held), n_samples)
            rows = held ^ _flips(genotypes, n_samples)
            blocks = numbering.outline._replace(patterns=rows[numbering.firsts])
            run.confirm(parts.problem, {**blocks._asdict(), "block_of": numbering.block_of, **labels.arrays()})
    load_once(Store.read_graph, run.work, parts.graph, known=graph)
    if not ((packed.outline.carriers > 0) & (packed.outline.carriers < n_samples)).any():
        run.notes.warn(
            f"{genotypes.label}: no node varies. Each is in all {counted(n_samples, 'sample')} or in none, so nothing "
            "can go with the trait. Check how the table writes absence."
        )
    return parts, packed


def _require_room(run: Run, graph: Graph, n_words: int) -> None:
    shared = resident_bytes(graph.n_nodes, n_words) + _NODE_BYTES * graph.n_nodes + _EDGE_BYTES * graph.n_edges
    size = 8 * graph.n_nodes * n_words
    per_thread = _THREAD_NODE_BYTES * graph.n_nodes + min(64 * size, max(_THREAD_BYTES, 3 * _task_bytes(size)))
    run.executor.require_memory("The search", shared, per_thread)


def _task_bytes(matrix_bytes: int) -> int:
    return max(_LEAST_TASK_BYTES, math.isqrt(matrix_bytes * _PIECE_BYTES))


def _flips(genotypes: Genotypes, n_samples: int) -> np.ndarray:
    return pack(np.full((1, n_samples), genotypes.is_inverted))


def _number(genotypes: Genotypes, keys: PatternKeys, n_samples: int) -> Numbering:
    keys = keys._replace(carriers=n_samples - keys.carriers) if genotypes.is_inverted else keys
    lengths = np.zeros(genotypes.graph.n_nodes) if genotypes.lengths is None else genotypes.lengths
    return number_blocks(genotypes.graph, keys, lengths, words_for(n_samples))


def _packed(store: Store, numbering: Numbering, parts: list[str], labels: Labels) -> Packed:
    shape = len(numbering.firsts), numbering.outline.patterns.shape[1]
    patterns = StoredRows(store, parts, rows_in_part(shape[1]), shape)
    return Packed(numbering.outline, patterns, numbering.block_of, numbering.distinct, labels)


def _pack_held(store: Store, genotypes: Genotypes, patterns: np.ndarray, labels: Labels) -> Packed:
    flips = _flips(genotypes, len(labels.is_case))
    numbering = _number(genotypes, pattern_keys(patterns), len(labels.is_case))
    parts = [
        write_rows(store, _PATTERNS, own.start, patterns[numbering.firsts[own]] ^ flips)
        for own in slices(len(numbering.firsts), patterns.shape[1])
    ]
    return _packed(store, numbering, parts, labels)


def _pack_stored(run: Run, genotypes: Genotypes, source: StoredPatterns, labels: Labels) -> Packed:
    store = run.work
    n_samples = len(source.columns)
    n_words = words_for(len(source.columns))
    pieces = _within_reach(run, source.pieces)
    task_bytes = _task_bytes(8 * n_words * len(source.rows))
    starts = np.cumsum([0, *(piece.rows for piece in pieces)]).tolist()
    shares = batches(len(pieces), max(1, task_bytes // (8 * n_words * pieces[0].rows)))
    groups = [(pieces[own.start : own.stop], starts[own.start]) for own in shares]

    samples = store.write_arrays(
        f"{_SCRATCH}/samples", {"columns": source.columns, "flips": _flips(genotypes, n_samples)}
    )
    found = run.executor.run("Selecting samples", [partial(key_nodes, store, samples, *group) for group in groups])
    by_row = _joined(PatternKeys(**store.read_arrays(part)) for part in found)
    numbering = _number(genotypes, PatternKeys(*(column.take(source.rows, 0) for column in by_row)), n_samples)

    n_blocks = len(numbering.firsts)
    block_of_row = np.full(len(source.rows), -1, np.int32)
    block_of_row[source.rows[numbering.firsts]] = np.arange(n_blocks)
    places = store.write_arrays(f"{_SCRATCH}/places", {"block_of_row": block_of_row})
    jobs = [partial(sort_patterns, store, samples, places, *group) for group in groups]
    sorted_parts = run.executor.run("Merging nodes into blocks", jobs)
    ranges = batches(n_blocks, rows_in_part(n_words) * max(1, task_bytes // (8 * n_words * rows_in_part(n_words))))
    written = run.executor.run(
        "Storing the patterns", [partial(gather_patterns, store, sorted_parts, own, n_words) for own in ranges]
    )
    return _packed(store, numbering, [part for parts in written for part in parts], labels)


def _within_reach(run: Run, pieces: list[PatternPiece]) -> list[PatternPiece]:
    """A folder that only the driver sees is handed over through the run's own, piece by piece."""
    try:
        run.executor.check_readable(Store(pieces[0].folder), pieces[0].file)
    except DgmError:
        run.progress.stage("Copying the pangenome for the workers")
        for piece in pieces:
            run.work.put(f"{_SCRATCH}/{piece.file}", piece.content())
        return [replace(piece, folder=(run.work / _SCRATCH).url) for piece in pieces]
    return pieces


def _batches(pieces: Sequence[PatternPiece]) -> Iterator[np.ndarray]:
    for piece in pieces:
        for bits in piece.batches():
            check_stop()
            yield bits


def key_nodes(store: Store, samples: str, pieces: Sequence[PatternPiece], first_row: int) -> str:
    """The keys of some pieces' nodes. Leaving samples out can make patterns equal, but their order cannot."""
    chosen = np.zeros((1, pieces[0].n_samples), bool)
    found = []
    chosen[0, load_once(Store.read_arrays, store, samples)["columns"]] = True
    for patterns in _batches(pieces):
        found.append(pattern_keys(patterns & pack(chosen)))
    return store.write_arrays(f"{_SCRATCH}/keys-{first_row}", _joined(found)._asdict())


def _joined(keys: Iterable[PatternKeys]) -> PatternKeys:
    return PatternKeys(*map(np.concatenate, zip(*keys, strict=True)))


def sort_patterns(store: Store, samples: str, places: str, pieces: Sequence[PatternPiece], first_row: int) -> str:
    """The patterns of the nodes that stand for a block, on the study's samples, sorted by block."""
    chosen = load_once(Store.read_arrays, store, samples)
    end_row = first_row + sum(piece.rows for piece in pieces)
    block_of_row = load_once(Store.read_arrays, store, places)["block_of_row"][first_row:end_row]
    blocks = np.sort(block_of_row[block_of_row >= 0])
    patterns = np.empty((len(blocks), words_for(len(chosen["columns"]))), np.uint64)
    for bits in _batches(pieces):
        own = block_of_row[: len(bits)]
        block_of_row = block_of_row[len(bits) :]
        rows = np.flatnonzero(own >= 0)
        patterns[np.searchsorted(blocks, own[rows])] = select_samples(bits, rows, chosen["columns"])
    patterns ^= chosen["flips"]
    group_rows = max(1, _PIECE_BYTES // (16 * patterns.shape[1]))
    return shuffle.write_sorted(
        store, f"{_SCRATCH}/sorted-{first_row}", blocks, {"pattern": shuffle.from_rows(patterns)}, group_rows
    )


def gather_patterns(store: Store, sorted_parts: Sequence[str], blocks: range, n_words: int) -> list[str]:
    patterns = np.empty((len(blocks), n_words), np.uint64)
    n_found = 0
    for part in sorted_parts:
        check_stop()
        if len(table := shuffle.read_range(store, part, blocks)):
            patterns[table[shuffle.KEY].to_numpy() - blocks.start] = shuffle.to_rows(table["pattern"])
            n_found += len(table)
    if n_found != len(blocks):
        raise store.damaged(_SCRATCH)
    return [
        write_rows(store, _PATTERNS, blocks.start + own.start, patterns[own]) for own in slices(len(blocks), n_words)
    ]
