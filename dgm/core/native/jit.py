"""The numba options of every kernel, and compiling beside other work."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar, cast

import numba
import numpy as np
from numba.core import event

from dgm.core.native.kernel_cache import caching_kernels_of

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
    size = int(np.prod(shape))
    margin = 256 // np.dtype(dtype).itemsize
    return np.zeros(size + 2 * margin, dtype)[margin:-margin].reshape(shape)


def uncompiled(function: Function) -> Function:
    """A kernel as plain Python, for numbers that no machine word holds."""
    return cast(Function, getattr(function, "py_func", function))


def _compile(function: Function, **options: object) -> Function:
    with caching_kernels_of(Path(function.__code__.co_filename)) as has_folder:
        return _jit(function, cache=has_folder, **options)


def _jit(function: Function, **options: object) -> Function:
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    if resolve := getattr(compiled, "get_call_template", None):
        # Left alone, numba compiles a kernel again for every constant that another kernel passes to it.
        compiled.get_call_template = lambda kinds, named: resolve(tuple(map(numba.types.unliteral, kinds)), named)
    return cast(Function, compiled)


@lean_kernel
def start_numba() -> None:
    """Nothing. The first call of any kernel makes numba import the rest of itself."""


@contextmanager
def compiling_ahead(task: Callable[[], object]) -> Iterator[None]:
    """Run `task`, which calls kernels on tiny inputs, in a thread beside the block.

    Whoever calls one of those kernels meanwhile waits for it. The block's end waits for the task, so that nothing is
    left to compile next time; but an error or Ctrl-C ends the task at the compiler's next pass.
    """
    # Two threads that import one package at once can see it half made.
    start_numba()
    brake = _Brake()

    def run() -> None:
        brake.thread = threading.current_thread()
        task()

    with event.install_listener("numba:run_pass", brake), ThreadPoolExecutor(1, "dgm-compile") as pool:
        try:
            outcome = pool.submit(run)
            yield
            outcome.result()
        finally:
            brake.is_on = True


@contextmanager
def on_compiling(notify: Callable[[], None]) -> Iterator[None]:
    """Within the block, call `notify` whenever any thread starts to compile a kernel that the cache lacks."""

    class Notice(event.Listener):
        def on_start(self, _event: event.Event) -> None:
            notify()

        def on_end(self, _event: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Notice()):
        yield


class _Abandoned(BaseException):
    """numba would take an Exception for a fault of the kernel, and never compile it again."""


class _Brake(event.Listener):
    thread: threading.Thread | None = None
    is_on = False

    def on_start(self, _event: event.Event) -> None:
        if self.is_on and threading.current_thread() is self.thread:
            raise _Abandoned

    def on_end(self, _event: event.Event) -> None:
        pass
