"""The options that commands share, each defined once, and how a command runs its function."""

import ctypes
import json
import os
import re
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import reduce
from pathlib import Path
from typing import Any, get_args

import click

import dgm
from dgm.core.errors import InputError, WaitWarning, quote
from dgm.core.tasks import active_client
from dgm.core.types import EdgeDuplicates, GraphFormat, MissingCalls
from dgm.io.storage import child, redact

Decorator = Callable[[Callable[..., None]], Callable[..., None]]
#: A command's options, as click passes them.
Given = dict[str, Any]


class _Count(click.ParamType):  # type: ignore[type-arg]
    """A whole number, which may be written like 5e9."""

    name = "n"

    def convert(self, value: str | float, param: click.Parameter | None, ctx: click.Context | None) -> int:
        for parse in (int, float):
            try:
                if float(number := parse(value)).is_integer():
                    return int(number)
            except (ValueError, OverflowError):
                continue
        self.fail(f"{value!r} is not a whole number.", param, ctx)


COUNT = _Count()


#: What the libraries and the compiler map before any data is read. Below it they abort, and no error can be caught.
_LEAST_ADDRESS_SPACE = 900_000_000
_M_ARENA_MAX = -8
_OUT_OF_MEMORY = re.compile(
    r"can't start new thread|failed to (map segment|launch worker thread)|cannot allocate memory|bad_alloc"
    r"|out of memory|alloc(ation)?[ _](of size \d+ )?(failed|error)",
    re.IGNORECASE,
)


def _fit_address_space() -> None:
    """`ulimit -v` counts what allocators only reserve: a gigabyte for Arrow's, and 64 MB a thread for glibc's."""
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit == resource.RLIM_INFINITY:
        return
    if limit < _LEAST_ADDRESS_SPACE:
        raise InputError(
            f"dgm needs at least {_LEAST_ADDRESS_SPACE / 1e9:.1f} GB of memory, and ulimit -v allows "
            f"{limit / 1e9:.2f} GB."
        )
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    with suppress(AttributeError):
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


@contextmanager
def _within_memory() -> Iterator[None]:
    """Each library has its own exception for memory that runs out. All become a MemoryError, which is one line."""
    if sys.platform == "linux":
        _fit_address_space()
    try:
        yield
    except (RuntimeError, OSError, ImportError, SystemError) as error:
        if _OUT_OF_MEMORY.search(str(error)):
            raise MemoryError from error
        raise


class OneValueEach(click.Command):
    """Warns where an option that takes one value is given several, of which click silently keeps the last."""

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        if self.epilog:
            with formatter.section("Terms"):
                formatter.write_dl([line.partition(": ")[::2] for line in self.epilog.strip().splitlines()])

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        values, _, occurrences = self.make_parser(ctx).parse_args(list(args))
        ctx.meta["repeated"] = tuple(
            f"{option.opts[0]} takes one value, and was given {count}. "
            f"The last was used: {quote(redact(values[option.name or '']))}."
            for option, count in Counter(occurrences).items()
            if count > 1 and isinstance(option, click.Option) and not (option.multiple or option.is_flag)
        )
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> object:
        with _within_memory():
            return self._invoke_warned(ctx)

    def _invoke_warned(self, ctx: click.Context) -> object:
        from dgm.core.notes import already_warned

        messages = (*ctx.meta["repeated"], *_unused_scheduler(ctx.params))
        # The demo runs the other commands, and has said it all.
        for message in () if ctx.params["quiet"] else messages:
            if message not in already_warned.get():
                click.echo(f"Warning: {message}", err=True)
        token = already_warned.set(messages)
        try:
            return super().invoke(ctx)
        finally:
            already_warned.reset(token)


def _unused_scheduler(options: Given) -> list[str]:
    address = os.environ.get("DASK_SCHEDULER_ADDRESS")
    if not address or options["scheduler"] or options["scheduler_file"] or (active_client() and not options["threads"]):
        return []
    return [
        f"DASK_SCHEDULER_ADDRESS is set, but this command runs on local threads. To run it on that cluster, give "
        f"--scheduler {redact(address)}{' in place of --threads' if options['threads'] else ''}."
    ]


def command(short_help: str, terms: str = "", **settings: bool) -> Callable[[Callable[..., None]], click.Command]:
    """`terms` has a line for each word of the help that a newcomer may not know: the word, a colon, its meaning."""
    return click.command(
        cls=OneValueEach, short_help=short_help, epilog=terms, context_settings={"show_default": True, **settings}
    )


def combine(*decorators: Decorator) -> Decorator:
    return lambda function: reduce(lambda inner, decorator: decorator(inner), reversed(decorators), function)


def choice(literal: object) -> "click.Choice[str]":
    return click.Choice(get_args(literal))


def top(default: int | None, what: str) -> Decorator:
    return click.option("--top", type=COUNT, default=default, help=f"List at most this many {what}")


