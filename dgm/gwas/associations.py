"""Every single node's test, for each trait and given no lead: the folder associations/, and the best of them."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dgm.association.genotypes.packed import PackedStudy
from dgm.association.hits.anchors import join_anchors
from dgm.association.hits.reading import HitFilter
from dgm.association.mixed.traits import MixedTrait
from dgm.core.graph import Graph
from dgm.core.native.bits import pack, unpack
from dgm.core.tasks import batches
from dgm.gwas.annotation.locating import NodeSites
from dgm.gwas.loci import ASSOCIATION_SCHEMA
from dgm.gwas.signals import Signals
from dgm.gwas.summary import BestNode
from dgm.runtime.run import OnePart, Run
from dgm.runtime.store import Store

_BLOCKS_PER_TASK = 50_000
#: So many places are listed, from so many of the best blocks.
_BEST_PLACES = 10
_BEST_BLOCKS = 2000


class BlockTests(NamedTuple):
    """(blocks,) each, for one trait."""

    scores: np.ndarray
    log10_p: np.ndarray
    #: The log odds ratio after one step from 0, or NaN for a block that cannot be tested.
    effects: np.ndarray
    #: Among the samples that have the trait.
    carriers: np.ndarray


@dataclass(frozen=True)
class Associations:
    store: Store
    #: By trait, the parts with its `BlockTests`.
    parts: list[list[str]]

    def of_trait(self, trait: int) -> BlockTests:
        """Those of the trait at this place, `trait`."""
        pieces = [BlockTests(**self.store.read_arrays(part)) for part in self.parts[trait]]
        return BlockTests(*map(np.concatenate, zip(*pieces, strict=True)))


def score_all_nodes(run: Run, traits: list[MixedTrait], signals: Signals) -> Associations:
    """Test every block for all `traits` in the first models of their `signals`, as a step of a `run`."""
    ranges = batches(signals.rounds[0][0].test.packed.n_blocks, _BLOCKS_PER_TASK)
    jobs = [
        partial(score_range, rounds[0].wanted, pack(trait.has_value[None]), blocks, f"associations/{number}")
        for number, (trait, rounds) in enumerate(zip(traits, signals.rounds, strict=True))
        for blocks in ranges
    ]
    parts = [record.part for record in run.in_waves("associations", "Testing every single node", OnePart, jobs)]
    return Associations(run.work, [parts[rows.start : rows.stop] for rows in batches(len(parts), len(ranges))])


def score_range(wanted: HitFilter, has_trait: np.ndarray, blocks: range, prefix: str) -> OnePart:
    """Task: the same for a range of blocks. `has_trait` (1, words) are the samples to count."""
    test = wanted.test()
    assert test.mixed
    patterns = test.packed.blocks.patterns[blocks.start : blocks.stop] & has_trait
    scores, slopes, variances = test.mixed.measures(patterns)
    effects = np.divide(slopes, variances, out=np.full(len(slopes), np.nan), where=variances > 0)
    tests = BlockTests(scores, test.log10_p(scores), effects, np.bitwise_count(patterns).sum(axis=1, dtype=np.int32))
    return OnePart(wanted.store.write_arrays(f"{prefix}-{blocks.start}", tests._asdict()))


def association_table(
    trait: str, tests: BlockTests, graph: Graph, block_of: np.ndarray, sites: NodeSites, nodes: range
) -> pa.Table:
    """One file of associations/.

    Args:
        trait: Its name.
        tests: Its blocks'.
        graph: With the nodes' names.
        block_of: (nodes,) The block of each node.
        sites: Where they lie.
        nodes: Those of this file.
    """
    rows = np.arange(nodes.start, nodes.stop)
    blocks = block_of[rows]
    effects = tests.effects[blocks]
    is_untested = np.isnan(effects)
    columns = {
        "trait": pa.repeat(trait, len(rows)),
        "node": graph.names.take(rows),
        "carriers": tests.carriers[blocks],
        "log10_p": tests.log10_p[blocks],
        "direction": pa.array(["lowers", "raises"]).take(pa.array((effects > 0) * 1, mask=is_untested)),
        "effect": pa.array(effects, mask=is_untested),
        **sites.columns(rows),
    }
    return pa.table(columns).cast(ASSOCIATION_SCHEMA)


def best_nodes(
    trait: MixedTrait, tests: BlockTests, graph: Graph, packed: PackedStudy, sites: NodeSites, products: pa.Array | None
) -> list[BestNode]:
    """The best node of each of a trait's best places, whether or not it is significant.

    Args:
        trait: With its levels.
        tests: Its blocks'.
        graph: The user's. Nodes that are close in it are one place.
        packed: The study.
        sites: Where the nodes lie.
        products: (nodes,) If the nodes are annotated genes.
    """
    testable = np.flatnonzero(~np.isnan(tests.effects))
    # A pattern and its complement tie, and the one that raises the trait is shown.
    order = np.lexsort((tests.effects[testable] <= 0, -tests.scores[testable].round(6)))
    blocks = testable[order[: min(_BEST_BLOCKS, max(_BEST_PLACES, packed.n_blocks // 100))]]
    _, firsts = np.unique(join_anchors(graph, packed.block_of, blocks), return_index=True)
    blocks = blocks[np.sort(firsts)[:_BEST_PLACES]]
    nodes = packed.block_nodes.first_nodes(blocks)
    places = pa.table(sites.columns(nodes)).to_pylist()
    return [
        BestNode(
            node=graph.names[node].as_py(),
            gene=place["gene"],
            product=None if products is None else products[node].as_py(),
            contig=place["contig"],
            position=place["position"],
            log10_p=float(tests.log10_p[block]),
            direction="raises" if tests.effects[block] > 0 else "lowers",
            carriers_by_level=trait.count_by_level(unpack(packed.of_nodes(np.array([node])), packed.n_samples)[0]),
        )
        for node, block, place in zip(nodes.tolist(), blocks, places, strict=True)
    ]
