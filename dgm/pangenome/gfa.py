"""The pangenome as GFA 1, for Bandage."""

import pyarrow.compute as pc

from dgm.io.graphs import gfa_writer
from dgm.pangenome.search import Built
from dgm.runtime.store import Store

GFA = "pangenome.gfa"


def to_gfa(store: Store, built: Built) -> bytes:
    """The whole file, from the parts in `store` that `built` names."""
    lines = [gfa_writer.HEADER]
    for part in built.nodes:
        nodes = store.read_table(part.part)
        sequences = nodes["sequence"] if "sequence" in nodes.column_names else None
        tags = {"LN:i": nodes["length"]} if "length" in nodes.column_names else {}
        # Bandage shows DP as depth, and so draws common nodes thicker.
        lines.append(gfa_writer.segment_lines(nodes["node"], sequences, {**tags, "DP:f": nodes["carriers"]}))
    for part in built.wiring.links or built.wiring.edges:
        pairs = store.read_table(part.part)
        if built.wiring.links:
            leaving = pc.utf8_slice_codeunits(pairs["strands"], 0, 1)
            entering = pc.utf8_slice_codeunits(pairs["strands"], 1, 2)
            lines.append(gfa_writer.link_lines(pairs["source"], pairs["target"], leaving, entering, pairs["overlap"]))
        else:
            lines.append(gfa_writer.link_lines(pairs["source"], pairs["target"]))
    return b"".join(lines)
