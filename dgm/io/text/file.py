"""The one way that input files are opened: storage, compression, encoding and line ends."""

import bz2
import codecs
import gzip
import hashlib
import io
import lzma
import re
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, cast

import pyarrow as pa

from dgm.core.checks import require_memory
from dgm.core.errors import InputError, OutageError, quote
from dgm.core.notes import Notes
from dgm.core.tasks import Stopped
from dgm.core.types import Location
from dgm.io.storage import is_local, is_location, redact, resolve
from dgm.io.text.foreign import binary_format, text_format

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

BLOCK_BYTES = 4 << 20
MAX_LINE_BYTES = 64 << 20
#: Real presence tables shrink about 65-fold; gzip can reach 1,030-fold.
MAX_EXPANSION = 500
EXPANSION_CHECKED_FROM = 128 << 20

_DECOMPRESSORS: list[tuple[bytes, Callable[..., Any]]] = [
    (rb"\x1f\x8b", gzip.open),
    (rb"BZh\d1AY&SY", bz2.open),
    (rb"\xfd7zXZ\x00", lzma.open),
    # A frame, or the skippable one that pzstd starts with.
    (rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", lambda stream: io.BufferedReader(_Zstd(stream), 16)),
]
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# A UTF-8 sequence, or a run of high bytes as in Cyrillic, Greek and East Asian code pages.
_NOT_WESTERN = re.compile(rb"[\xc2-\xc5\xce\xcf][\x80-\xbf]|[\x80-\x9f\xa1-\xff]{3}")


class _Hashed(io.RawIOBase):
    """Hashes and counts the stored bytes as they pass."""

    def __init__(self, stream: BinaryIO) -> None:
        self.stream = stream
        self.hasher = hashlib.sha256()
        self.count = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self.stream.read(len(buffer))
        buffer[: len(data)] = data
        self.hasher.update(data)
        self.count += len(data)
        return len(data)


class _Zstd(io.RawIOBase):
    def __init__(self, stream: BinaryIO) -> None:
        self._stream = pa.CompressedInputStream(stream, "zstd")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer") -> int:
        try:
            return int(self._stream.readinto(buffer))
        except OSError as error:
            if "too much memory" in str(error):
                raise OSError("its zstd window is over 128 MiB: compress it again with --long=27 at most") from None
            raise EOFError(error) from None


class InputFile:
    """A file that is read once, from start to end, so that pipes work too. Its hash goes to the notes."""

    def __init__(
        self, location: Location, role: str, notes: Notes, content: bytes | None = None, *, unzip: bool = True
    ) -> None:
        """With `unzip`, a zip archive that holds one file reads as that file."""
        if not is_location(location):
            raise InputError(f"The {role} must be a path or a supported table, not a {type(location).__name__}.")
        self.location = location
        self.label = redact(location)
        self.role = role
        self.notes = notes
        #: Lifted by a reader that holds little at a time, for archives of near copies.
        self.max_expansion: float = MAX_EXPANSION
        #: What has the file's ending: the label, or the member of a zip archive.
        self.name = self.label
        self._chunks = self._read_chunks(content, unzip)
        #: The first few megabytes, decompressed but not decoded.
        self.head = next(self._chunks, b"")

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(f"{self.label}{'' if line is None else f', line {line}'}: {cause}")

    @cached_property
    def preview(self) -> str:
        """The start of the file as text, for recognising its format."""
        text = self.head[: 1 << 16].decode(wide_encoding(self.head) or "utf-8", "replace")
        return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")

    def chunks(self) -> Iterator[bytes]:
        return chain([self.head], self._chunks)

    def read_bytes(self, memory_factor: float = 4) -> bytes:
        """The whole content; `memory_factor` is how much larger it will be once parsed."""
        chunks = []
        size = 0
        for chunk in self.chunks():
            chunks.append(chunk)
            size += len(chunk)
            self.require_memory(size * memory_factor)
        return b"".join(chunks)

    def require_memory(self, needed: float) -> None:
        require_memory(needed, f"{self.label}: reading it", "Use a larger machine, or a part of the file.")

    def blocks(self) -> Iterator[tuple[int, bytes]]:
        """Whole lines in UTF-8, each ended by LF, a few megabytes at a time, with the number of the first."""
        self._refuse_binary()
        line = 1
        rest = b""
        code_page = _CodePage(self)
        for chunk in chain(self._narrow_chunks(), [None]):
            if chunk is None:
                block = rest + b"\n" if rest and not rest.endswith(b"\r") else rest
                rest = b""
            else:
                # A final CR waits, since its LF may start the next chunk.
                end = max(chunk.rfind(b"\n"), chunk.rfind(b"\r", 0, len(chunk) - 1)) + 1
                block = rest + chunk[:end] if end else b""
                rest = chunk[end:] if end else rest + chunk
            if len(rest) > MAX_LINE_BYTES:
                raise self.error(f"the line is longer than the limit of {MAX_LINE_BYTES >> 20} MiB. Is it text?", line)
            if b"\r" in block:
                block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            if (nul := block.find(b"\0")) >= 0:
                raise self.error(
                    "it holds a NUL byte, so it is damaged or not text. Save it as plain UTF-8 text.",
                    line + block.count(b"\n", 0, nul),
                )
            if block:
                yield line, block if block.isascii() else code_page.to_utf8(block, line)
                line += block.count(b"\n")

    def lines(self, memory_factor: float = 4) -> Iterator[tuple[int, str]]:
        """Each line with its number, without its end."""
        size = 0
        for first, block in self.blocks():
            size += len(block)
            self.require_memory(size * memory_factor)
            yield from enumerate(block.decode().split("\n")[:-1], first)

    def read_text(self, memory_factor: float) -> str:
        """The whole text, for formats such as JSON whose lines mean nothing."""
        self._refuse_binary()
        content = self.read_bytes(memory_factor)
        if encoding := wide_encoding(content):
            try:
                return content.decode(encoding)
            except UnicodeError:
                raise self.error(f"it is cut short or is not valid {encoding.upper()}. Save it as UTF-8.") from None
        return _CodePage(self).to_utf8(content, 1).decode()

    def refuse_foreign(self) -> None:
        """Name a known format that dgm does not read, before it fails as a table or as GraphML."""
        if cause := binary_format(self.head) or text_format(self.preview):
            raise self.error(cause)

    def _refuse_binary(self) -> None:
        if cause := binary_format(self.head):
            raise self.error(cause)

    def _narrow_chunks(self) -> Iterator[bytes]:
        encoding = wide_encoding(self.head)
        if encoding is None:
            yield from self.chunks()
            return
        try:
            for text in codecs.iterdecode(self.chunks(), encoding):
                yield text.encode()
        except UnicodeError:
            raise self.error(f"it is cut short or is not valid {encoding.upper()}. Save it as UTF-8.") from None

    def _read_chunks(self, content: bytes | None, unzip: bool) -> Iterator[bytes]:
        with self._open() if content is None else io.BytesIO(content) as stored:
            hashed = _Hashed(stored)
            size = 0
            try:
                stream: io.BufferedReader = io.BufferedReader(hashed, 1 << 16)
                if unzip and stream.peek(4).startswith(b"PK\x03\x04"):
                    stream = self._unzipped(stream, stored)
                stream = _decompressed(stream)
                while chunk := stream.read(BLOCK_BYTES):
                    size += len(chunk)
                    if size > EXPANSION_CHECKED_FROM and size > self.max_expansion * hashed.count:
                        raise self.error(
                            f"its decompressed size passes the limit of {MAX_EXPANSION} times its own. "
                            "If it really is data, decompress it first."
                        )
                    yield chunk
            except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile, zipfile.BadZipFile) as error:
                raise self.error(f"the compressed file is truncated or damaged ({error}). Copy it again.") from None
            except (OSError, NotImplementedError, UnicodeError, OverflowError) as error:  # The last three: zipfile.
                raise self.error(f"it is damaged or could not be read ({redact(error)}).") from None
        self.notes.record_file(self.role, self.label, hashed.hasher.hexdigest())

    def _unzipped(self, stream: io.BufferedReader, stored: BinaryIO) -> io.BufferedReader:
        """The archive's one file; or the archive itself, if it has more or is a workbook."""
        if stored.seekable():
            position = stored.tell()
            with zipfile.ZipFile(stored) as archive:
                is_single = _only_member(archive) is not None
            stored.seek(position)
            if not is_single:
                return stream
        # The list of members is at the end, so a stream must be held.
        held = io.BytesIO()
        while chunk := stream.read(BLOCK_BYTES):
            held.write(chunk)
            self.require_memory(2 * held.tell())
        archive = zipfile.ZipFile(held)
        if (member := _only_member(archive)) is None:
            held.seek(0)
            return io.BufferedReader(held)
        self.name = member
        try:
            return io.BufferedReader(cast(io.RawIOBase, archive.open(member)))
        except RuntimeError as error:
            raise self.error(
                f"the zip archive is encrypted, or packed in an unusual way ({error}). Unpack it."
            ) from None

    def _open(self) -> BinaryIO:
        filesystem, path = resolve(self.location)
        try:
            if self.location == "-":
                return cast(BinaryIO, _Hashed(sys.stdin.buffer))  # Closing this leaves standard input open.
            if is_local(self.location):  # fsspec seeks as it opens, which a pipe cannot.
                return Path(path).open("rb")
            return cast(BinaryIO, filesystem.open(path, "rb"))
        except FileNotFoundError as error:
            if error.__cause__ and getattr(error.__cause__, "status", 404) != 404:  # fsspec's word for any HTTP fault.
                raise self.error(f"it cannot be opened ({redact(error.__cause__)}).") from None
            raise self.error(f"no such file. Check the path given as the {self.role}.") from None
        except IsADirectoryError:
            raise self.error(f"this is a folder, and the {self.role} must be a file.") from None
        except (OutageError, Stopped):
            raise
        except Exception as error:  # Each fsspec backend has its own exceptions.
            raise self.error(f"it cannot be opened ({redact(error)}).") from None


