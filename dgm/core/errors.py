"""The exceptions and the warnings that dgm raises."""

import warnings
from collections.abc import Iterable
from itertools import islice


class DgmError(Exception):
    """Any failure that dgm can explain. The command line exits with 1."""

    #: The message for the command line, once a public function has put its keywords in the place of the flags.
    with_flags = ""


class InputError(DgmError, ValueError):
    """Bad input or options. The command line exits with 2."""


class UnclearWeightError(InputError):
    """Several columns of an edge list could be its weight, as when the table is no edge list at all."""


class DiskFullError(DgmError):
    """Kept apart from other failures to write, which at the start of a run mean a wrong --out."""


class OutageError(DgmError):
    """Storage stayed away for longer than dgm waits. Neither the input nor the folder is at fault."""


class DgmWarning(UserWarning):
    """Something was dropped or assumed. The same text is in the summary's ``warnings``."""


class WaitWarning(DgmWarning):
    """The run is waiting for workers or storage. That says nothing about its result, so it is in no summary."""


def warn_of_wait(message: str) -> None:
    """Python would show the same text only once. This is also called by threads in which an error would be lost."""
    try:
        warnings.warn_explicit(message, WaitWarning, "dgm", 0)
    except WaitWarning as warning:
        warnings.showwarning(warning, WaitWarning, "dgm", 0)


def quote(value: object) -> str:
    """A user's value as it appears in a message: quoted, and cut when long."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def examples(values: Iterable[object], limit: int = 3) -> str:
    """The first few values, for a message."""
    first = list(islice(values, limit + 1))
    return ", ".join(map(quote, first[:limit])) + (" and more" if len(first) > limit else "")


def sentences(*texts: str | None) -> str:
    """The texts that are there, as one message."""
    return " ".join(filter(None, texts))


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """A count with its noun, such as "1 sample" or "1,200 samples"."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
