"""Finds the files of one table that was written as several: a folder, a pattern or a list of Parquet files."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from dgm.core.checks import as_list
from dgm.core.errors import InputError, counted, examples
from dgm.core.notes import Notes
from dgm.core.types import Location
from dgm.io.listing import files_in, is_glob, matches
from dgm.io.storage import absolute, child, exists, is_folder, is_location, redact, stem
from dgm.io.text.file import InputFile

_PARQUET = re.compile(r".*\.(parquet|parq|pq)", re.IGNORECASE)
#: As Dask, Spark, pyarrow, and Hive or Athena name the files of one table. The last two write no ending.
_WRITTEN_PART = re.compile(
    r"(part[.-]\d+([.-].*)?|[0-9a-f]{32}-\d+)\.(parquet|parq|pq)|\d{6}_\d+|\d{8}_\d{6}_\d{5}_\w{5}_[\w-]+"
)
#: A folder that has one of these is a pangenome, DBGWAS's output or a result, whatever Parquet it holds.
_OTHER_FOLDERS = ("pangenome.json", "graph.edges.dbg", "graph.edges.dbg.gz", "step1", "work/run.json", "summary.json")
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class ParquetPart:
    location: str
    #: The columns that the names of its folders hold, as in chromosome=2/part.0.parquet.
    keys: dict[str, str | None] = field(default_factory=dict)


def is_parquet_name(path: Location) -> bool:
    return _PARQUET.fullmatch(redact(os.fspath(path))) is not None or is_written_part(path)


def is_written_part(path: Location) -> bool:
    return _WRITTEN_PART.fullmatch(os.fspath(path).rpartition("/")[2]) is not None


def are_parquet_names(paths: Sequence[object]) -> bool:
    return all(is_location(path) and is_parquet_name(path) for path in paths)


def are_parts(source: object) -> bool:
    """Whether this is a folder, a pattern or a list of Parquet files."""
    if isinstance(source, list | tuple):
        return bool(source) and all(map(_is_or_holds_parquet, source))
    if not is_location(source):
        return False
    if is_glob(source):
        return any(map(_is_or_holds_parquet, matches(source)))
    if not is_folder(source) or any(exists(child(source, name)) for name in _OTHER_FOLDERS):
        return False
    return any(map(is_parquet_name, files_in(source)))


def _is_or_holds_parquet(item: object) -> bool:
    """A list may hold names, such as HLA-A*02, and no paths."""
    with suppress(InputError):
        return is_location(item) and (is_parquet_name(item) or are_parts(item))
    return False


def are_parts_of_one(paths: Sequence[object]) -> bool:
    """Where a list may mean several tables: whether a writer named these files as the parts of one."""
    if not paths or not all(is_location(path) and is_written_part(path) for path in paths):
        return False
    return len({table_folder(absolute(str(path))) for path in paths}) == 1


def table_folder(path: str) -> str:
    """The folder of a part, above those that are named KEY=VALUE."""
    return re.sub(r"(/[^/=]+=[^/]*)*/[^/]*$", "", path)


def table_name(source: object) -> str | None:
    """What to call a table after its file, or after the folder of its parts. None if it has neither."""
    if isinstance(source, list | tuple):
        return stem(table_folder(absolute(source[0]))) if are_parts(source) else None
    if not is_location(source):
        return None
    return stem(re.sub(r"/[^/]*[*?[].*", "", absolute(source)) if is_glob(source) else source)


def parts_label(source: Location | Sequence[Location]) -> str:
    if is_location(source):
        return redact(source)
    assert isinstance(source, Sequence)
    first = redact(min((os.fspath(part) for part in source), key=in_natural_order))
    return first if len(source) == 1 else f"{first} and {len(source) - 1:,} more"


def in_natural_order(path: str) -> tuple[list[str | int], str]:
    """A key that sorts part.2 before part.10."""
    return [int(piece) if at % 2 else piece for at, piece in enumerate(re.split(r"([0-9]+)", path))], path


def find_parts(source: Location | Sequence[Location], notes: Notes) -> list[ParquetPart]:
    label = parts_label(source)
    given = as_list(source)
    listed = [absolute(match) for part in given for match in (matches(part) if is_glob(part) else [part])]
    paths: list[str] = []
    others: list[str] = []
    for location in listed:
        inner = _in_folder(location, notes) if not is_written_part(location) and is_folder(location) else [location]
        for path in inner:
            if not _is_bookkeeping(path.removeprefix(location) or path.rpartition("/")[2], is_parquet_name(path)):
                (paths if is_parquet_name(path) else others).append(path)
    if not paths:
        raise InputError(f"{label}: it has no finished Parquet file. Check the step that wrote it.")
    if (commonest := Counter(paths).most_common(1)[0])[1] > 1:
        raise InputError(f"{redact(commonest[0])} is given twice. Give each part once.")
    notes.drop(
        "files_not_parquet",
        len(others),
        f"{label}: passed over {counted(len(others), 'file')} whose name does not end as Parquet's does: "
        f"{examples(path.rpartition('/')[2] for path in others)}.",
    )
    # The folders above the one that was given say nothing about its rows.
    root = listed[0] if len(listed) == 1 and listed != paths else table_folder(paths[0])
    parts = [ParquetPart(path, _keys(path, root)) for path in sorted(paths, key=in_natural_order)]
    for part in parts:
        if part.keys.keys() != parts[0].keys.keys():
            raise InputError(
                f"{redact(part.location)} and {redact(parts[0].location)} are partitioned by different columns, so "
                "they come from different writes. Remove the older files."
            )
    return parts


def _is_bookkeeping(inner: str, is_parquet: bool) -> bool:
    """_SUCCESS, _metadata, and all that is in a folder such as _temporary. A partition's key may start with _."""
    *folders, name = inner.split("/")
    return (name.startswith("_") and not is_parquet) or any(
        folder[:1] == "_" and "=" not in folder for folder in folders
    )


