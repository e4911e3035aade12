"""What a run read, dropped and assumed. It all ends in the summary."""

import hashlib
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from dgm.core.errors import DgmWarning


@dataclass
class Notes:
    inputs: dict[str, dict[str, Any]] = field(default_factory=dict)
    dropped: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    #: Only record warnings, as when something is read a second time.
    quiet: bool = False

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            if not self.quiet:
                warnings.warn(message, DgmWarning, stacklevel=2)

    def drop(self, key: str, count: int, message: str) -> None:
        """Count and report what was left out; nothing happens when the count is 0."""
        if count:
            self.dropped[key] = self.dropped.get(key, 0) + int(count)
            self.warn(message)

    def record_file(self, role: str, path: str, sha256: str) -> None:
        self.inputs[role] = {"path": path, "sha256": sha256}

    def record_data(self, role: str, *parts: Any) -> None:
        """Record an input that came from memory, by a hash of what was read from it."""
        self.inputs[role] = {"path": None, "sha256": digest(*parts)}


def digest(*parts: Any) -> str:
    """A hash of numpy arrays, Arrow string arrays and plain values."""
    hasher = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            hasher.update(repr(part.shape).encode() + np.ascontiguousarray(part).tobytes())
        else:
            hasher.update(repr(part.to_pylist() if isinstance(part, pa.Array) else part).encode())
    return hasher.hexdigest()
