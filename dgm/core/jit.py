"""The numba options of every kernel, and where compiled kernels are kept."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., object])


def kernel(function: Function) -> Function:
    """Compile a function that may allocate arrays. It runs without the GIL."""
    return _compile(function)


def lean_kernel(function: Function) -> Function:
    """Compile a function that allocates nothing.

    Reference counting is off: its atomic updates on arrays that threads share cost more than a short kernel does.
    """
    return _compile(function, _nrt=False)


def float_kernel(function: Function) -> Function:
    """A lean kernel whose floating-point sums may be regrouped, which lets them use vector instructions."""
    return _compile(function, _nrt=False, fastmath={"reassoc", "contract"})


def inline_kernel(function: Function) -> Function:
    """A lean kernel that is pasted into its callers. Only kernels may call it: it has no entry for Python."""
    return _jit(function, _nrt=False, forceinline=True, no_cpython_wrapper=True)


def private_zeros(shape: int | tuple[int, ...], dtype: type = np.float64) -> np.ndarray:
    """A small array that a kernel writes all the time, padded so that no other thread's shares its cache lines."""
    size, margin = int(np.prod(shape)), 256 // np.dtype(dtype).itemsize
    return np.zeros(size + 2 * margin, dtype)[margin:-margin].reshape(shape)


def uncompiled(function: Function) -> Function:
    """A kernel as plain Python, for numbers that no machine word holds."""
    return cast(Function, getattr(function, "py_func", function))


def _compile(function: Function, **options: object) -> Function:
    folder = _cache_folder(Path(function.__code__.co_filename).parent)
    # numba reads the folder when the decorator runs, so the user's own functions are not affected.
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder or numba.config.CACHE_DIR
    try:
        return _jit(function, cache=folder is not None, **options)
    finally:
        numba.config.CACHE_DIR = previous


def _jit(function: Function, **options: object) -> Function:
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    if resolve := getattr(compiled, "get_call_template", None):
        # Left alone, numba compiles a kernel again for every constant that another kernel passes to it.
        compiled.get_call_template = lambda kinds, named: resolve(tuple(map(numba.types.unliteral, kinds)), named)
    return cast(Function, compiled)


@cache
def _cache_folder(package: Path) -> str | None:
    """A writable folder named after the kernels' source, or None to compile in every process.

    numba notices a change in a kernel's own file only, so callers in other files would go stale without the hash.
    """
    files = sorted({*package.glob("*.py"), *Path(__file__).parent.glob("*.py")})
    sources = [source for file in files if b"numba" in (source := file.read_bytes()) or b"kernel\n" in source]
    name = f"{package.parent.name}-{package.name}-{hashlib.sha256(b''.join(sources)).hexdigest()[:16]}"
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