def _keys(path: str, root: str) -> dict[str, str | None]:
    top = root if path.startswith(f"{root}/") else table_folder(path)
    pairs = (folder.partition("=") for folder in path.removeprefix(top).split("/")[:-1] if "=" in folder)
    return {unquote(key): None if value == _NO_VALUE else unquote(value) for key, _, value in pairs}


def _in_folder(folder: str, notes: Notes) -> list[str]:
    paths = files_in(folder)
    inner = [path.removeprefix(folder).lstrip("/") for path in paths]
    if any(name.startswith("_delta_log/") or re.fullmatch(r"metadata/.*\.metadata\.json", name) for name in inner):
        raise InputError(
            f"{redact(folder)}: this is a Delta Lake or Iceberg table, whose files include rows that were deleted. "
            "Open it with its own library, and pass the pyarrow dataset or table."
        )
    if any(name.startswith("_temporary/") for name in inner) and "_SUCCESS" not in inner:
        raise InputError(f"{redact(folder)}: it has _temporary and no _SUCCESS, so its writer has not finished.")
    if "_metadata" in inner:
        _check_listed(folder, [name for name in inner if is_parquet_name(name)])
        return paths
    numbers = {int(found[1]) for name in inner if (found := re.fullmatch(r"part\.([0-9]{1,6})\.parquet", name))}
    if lacking := sorted(set(range(max(numbers, default=0))) - numbers):
        notes.warn(
            f"{redact(folder)}: Dask numbers its parts without gaps, and there is no "
            f"{examples(f'part.{number}.parquet' for number in lacking)}. Was the folder copied whole?"
        )
    return paths


def _check_listed(folder: str, names: list[str]) -> None:
    """_metadata lists each part that has rows."""
    metadata = _footer(child(folder, "_metadata"))
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    listed = {group.column(0).file_path for group in groups if group.num_rows and group.num_columns} - {"", None}
    if lacking := sorted(listed - set(names), key=in_natural_order):
        raise InputError(f"{redact(folder)}: its _metadata lists {examples(lacking)}, which it lacks. Copy it again.")
    if listed and (strays := [name for name in names if name not in listed and _footer(child(folder, name)).num_rows]):
        raise InputError(
            f"{redact(folder)}: its _metadata does not list {examples(strays)}. If that is left from an earlier write, "
            "remove it. If it was added later, remove _metadata."
        )


def _footer(location: str) -> pq.FileMetaData:
    file = InputFile(location, "table", Notes(quiet=True))
    try:
        return pq.read_metadata(pa.BufferReader(file.read_bytes(2)))
    except (pa.ArrowException, OSError) as error:
        raise file.error(f"the Parquet file is truncated or damaged ({error}).") from None
