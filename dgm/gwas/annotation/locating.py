"""One position and one gene for every node of a graph. It is far quicker than `placing`, and knows less.

Only the middle of a node is looked up, and a repeat gets the first of its best places.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dgm.core.dna import OTHER, codes_of
from dgm.core.native.jit import lean_kernel
from dgm.core.tasks import batches
from dgm.gwas.annotation.alignment import BASES_PER_EDIT, SEED, SHORTEST, TILE, encode, fewest_edits_in
from dgm.gwas.inputs import GwasProblem
from dgm.io.genomes.features import GeneSequences
from dgm.runtime.run import OnePart, Run
from dgm.runtime.store import Store, load_once

_NODES_PER_TASK = 100_000
#: The places of one seed that are tried. Only simple repeats have more.
_MOST_PLACES = 32
#: Every so many seeds of a node are tried.
_SEED_STEP = 3
_SCRATCH = "locating"


@dataclass(frozen=True)
class NodeSites:
    """(nodes,) each, with nulls where unknown."""

    contigs: pa.Array
    #: From 1. For a unitig, of its middle.
    positions: pa.Array
    genes: pa.Array

    def genes_of(self, nodes: list[int]) -> list[str]:
        """The distinct genes that some `nodes` lie in."""
        return list(self.genes.take(np.array(nodes, np.int64)).drop_null().unique().to_pylist())

    def columns(self, nodes: np.ndarray) -> dict[str, pa.Array]:
        """The contig, position and gene of some `nodes`."""
        return {
            "contig": self.contigs.take(nodes),
            "position": self.positions.take(nodes),
            "gene": self.genes.take(nodes),
        }


class _Index(NamedTuple):
    """The seeds of a target, in buckets by their last bases."""

    codes: np.ndarray
    #: (buckets,) Where a bucket's first seed ends, and (bases,) where the next one of the same bucket does; or -1.
    firsts: np.ndarray
    nexts: np.ndarray


def locate_nodes(run: Run, problem: GwasProblem) -> NodeSites:
    """Where all nodes of a `problem` lie: as a VCF says, or else as tasks of a `run` find them in the references."""
    names = problem.genotypes.graph.names
    no_text = pa.nulls(len(names), pa.string())
    if problem.sites:
        contigs, positions = zip(*(problem.sites.get(name, (None, None)) for name in names.to_pylist()), strict=True)
        return NodeSites(pa.array(contigs, pa.string()), pa.array(positions, pa.int64()), no_text)
    if not (problem.reference.sequences or problem.genes.sequences):
        genes = names.cast(pa.string()) if problem.unit == "gene" else no_text
        return NodeSites(no_text, pa.nulls(len(names), pa.int64()), genes)
    part = run.step("sites", OnePart, partial(_locate_in_tasks, run, problem)).part
    return NodeSites(*(column.combine_chunks() for column in run.work.read_table(part).columns))


def _locate_in_tasks(run: Run, problem: GwasProblem) -> OnePart:
    """The known genes follow the reference in one target, so that a gene which the reference lacks is named too."""
    contigs = list(problem.reference.sequences)
    codes, starts = encode([*problem.reference.sequences.values(), *problem.genes.sequences.values()])
    target = run.work.write_arrays(f"{_SCRATCH}/target", {"codes": codes})
    sequences = problem.genotypes.details["sequence"]
    jobs = []
    for rows in batches(len(sequences), _NODES_PER_TASK):
        queries = run.work.write_table(f"{_SCRATCH}/{rows.start}", {"sequence": sequences[rows.start : rows.stop]})
        jobs.append(partial(locate_middles, run.work, queries, target))
    parts = run.executor.run("Finding the position of every node", jobs)
    middles = np.concatenate([run.work.read_arrays(part)["middles"] for part in parts])
    run.work.remove(_SCRATCH)

    targets = (np.searchsorted(starts, middles, side="right") - 1).clip(0)
    is_elsewhere = (middles < 0) | (targets >= len(contigs))
    columns = {
        "contig": pa.array(contigs, pa.string()).take(pa.array(targets, mask=is_elsewhere)),
        "position": pa.array(middles - starts[targets] + 1, mask=is_elsewhere),
        "gene": _genes_at(middles, [problem.reference, problem.genes], starts),
    }
    return OnePart(run.work.write_table("sites", columns))


def _genes_at(middles: np.ndarray, annotated: list[GeneSequences], starts: np.ndarray) -> pa.Array:
    """The gene at each place of the joined target. Where two overlap, the shorter one."""
    spans = []
    remaining_starts = iter(starts.tolist())
    for source in annotated:
        start_of = {contig: next(remaining_starts) for contig in source.sequences}
        for gene in source.genes:
            if gene.contig in start_of:
                end = min(gene.end, len(source.sequences[gene.contig]))
                spans.append((start_of[gene.contig] + gene.start - 1, start_of[gene.contig] + end, gene.name))
    spans.sort(key=lambda span: span[0] - span[1])
    gene_at = np.full(max([middles.max(initial=0) + 1, *(end for _, end, _ in spans)]), -1, np.int32)
    for number, (start, end, _) in enumerate(spans):
        gene_at[start:end] = number
    numbers = np.where(middles >= 0, gene_at[middles], -1)
    return pa.array([name for _, _, name in spans], pa.string()).take(pa.array(numbers, mask=numbers < 0))


def locate_middles(store: Store, queries: str, target: str) -> str:
    """Task: the place of the middle of each stored sequence in the stored target, from 0, or -1."""
    texts = [text or "" for text in store.read_table(queries)["sequence"].to_pylist()]
    tiles = [text[max(0, len(text) - TILE) // 2 :][:TILE] for text in texts]
    ends = np.cumsum(list(map(len, tiles)))
    middles = np.full(len(tiles), -1)
    workspace = np.empty(TILE, np.uint8), np.empty(OTHER + 1, np.uint64)
    _locate(load_once(_load_index, store, target), codes_of("".join(tiles)), ends, *workspace, middles)
    return store.write_arrays(f"{_SCRATCH}/middles", {"middles": middles})


def _load_index(store: Store, part: str) -> _Index:
    codes = np.array(store.read_arrays(part)["codes"])
    n_buckets = min(4**SEED, 2 ** (2 * len(codes)).bit_length())
    index = _Index(codes, np.full(n_buckets, -1, np.int32), np.full(len(codes), -1, np.int32))
    _fill_index(index)
    return index


@lean_kernel
def _fill_index(index: _Index) -> None:
    """First note each seed's bucket, and then chain them from the end, so that each chain ascends."""
    bucket = np.int64(0)
    run = 0
    for position in range(len(index.codes)):
        base = np.int64(index.codes[position])
        bucket = (bucket << 2 | base & 3) & (len(index.firsts) - 1)
        run = 0 if base == OTHER else run + 1
        if run >= SEED:
            index.nexts[position] = bucket
    for position in range(len(index.codes) - 1, -1, -1):
        bucket = index.nexts[position]
        if bucket >= 0:
            index.nexts[position] = index.firsts[bucket]
            index.firsts[bucket] = position


