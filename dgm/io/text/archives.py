"""The files in folders and archives. Archives are read in memory and never unpacked."""

import io
import lzma
import math
import re
import tarfile
import zipfile
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO, NamedTuple, cast

from dgm.core.errors import InputError
from dgm.core.notes import Notes
from dgm.core.types import Location
from dgm.io.storage import child, is_folder, redact, resolve
from dgm.io.text.file import EXPANSION_CHECKED_FROM, MAX_EXPANSION, InputFile, is_hidden

_GRAPH_FILE = re.compile(
    r"(?!readme|licen[cs]e).*\.(gpml|kgml|xml|graphml|gml|gexf|sif|mitab|tsv|csv|txt|tab|edges|edgelist|parquet)(\.(gz|bz2|xz|zst))?",
    re.IGNORECASE,
)


_DAMAGE = tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError, OSError, ValueError


class Entry(NamedTuple):
    name: str
    size: int
    read: Callable[[], bytes]
    is_link: bool = False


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
            if not is_hidden(inner):
                yield Member(child(source, inner), None, _is_graph(inner))
        return
    file = InputFile(source, "graph", Notes(quiet=True), unzip=False)
    if not is_zip(file) and not is_tar(file):
        yield Member(file.label, file.read_bytes())
        return
    with explaining_damage(file.label):
        for name, size, read, is_link in (_zip_members if is_zip(file) else tar_members)(file):
            if not is_hidden(name) and not is_link:
                file.require_memory(12 * size * _is_graph(name))
                yield Member(f"{redact(source)}/{name}", read() if _is_graph(name) else None, _is_graph(name))


def is_zip(file: InputFile) -> bool:
    """Spreadsheets are zip files too, and are not meant."""
    is_sheet = file.label.lower().endswith(".xlsx") or b"xl/workbook" in file.head
    return file.head.startswith(b"PK\x03\x04") and not (is_sheet and not file.label.lower().endswith(".zip"))


def is_tar(file: InputFile) -> bool:
    return file.head[257:262] == b"ustar"


@contextmanager
def explaining_damage(label: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{label}: the archive is truncated, damaged or encrypted ({redact(error)}). Copy it again."
        ) from None


@contextmanager
def open_zip(location: Location) -> Iterator[zipfile.ZipFile]:
    """For reading some members, and not the rest."""
    filesystem, path = resolve(location)
    with explaining_damage(redact(location)), filesystem.open(path, "rb") as file, zipfile.ZipFile(file) as archive:
        yield archive


def _is_graph(path: str) -> bool:
    return _GRAPH_FILE.fullmatch(path.rpartition("/")[2]) is not None


def _zip_members(file: InputFile) -> Iterator[Entry]:
    content = file.read_bytes(2)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > max(
            EXPANSION_CHECKED_FROM, MAX_EXPANSION * len(content)
        ):
            raise file.error(f"its decompressed size passes the limit of {MAX_EXPANSION} times its own.")
        for entry in archive.infolist():
            if not entry.is_dir():
                yield Entry(entry.filename, entry.file_size, partial(archive.read, entry))


class _ForwardOnlyFile:
    """Chunks as a file that can seek, but only onwards. What is passed over is never copied."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks = chunks
        self._rest = memoryview(b"")
        self._position = 0

    def _advance(self, size: float) -> Iterator[memoryview]:
        while size > 0 and (rest := self._rest or memoryview(next(self._chunks, b""))):
            piece = rest[: int(min(size, len(rest)))]
            self._rest = rest[len(piece) :]
            self._position = self._position + len(piece)
            size -= len(piece)
            yield piece

    def read(self, size: int) -> bytes:
        return b"".join(self._advance(size))

    def seek(self, position: float) -> None:
        deque(self._advance(position - self._position), 0)

    def tell(self) -> int:
        return self._position


def tar_members(file: InputFile) -> Iterator[Entry]:
    """Each must be read, if at all, before the next is asked for."""
    stream = _ForwardOnlyFile(file.chunks())

    def content(entry: tarfile.TarInfo) -> bytes:
        if not entry.isfile() or entry.issparse():
            raise file.error(f"{entry.name} is a link or a sparse file. Pack it again with tar -h --hard-dereference.")
        if len(found := stream.read(entry.size)) < entry.size:
            raise EOFError(f"it ends within {entry.name}")
        return found

    with explaining_damage(file.label), tarfile.TarFile(fileobj=cast(IO[bytes], stream)) as archive:
        for entry in archive:
            if entry.isfile() or entry.islnk() or entry.issym():
                yield Entry(entry.name, entry.size, partial(content, entry), not entry.isfile())
        # Reading on checks the compression's checksum. tarfile takes a cut between two members for the end.
        stream.seek(math.inf)
        if stream.tell() < archive.offset + tarfile.BLOCKSIZE:
            raise EOFError("it has no end mark")
