"""From a graph and its presence matrix to the packed study: samples are selected, and nodes merged into blocks.

A pangenome folder's matrix is read by tasks alone. They give each node's pattern a key, the driver numbers the blocks
from the keys, and a shuffle brings the patterns into the order of the blocks.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa

from dgm.association.contingency.labels import CaseLabels
from dgm.association.genotypes.blocks import Numbering, PatternKeys, number_blocks, pattern_keys
from dgm.association.genotypes.packed import PackedStudy, load_packed
from dgm.association.genotypes.sequences import Links
from dgm.core.errors import DgmError, counted
from dgm.core.graph import Graph
from dgm.core.native.bits import pack, words_for
from dgm.core.tasks import batches, check_stop
from dgm.io.genomes.pangenome import PatternPiece, StoredPatterns
from dgm.io.genomes.selection import select_samples
from dgm.io.genomes.variants import Variants
from dgm.runtime import shuffle
from dgm.runtime.mapped import StoredRows, resident_bytes, rows_in_part, slices, write_rows
from dgm.runtime.run import Run
from dgm.runtime.store import Store, load_once

_PATTERNS = "patterns"
_SCRATCH = "packing"
#: Each of n tasks reads a piece of each of n others' output. Their size keeps that piece at about this.
_PIECE_BYTES = 1 << 18
_LEAST_TASK_BYTES = 1 << 23
#: What a worker holds for each node and each edge of the graph.
_NODE_BYTES = 50
_EDGE_BYTES = 8
#: What each thread holds for each node, and for the parts that it works on.
_THREAD_NODE_BYTES = 16
_THREAD_BYTES = 32 << 20


@dataclass(frozen=True)
class Genotypes:
    """The nodes of a search, and which of its samples carry them."""

    graph: Graph
    n_samples: int
    #: (nodes, words), or where tasks find them.
    patterns: np.ndarray | StoredPatterns
    #: The presence table, as messages call it.
    label: str
    #: By node, with nulls where unknown: length, sequence and annotation, as far as the inputs have them.
    details: dict[str, pa.Array]
    links: Links | None
    #: (nodes,) What `--max-bp` counts.
    lengths: np.ndarray | None = None
    #: Whether the search runs on absences, as for a conjunction.
    is_inverted: bool = False

    @classmethod
    def of(cls, variants: Variants, samples: Sequence[str]) -> "Genotypes":
        """The `variants` of these `samples`, whose order becomes that of a pattern's bits."""
        return cls(
            graph=variants.graph,
            n_samples=len(samples),
            patterns=variants.source(samples),
            label=variants.presence.label,
            details=variants.details,
            links=variants.links,
        )

    def identity(self) -> dict[str, object]:
        """Their share of a run's identity."""
        if isinstance(self.patterns, np.ndarray):
            return {"graph": self.graph.arrays(), "presence": self.patterns, "nodes": self.details}
        # The checksums of the pieces also cover the nodes' names and details.
        return {"graph": (self.graph.indptr, self.graph.indices), "presence": self.patterns.identity()}

    @property
    def n_words(self) -> int:
        return words_for(self.n_samples)

    @property
    def flips(self) -> np.ndarray:
        """(1, words) The bits in which the patterns of the search differ from those of the table."""
        return pack(np.full((1, self.n_samples), self.is_inverted))


@dataclass(frozen=True)
class InputParts:
    #: The packed study.
    problem: str
    graph: str


def store_inputs(run: Run, genotypes: Genotypes, labels: CaseLabels | None = None) -> tuple[InputParts, PackedStudy]:
    """The first step of a search.

    Args:
        run: Whose work folder gets the parts.
        genotypes: The graph and the patterns, on the study's samples.
        labels: The cases and strata, for a test that needs them.

    Returns:
        The names of the parts, for tasks, and the study, for the driver.
    """
    graph = genotypes.graph
    _require_memory(run, graph, genotypes.n_words)
    with run.during("read"):
        parts = run.step("inputs", InputParts, partial(_write, run, genotypes, labels))
        run.work.remove(_SCRATCH)
        packed = load_once(load_packed, run.work, parts.problem)
        run.confirm(parts.graph, graph.arrays())
        if labels and not packed.patterns.parts:
            _confirm_version_1(run, parts.problem, genotypes, labels)
    load_once(Store.read_graph, run.work, parts.graph, known=graph)
    carriers = packed.outline.carriers
    if not ((carriers > 0) & (carriers < packed.n_samples)).any():
        run.notes.warn(
            f"{genotypes.label}: no node varies. Each is in all {counted(packed.n_samples, 'sample')} or in none, so "
            "nothing can go with the trait. Check how the table writes absence."
        )
    return parts, packed


