"""The `dgm` command and its exit codes."""

import os
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import click

from dgm.cli import process
from dgm.cli.cliques import cliques
from dgm.cli.correlated import compare, correlated
from dgm.cli.demo import demo
from dgm.cli.dense import annotations, dense
from dgm.cli.gwas import gwas
from dgm.cli.match import index, match
from dgm.cli.pangenome import pangenome
from dgm.cli.significant import significant
from dgm.core.errors import DgmError, InputError
from dgm.core.version import __version__


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except DgmError as error:
            status = 2 if isinstance(error, InputError) else 1
            message = f"Error: {error.with_flags or error}"
        except MemoryError:
            status = 1
            message = "Error: out of memory. Use a larger machine or fewer --threads, or limit the search."
        except KeyboardInterrupt:
            status = 1
            message = "Interrupted. Run the same command again, without --overwrite, to resume."
        click.echo(message, err=True)
        ctx.exit(status)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="dgm", message="%(prog)s %(version)s")
def cli() -> None:
    """Find the subgraphs that matter in biological networks.

    Exit status: 0 when answered (also with "none" or "no"), 2 for bad input, 1 for any other failure.
    """


for _command in (gwas, pangenome, significant, dense, annotations, correlated, compare, cliques, index, match, demo):
    cli.add_command(_command)


def _reserve_standard_output() -> None:
    """Send what C libraries print to standard error: HiGHS writes lines that would spoil --json."""
    with suppress(OSError, AttributeError):
        if sys.stdout.fileno() == 1:
            sys.stdout = os.fdopen(os.dup(1), "w", buffering=1, encoding=sys.stdout.encoding)
            os.dup2(2, 1)


def _with_libraries(callback: Callable[..., object] | None, /, **given: object) -> object:
    """They load only now, so that --help and a mistyped option are answered at once."""
    process.load_libraries()
    return callback and callback(**given)


def main(arguments: list[str] | None = None) -> None:
    process.tune()
    for command in cli.commands.values():
        command.callback = partial(_with_libraries, command.callback)
    # SLURM and Kubernetes end a job with SIGTERM, which should be as tidy as Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    _reserve_standard_output()
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", dict)(errors="backslashreplace")
    cli(arguments, prog_name="dgm")
