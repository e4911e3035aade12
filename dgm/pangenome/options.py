"""The options of `build_pangenome`."""

from dataclasses import dataclass
from typing import ClassVar, Literal

from dgm.core.errors import InputError
from dgm.core.options import Count, Options
from dgm.core.types import MissingCalls

PresenceRule = Literal["split", "any", "all"]


@dataclass(frozen=True)
class PangenomeOptions(Options):
    may_change: ClassVar[tuple[str, ...]] = ("gfa",)

    k: Count = 31
    presence_rule: PresenceRule = "split"
    missing: MissingCalls | None = None
    gfa: bool = False

    def check(self) -> None:
        if self.k % 2 == 0 or not 3 <= self.k <= 31:
            raise InputError(f"-k must be an odd number from 3 to 31, not {self.k}.")
