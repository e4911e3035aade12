"""The tasks that turn binned super-k-mers into the folder's parts: compact, lay out, route and assemble."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa

from dgm.core.checks import require_memory
from dgm.core.errors import InputError
from dgm.core.graph import TEXT
from dgm.core.tasks import check_stop
from dgm.io.genomes.fasta import parse_assembly
from dgm.io.genomes.pangenome import nodes_table
from dgm.io.genomes.selection import select_samples
from dgm.pangenome.algorithms.binning import Binner, SuperKmers
from dgm.pangenome.algorithms.compaction import KmerCounts, UnitigFragments, compact
from dgm.pangenome.algorithms.gluing import Placements, Unitigs, assemble, find_links, lay_out
from dgm.pangenome.options import PangenomeOptions
from dgm.pangenome.parts import Wiring, WorkPart, write_nodes, write_wiring
from dgm.runtime import shuffle
from dgm.runtime.shuffle import KEY, columns_of, read_range, write_sorted
from dgm.runtime.store import Store

FRAGMENTS = "fragments"
ROUTED = "routed"
#: Bins are compacted in groups of about this many super-k-mers, whose tables fit the processor's cache.
_ROWS_AT_ONCE = 2000
#: Gluing numbers the fragments' ends in 32 bits, and takes this much memory for each fragment.
_MOST_FRAGMENTS = 2**30 - 1
_GLUING_BYTES = 100
_PLACEMENTS = ("nodes", "offsets", "is_reversed")
_UNITIGS = ("first", "last", "lengths", "is_ring")


@dataclass(frozen=True)
class Compacted:
    #: The fragments' ends, and their sequences and patterns.
    ends: str
    contents: str
    n_fragments: int
    n_kmers: int
    #: The part that counts each genome's k-mers.
    counts: str


@dataclass(frozen=True)
class Glued:
    placements: str
    unitigs: str
    n_nodes: int
    n_bases: int
    n_rings: int


def compile_kernels(options: PangenomeOptions) -> None:
    """Build the graph of one short genome in memory. The kernels are met in the order in which a run needs them."""
    k = options.k
    binner = Binner(options.k)
    genome = parse_assembly(b">short\n" + b"GATTACACCGT" * 9, "")
    binner.add(0, genome.bases, genome.stops)
    found = binner.take()
    fragments = compact(found, np.zeros(len(found.bins), np.int32), k, options.presence_rule, KmerCounts(1))
    placed, unitigs = lay_out(fragments.ends, fragments.is_open, fragments.least, fragments.lengths, k)
    bounds = np.concatenate([[0], np.cumsum(fragments.lengths)])
    patterns = assemble(unitigs, placed, fragments.letters, bounds, fragments.patterns, k, False)[2]
    select_samples(patterns, np.arange(len(patterns)), np.arange(1))
    find_links(unitigs, k)


def compact_bins(store: Store, batches: list[list[str]], bins: range, options: PangenomeOptions) -> Compacted:
    tables = [(number, read_range(store, part, bins)) for number, parts in enumerate(batches) for part in parts]
    sources = np.concatenate([np.full(len(table), number, np.int32) for number, table in tables])
    columns = columns_of(pa.concat_tables(table for _, table in tables), (KEY, "head", "tail", "genomes"))
    order = np.argsort(columns[0], kind="stable")
    *columns, sources = (column[order] for column in (*columns, sources))
    cuts = np.unique(np.searchsorted(columns[0], columns[0][_ROWS_AT_ONCE::_ROWS_AT_ONCE]))
    counts = KmerCounts(len(batches))
    pieces = []
    for start, stop in pairwise([0, *cuts, len(order)]):
        check_stop()
        found = SuperKmers(*(column[start:stop] for column in columns))
        pieces.append(vars(compact(found, sources[start:stop], options.k, options.presence_rule, counts)))
    joined = UnitigFragments(
        **{name: np.concatenate([piece.pop(name) for piece in pieces]) for name in list(pieces[0])}
    )
    ends = {"ends": joined.ends, "is_open": joined.is_open, "least": joined.least, "lengths": joined.lengths}
    sequences = shuffle.from_letters(joined.letters, np.concatenate([[0], np.cumsum(joined.lengths)]))
    contents = {"sequence": sequences, "pattern": shuffle.from_rows(joined.patterns)}
    return Compacted(
        store.write_arrays(f"{FRAGMENTS}/ends-{bins.start}", ends),
        store.write_table(f"{FRAGMENTS}/contents-{bins.start}", contents),
        len(joined.lengths),
        counts.total,
        store.write_arrays(f"{FRAGMENTS}/counts-{bins.start}", {"carried": counts.carried, "private": counts.private}),
    )


def lay_out_nodes(store: Store, parts: list[str], n_fragments: int, k: int) -> Glued:
    """The one task that sees every fragment. It gets neither their sequences nor their patterns."""
    if n_fragments > _MOST_FRAGMENTS:
        raise InputError(f"These genomes are too diverse for one graph ({n_fragments:,} fragments). Give one species.")
    require_memory(_GLUING_BYTES * n_fragments, "Gluing the fragments", "Resume with a larger machine or worker.")
    pieces = [dict(store.read_arrays(part)) for part in parts]
    joined = {name: np.concatenate([piece.pop(name) for piece in pieces]) for name in list(pieces[0])}
    placed, unitigs = lay_out(**joined, k=k)
    del joined
    return Glued(
        write_sorted(store, f"{FRAGMENTS}/placements", np.arange(len(placed.nodes), dtype=np.int32), vars(placed)),
        write_sorted(store, f"{ROUTED}/unitigs", np.arange(len(unitigs.first), dtype=np.int32), vars(unitigs)),
        len(unitigs.first),
        int(unitigs.lengths.sum()),
        int(unitigs.is_ring.sum()),
    )


def route_fragments(store: Store, contents: str, placements: str, fragments: range) -> str:
    """Sort one partition's fragments by their nodes."""
    nodes, offsets, is_reversed = columns_of(read_range(store, placements, fragments), _PLACEMENTS)
    order = np.argsort(nodes, kind="stable")
    table = store.read_table(contents).take(order)
    columns = {"offsets": offsets[order], "is_reversed": is_reversed[order]}
    columns |= {name: table[name] for name in table.column_names}
    return write_sorted(store, f"{ROUTED}/{fragments.start}", nodes[order], columns)


