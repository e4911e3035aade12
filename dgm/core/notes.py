"""What a run read, dropped and assumed. It all ends in the summary."""

import hashlib
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dgm.core.errors import DgmWarning
from dgm.core.types import GraphChoices, InputRecord

#: What the command line has warned of before it calls a function. The run's summary lists that too.
already_warned: ContextVar[tuple[str, ...]] = ContextVar("already_warned", default=())


@dataclass
class Reading:
    """How one input was understood. Readers fill it in as they learn more."""

    format: str = ""
    counts: str = ""
    #: The column that was used for each meaning.
    columns: dict[str, str] = field(default_factory=dict)
    first: str = ""
    options: GraphChoices = field(default_factory=GraphChoices)

    def line(self) -> str:
        columns = ", ".join(f"{meaning} = {column}" for meaning, column in self.columns.items())
        return "; ".join(filter(None, [self.format, self.counts, columns, self.first and f"first: {self.first}"]))


@dataclass
class Notes:
    inputs: dict[str, InputRecord] = field(default_factory=dict)
    dropped: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=lambda: list(already_warned.get()))
    #: Only record warnings, as when something is read a second time.
    quiet: bool = False
    choices: GraphChoices = field(default_factory=GraphChoices)
    readings: dict[str, Reading] = field(default_factory=dict)
    #: What computes an input that is a Dask collection, as `dask.compute` takes it. None is Dask's own choice.
    scheduler: Callable[..., object] | None = None

    def describe(self, role: str, format: str = "", counts: str = "", first: str = "") -> Reading:
        """Say more about an input. What is left empty stays as it was."""
        reading = self.readings.setdefault(role, Reading())
        reading.format = format or reading.format
        reading.counts = counts or reading.counts
        reading.first = first or reading.first
        return reading

    def described_inputs(self) -> dict[str, InputRecord]:
        described = {role: record.copy() for role, record in self.inputs.items()}
        for role in described.keys() & self.readings.keys():
            described[role]["read"] = self.readings[role].line()
            if options := self.readings[role].options:
                described[role]["options"] = options
        return described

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

    def include(self, inputs: Mapping[str, InputRecord], dropped: Mapping[str, int], said: Sequence[str]) -> None:
        """Take over the notes of an earlier stage, whose warnings have been given."""
        self.inputs |= inputs
        self.dropped |= dropped
        self.warnings += [warning for warning in said if warning not in self.warnings]

    @contextmanager
    def drawing(self, what: str) -> Iterator[None]:
        """A failure in this block loses only what it draws."""
        try:
            yield
        except Exception as error:
            self.warn(f"{what} could not be drawn ({type(error).__name__}: {error}). The tables are not affected.")

    def record_file(self, role: str, path: str, sha256: str) -> None:
        self.inputs[role] = {"path": path, "sha256": sha256}

    def record_data(self, role: str, *values: object) -> None:
        """Record an input that came from memory, by a hash of what was read from it."""
        self.inputs[role] = {"path": None, "sha256": digest(*values)}


def digest(*values: object) -> str:
    """A hash of arrays and plain values. Stored results hold these, so it cannot change; `content_hash` is faster."""
    hasher = hashlib.sha256()
    for value in values:
        if isinstance(value, np.ndarray):
            hasher.update(repr(value.shape).encode() + np.ascontiguousarray(value).tobytes())
        else:
            hasher.update(repr(value.to_pylist() if isinstance(value, pa.Array) else value).encode())
    return hasher.hexdigest()


def content_hash(*values: object) -> str:
    """A hash of parsed input: numpy and Arrow arrays and plain values, also in mappings, lists and tuples."""
    hasher = hashlib.sha256()
    for value in values:
        if isinstance(value, np.ndarray):
            hasher.update(f"{value.dtype}{value.shape}".encode())
            hasher.update(np.ascontiguousarray(value).reshape(-1).view(np.uint8).data)
        elif isinstance(value, pa.Array):
            # An empty cell cannot pass for a missing one, nor two cells for one.
            cells = value.cast(pa.large_string()).cast(pa.large_binary())
            hasher.update(content_hash(pc.binary_length(cells).fill_null(-1).to_numpy()).encode())
            lists = pa.LargeListArray.from_arrays([0, len(cells)], cells.fill_null(b""))
            hasher.update(pc.binary_join(lists, pa.scalar(b"", pa.large_binary()))[0].as_buffer())
        elif isinstance(value, Mapping):
            hasher.update(content_hash(*sorted(value.items(), key=lambda item: item[0])).encode())
        else:
            hasher.update((content_hash(*value) if isinstance(value, list | tuple) else f"{value!r}\n").encode())
    return hasher.hexdigest()
