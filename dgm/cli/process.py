"""What the `dgm` command does to its own process to start and end sooner. The library does none of it."""

import atexit
import gc
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache, partial
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType


def tune() -> None:
    # Tasks are the one layer of parallelism, and idle BLAS threads would spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The libraries make a million lasting objects as they load, and collecting among them doubles the start-up.
    gc.set_threshold(100_000)
    # On its way out the interpreter would search them for garbage several times more.
    atexit.register(gc.freeze)


@cache
def load_libraries() -> None:
    """Arrow and numba import some large libraries only to learn whether they are installed. Both are told no."""
    gc.disable()
    sys.meta_path.insert(0, gate := _ImportGate())
    with gate.hiding("pandas"):
        import pyarrow as pa

        pa.array([])
    # numba's no affects np.convolve and np.correlate in kernels, and C functions from cffi. dgm has none of these.
    with gate.hiding("scipy.linalg", "cffi"):
        from dgm.core.native.jit import start_numba

        start_numba()
    # What they have made lasts to the end, so no collection needs to look at it.
    gc.freeze()
    gc.enable()


class _ImportGate:
    def __init__(self) -> None:
        self._hidden: Sequence[str] = ()

    @contextmanager
    def hiding(self, *modules: str) -> Iterator[None]:
        """If a library cannot do without them, the block ends early, and the run imports it as usual."""
        self._hidden = modules
        try:
            with suppress(ModuleNotFoundError):
                yield
        finally:
            self._hidden = ()

    def find_spec(self, name: str, path: Sequence[str] | None, _target: ModuleType | None = None) -> ModuleSpec | None:
        if name in self._hidden:
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)
        if name == "pandas" and (spec := PathFinder.find_spec(name, path)) and spec.loader:
            spec.loader.exec_module = partial(_load_pandas, spec.loader.exec_module)  # type: ignore[method-assign]
            return spec
        return None


def _load_pandas(execute: Callable[[ModuleType], None], pandas: ModuleType) -> None:
    """If pandas is imported after all, as for an AnnData file, Arrow must know its types again."""
    import pyarrow as pa

    execute(pandas)
    # A call that cannot do without pandas makes Arrow look again.
    pa.array([0]).to_pandas()