def _read_unitigs(store: Store, part: str, nodes: range) -> Unitigs:
    return Unitigs(*columns_of(read_range(store, part, nodes), _UNITIGS))


def _names(nodes: range) -> pa.Array:
    return pa.array(np.arange(nodes.start, nodes.stop)).cast(TEXT)


def assemble_nodes(
    store: Store, routed: list[str], unitigs: str, nodes: range, columns: str, options: PangenomeOptions
) -> WorkPart:
    """`columns` is the part that says which bit of a fragment's pattern each sample has."""
    table = pa.concat_tables(read_range(store, part, nodes) for part in routed)
    numbers, offsets, is_reversed = columns_of(table, (KEY, *_PLACEMENTS[1:]))
    own = _read_unitigs(store, unitigs, nodes)
    placed = Placements(numbers - nodes.start, offsets, is_reversed)
    contents = *shuffle.to_letters(table["sequence"]), shuffle.to_rows(table["pattern"])
    letters, bounds, patterns = assemble(own, placed, *contents, options.k, options.presence_rule == "all")
    bit_of = store.read_arrays(columns)["columns"]
    bits = select_samples(patterns, np.arange(len(nodes)), bit_of)
    details = {"sequence": shuffle.from_letters(letters, bounds), "length": pa.array(own.lengths)}
    return write_nodes(store, nodes.start, nodes_table(_names(nodes), details, bits, len(bit_of)))


def link_nodes(store: Store, unitigs: str, n_nodes: int, k: int) -> Wiring:
    first, second = find_links(_read_unitigs(store, unitigs, range(n_nodes)), k)
    # A link leaves a node's last end on the plus strand, and enters its first end on the plus strand.
    kinds = pa.array([f"{leaving}{entering}{k - 1}M" for leaving in "-+" for entering in "+-"], TEXT)
    strands = kinds.take(2 * (first & 1) + (second & 1))
    first = first >> 1
    second = second >> 1
    pairs = np.sort((first * n_nodes + second)[first != second])
    edges = np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], n_nodes)
    return write_wiring(store, _names(range(n_nodes)), edges, (first, second, strands))
