"""Frozen options, in which each field states its type, its check and its default once."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import partial
from types import UnionType
from typing import Annotated, ClassVar, Literal, Self, Union, get_args, get_origin

from dgm.core import checks

Count = Annotated[int, checks.whole_number]
CountFromZero = Annotated[int, partial(checks.whole_number, minimum=0)]
NotNegative = Annotated[float, checks.number]
Share = Annotated[float, partial(checks.number, high=1)]
ShareAboveZero = Annotated[float, partial(checks.number, high=1, ends="(]")]
ShareBelowOne = Annotated[float, partial(checks.number, high=1, ends="[)")]
NameSet = Annotated[tuple[str, ...], lambda _name, given: tuple(sorted(set(map(str, checks.as_list(given)))))]


@dataclass(frozen=True)
class Options:
    """A field is a bool, a str, a Literal, or Annotated with a function of (name, value) that checks and tidies it."""

    #: The options that do not make it another run, so that they may differ when a run is resumed.
    may_change: ClassVar[tuple[str, ...]] = ("budget",)
    #: What an option was in effect in the releases that lacked it, if not its default.
    before_it_was_added: ClassVar[Mapping[str, object]] = {}

    @classmethod
    def of(cls, given: Mapping[str, object]) -> Self:
        """The options among a function's arguments or a summary's parameters. None stands for the default."""
        values = cls.implied(given)
        for option in fields(cls):
            if given.get(option.name) is not None or (option.type is bool and option.name in given):
                values[option.name] = _checked(option.name, option.type, given[option.name])
        options = cls(**values)
        options.check()
        return options

    @classmethod
    def implied(cls, given: Mapping[str, object]) -> dict[str, object]:
        """The defaults that depend on other options."""
        return {}

    def check(self) -> None:
        """Refuse options that do not go together."""


def _checked(name: str, kind: object, value: object) -> object:
    if get_origin(kind) in (Union, UnionType) and get_args(kind)[1:] == (type(None),):
        kind = get_args(kind)[0]
    if get_origin(kind) is Annotated:
        return get_args(kind)[1](name, value)
    if get_origin(kind) is Literal:
        return checks.choice(name, value, get_args(kind))
    return bool(value) if kind is bool else str(value) if kind is str else value