def budget(default: int, worth: str, scope: str = "") -> Decorator:
    """`worth` is the default in time, as docs/budgets.md gives it."""
    shown = f"{default:.0e}".replace("+0", "").replace("+", "")
    purpose = (
        f"Steps after which the search stops, counted alike on every machine. The default takes about {worth} of CPU."
    )
    return click.option("--budget", type=COUNT, help=f"{purpose}  [default: {shown}{scope}]")


def permutations(purpose: str) -> Decorator:
    return click.option("--permutations", type=COUNT, help=purpose)


NODE_TERMS = """\
node: A piece of the genomes that some samples carry: a stretch of sequence, a gene or a variant.
subgraph: Nodes that edges connect. A sample carries a subgraph if it has any of them.
family-wise error: The chance of even one false finding."""

seed = click.option("--seed", type=COUNT, default=0, help="Seed of all random choices.")
trait = click.option("--trait", metavar="COLUMN", help="The trait's column.  [default: 'phenotype', or the only one]")
case = click.option(
    "--case", metavar="VALUE", help="The trait's value for cases, unless it is 1, true, yes, R or case."
)

presence_options = combine(
    click.option(
        "--presence", metavar="FILE", help="Which samples carry each node: Rtab, Roary CSV, pyseer, VCF or Parquet."
    ),
    click.option("--nodes", metavar="FILE", help="Each node's length or sequence: a table or FASTA."),
    click.option("--missing", type=choice(MissingCalls), help="What a missing call counts as.  [default: refuse it]"),
)
model_options = combine(
    click.option("--covariate", multiple=True, metavar="COLUMN", help="Adjust for this column. Repeatable."),
    click.option(
        "--kinship",
        metavar="FILE",
        help="A square matrix of the samples' similarities or distances, or a tree.  [default: from the graph]",
    ),
)
graph_options = combine(
    click.option(
        "--columns", metavar="SOURCE,TARGET[,WEIGHT]", help="The graph's columns, by name or by number from 1."
    ),
    click.option("--format", type=choice(GraphFormat), help="The graph's format.  [default: by its content]"),
    click.option("--header/--no-header", default=None, help="Whether the graph's first row names its columns."),
)
weight_attribute = click.option(
    "--weight-attribute",
    metavar="NAME",
    help="The edges' attribute or column with the weight.  [default: weight, or a table's only numeric column]",
)
weighted_graph_options = combine(
    graph_options,
    weight_attribute,
    click.option(
        "--duplicates",
        type=choice(EdgeDuplicates),
        help="Merge the weights of repeated or two-way edges.  [default: refuse]",
    ),
)
run_options_but_out = combine(
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler, not on local threads."),
    click.option("--scheduler-file", metavar="FILE", help="Run on the Dask scheduler that wrote this file."),
    click.option("--threads", type=COUNT, help="Local threads.  [default: all cores]"),
    click.option("--json", "as_json", is_flag=True, help="Print the summary, alone, on standard output."),
    click.option("--quiet", is_flag=True, help="Print only errors and long waits. Warnings are in the summary."),
    click.option("--no-report", is_flag=True, help="Do not write report.html."),
    click.option("--overwrite", is_flag=True, help="Replace the run that the folder holds; other files stay."),
)
run_options = combine(
    click.option(
        "--out",
        metavar="DIR",
        help="The result folder: a path or a URL such as s3://bucket/run.  [default: dgm-COMMAND]",
    ),
    run_options_but_out,
)


@contextmanager
def plain_warnings(quiet: bool) -> Iterator[None]:
    """Show each warning as one line on standard error."""

    def show(message: object, *_details: object, **_more: object) -> None:
        if not quiet or isinstance(message, WaitWarning):
            print(f"Warning: {message}", file=sys.stderr)

    with warnings.catch_warnings(action="always", category=dgm.DgmWarning):
        warnings.showwarning = show
        yield


def library_options(options: Given) -> Given:
    """A command's options as its function takes them. Those not given keep the function's defaults."""
    given = {name: value for name, value in options.items() if value is not None and value != ()}
    del given["as_json"]
    given.setdefault("out", f"dgm-{click.get_current_context().command.name}")
    if "scheduler" in given and "scheduler_file" in given:
        raise InputError("Give --scheduler or --scheduler-file, not both.")
    given["client"] = Path(given.pop("scheduler_file")) if "scheduler_file" in given else given.pop("scheduler", None)
    given["report"] = not given.pop("no_report")
    given["progress"] = not given.pop("quiet")
    return given


def run(function: Callable[..., "dgm.Result"], *data: object, **options: object) -> None:
    announce = options.pop("announce", True)
    given = library_options(options)
    with plain_warnings(not given["progress"]):
        summary = function(*data, **given).summary
    if options["as_json"]:
        click.echo(json.dumps(summary, indent=2))
    elif announce and not options["quiet"]:
        shown = child(given["out"], "report.html") if "report.html" in summary["files"] else given["out"]
        click.echo(f"{summary['message']}\nResult: {redact(shown)}")
    if options["as_json"] and not options["quiet"] and not summary["complete"]:
        click.echo(summary["message"], err=True)
