"""Local paths and fsspec URLs, and how they appear in messages."""

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, TypeGuard

from dgm.core.errors import InputError
from dgm.core.types import Location

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem


_EXTRAS = {"s3": "s3fs", "s3a": "s3fs", "gs": "gcsfs", "gcs": "gcsfs", "az": "adlfs", "abfs": "adlfs"}


def is_location(value: object) -> TypeGuard[Location]:
    return isinstance(value, str | os.PathLike)


def is_local(location: Location) -> bool:
    text = os.fspath(location)
    return "://" not in text or text.startswith("file://")


def redact(text: object) -> str:
    """Text without the user names, passwords and signed queries that URLs in it may carry."""
    bare = re.sub(r"(?<=://)(?:[^/\s@:]*:[^\s@]*@|[^/\s]*@)+", "", str(text))
    return re.sub(r"(://[^\s?]*)\?[^\s'\"]*", r"\1", bare)


def absolute(location: Location) -> str:
    """A location that means the same in every process, whatever its working directory."""
    text = os.fspath(location)
    return str(Path(text.removeprefix("file://")).expanduser().absolute()) if is_local(text) else text.rstrip("/")


def resolve(location: Location) -> tuple["AbstractFileSystem", str]:
    """The file system of a location, and the path within it."""
    import fsspec

    text = absolute(location)
    if is_local(text):
        return fsspec.filesystem("file"), text
    protocol = text.partition("://")[0]
    try:
        # Listings are not cached, because other machines write to the same folder.
        filesystem, path = fsspec.url_to_fs(text, **({"use_listings_cache": False} if protocol in _EXTRAS else {}))
        return filesystem, path
    except ImportError as error:
        remedy = f"Run: pip install {_EXTRAS[protocol]}" if protocol in _EXTRAS else str(error)
        raise InputError(f"{redact(text)}: {protocol}:// needs a package that is not installed. {remedy}") from None
    except (ValueError, TypeError) as error:
        raise InputError(f"{redact(text)}: not a location that fsspec can open ({redact(error)}).") from None


def child(location: Location, name: str) -> str:
    return f"{os.fspath(location).rstrip('/')}/{name}"


def is_folder(location: Location) -> bool:
    if os.fspath(location).startswith(("http://", "https://")):
        return False
    filesystem, path = resolve(location)
    try:
        return bool(filesystem.isdir(path))
    except Exception as error:  # Each fsspec backend has its own exceptions.
        raise InputError(f"{redact(location)}: cannot be reached ({redact(error)}).") from None


def exists(location: Location) -> bool:
    filesystem, path = resolve(location)
    return bool(filesystem.exists(path))


def stem(location: Location) -> str:
    """A file's name without its folder, its ending and any compression ending."""
    name = re.sub(r"(?i)\.(b?gz|bz2|xz|zstd?)$", "", redact(location).rstrip("/").rpartition("/")[2])
    return name.rpartition(".")[0] or name
