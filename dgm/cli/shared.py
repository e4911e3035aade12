"""The options that commands share, each defined once, and how a command runs its function."""

import json
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import click

import dgm

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


class _Count(click.ParamType):
    """A whole number, which may be written like 5e9."""

    name = "n"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        for parse in (int, float):
            try:
                if float(number := parse(value)).is_integer():
                    return int(number)
            except (ValueError, OverflowError):
                continue
        self.fail(f"{value!r} is not a whole number.", param, ctx)


COUNT = _Count()


def combine(*decorators: Decorator) -> Decorator:
    def apply(function: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def top(default: int | None, what: str) -> Decorator:
    return click.option(
        "--top",
        type=COUNT,
        default=default,
        show_default=True,
        help=f"List at most this many {what}" + "." * (default is not None),
    )


def budget(default: str) -> Decorator:
    return click.option(
        "--budget",
        type=COUNT,
        help=f"Work after which the search stops, the same on every machine.  [default: {default}]",
    )


def permutations(purpose: str) -> Decorator:
    return click.option("--permutations", type=COUNT, help=purpose)


seed = click.option("--seed", type=COUNT, default=0, show_default=True, help="Seed of all random choices.")
trait = click.option("--trait", metavar="COLUMN", help="The trait's column.  [default: 'phenotype', or the only one]")
case = click.option(
    "--case", metavar="VALUE", help="The trait's value for cases, unless it is 1, true, yes, R or case."
)

run_options = combine(
    click.option(
        "--out",
        metavar="DIR",
        help="The result folder: a path or a URL such as s3://bucket/run.  [default: dgm-COMMAND]",
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler, not on local threads."),
    click.option("--threads", type=COUNT, help="Local threads.  [default: all cores]"),
    click.option("--json", "as_json", is_flag=True, help="Print the summary, alone, on standard output."),
    click.option("--quiet", is_flag=True, help="Print only errors. Warnings are still in the summary."),
    click.option("--no-report", is_flag=True, help="Do not write report.html."),
    click.option("--overwrite", is_flag=True, help="Replace the run that the folder holds; other files stay."),
)


@contextmanager
def plain_warnings(quiet: bool) -> Iterator[None]:
    """Show each warning as one line on standard error."""

    def show(message: Any, *_details: Any, **_more: Any) -> None:
        if not quiet:
            print(f"Warning: {message}", file=sys.stderr)

    with warnings.catch_warnings(action="always", category=dgm.DgmWarning):
        warnings.showwarning = show
        yield


def library_options(options: dict[str, Any]) -> dict[str, Any]:
    """A command's options as its function takes them. Those not given keep the function's defaults."""
    given = {name: value for name, value in options.items() if value is not None and value != ()}
    del given["as_json"]
    given.setdefault("out", f"dgm-{click.get_current_context().command.name}")
    given["client"] = given.pop("scheduler", None)
    given["report"], given["progress"] = not given.pop("no_report"), not given.pop("quiet")
    return given


def run(function: Callable[..., Any], *data: Any, announce: bool = True, **options: Any) -> None:
    from dgm.io.storage import child, redact

    given = library_options(options)
    with plain_warnings(options["quiet"]):
        summary = function(*data, **given).summary
    if options["as_json"]:
        click.echo(json.dumps(summary, indent=2))
    elif announce and not options["quiet"]:
        shown = child(given["out"], "report.html") if "report.html" in summary["files"] else given["out"]
        click.echo(f"{summary['message']}\nResult: {redact(shown)}")
    if options["as_json"] and not options["quiet"] and not summary["complete"]:
        click.echo(summary["message"], err=True)
