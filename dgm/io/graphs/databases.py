"""Which files of a folder, pattern or archive make one graph each."""

import re
from collections.abc import Iterable, Iterator

from dgm.core.errors import examples
from dgm.core.notes import Notes
from dgm.core.types import GraphLike, Location
from dgm.io.listing import is_glob, matches
from dgm.io.storage import absolute, is_folder, is_location, redact
from dgm.io.tables.parquet_parts import are_parts, is_parquet_name, is_written_part, table_folder
from dgm.io.text.archives import Member, members

_WRITERS_NOTES = ("_SUCCESS", "_metadata", "_common_metadata")


def graphs_in(
    source: GraphLike, joins_keys: bool, skipped: list[str], notes: Notes
) -> Iterator[tuple[str, Member | GraphLike]]:
    """Each graph after its place, which is empty for one in memory. Other files are added to `skipped`.

    The parts that a writer made of one table are one graph. With `joins_keys`, so are those in folders such as batch=1
    and batch=2.
    """
    if isinstance(source, list | tuple) and are_parts(source):
        yield redact(table_folder(absolute(source[0]))), source
        return
    if not is_location(source):
        yield "", source
        return
    files: Iterable[Member] = members(source)
    if is_glob(source) or is_folder(source):
        files = [file for match in (matches(source) if is_glob(source) else [source]) for file in _unopened(match)]
        written = _written([absolute(file.location) for file in files])
        files = [file for file in files if absolute(file.location) not in written]
        others = [absolute(file.location) for file in files]
        yield from _tables(sorted(filter(is_parquet_name, written)), others, source, joins_keys, notes)
    for file in files:
        if file.is_graph:
            yield redact(file.location), file
        else:
            skipped.append(redact(file.location))


def _unopened(location: Location) -> Iterable[Member]:
    return members(location) if is_folder(location) else [Member(str(location), None)]


def _written(paths: list[str]) -> set[str]:
    """The files of partitioned tables, known by their own names or by a writer's note in their table's folder."""
    marks = {path for path in paths if path.rpartition("/")[2] in _WRITERS_NOTES}
    marked = {path.rpartition("/")[0] for path in marks}
    parts = (path for path in filter(is_parquet_name, paths) if is_written_part(path) or table_folder(path) in marked)
    return {*marks, *parts}


def _tables(
    parts: list[str], others: list[str], source: Location, joins_keys: bool, notes: Notes
) -> Iterator[tuple[str, GraphLike]]:
    tables: dict[str, list[str]] = {}
    # A folder such as batch=1 may itself be what was given.
    top = "" if is_glob(source) else absolute(source)
    for path in parts:
        folder = max(table_folder(path), top, key=len) if joins_keys else path.rpartition("/")[0]
        tables.setdefault(folder, []).append(path)
    keyed = {path.split("/")[-2] for path in parts if re.search("/[^/]+=[^/]*/[^/]*$", path.removeprefix(top))}
    if len(keyed) > 1:
        taken = "one graph. For a graph each, give them one by one"
        taken = taken if joins_keys else "a graph each. For one graph, give the folder a name, as in {'name': folder}"
        notes.warn(f"{redact(source)}: read the folders {examples(sorted(keyed))} as {taken}.")
    for folder, in_folder in tables.items():
        # The folder also tells whether a part is missing.
        is_whole = top and not any(path.startswith(f"{folder}/") for path in [*others, *tables])
        yield redact(folder), folder if is_whole else in_folder
