"""Speeds up an iteration that creeps towards its fixed point.

Source: Anderson (1965), Iterative procedures for nonlinear integral equations, J. ACM 12:547.
"""

from collections import deque

import numpy as np

_REMEMBERED = 7


class Accelerator:
    """Remembers the last few points and their moves, and combines them into a point whose move should be zero."""

    def __init__(self) -> None:
        self._points: deque[np.ndarray] = deque(maxlen=_REMEMBERED)
        self._moves: deque[np.ndarray] = deque(maxlen=_REMEMBERED)

    def better_move(self, point: np.ndarray, move: np.ndarray) -> np.ndarray:
        """(n,) What to add to a `point` (n,), in place of the `move` (n,) that the plain iteration would make."""
        self._points.append(point)
        self._moves.append(move)
        if len(self._points) == 1:
            return move
        point_changes = np.diff(np.array(self._points), axis=0).T
        move_changes = np.diff(np.array(self._moves), axis=0).T
        shares = np.linalg.lstsq(move_changes, move, rcond=1e-10)[0]
        return np.asarray(move - (point_changes + move_changes) @ shares)

    def forget(self) -> None:
        self._points.clear()
        self._moves.clear()
