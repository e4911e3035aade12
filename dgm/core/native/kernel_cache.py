"""Where compiled kernels are kept: in a folder named after all that went into them."""

import hashlib
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import numba
import numpy as np
from numba.core import caching

_IMPORT = re.compile(rb"\nfrom (dgm[\w.]*) import (\([^)]*|.*)")
_SOURCE_ROOT = Path(__file__).parents[3]


@contextmanager
def caching_kernels_of(file: Path) -> Iterator[bool]:
    """Point numba at this file's folder, and say whether there is one.

    numba reads these settings when a decorator runs, so the user's own functions are not affected.
    """
    folder = _cache_folder(file)
    settings = {"CACHE_DIR": folder, "CACHE_LOCATOR_CLASSES": f"{__name__}.{_AnyInstallation.__name__}"}
    # Before 0.62 numba has no choice of locators, and each installation compiles its own kernels.
    previous = {name: getattr(numba.config, name) for name in settings if folder and hasattr(numba.config, name)}
    vars(numba.config).update({name: settings[name] for name in previous})
    try:
        yield folder is not None
    finally:
        vars(numba.config).update(previous)


class _AnyInstallation(getattr(caching, "UserProvidedCacheLocator", object)):  # type: ignore[misc]
    """The folder's name vouches for the source, so neither the path of a file nor its date has to agree."""

    @classmethod
    def get_suitable_cache_subpath(cls, _file: str) -> str:
        return "kernels"

    def get_source_stamp(self) -> int:
        return 0


def source_hash(file: Path) -> str:
    """Of a file and all of dgm that it imports, from which its kernels take callees and constants.

    numba itself notices a change in a kernel's own file only.
    """
    waiting = [file]
    digests = {}
    while waiting:
        if (next_file := waiting.pop()) not in digests:
            digests[next_file], imported = _read_source(next_file)
            waiting += imported
    versions = f"{numba.__version__} {np.__version__}".encode()
    return hashlib.sha256(b"".join([versions, *sorted(digests.values())])).hexdigest()[:16]


@cache
def _read_source(file: Path) -> tuple[bytes, list[Path]]:
    """A file's digest, and the files of dgm that it imports at its top."""
    source = file.read_bytes()
    imported: list[Path] = []
    for module, names in _IMPORT.findall(source):
        path = _SOURCE_ROOT.joinpath(*module.decode().split("."))
        members = [path / name for name in re.findall(r"\w+", names.decode())] if path.is_dir() else [path]
        imported += filter(Path.is_file, (member.with_suffix(".py") for member in members))
    return hashlib.sha256(source).digest(), imported


@cache
def _cache_folder(file: Path) -> str | None:
    """A writable folder for a file's kernels, or None to compile in every process."""
    if not file.is_file():
        return None
    name = f"{file.stem}-{source_hash(file)}"
    compiled_ahead = None
    for root in (_configured_root, _temporary_root):
        try:
            folder = root() / name
            # numba opens no cache that it cannot write, so one on a read-only disk is copied.
            if compiled_ahead and not folder.exists():
                with tempfile.TemporaryDirectory(dir=folder.parent) as draft, suppress(OSError):
                    _copy_files(compiled_ahead, Path(draft, name)).rename(folder)
            compiled_ahead = folder if folder.is_dir() else None
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except (OSError, RuntimeError):
            continue
        return str(folder)
    return None


def _copy_files(source: Path, target: Path) -> Path:
    """Unlike shutil.copytree, this does not copy the lack of write permission."""
    for file in source.glob("*/*"):
        (target / file.parent.name).mkdir(parents=True, exist_ok=True)
        (target / file.parent.name / file.name).write_bytes(file.read_bytes())
    return target


def _configured_root() -> Path:
    if chosen := os.environ.get("DGM_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "dgm"


def _temporary_root() -> Path:
    user = os.getuid() if hasattr(os, "getuid") else None
    root = Path(tempfile.gettempdir()) / f"dgm-cache-{user}"
    root.mkdir(mode=0o700, exist_ok=True)
    # The cache holds machine code, so a folder that someone else made must not be trusted.
    if user is not None and (root.lstat().st_uid != user or root.lstat().st_mode & 0o022):
        raise PermissionError(root)
    return root