def _only_member(archive: zipfile.ZipFile) -> str | None:
    names = [name for name in archive.namelist() if not name.endswith("/") and not is_hidden(name)]
    names = [name for name in names if not re.match(r"(?i)readme|licen[cs]e", name.rpartition("/")[2])]
    return names[0] if len(names) == 1 else None


def is_hidden(path: str) -> bool:
    return any(re.match(r"\.[^.]|__MACOSX$", name) for name in path.split("/"))


def is_compressed(content: bytes) -> bool:
    return any(re.match(magic, content) for magic, _ in _DECOMPRESSORS)


def _decompressed(stream: io.BufferedReader, layers: int = 2) -> io.BufferedReader:
    """Undo compression, known by its magic bytes. Browsers and pipelines sometimes apply it twice."""
    for magic, decompressor in _DECOMPRESSORS:
        if layers and re.match(magic, stream.peek(10)):
            return _decompressed(decompressor(stream), layers - 1)
    return stream


def wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    even = head[0:200:2]
    odd = head[1:200:2]
    if odd and odd.count(0) > 0.7 * len(odd) and not even.count(0):
        return "utf-16-le"
    if odd and even.count(0) > 0.7 * len(even) and not odd.count(0):
        return "utf-16-be"
    return None


class _CodePage:
    """Takes text as UTF-8, or else as Windows-1252 with a warning, and refuses a mix of the two."""

    def __init__(self, file: InputFile) -> None:
        self.file = file
        self.encoding = ""

    def to_utf8(self, block: bytes, line: int) -> bytes:
        try:
            encoding = "utf-8"
            text = block.decode()
            position = 0
        except UnicodeDecodeError as error:
            encoding = "cp1252"
            text = block.decode("cp1252", "replace")
            position = error.start
        line += block.count(b"\n", 0, position)
        is_legacy = encoding == "cp1252"
        if self.encoding not in ("", encoding) or (is_legacy and ("\ufffd" in text or _NOT_WESTERN.search(block))):
            raise self.file.error("its encoding is mixed or unknown. Save the file as UTF-8.", line)
        if is_legacy and not self.encoding:
            self.file.notes.warn(
                f"{self.file.label} is not UTF-8 and was read as Windows-1252: line {line} has "
                f"{quote(text[max(0, position - 8) : position + 8])}. If that looks wrong, save the file as UTF-8."
            )
        self.encoding = encoding
        # Files that were joined with cat carry a byte-order mark in the middle too.
        return text.replace("\ufeff", "").encode()
