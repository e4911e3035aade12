"""The pangenome as GFA 1, for Bandage."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dgm.core.graph import TEXT, text_array
from dgm.pangenome.search import Built
from dgm.runtime.store import Store

GFA = "pangenome.gfa"
#: A name is printable ASCII without spaces, and cannot start with * or =.
_UNSAFE = r"^[*=]|[^!-~]|%"


def to_gfa(store: Store, built: Built) -> bytes:
    return b"".join([b"H\tVN:Z:1.0\n", *_segments(store, built), *_links(store, built)])


def _segments(store: Store, built: Built) -> Iterator[bytes]:
    """Bandage shows DP as depth, and so draws common nodes thicker."""
    for part in built.nodes:
        nodes = store.read_table(part.part)
        sequences = nodes["sequence"].fill_null("*") if "sequence" in nodes.column_names else "*"
        lengths = _joined("\tLN:i:", nodes["length"]).fill_null("") if "length" in nodes.column_names else ""
        yield _lines("S\t", _safe(nodes["node"]), "\t", sequences, lengths, "\tDP:f:", nodes["carriers"])


def _links(store: Store, built: Built) -> Iterator[bytes]:
    for part in built.wiring.links or built.wiring.edges:
        pairs = store.read_table(part.part)
        leaving = "+"
        entering = "+"
        overlap = "*"
        if built.wiring.links:
            leaving, entering = (pc.utf8_slice_codeunits(pairs["strands"], at, at + 1) for at in (0, 1))
            overlap = pairs["overlap"]
        source = _safe(pairs["source"])
        target = _safe(pairs["target"])
        yield _lines("L\t", source, "\t", leaving, "\t", target, "\t", entering, "\t", overlap)


def _safe(names: pa.ChunkedArray) -> pa.ChunkedArray | pa.Array:
    def escaped(found: re.Match[str]) -> str:
        return "".join(f"%{byte:02X}" for byte in found[0].encode())

    if not pc.any(pc.match_substring_regex(names, _UNSAFE)).as_py():
        return names
    return text_array(re.sub(_UNSAFE, escaped, name) for name in names.to_pylist())


def _joined(*fields: str | pa.ChunkedArray) -> pa.ChunkedArray:
    texts = (pa.scalar(field, TEXT) if isinstance(field, str) else field.cast(TEXT) for field in (*fields, ""))
    return pc.binary_join_element_wise(*texts)


def _lines(*fields: str | pa.ChunkedArray) -> bytes:
    return "".join(np.asarray(_joined(*fields, "\n"))).encode()
