"""A file system that tries again after a passing fault, and what counts as one."""

import errno
import io
import re
import socket
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, BinaryIO, Protocol, TypeVar

from fsspec import AbstractFileSystem

from dgm.core.errors import DgmError
from dgm.core.tasks import Stopped

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

Answer = TypeVar("Answer")

#: As a network disk reports that its server is away. An object store's client also uses the second set.
_DISK_AWAY = {"ESTALE", "ETIMEDOUT", "EAGAIN", "ENOTCONN", "EHOSTDOWN", "EREMOTEIO"}
_STORE_AWAY = {*_DISK_AWAY, "EIO", "EBUSY", "EHOSTUNREACH", "ENETUNREACH", "ENETDOWN"}
#: By name, so that no client library is imported: those of Python, aiohttp, botocore and Azure.
_BROKEN_OFF = {
    *("ConnectionError", "TimeoutError", "IncompleteRead", "ClientConnectionError", "ClientPayloadError"),
    *("HTTPClientError", "IncompleteReadError", "ResponseParserError", "ServiceRequestError", "ServiceResponseError"),
}
_SAYS_BUSY = re.compile(r"slow ?down|unavailable|timed out|try again|too many requests", re.IGNORECASE)


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__


def http_status(error: BaseException) -> int | None:
    """The status with which a server refused, however its client library wraps that."""
    for cause in _causes(error):
        response = getattr(cause, "response", None)
        in_boto = response.get("ResponseMetadata", {}).get("HTTPStatusCode") if isinstance(response, dict) else None
        # aiohttp gives the code 400 to its own parser's errors, as for a download that breaks off.
        names = ["status"] if type(cause).__module__.startswith("aiohttp") else ["status", "status_code", "code"]
        for status in (in_boto, *(getattr(cause, name, None) for name in names)):
            if isinstance(status, int) and 400 <= status < 600:
                return status
    return None


def is_passing(error: BaseException, on_disk: bool) -> bool:
    """Whether the same request may succeed later. A refusal, a missing file and a bad certificate will not."""
    codes = {errno.errorcode.get(cause.errno or 0) for cause in _causes(error) if isinstance(cause, OSError)}
    if on_disk:
        return bool(codes & _DISK_AWAY)
    if status := http_status(error):
        return status in (408, 429, 500, 502, 503, 504) or isinstance(error, TimeoutError) or "EBUSY" in codes
    kinds = {kind.__name__ for cause in _causes(error) for kind in type(cause).__mro__}
    if any("Cert" in kind or kind == "SSLError" for kind in kinds):
        return False
    says_so = type(error) is OSError and _SAYS_BUSY.search(str(error)) is not None
    return bool(kinds & _BROKEN_OFF or codes & _STORE_AWAY) or isinstance(error, socket.gaierror) or says_so


class Attempt(Protocol):
    def __call__(self, request: Callable[[], Answer], /) -> Answer: ...


def _retried(name: str) -> Callable[..., object]:
    def method(self: "PatientFileSystem", *arguments: object, **options: object) -> object:
        return self._attempt(partial(getattr(self._inner, name), *arguments, **options))

    return method


class PatientFileSystem(AbstractFileSystem):
    """Passes each request that is safe to repeat through `attempt`."""

    cachable = False

    def __init__(self, inner: AbstractFileSystem, attempt: Attempt) -> None:
        super().__init__()
        self._inner = inner
        self._attempt = attempt
        self.protocol = inner.protocol
        self.unstrip_protocol = inner.unstrip_protocol

    info, ls, find, glob = map(_retried, ("info", "ls", "find", "glob"))
    cat_file, pipe_file, makedirs, rm = map(_retried, ("cat_file", "pipe_file", "makedirs", "rm"))

    # fsspec's own versions of these three take any fault for a "no", and s3fs lists to tell a file from a folder.
    def exists(self, path: str) -> bool:
        return self._about(path) is not None

    def isfile(self, path: str) -> bool:
        return (self._about(path) or {}).get("type") == "file"

    def isdir(self, path: str) -> bool:
        about = self._about(path) or {}
        if about.get("type") == "file" and about.get("size") == 0:
            # Some tools mark a folder with an empty object of its name.
            with suppress(PermissionError):
                return bool(self._attempt(partial(self._inner.isdir, path)))
        return about.get("type") == "directory"

    def _about(self, path: str) -> dict[str, object] | None:
        try:
            return dict(self._attempt(partial(self._inner.info, path)))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def open(self, path: str, mode: str = "rb", **options: object) -> object:
        opener = partial(self._inner.open, path, mode, **options)
        return _ResumingFile(opener, self._attempt) if mode == "rb" else opener()


class _ResumingFile(io.RawIOBase):
    """After a fault it opens the file again, and reads on from where it was."""

    _file: BinaryIO | None = None

    def __init__(self, opener: Callable[[], BinaryIO], attempt: Attempt) -> None:
        self._opener = opener
        self._attempt = attempt
        self._position = 0
        self._is_broken = False
        self._file = attempt(opener)
        self._version = _version_of(self._file)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return self._file is not None and self._file.seekable()

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._attempt(partial(self._on_file, lambda file: file.seek(offset, whence)))
        return self._position

    def read(self, size: int | None = -1) -> bytes:
        try:
            return self._attempt(partial(self._on_file, lambda file: file.read(-1 if size is None else size)))
        except (OSError, DgmError, Stopped, MemoryError):
            raise
        except Exception as error:  # Each fsspec backend has its own exceptions, and readers expect a file's.
            raise OSError(str(error)) from error

    def readinto(self, buffer: "WriteableBuffer") -> int:
        target = memoryview(buffer).cast("B")
        content = self.read(len(target))
        target[: len(content)] = content
        return len(content)

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
        super().close()

    def _on_file(self, action: Callable[[BinaryIO], Answer]) -> Answer:
        if self._is_broken or self._file is None:
            self._file = self._reopened()
        self._is_broken = True
        answer = action(self._file)
        self._position = self._file.tell()
        self._is_broken = False
        return answer

    def _reopened(self) -> BinaryIO:
        with suppress(Exception):
            self._file.close() if self._file else None
        file = self._opener()
        if _version_of(file) != self._version:
            raise OSError("it was replaced while it was being read")
        try:
            file.seek(self._position)
        except ValueError:  # A download of unknown size.
            while file.tell() < self._position:
                if not file.read(min(1 << 20, self._position - file.tell())):
                    raise OSError("it was replaced while it was being read") from None
        return file


def _version_of(file: BinaryIO) -> tuple[object, object]:
    """What the file knows without a further request."""
    about = vars(file).get("_details") or {} if hasattr(file, "__dict__") else {}
    return getattr(file, "size", None), about.get("ETag") or about.get("etag")
