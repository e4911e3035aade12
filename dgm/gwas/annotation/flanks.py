"""A stretch of sequence round a node, long enough for BLAST: the median node has only some 40 bases."""

import numpy as np

from dgm.association.genotypes.packed import PackedStudy
from dgm.association.genotypes.sequences import SequenceLinks
from dgm.core.dna import reverse_complement

_FLANK = 500
_MOST_STEPS = 2000


def extended_sequence(links: SequenceLinks, packed: PackedStudy, node: int) -> str:
    """Follow the graph both ways, each time to the node that keeps most of the samples that carry all so far.

    Args:
        links: How the nodes' sequences join.
        packed: Who carries them.
        node: The one in the middle.
    """
    after, carriers = _flank(links, packed, node, "+", packed.of_nodes(np.array([node]))[0])
    before, _ = _flank(links, packed, node, "-", carriers)
    return reverse_complement(before) + links.sequence(node, "+") + after


def _flank(
    links: SequenceLinks, packed: PackedStudy, node: int, strand: str, carriers: np.ndarray
) -> tuple[str, np.ndarray]:
    """The bases that follow a node on one strand, and those of the `carriers` (words,) that have them all."""
    flank = ""
    seen = {node}
    while len(flank) < _FLANK and len(seen) < _MOST_STEPS:
        steps = links.following(node, strand)
        steps = [step for step in steps if step.node not in seen and links.sequence(step.node, "+")]
        kept = carriers & packed.of_nodes(np.array([step.node for step in steps], np.int64))
        if not kept.any():
            break
        best = int(np.bitwise_count(kept).sum(axis=1).argmax())
        node, strand, overlap = steps[best]
        carriers = kept[best]
        flank += links.sequence(node, strand)[overlap:]
        seen.add(node)
    return flank[: 2 * _FLANK], carriers
