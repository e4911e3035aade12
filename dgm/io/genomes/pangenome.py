"""The pangenome folder: Parquet parts of nodes, edges and links, and a manifest that names them.

The parts of nodes/ are consecutive ranges of rows, so a task can read any one of them alone.
"""

import hashlib
import json
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from dgm.core.checks import require_memory
from dgm.core.errors import InputError, OutageError
from dgm.core.native.bits import words_for
from dgm.core.notes import Notes
from dgm.core.types import Location
from dgm.core.version import __version__
from dgm.io.genomes.selection import select_samples
from dgm.io.storage import absolute, child, exists, read_bytes, redact, resolve

MANIFEST = "pangenome.json"
PANGENOME_FORMAT_VERSION = 1
#: What nodes/ may say of a node besides its name and its carriers.
DETAILS = ("sequence", "length", "annotation")
_MOST_NODES_IN_PART = 1 << 16
_PATTERN_BYTES_IN_PART = 1 << 24
PAIRS_IN_PART = 1 << 20
_BYTES_IN_BATCH = 1 << 20


@dataclass(frozen=True)
class Piece:
    """One Parquet file of the folder."""

    file: str
    rows: int
    crc32: int


@dataclass(frozen=True)
class Manifest:
    format_version: int
    #: Sorted. Sample j is bit j % 8 of byte j // 8 of a pattern.
    samples: list[str]
    nodes: list[Piece]
    edges: list[Piece]
    #: Empty unless the strands on which nodes meet are known.
    links: list[Piece]


