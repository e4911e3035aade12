"""The options of `build_index`."""

from dataclasses import dataclass

from dgm.core.options import Count, Options


@dataclass(frozen=True)
class IndexOptions(Options):
    fragment_size: Count = 3
    d_max: Count = 3
    #: A hash of the table of groups, which is known once that is read.
    groups: str | None = None
