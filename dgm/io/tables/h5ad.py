"""AnnData files and objects: a matrix with samples in rows, and a table for each axis."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

import numpy as np

from dgm.core.checks import require_memory
from dgm.core.errors import InputError, examples, quote
from dgm.core.notes import Notes
from dgm.core.types import DataFrame
from dgm.io.tables import frames
from dgm.io.text.file import InputFile

_HDF5 = b"\x89HDF\r\n\x1a\n"
_RAW = "raw"


@dataclass(frozen=True)
class AnnotatedMatrix:
    #: The annotations of the samples and of the features. The first column of each has their names.
    obs: frames.Frame
    var: frames.Frame
    #: features × samples
    values: np.ndarray


def is_anndata(source: object) -> bool:
    if isinstance(source, InputFile):
        return source.head.startswith(_HDF5)
    return frames.is_instance(source, "anndata", "AnnData")


def read_obs(source: Any, role: str, notes: Notes) -> frames.Frame:
    """The samples' annotations, as a trait table."""
    if isinstance(source, InputFile):
        with _opened(source) as file:
            return frames.described(_frame(_element(file["obs"]), source.label, "sample"), "AnnData's obs", role, notes)
    frame = _frame(source.obs, f"the {role} AnnData", "sample")
    notes.record_data(role, frame.header, *frame.columns)
    return frames.described(frame, "AnnData's obs", role, notes)


def read_anndata(source: Any, layer: str | None, role: str, notes: Notes) -> AnnotatedMatrix:
    """X, one of the layers, or `raw`, which has features of its own and is where CELLxGENE keeps the counts."""
    if isinstance(source, InputFile):
        with _opened(source) as file:
            layers = list(file.get("layers", ()))
            _check_layer(source.label, layer, layers + [_RAW] * ("raw/X" in file), "X" in file)
            owner = file[_RAW] if layer == _RAW and layer not in layers else file
            matrix = _element(file["layers"][layer] if layer in layers else owner["X"])
            return _annotated(source.label, _element(file["obs"]), _element(owner["var"]), matrix)
    label = f"the {role} AnnData"
    data = source.to_memory() if source.isbacked else source
    layers = [name for name in data.layers if name is not None]
    _check_layer(label, layer, layers + [_RAW] * (data.raw is not None), data.X is not None)
    owner = data.raw if layer == _RAW and layer not in layers else data
    read = _annotated(label, data.obs, owner.var, data.layers[layer] if layer in layers else owner.X)
    notes.record_data(role, read.obs.columns[0], read.var.columns[0], read.values)
    return read


@contextmanager
def _opened(source: InputFile) -> Iterator[Any]:
    if find_spec("anndata") is None:
        raise source.error(
            "this is an HDF5 file, such as AnnData's .h5ad, and reading it needs: pip install anndata. Or "
            "export it with adata.to_df().to_csv(FILE)."
        )
    import h5py

    content = source.read_bytes(3)
    try:
        with h5py.File(io.BytesIO(content)) as file:
            if not all("encoding-type" in file[name].attrs if name in file else False for name in ("obs", "var")):
                raise source.error(
                    "this HDF5 file is not AnnData of version 0.7 or later. Load it with the tool that wrote it, and "
                    "save it as .h5ad or as a table."
                )
            yield file
    except (InputError, MemoryError):
        raise
    except Exception as error:  # h5py and anndata raise many kinds, some of them private.
        raise source.error(f"the AnnData file is damaged, or is from a newer anndata ({error}).") from None


def _element(stored: object) -> Any:
    from anndata.io import read_elem

    return read_elem(stored)


def _check_layer(label: str, layer: str | None, layers: list[str], has_x: bool) -> None:
    listing = f"Its layers are {examples(layers, 20)}." if layers else "It has no layers."
    if layer is None and not has_x:
        raise InputError(f"{label}: it has no matrix X. Name a layer with --anndata-layer. {listing}")
    if layer is not None and layer not in layers:
        raise InputError(f"{label}: it has no layer {quote(layer)} for --anndata-layer. {listing}")


def _frame(table: DataFrame, label: str, axis: str) -> frames.Frame:
    columns = [frames.to_array(table.index), *(frames.to_array(column) for _, column in table.items())]
    return frames.Frame(label, [axis, *map(str, table.columns)], columns)


def _annotated(label: str, obs: DataFrame, var: DataFrame, matrix: Any) -> AnnotatedMatrix:
    if not len(obs) or not len(var) or matrix.shape != (len(obs), len(var)):
        raise InputError(f"{label}: its matrix is empty, or does not fit its obs and var.")
    require_memory(32 * len(obs) * len(var), f"{label}: reading it", "Sum the cells of each sample first.")
    dense = matrix.toarray() if hasattr(matrix, "toarray") else matrix
    return AnnotatedMatrix(_frame(obs, label, "sample"), _frame(var, label, ""), np.array(dense, np.float64).T)
