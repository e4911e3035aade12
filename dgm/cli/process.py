"""What the `dgm` command does to its own process to start and end sooner. The library does none of it."""

import atexit
import gc
import os
from functools import cache


def tune() -> None:
    # Tasks are the one layer of parallelism, and idle BLAS threads would spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The libraries make a million lasting objects as they load, and collecting among them doubles the start-up.
    gc.set_threshold(100_000)
    # On its way out the interpreter would search them for garbage several times more.
    atexit.register(gc.freeze)


@cache
def load_libraries() -> None:
    """Load Arrow and numba, with what they import on first use. That lasts to the end, so no collection looks at it."""
    gc.disable()
    import pyarrow as pa

    from dgm.core.native.jit import start_numba

    pa.array([])
    start_numba()
    gc.freeze()
    gc.enable()