@lean_kernel
def _locate(
    index: _Index, bases: np.ndarray, ends: np.ndarray, tile: np.ndarray, masks: np.ndarray, middles: np.ndarray
) -> None:
    """Set the `middles` of the tiles that lie end to end in `bases`. `tile` and `masks` are overwritten."""
    for row in range(len(ends)):
        first = ends[row - 1] if row else 0
        length = ends[row] - first
        fewest = length // BASES_PER_EDIT + 1
        for strand in range(2 if length >= SHORTEST else 0):
            for offset in range(length):
                base = bases[ends[row] - 1 - offset] if strand else bases[first + offset]
                tile[offset] = 3 - base if strand and base != OTHER else base
            edits, last_base = _best_place(index, tile, length, masks)
            middle = last_base - length // 2
            if edits < fewest or (edits == fewest and 0 <= middle < middles[row]):
                fewest = edits
                middles[row] = middle


@lean_kernel
def _best_place(index: _Index, tile: np.ndarray, length: int, masks: np.ndarray) -> tuple[int, int]:
    """The fewest edits that tile[:length] needs where one of its seeds lies, and its last base there."""
    for base in range(len(masks)):
        masks[base] = 0
    for offset in range(length):
        if tile[offset] != OTHER:
            masks[tile[offset]] |= np.uint64(1) << np.uint64(offset)
    allowed = length // BASES_PER_EDIT
    fewest = TILE
    best_end = -1
    tried = -TILE
    bucket = np.int64(0)
    for offset in range(length):
        bucket = (bucket << 2 | np.int64(tile[offset]) & 3) & (len(index.firsts) - 1)
        is_seed = offset >= SEED - 1 and ((length - 1 - offset) % _SEED_STEP == 0 or offset == SEED - 1)
        position = int(index.firsts[bucket]) if is_seed else -1
        for _ in range(_MOST_PLACES):
            if position < 0:
                break
            start = position - offset
            if start != tried and index.codes[position - SEED + 1] == tile[offset - SEED + 1]:
                tried = start
                edits, end = fewest_edits_in(index.codes, start - allowed, start + length + allowed, masks, length)
                if edits == 0:
                    return 0, end
                if edits < fewest:
                    fewest = edits
                    best_end = end
            position = int(index.nexts[position])
    return fewest, best_end
