"""xarray's matrices, in memory, in Dask or in Zarr. Which dimension has the samples is never guessed."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from dgm.core.checks import require_memory
from dgm.core.errors import InputError, examples, quote
from dgm.core.notes import Notes, content_hash
from dgm.core.types import DataArray, Location, XarrayDataset
from dgm.io.storage import absolute, child, exists, is_folder, is_local, redact, resolve
from dgm.io.tables.frames import Frame, is_instance, to_array
from dgm.io.tables.h5ad import AnnotatedMatrix
from dgm.io.tables.partitions import InputPartition, UnopenedError, explaining_failure
from dgm.io.tables.words import ID_HEADERS, NODE_HEADERS, SAMPLE_HEADERS, keyword

_SAMPLE_DIMENSIONS = {*(SAMPLE_HEADERS - {"id", "ids", "name", "names"}), "obs"}
_ROW_DIMENSIONS = {*(NODE_HEADERS - SAMPLE_HEADERS), "var"}
_BLOCK_CELLS = 32 << 20


@dataclass(frozen=True)
class ZarrStore:
    #: Absolute, for the workers.
    location: str
    label: str


class Block(NamedTuple):
    """Some rows of a matrix, with all samples."""

    first_row: int
    values: np.ndarray


def is_zarr(location: Location) -> bool:
    return is_folder(location) and any(exists(child(location, name)) for name in ("zarr.json", ".zgroup", ".zarray"))


def is_labelled_array(source: object) -> bool:
    return isinstance(source, ZarrStore) or any(
        is_instance(source, "xarray", name) for name in ("DataArray", "Dataset")
    )


@dataclass(frozen=True)
class LabelledArray:
    label: str
    array: DataArray
    #: The names along each dimension.
    names: dict[Hashable, pa.Array]
    store: ZarrStore | None

    @classmethod
    def open(cls, source: DataArray | XarrayDataset | ZarrStore, role: str) -> "LabelledArray":
        store = source if isinstance(source, ZarrStore) else None
        label = store.label if store else f"the {role} array"
        whole = _open_zarr(source) if isinstance(source, ZarrStore) else source
        array = _only_matrix(whole, role, label)
        if array.dtype.kind not in "biuf":
            raise InputError(f"{label}: it holds {array.dtype}, and must hold numbers.")
        if not array.size:
            raise InputError(f"{label}: it is empty, with the sizes {dict(array.sizes)}.")
        with explaining_failure(label):
            return cls(label, array, {dim: _names(whole, dim, label) for dim in array.dims}, store)

    @property
    def format(self) -> str:
        return "Zarr" if self.store else "xarray"

    def named_samples(self) -> Hashable | None:
        """The dimension of the samples, if the name of either dimension says so."""
        said = set()
        for dim, other in (self.array.dims, self.array.dims[::-1]):
            if keyword(str(dim)) in _SAMPLE_DIMENSIONS or keyword(str(other)) in _ROW_DIMENSIONS:
                said.add(dim)
        return said.pop() if len(said) == 1 else None

    def samples_first(self, known: Collection[str] = ()) -> tuple[Hashable, Hashable]:
        """The two dimensions. Where their names do not tell, the samples' is the only one with any `known` name."""
        dims = self.array.dims
        samples = self.named_samples()
        matching = [dim for dim in dims if samples is None and known and set(self.names[dim].to_pylist()) & set(known)]
        if samples is None and len(matching) != 1:
            raise InputError(
                f"{self.label}: either of its dimensions {examples(dims)} could be the samples. Call that one "
                f"'sample', as in array.rename({{{dims[1]!r}: 'sample'}})."
            )
        return (dims[0], dims[1]) if dims[0] == (matching[0] if samples is None else samples) else (dims[1], dims[0])

    def blocks(self, samples: Hashable, rows: Hashable) -> list[InputPartition[Block]]:
        array = self.array.transpose(rows, samples)
        most = max(1, _BLOCK_CELLS // self.array.sizes[samples])
        if array.chunks is not None:
            data = array.data
            # Chunks of a few samples may be very tall.
            data = data.rechunk({0: most if max(data.chunks[0]) > most else data.chunks[0], 1: -1})
            starts = np.cumsum([0, *data.chunks[0][:-1]]).tolist()
            pieces = zip(starts, data.to_delayed().ravel(), strict=True)
            return [InputPartition(partial(_computed_block, start), piece, "task") for start, piece in pieces]
        stored = array.encoding.get("preferred_chunks", {}).get(rows, 1)
        step = most // stored * stored or most
        spans = [slice(start, start + step) for start in range(0, len(array), step)]
        if self.store:
            read = partial(_stored_block, self.store, array.name, (rows, samples), list(array.coords))
            return [InputPartition(read, span, "either") for span in spans]
        return [InputPartition(partial(_block, self.label, array), span, "driver") for span in spans]

    def matrix(self, samples: Hashable, features: Hashable, role: str, notes: Notes) -> AnnotatedMatrix:
        """All of it. The features' other coordinates are their annotations."""
        require_memory(32 * self.array.size, f"{self.label}: reading it", "Select fewer features or samples.")
        with explaining_failure(self.label):
            array = self.array.transpose(features, samples).compute(scheduler=notes.scheduler)
        others = {str(name): coordinate for name, coordinate in array.coords.items() if coordinate.dims == (features,)}
        columns = [self.names[features], *(to_array(other.to_numpy()) for other in others.values())]
        obs = Frame(self.label, ["sample"], [self.names[samples]])
        var = Frame(self.label, ["", *others], columns)
        values = np.array(array.to_numpy(), np.float64)
        self.record(samples, features, values, role, notes)
        return AnnotatedMatrix(obs, var, values)

    def record(self, samples: Hashable, rows: Hashable, values: np.ndarray, role: str, notes: Notes) -> None:
        content = content_hash(self.names[rows], self.names[samples], values)
        notes.inputs[role] = {"path": self.label if self.store else None, "sha256": content}
        notes.describe(role, self.format).columns = {"samples": f"dimension {quote(samples)}"}


def _only_matrix(whole: DataArray | XarrayDataset, role: str, label: str) -> DataArray:
    if not is_instance(whole, "xarray", "Dataset"):
        if whole.ndim != 2:
            raise InputError(f"{label}: it must have two dimensions, and has {examples(whole.dims, 8) or 'none'}.")
        return whole
    matrices = [name for name, variable in whole.data_vars.items() if variable.ndim == 2]
    if role not in matrices and len(matrices) != 1:
        raise InputError(
            f"{label}: it needs one variable of two dimensions, and has {examples(matrices, 8) or 'none'}. "
            f"Give one variable, or call it {quote(role)}."
        )
    return whole[role if role in matrices else matrices[0]]


def _names(whole: DataArray | XarrayDataset, dim: Hashable, label: str) -> pa.Array:
    """The dimension's coordinate; or else its only variable that is called like names, such as sample_id."""
    variables = getattr(whole, "variables", whole.coords)
    along = [name for name in variables if variables[name].dims == (dim,)]
    named = [dim] if dim in along else [name for name in along if keyword(str(name)) in ID_HEADERS]
    if len(named) != 1:
        raise InputError(
            f"{label}: its dimension {quote(dim)} has no coordinate, and rows are joined by name. Give it one, as in "
            f"array.assign_coords({{{dim!r}: names}})."
        )
    return Frame(label, [str(dim)], [to_array(variables[named[0]].to_numpy())]).text(0)


def _open_zarr(store: ZarrStore, without: Collection[Hashable] = ()) -> XarrayDataset:
    label = store.label
    if find_spec("xarray") is None or find_spec("zarr") is None:
        raise UnopenedError(f"{label}: this is a Zarr store, and reading it needs: pip install xarray zarr")
    import xarray

    filesystem, path = resolve(store.location)
    try:
        place = absolute(store.location) if is_local(store.location) else filesystem.get_mapper(path)
        options = {"chunks": None, "cache": False, "consolidated": False, "drop_variables": list(without)}
        return xarray.open_dataset(place, engine="zarr", **options)
    except Exception as error:  # zarr, its codecs and each fsspec backend have their own.
        raise UnopenedError(f"{label}: xarray cannot open this Zarr store ({redact(error)}).") from None


def _stored_block(
    store: ZarrStore, name: Hashable, dims: tuple[Hashable, Hashable], coordinates: list[Hashable], span: slice
) -> Block:
    """Each task opens the store. One that was opened elsewhere would read chunks that it cannot find as zeros."""
    return _block(store.label, _open_zarr(store, coordinates)[name].transpose(*dims), span)


def _block(label: str, array: DataArray, span: slice) -> Block:
    with explaining_failure(label):
        return Block(span.start, array.variable[span].to_numpy())


def _computed_block(first_row: int, chunk: Any) -> Block:
    return Block(first_row, np.asarray(chunk.todense() if hasattr(chunk, "todense") else chunk))