def nodes_in_part(n_samples: int) -> int:
    return max(1, min(_MOST_NODES_IN_PART, _PATTERN_BYTES_IN_PART // -(-n_samples // 8)))


def nodes_table(names: pa.Array, details: Mapping[str, pa.Array], bits: np.ndarray, n_samples: int) -> pa.Table:
    width = -(-n_samples // 8)
    packed = pa.py_buffer(np.ascontiguousarray(bits.view(np.uint8)[:, :width]))
    patterns = pa.FixedSizeBinaryArray.from_buffers(pa.binary(width), len(bits), [None, packed]).cast(pa.binary())
    carriers = np.bitwise_count(bits).sum(axis=1, dtype=np.int64)
    table = pa.table({"node": names, **details, "carriers": carriers, "pattern": patterns})
    # Without this, Dask takes a column of bytes for text, and fails to decode it.
    column = {"name": "pattern", "field_name": "pattern", "pandas_type": "bytes", "numpy_type": "binary[pyarrow]"}
    hint = {"index_columns": [], "column_indexes": [], "columns": [{**column, "metadata": None}]}
    return table.replace_schema_metadata({"pandas": json.dumps(hint)})


def pairs_table(names: pa.Array, first: np.ndarray, second: np.ndarray, **more: pa.Array) -> pa.Table:
    """Edges or links, by name for people and by row of nodes/ for programs."""
    rows = {"source_row": first.astype(np.int32), "target_row": second.astype(np.int32)}
    return pa.table({"source": names.take(first), "target": names.take(second), **more, **rows})


def is_pangenome(folder: Location) -> bool:
    return exists(child(folder, MANIFEST))


@dataclass(frozen=True)
class PangenomeFolder:
    """Small enough to pass to a task."""

    url: str
    manifest: Manifest

    @classmethod
    def open(cls, location: Location, notes: Notes) -> "PangenomeFolder":
        url = absolute(location)
        label = redact(location)
        if not exists(child(url, "summary.json")):
            raise InputError(f"{label}: this pangenome is not finished. Run the same dgm pangenome again to resume it.")
        content = _content(url, MANIFEST)
        try:
            version = json.loads(content)["format_version"]
            if version != PANGENOME_FORMAT_VERSION:
                raise InputError(
                    f"{label}: this pangenome has format version {version!r}, and dgm {__version__} reads version "
                    f"{PANGENOME_FORMAT_VERSION}. Upgrade dgm, or build it again with --overwrite."
                )
            manifest = msgspec.json.decode(content, type=Manifest)
        except (json.JSONDecodeError, UnicodeError, KeyError, TypeError, msgspec.DecodeError):
            raise _damaged(url, MANIFEST) from None
        notes.record_file("graph", label, hashlib.sha256(content).hexdigest())
        return cls(url, manifest)

    def read(self, piece: Piece, columns: Sequence[str] | None = None) -> pa.Table:
        return pq.ParquetFile(pa.BufferReader(_checked(self.url, piece))).read(columns, use_threads=False)

    def read_nodes(self, piece: Piece) -> pa.Table:
        """A piece's names and details, without fetching its patterns. Whoever reads those checks the whole file."""
        filesystem, path = resolve(child(self.url, piece.file))
        try:
            with filesystem.open(path, "rb", cache_type="none") as file:
                parquet = pq.ParquetFile(file, page_checksum_verification=True, pre_buffer=True)
                table = parquet.read(_described(parquet.schema_arrow), use_threads=False)
        except OutageError:
            raise
        except Exception:  # Reading the whole file tells a damaged one from a missing one.
            table = self.read(piece)
        if len(table) != piece.rows or "node" not in table.column_names:
            raise _damaged(self.url, piece.file)
        return table.select(_described(table.schema))

    def pattern_pieces(self) -> list["PatternPiece"]:
        n_samples = len(self.manifest.samples)
        return [PatternPiece(piece.file, piece.rows, piece.crc32, self.url, n_samples) for piece in self.manifest.nodes]


@dataclass(frozen=True)
class PatternPiece(Piece):
    """A piece of nodes/, with all that a task needs to read its patterns."""

    folder: str
    n_samples: int

    def content(self) -> bytes:
        return _checked(self.folder, self)

    def batches(self) -> Iterator[np.ndarray]:
        """A few rows at a time, as `dgm.core.native.bits.pack` gives them."""
        file = pq.ParquetFile(pa.BufferReader(self.content()))
        width = -(-self.n_samples // 8)
        for batch in file.iter_batches(max(1, _BYTES_IN_BATCH // width), columns=["pattern"], use_threads=False):
            column = batch[0].cast(pa.binary(width))
            bits = np.zeros((len(batch), words_for(self.n_samples)), np.uint64)
            packed = np.frombuffer(column.buffers()[1], np.uint8, len(column) * width, column.offset * width)
            bits.view(np.uint8)[:, :width] = packed.reshape(-1, width)
            yield bits

    def selected(self, columns: np.ndarray) -> Iterator[np.ndarray]:
        return (select_samples(bits, np.arange(len(bits)), columns) for bits in self.batches())


@dataclass(frozen=True)
class StoredPatterns:
    """Some samples of a pangenome's presence matrix, which is left in its folder."""

    pieces: list[PatternPiece]
    #: The folder's row of each node, and its column of each sample.
    rows: np.ndarray
    columns: np.ndarray

    def identity(self) -> object:
        return [(piece.rows, piece.crc32) for piece in self.pieces], self.columns

    def read(self) -> np.ndarray:
        needed = 16 * len(self.rows) * words_for(len(self.columns))
        require_memory(needed, f"{redact(self.pieces[0].folder)}: reading it", "Use a larger machine.")
        chosen = [bits for piece in self.pieces for bits in piece.selected(self.columns)]
        return np.asarray(np.concatenate(chosen)[self.rows])


def _described(schema: pa.Schema) -> list[str]:
    return [name for name in ("node", *DETAILS) if name in schema.names]


def _checked(url: str, piece: Piece) -> bytes:
    content = _content(url, piece.file)
    if zlib.crc32(content) != piece.crc32:
        raise _damaged(url, piece.file)
    return content


def _content(url: str, name: str) -> bytes:
    try:
        return read_bytes(child(url, name))
    except FileNotFoundError:
        raise _damaged(url, name, "missing") from None
    except Exception as error:  # Each fsspec backend has its own exceptions.
        raise InputError(f"{redact(child(url, name))}: it cannot be read ({redact(error)}).") from None


def _damaged(url: str, name: str, how: str = "damaged") -> InputError:
    return InputError(
        f"{redact(child(url, name))} is {how}. Restore it from a copy, or build the pangenome again with --overwrite."
    )
