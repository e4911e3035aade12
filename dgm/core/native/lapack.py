"""scipy's own LAPACK, called so that other threads go on meanwhile. `scipy.linalg` holds Python's lock throughout."""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np

#: The lower triangle is mirrored in strips that fit the processor's cache.
_ROWS_AT_ONCE = 128


def invert_positive_definite(matrix: np.ndarray) -> np.ndarray:
    """The inverse of a symmetric `matrix` (n, n), which is used up.

    Raises:
        LinAlgError: It is not positive definite, or not finite.
    """
    matrix = np.ascontiguousarray(matrix, np.float64)
    size = ctypes.c_int(len(matrix))
    status = ctypes.c_int(0)
    # LAPACK reads by columns, so its upper triangle is our lower one.
    for name in ("dpotrf", "dpotri"):
        _routine(name)(b"U", ctypes.byref(size), matrix.ctypes.data, ctypes.byref(size), ctypes.byref(status))
        if status.value or not np.isfinite(matrix.diagonal()).all():
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
    for row in range(0, len(matrix), _ROWS_AT_ONCE):
        end = row + _ROWS_AT_ONCE
        corner = matrix[row:end, row:end]
        corner[:] = np.tril(corner) + np.tril(corner, -1).T
        matrix[row:end, end:] = matrix[end:, row:end].T
    return matrix


@cache
def _routine(name: str) -> Callable[..., None]:
    from numba.extending import get_cython_function_address

    prototype = ctypes.CFUNCTYPE(None, ctypes.c_char_p, *[ctypes.c_void_p] * 4)
    return prototype(get_cython_function_address("scipy.linalg.cython_lapack", name))
