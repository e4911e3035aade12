"""Writing GFA 1, for Bandage. Each argument is a column, or one text for all rows."""

import re
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dgm.core.graph import TEXT, text_array

HEADER = b"H\tVN:Z:1.0\n"
#: A name in GFA or FASTA is printable ASCII without spaces, and GFA's cannot start with * or =.
_UNSAFE = r"^[*=]|[^!-~]|%"

Column: TypeAlias = pa.Array | pa.ChunkedArray


def safe_name(name: str) -> str:
    """With what a name cannot hold written as in a URL."""
    return re.sub(_UNSAFE, lambda found: "".join(f"%{byte:02X}" for byte in found[0].encode()), name)


def segment_lines(names: Column, sequences: Column | None, tags: dict[str, Column]) -> bytes:
    """`tags` are by their name and type, such as "LN:i". A null leaves a sequence or a tag out."""
    fields = ["S\t", _safe_names(names), "\t", "*" if sequences is None else sequences.fill_null("*")]
    fields += [_joined(f"\t{tag}:", values).fill_null("") for tag, values in tags.items()]
    return _lines(*fields)


def link_lines(
    sources: Column,
    targets: Column,
    source_strands: Column | str = "+",
    target_strands: Column | str = "+",
    overlaps: Column | str = "*",
) -> bytes:
    source = _joined(_safe_names(sources), "\t", source_strands)
    target = _joined(_safe_names(targets), "\t", target_strands)
    return _lines("L\t", source, "\t", target, "\t", overlaps)


def _safe_names(names: Column) -> Column:
    if not pc.any(pc.match_substring_regex(names, _UNSAFE)).as_py():
        return names
    return text_array(map(safe_name, names.to_pylist()))


def _joined(*fields: Column | str) -> Column:
    texts = (pa.scalar(field, TEXT) if isinstance(field, str) else field.cast(TEXT) for field in (*fields, ""))
    return pc.binary_join_element_wise(*texts)


def _lines(*fields: Column | str) -> bytes:
    return "".join(np.asarray(_joined(*fields, "\n"))).encode()
