"""Local paths and fsspec URLs: how they are reached, how long dgm waits for them, and how they appear in messages."""

import math
import os
import random
import re
import sys
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, ParamSpec, Self, TypeAlias, TypeGuard

from dgm.core.errors import DgmError, InputError, OutageError
from dgm.core.tasks import Stopped, Value, check_stop, wait_notice
from dgm.core.types import Location

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem

#: Arguments for fsspec's file system; or such arguments by protocol, or by the start of a URL.
StorageOptions: TypeAlias = Mapping[str, object]
Arguments = ParamSpec("Arguments")

_EXTRAS = {"s3": "s3fs", "s3a": "s3fs", "gs": "gcsfs", "gcs": "gcsfs", "az": "adlfs", "abfs": "adlfs"}
_WEB_OPTIONS = {"headers", "auth", "cookies", "params", "proxy", "proxy_auth", "ssl", "timeout", "trust_env"}
_WAIT_SECONDS = 300.0
#: A server that has never answered is more likely misspelt than down.
FIRST_WAIT_SECONDS = 5.0
#: The pauses between attempts double from the first share of the wait to the second.
_PAUSES = 1 / 600, 1 / 30
_NOTICE_SECONDS = 60.0


def _wait_seconds() -> float:
    with suppress(ValueError):
        if 0 <= (seconds := float(os.environ.get("DGM_STORAGE_WAIT") or _WAIT_SECONDS)) < math.inf:
            return seconds
    raise InputError(f"DGM_STORAGE_WAIT must be a number of seconds, not {os.environ['DGM_STORAGE_WAIT']!r}.")


@dataclass(repr=False)
class Access:
    """How one call reaches storage. It may hold credentials, so it goes to tasks and nowhere else."""

    options: StorageOptions = field(default_factory=dict, compare=False)
    #: Stands for the options in comparisons, since their values need not survive pickling as equals.
    token: str = ""
    wait: float = field(default_factory=_wait_seconds, compare=False)
    answered: frozenset[str] = field(default=frozenset(), compare=False)
    _noticed: float = field(default=-math.inf, compare=False)

    @classmethod
    def of(cls, options: object) -> Self:
        if options is None:
            return cls()
        if not isinstance(options, Mapping) or not all(isinstance(key, str) for key in options):
            raise InputError("storage_options must be a dict of fsspec's options by name, such as {'anon': True}.")
        return cls(_copied(options), uuid.uuid4().hex if options else "")

    def __repr__(self) -> str:
        return "<storage options>"

    def __hash__(self) -> int:
        return hash(self.token)

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_noticed": -math.inf}

    @contextmanager
    def in_force(self) -> Iterator[None]:
        """For this thread. Readers blame their file for any exception, so an outage is dug out of what they raise."""
        token = _in_force.set(self)
        earlier = sys.exception()
        try:
            yield
        except InputError as error:
            if isinstance(error.__context__, OutageError | Stopped) and error.__context__ is not earlier:
                raise error.__context__ from None
            raise
        finally:
            _in_force.reset(token)

    def call(self, function: Callable[..., Value], *arguments: object, **options: object) -> Value:
        with self.in_force():
            return function(*arguments, **options)

    def waiting(self, seconds: float) -> "Access":
        """The same, with less patience."""
        return replace(self, wait=min(self.wait, seconds))

    def options_for(self, url: str) -> dict[str, object]:
        """The plain options, then the protocol's, then those of each start of the URL, the longest last."""
        from fsspec import available_protocols

        protocol = url.partition("://")[0]
        is_web = url.startswith(("http://", "https://"))
        places = {
            key: value
            for key, value in self.options.items()
            if isinstance(value, Mapping) and ("://" in key or key in available_protocols())
        }
        chosen = {key: value for key, value in self.options.items() if key not in places}
        # One call may read from the web and write to a bucket, and neither understands the other's options.
        inner = chosen.get("client_kwargs")
        names = {*chosen, *(inner if isinstance(inner, Mapping) else ())} - {"client_kwargs"}
        if (is_web or protocol in _EXTRAS) and (names <= _WEB_OPTIONS) != is_web:
            chosen = {}
        for key in sorted(places, key=len):
            if key in protocol.split("::") or f"{url}/".startswith(key if key.endswith("/") else f"{key}/"):
                chosen |= {key: places[key]} if "::" in protocol else places[key]
        return chosen

    def hide(self, text: object) -> str:
        """What a storage library said, without any option's value."""
        hidden = str(text)
        for value in sorted(_texts(self.options), key=len, reverse=True):
            hidden = hidden.replace(value, "***") if len(value) > 3 else hidden
        return _without_credentials(hidden)

    def attempt(self, url: str, request: Callable[[], Value]) -> Value:
        """Make a request that is safe to repeat. While storage is away, say so, back off and try again."""
        server = "/".join(url.split("/")[:3])
        started = time.monotonic()
        pause = _PAUSES[0] * self.wait
        while True:
            try:
                answer = request()
            except Exception as error:  # Each fsspec backend has its own exceptions.
                from dgm.io.remote import http_status, is_passing

                if not is_passing(error, is_local(url)):
                    self.answered |= {server}
                    raise
                waited = time.monotonic() - started
                is_known = server in self.answered or is_local(url) or http_status(error)
                if not is_known and waited >= min(self.wait, FIRST_WAIT_SECONDS):
                    raise
                cause = self.hide(getattr(error, "strerror", None) or error.__cause__ or error) or type(error).__name__
                if waited >= self.wait:
                    raise OutageError(
                        f"{redact(url)} has been unavailable for {waited:.0f} s ({cause}). Finished steps are kept in "
                        "--out: once the storage is back, run the same command again, without --overwrite, to resume. "
                        "DGM_STORAGE_WAIT sets how many seconds dgm waits."
                    ) from None
                if is_known and waited >= _PAUSES[0] * self.wait:
                    self._notice(f"{redact(url)} is unavailable ({cause}). Trying again for up to {self.wait:.0f} s.")
            else:
                self.answered |= {server}
                return answer
            # At random, so that the workers do not all come back at once.
            _sleep(pause * random.uniform(0.5, 1))
            pause = min(2 * pause, _PAUSES[1] * self.wait)

    def _notice(self, message: str) -> None:
        if time.monotonic() - self._noticed >= _NOTICE_SECONDS:
            self._noticed = time.monotonic()
            wait_notice.get()(message)