def _write(run: Run, genotypes: Genotypes, labels: CaseLabels | None) -> InputParts:
    if isinstance(genotypes.patterns, np.ndarray):
        numbering, pattern_parts = _pack_on_the_driver(run.work, genotypes, genotypes.patterns)
    else:
        numbering, pattern_parts = _pack_in_tasks(run, genotypes, genotypes.patterns)
    shape = len(numbering.firsts), genotypes.n_words
    patterns = StoredRows(run.work, pattern_parts, rows_in_part(genotypes.n_words), shape)
    packed = PackedStudy(
        numbering.outline, patterns, numbering.block_of, numbering.distinct, genotypes.n_samples, labels
    )
    problem = run.work.write_arrays("problem", packed.arrays())
    load_once(load_packed, run.work, problem, known=packed)
    return InputParts(problem, run.work.write_arrays("graph", genotypes.graph.arrays()))


def _confirm_version_1(run: Run, part: str, genotypes: Genotypes, labels: CaseLabels) -> None:
    """Version 1 keeps the patterns in the study's own part, and knows its input only by the files' bytes."""
    if isinstance(genotypes.patterns, np.ndarray):
        numbering = _number(genotypes, pattern_keys(genotypes.patterns))
        blocks = numbering.outline._replace(patterns=genotypes.patterns[numbering.firsts] ^ genotypes.flips)
        run.confirm(part, {**blocks._asdict(), "block_of": numbering.block_of, **labels.arrays()})


def _require_memory(run: Run, graph: Graph, n_words: int) -> None:
    shared = resident_bytes(graph.n_nodes, n_words) + _NODE_BYTES * graph.n_nodes + _EDGE_BYTES * graph.n_edges
    matrix_bytes = 8 * graph.n_nodes * n_words
    for_parts = min(64 * matrix_bytes, max(_THREAD_BYTES, 3 * _task_bytes(matrix_bytes)))
    run.executor.require_memory("The search", shared, _THREAD_NODE_BYTES * graph.n_nodes + for_parts)


def _task_bytes(matrix_bytes: int) -> int:
    return max(_LEAST_TASK_BYTES, math.isqrt(matrix_bytes * _PIECE_BYTES))


def _number(genotypes: Genotypes, keys: PatternKeys) -> Numbering:
    if genotypes.is_inverted:
        keys = keys._replace(carriers=genotypes.n_samples - keys.carriers)
    lengths = np.zeros(genotypes.graph.n_nodes) if genotypes.lengths is None else genotypes.lengths
    return number_blocks(genotypes.graph, keys, lengths, genotypes.n_words)


def _pack_on_the_driver(store: Store, genotypes: Genotypes, patterns: np.ndarray) -> tuple[Numbering, list[str]]:
    """The blocks, and the parts that hold their patterns."""
    numbering = _number(genotypes, pattern_keys(patterns))
    parts = [
        write_rows(store, _PATTERNS, blocks.start, patterns[numbering.firsts[blocks]] ^ genotypes.flips)
        for blocks in slices(len(numbering.firsts), genotypes.n_words)
    ]
    return numbering, parts


