"""The options of `clique_decomposition`."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Literal

from dgm.core import checks
from dgm.core.errors import InputError
from dgm.core.options import Count, CountFromZero, NotNegative, Options, ShareBelowOne

Layout = Literal["samples-in-rows", "samples-in-columns"]


def _slack(name: str, given: object) -> float | None:
    return checks.number(name, given, 0, 1, ends="[)") or None


@dataclass(frozen=True)
class CliqueOptions(Options):
    may_change = ("budget", "time_limit")

    k: CountFromZero | None = None
    threshold: NotNegative | None = None
    absolute: bool = False
    tolerance: ShareBelowOne | None = None
    slack: Annotated[float | None, _slack] = None
    fit: bool = False
    span_missing: bool = False
    expression: Layout | None = None
    most_variable: Annotated[int, partial(checks.whole_number, minimum=2)] | None = None
    bounds: bool = True
    time_limit: Annotated[float, partial(checks.number, ends="(]")] | None = None
    budget: Count = 3_000_000_000

    def check(self) -> None:
        if self.fit and (not self.k or self.slack):
            raise InputError("--fit needs -k, the number of cliques to fit, and does not go with --slack.")
        if not self.fit and (self.span_missing or self.expression):
            raise InputError(f"{'--expression' if self.expression else '--span-missing'} needs --fit and -k.")
        if self.most_variable and not self.expression:
            raise InputError("--most-variable chooses among the genes of --expression, and needs that option.")

    @property
    def is_measured(self) -> bool:
        return self.fit or self.slack is not None

    @property
    def most_cliques(self) -> int:
        return 2**62 if self.k is None else self.k