_in_force: ContextVar[Access | None] = ContextVar("storage_access", default=None)


def current_access() -> Access:
    return _in_force.get() or Access()


def with_access(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    """The function with this thread's storage options, for another thread or a plain Dask task."""
    return partial(current_access().call, function)


def _copied(options: StorageOptions) -> dict[str, object]:
    return {key: _copied(value) if isinstance(value, Mapping) else value for key, value in options.items()}


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(item)


def _sleep(seconds: float) -> None:
    end = time.monotonic() + seconds
    while (left := end - time.monotonic()) > 0:
        check_stop()
        time.sleep(min(left, 0.25))


def is_location(value: object) -> TypeGuard[Location]:
    return isinstance(value, str | os.PathLike)


def is_local(location: Location) -> bool:
    text = os.fspath(location)
    return "://" not in text or text.startswith("file://")


def redact(text: object) -> str:
    """Text without the user names, passwords and signed queries that URLs in it may carry."""
    return current_access().hide(text) if isinstance(text, BaseException) else _without_credentials(str(text))


def _without_credentials(text: str) -> str:
    bare = re.sub(r"(?<=://)(?:[^/\s@:]*:[^\s@]*@|[^/\s]*@)+", "", text)
    return re.sub(r"(://[^\s?]*)\?[^\s'\"]*", r"\1", bare)


def absolute(location: Location) -> str:
    """A location that means the same in every process, whatever its working directory."""
    text = os.fspath(location)
    return str(Path(text.removeprefix("file://")).expanduser().absolute()) if is_local(text) else text.rstrip("/")


def resolve(location: Location, access: Access | None = None) -> tuple["AbstractFileSystem", str]:
    """The file system of a location, and the path within it. That of a URL retries after a passing fault."""
    import fsspec

    text = absolute(location)
    if is_local(text):
        return fsspec.filesystem("file"), text
    from dgm.io.remote import PatientFileSystem

    protocol = text.partition("://")[0]
    access = access or current_access()
    # Listings are not cached, because other machines write to the same folder.
    options = access.options_for(text) | ({"use_listings_cache": False} if protocol in _EXTRAS else {})
    try:
        filesystem, path = fsspec.url_to_fs(text, **options)
    except ImportError as error:
        remedy = f"Run: pip install {_EXTRAS[protocol]}" if protocol in _EXTRAS else str(error)
        raise InputError(f"{redact(text)}: {protocol}:// needs a package that is not installed. {remedy}") from None
    except (ValueError, TypeError) as error:
        raise InputError(f"{redact(text)}: not a location that fsspec can open ({access.hide(error)}).") from None
    except OSError as error:  # Some file systems connect as they are made.
        raise InputError(f"{redact(text)}: cannot be reached ({access.hide(error)}).") from None
    return PatientFileSystem(filesystem, partial(access.attempt, text)), path


def read_bytes(location: Location, access: Access | None = None) -> bytes:
    """A whole file as it is stored, tried again after a passing fault. A missing one is a FileNotFoundError."""
    filesystem, path = resolve(location, access)
    read = partial(filesystem.cat_file, path)
    return bytes((access or current_access()).attempt(path, read) if is_local(location) else read())


def child(location: Location, name: str) -> str:
    return f"{os.fspath(location).rstrip('/')}/{name}"


def is_folder(location: Location) -> bool:
    """Neither a file nor a folder that dgm wrote needs permission to list."""
    if os.fspath(location).startswith(("http://", "https://")):
        return False
    filesystem, path = resolve(location)
    with _reaching(location):
        try:
            return bool(filesystem.isdir(path))
        except PermissionError as error:
            if exists(child(location, "summary.json")):
                return True
            raise InputError(
                f"{redact(location)}: cannot be reached ({redact(error)}). Check its name and the credentials. A "
                "folder or a pattern also needs permission to list."
            ) from None


def exists(location: Location) -> bool:
    """Without permission to list, an object store answers for a missing file as for a forbidden one."""
    filesystem, path = resolve(location)
    with _reaching(location), suppress(PermissionError):
        return bool(filesystem.exists(path))
    return False


@contextmanager
def _reaching(location: Location) -> Iterator[None]:
    try:
        yield
    except DgmError:
        raise
    except Exception as error:  # Each fsspec backend has its own exceptions.
        raise InputError(f"{redact(location)}: cannot be reached ({redact(error)}).") from None


def stem(location: Location) -> str:
    """A file's name without its folder, its ending and any compression ending."""
    name = re.sub(r"(?i)\.(b?gz|bz2|xz|zstd?)$", "", redact(location).rstrip("/").rpartition("/")[2])
    return name.rpartition(".")[0] or name