def _pack_in_tasks(run: Run, genotypes: Genotypes, source: StoredPatterns) -> tuple[Numbering, list[str]]:
    """The same for a pangenome folder. A row is a node in the folder's order, which is not the graph's."""
    store = run.work
    row_bytes = 8 * genotypes.n_words
    task_bytes = _task_bytes(row_bytes * len(source.rows))
    pieces = _readable_by_workers(run, source.pieces)
    first_rows = np.cumsum([0, *(piece.rows for piece in pieces)]).tolist()
    shares = batches(len(pieces), max(1, task_bytes // (row_bytes * pieces[0].rows)))
    groups = [(pieces[share.start : share.stop], first_rows[share.start]) for share in shares]

    samples = store.write_arrays(f"{_SCRATCH}/samples", {"columns": source.columns, "flips": genotypes.flips})
    jobs = [partial(key_nodes, store, samples, *group) for group in groups]
    key_parts = run.executor.run("Selecting the study's samples", jobs)
    keys_by_row = _joined(PatternKeys(**store.read_arrays(part)) for part in key_parts)
    numbering = _number(genotypes, PatternKeys(*(column.take(source.rows, 0) for column in keys_by_row)))

    n_blocks = len(numbering.firsts)
    block_of_row = np.full(len(source.rows), -1, np.int32)
    block_of_row[source.rows[numbering.firsts]] = np.arange(n_blocks)
    places = store.write_arrays(f"{_SCRATCH}/places", {"block_of_row": block_of_row})
    jobs = [partial(sort_patterns, store, samples, places, *group) for group in groups]
    sorted_parts = run.executor.run("Merging neighbours that have the same carriers", jobs)

    part_rows = rows_in_part(genotypes.n_words)
    ranges = batches(n_blocks, part_rows * max(1, task_bytes // (row_bytes * part_rows)))
    gathering = [partial(gather_patterns, store, sorted_parts, blocks, genotypes.n_words) for blocks in ranges]
    written = run.executor.run("Storing who carries each node", gathering)
    return numbering, [part for parts in written for part in parts]


def _readable_by_workers(run: Run, pieces: list[PatternPiece]) -> list[PatternPiece]:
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
        for patterns in piece.batches():
            check_stop()
            yield patterns


def _joined(keys: Iterable[PatternKeys]) -> PatternKeys:
    return PatternKeys(*map(np.concatenate, zip(*keys, strict=True)))


def key_nodes(store: Store, samples: str, pieces: Sequence[PatternPiece], first_row: int) -> str:
    """Task: the keys of some pieces' nodes. Leaving samples out can make patterns equal, but their order cannot."""
    is_chosen = np.zeros((1, pieces[0].n_samples), bool)
    is_chosen[0, load_once(Store.read_arrays, store, samples)["columns"]] = True
    keys = _joined(pattern_keys(patterns & pack(is_chosen)) for patterns in _batches(pieces))
    return store.write_arrays(f"{_SCRATCH}/keys-{first_row}", keys._asdict())


def sort_patterns(store: Store, samples: str, places: str, pieces: Sequence[PatternPiece], first_row: int) -> str:
    """Task: the patterns of the nodes that stand for a block, on the study's samples, sorted by block."""
    chosen = load_once(Store.read_arrays, store, samples)
    end_row = first_row + sum(piece.rows for piece in pieces)
    block_of_row = load_once(Store.read_arrays, store, places)["block_of_row"][first_row:end_row]
    blocks = np.sort(block_of_row[block_of_row >= 0])
    patterns = np.empty((len(blocks), words_for(len(chosen["columns"]))), np.uint64)
    for batch in _batches(pieces):
        batch_blocks, block_of_row = np.split(block_of_row, [len(batch)])
        rows = np.flatnonzero(batch_blocks >= 0)
        patterns[np.searchsorted(blocks, batch_blocks[rows])] = select_samples(batch, rows, chosen["columns"])
    patterns ^= chosen["flips"]
    group_rows = max(1, _PIECE_BYTES // (16 * patterns.shape[1]))
    columns = {"pattern": shuffle.from_rows(patterns)}
    return shuffle.write_sorted(store, f"{_SCRATCH}/sorted-{first_row}", blocks, columns, group_rows)


def gather_patterns(store: Store, sorted_parts: Sequence[str], blocks: range, n_words: int) -> list[str]:
    """Task: the patterns of a range of blocks, from every sorted part, as the study's own parts."""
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
        write_rows(store, _PATTERNS, blocks.start + rows.start, patterns[rows]) for rows in slices(len(blocks), n_words)
    ]
