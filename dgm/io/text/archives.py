"""The graph files in folders and archives. Archives are read in memory and never unpacked."""

import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO, Any, NamedTuple, cast

from dgm.core.errors import InputError
from dgm.core.notes import Notes
from dgm.core.types import Location
from dgm.io.storage import child, is_folder, redact, resolve
from dgm.io.text.file import EXPANSION_CHECKED_FROM, MAX_EXPANSION, InputFile

_GRAPH_FILE = re.compile(
    r"(?!readme|licen[cs]e).*\.(gpml|kgml|xml|graphml|gml|sif|tsv|csv|txt|tab|edges|edgelist|parquet)(\.(gz|bz2|xz))?",
    re.IGNORECASE,
)


_DAMAGE = tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError, OSError, ValueError
#: A member's name and size, and how to open it.
_Entry = tuple[str, int, Callable[[], IO[bytes]]]


class Member(NamedTuple):
    """A file to read. `content` is None where it has still to be opened."""

    location: str
    content: bytes | None
    #: False for a file in a folder or archive whose name is not a graph's.
    is_graph: bool = True


def members(source: Location) -> Iterator[Member]:
    """The file itself, or the files in a folder or archive, less hidden ones."""
    if is_folder(source):
        filesystem, root = resolve(source)
        for path in sorted(filesystem.find(root)):
            inner = path.removeprefix(root).lstrip("/")
            if not _is_hidden(inner):
                yield Member(child(source, inner), None, _is_graph(inner))
        return
    file = InputFile(source, "graph", Notes(quiet=True))
    is_zip = file.head.startswith(b"PK\x03\x04") and not file.label.lower().endswith(".xlsx")
    if not is_zip and file.head[257:262] != b"ustar":
        yield Member(file.label, file.read_bytes())
        return
    try:
        for name, size, open_member in (_zip_members if is_zip else _tar_members)(file):
            if not _is_hidden(name):
                file.require_memory(12 * size * _is_graph(name))
                yield Member(
                    f"{redact(source)}/{name}", open_member().read() if _is_graph(name) else None, _is_graph(name)
                )
    except _DAMAGE as error:
        if isinstance(error, InputError):
            raise
        raise file.error(f"the archive is truncated, damaged or encrypted ({error}). Copy it again.") from None


def _is_hidden(path: str) -> bool:
    return any(re.match(r"\.[^.]|__MACOSX$", name) for name in path.split("/"))


def _is_graph(path: str) -> bool:
    return _GRAPH_FILE.fullmatch(path.rpartition("/")[2]) is not None


def _zip_members(file: InputFile) -> Iterator[_Entry]:
    content = file.read_bytes(2)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > max(
            EXPANSION_CHECKED_FROM, MAX_EXPANSION * len(content)
        ):
            raise file.error(f"its decompressed size passes the limit of {MAX_EXPANSION} times its own.")
        for entry in archive.infolist():
            if not entry.is_dir():
                yield entry.filename, entry.file_size, partial(archive.open, entry)


class _Chunks(io.RawIOBase):
    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks, self._rest, self.count = chunks, memoryview(b""), 0

    def readinto(self, buffer: Any) -> int:
        self._rest = self._rest or memoryview(next(self._chunks, b""))
        size = min(len(buffer), len(self._rest))
        buffer[:size], self._rest, self.count = self._rest[:size], self._rest[size:], self.count + size
        return size


def _tar_members(file: InputFile) -> Iterator[_Entry]:
    stream = _Chunks(file.chunks())
    with tarfile.open(fileobj=stream, mode="r|") as archive:
        for entry in archive:
            if entry.isfile():
                yield entry.name, entry.size, cast(Callable[[], IO[bytes]], partial(archive.extractfile, entry))
        end = archive.offset
    # Reading on checks the compression's checksum. tarfile takes a cut between two members for the end.
    while stream.read(1 << 20):
        pass
    if stream.count < end + tarfile.BLOCKSIZE:
        raise EOFError("it has no end mark")
