"""Errors are written once, with the command's flags. For a caller in Python, each flag becomes its keyword."""

import inspect
import re
from collections.abc import Callable, Iterator, Mapping
from functools import wraps
from typing import Literal, ParamSpec, TypeVar, get_args, get_origin

from dgm.core.errors import DgmError

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

#: The flags whose keyword has another name.
_KEYWORD_OF = {"scheduler": "client", "scheduler_file": "client"}
#: A user's text in quotes, which stays as it is; or a flag, with the word after it.
_TOKEN = re.compile(
    r"""(?<!\w)(?P<quote>['"]).*?(?<!\\)(?P=quote)(?!\w)"""
    r"""|(?<![^\s(])(?:--(?P<flag>[a-z][a-z0-9-]*[a-z0-9])|-(?P<letter>k))(?![\w-]|\.\w|/)"""
    r"""(?: (?P<word>'[^']*'|[^\s'"()-][^\s()]*?)(?=[.,;:]?(?:[\s)]|$)))?"""
)
_NUMBER = re.compile(r"[\d.]+(e\+?\d+)?")
#: Such as FILE or FILE:COLUMN.
_PLACEHOLDER = re.compile(r"[A-Z][A-Z,:=\[\]]*")


def names_keywords(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Let the errors of a public function name its own keywords. The command line still gets the flags."""

    @wraps(function)
    def called(*arguments: Arguments.args, **options: Arguments.kwargs) -> Returned:
        try:
            return function(*arguments, **options)
        except DgmError as error:
            error.with_flags = error.with_flags or str(error)
            error.args = (with_keywords(str(error), inspect.signature(function).parameters),)
            raise

    return called


def with_keywords(message: str, parameters: Mapping[str, inspect.Parameter]) -> str:
    """`--max-nodes 5` as `max_nodes=5`. A flag that is none of the `parameters` is another command's, and stays."""

    def replaced(found: re.Match[str]) -> str:
        name = (found["flag"] or found["letter"] or "").replace("-", "_")
        is_negated = name not in parameters and name.startswith("no_")
        name = name.removeprefix("no_") if is_negated else _KEYWORD_OF.get(name, name)
        if name not in parameters:
            return found[0]
        word = found["word"]
        rest = f" {word}" if word else ""
        if parameters[name].annotation in (bool, bool | None):
            return f"{name}={not is_negated}{rest}"
        if word and (word[0] == "'" or _NUMBER.fullmatch(word) or _PLACEHOLDER.fullmatch(word)):
            return f"{name}={word}"
        if word and (word in _choices(parameters[name].annotation) or re.search("[:/]", word)):
            return f"{name}={word!r}"
        return f"`{name}`{rest}"

    return _TOKEN.sub(replaced, message)


def _choices(annotation: object) -> Iterator[object]:
    """The values of each Literal in a type."""
    for member in get_args(annotation):
        yield from [member] if get_origin(annotation) is Literal else _choices(member)
