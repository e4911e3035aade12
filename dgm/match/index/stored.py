"""An index as its folder holds it."""

from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from dgm.core.errors import InputError
from dgm.core.types import Location
from dgm.io.storage import absolute, is_location
from dgm.io.tables.synonyms import Synonyms
from dgm.match.index.shards import Shard
from dgm.runtime.folder import SUMMARY, check_format, read_summary, result_files, work_store
from dgm.runtime.result import Result, root_of
from dgm.runtime.store import Store, from_plain, to_plain

#: Version 2 adds synonyms, and graphs without stored distances. An index with neither is still written as version 1.
FORMAT_VERSION = 2


@dataclass(frozen=True)
class IndexManifest:
    """The order of the fields enters the index's hash."""

    format_version: int
    fragment_size: int
    d_max: int
    groups: str
    shards: list[Shard]
    synonyms: str | None = None

    def identity(self) -> dict[str, object]:
        """Without the later fields that are not used, so that the matches in an older index keep their identity."""
        return {key: value for key, value in from_plain(to_plain(self), dict[str, object]).items() if value is not None}


@dataclass
class Index:
    work: Store
    manifest: IndexManifest

    @classmethod
    def find(cls, location: Location) -> "Index | None":
        root = Store(absolute(location))
        if summary := read_summary(result_files(root)):
            check_format(summary["format_version"], root, "index")
        if (
            not root.exists("work/run.json")
            or (stored := (work := work_store(root)).committed("index", dict[str, object])) is None
        ):
            return None
        check_format(stored.get("format_version"), root, "index", FORMAT_VERSION)
        return cls(work, from_plain(stored, IndexManifest))

    @classmethod
    def open(cls, source: Result | Location | None) -> "Index":
        location = root_of(source).url if isinstance(source, Result) else source
        if not is_location(location):
            raise InputError("Give --index DIR: the folder that dgm index wrote, or the result of build_index.")
        if (index := cls.find(location)) is None:
            root = Store(absolute(location))
            state = (
                "has not been built to the end"
                if root.exists("work/run.json") and not root.exists(SUMMARY)
                else "is not a dgm index"
            )
            raise InputError(f"{root!r} {state}. Build it with: dgm index GRAPHS --out DIR")
        return index

    def synonyms(self) -> Synonyms | None:
        return Synonyms.from_table(self.work.read_table(self.manifest.synonyms)) if self.manifest.synonyms else None

    def groups(self, labels: pa.Array | None = None) -> dict[str, list[str]]:
        """The groups of each label that has any; only of `labels`, if given."""
        table = self.work.read_table(self.manifest.groups)
        return groups_by_label(table if labels is None else table.filter(pc.is_in(table["label"], labels)))


def groups_by_label(table: pa.Table) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for label, group in zip(table["label"].to_pylist(), table["group"].to_pylist(), strict=True):
        groups.setdefault(label, []).append(group)
    return groups
