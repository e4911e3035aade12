"""A stretch of sequence round a node, long enough for BLAST: the median node has only some 40 bases."""

import numpy as np

from dgm.io.graphs.sequence_graphs import reverse_complement
from dgm.significant.packed import Packed
from dgm.significant.sequences import Joins

_FLANK = 500
_MOST_STEPS = 2000


def extended_sequence(joins: Joins, packed: Packed, node: int) -> str:
    """Follow the graph both ways, each time to the node that keeps most of the samples that carry all so far."""
    carriers = packed.of_nodes(np.array([node]))[0]
    sides = []
    for first_sign in "+-":
        current = node
        sign = first_sign
        added = ""
        seen = {node}
        while len(added) < _FLANK and len(seen) < _MOST_STEPS:
            steps = [
                step for step in joins.following(current, sign) if step[0] not in seen and joins.strand(step[0], "+")
            ]
            kept = carriers & packed.of_nodes(np.array([step[0] for step in steps], np.int64))
            if not kept.any():
                break
            best = int(np.bitwise_count(kept).sum(axis=1).argmax())
            current, sign, overlap = steps[best]
            carriers = kept[best]
            added += joins.strand(current, sign)[overlap:]
            seen.add(current)
        sides.append(added[: 2 * _FLANK])
    return reverse_complement(sides[1]) + joins.strand(node, "+") + sides[0]
