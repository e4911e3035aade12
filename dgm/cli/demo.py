"""`dgm demo`."""

import json
import shlex
import tempfile
from pathlib import Path

import click

import dgm
from dgm.cli import shared
from dgm.core.errors import InputError

_INDEX_MARK = 'content="dgm demo"'


@shared.command("Run every method on simulated data.")
@shared.seed
@click.option("--out", metavar="DIR", help="A local folder for the inputs and results.  [default: dgm-demo]")
@shared.run_options_but_out
def demo(seed: int, out: str | None, as_json: bool, **options: object) -> None:
    """Run every method on simulated data with a planted answer, and say whether it was recovered.

    The input files stay in the folder and the commands are printed, so that you can swap in your own data.
    """
    from dgm.cli.examples import EXAMPLES
    from dgm.core.checks import whole_number
    from dgm.io.storage import is_local
    from dgm.report.page import render
    from dgm.runtime.progress import as_one_command

    click.get_current_context().with_resource(as_one_command())
    if out and not is_local(out):
        raise InputError("The demo's --out must be a local folder, since its files are there to be opened.")
    root = Path(out or "dgm-demo")
    index = root / "index.html"
    if root.is_file() or (index.exists() and _INDEX_MARK not in index.read_text(errors="replace")):
        raise InputError(f"{root if root.is_file() else index} was not written by dgm demo. Choose another --out.")
    say = click.echo if not (as_json or options["quiet"]) else lambda _text: None
    outcomes = {}
    for name, prepare in EXAMPLES.items():
        inputs = root / "inputs" / name
        with tempfile.TemporaryDirectory() as scratch:
            example = prepare(Path(scratch), whole_number("seed", seed, 0))
            _copy_inputs(Path(scratch), inputs, bool(options["overwrite"]))
        say(f"\n{example.question}")
        lines = []
        for command, arguments in example.commands.items():
            places = {Path(other): root / other for other in example.commands}
            words = [
                str(places.get(word) or inputs / word.relative_to(scratch)) if isinstance(word, Path) else word
                for word in arguments
            ]
            words += ["--out", str(root / command)]
            lines.append(shlex.join(["dgm", command, *words]))
            say(f"  {lines[-1]}")
            _invoke(command, words, options)
        result = dgm.load(root / command)
        recovered, detail = example.check(result)
        say(
            f"  {result.summary['message']}\n  Planted answer "
            f"{'recovered' if recovered else 'NOT recovered'}: {detail}."
        )
        outcomes[name] = {
            "question": example.question,
            "commands": lines,
            "folder": command,
            "recovered": bool(recovered),
            "detail": detail,
            "message": result.summary["message"],
        }
    index.write_text(render("index.html", examples=outcomes, reports=not options["no_report"]), encoding="utf-8")
    say(f"\nOpen {index}")
    if as_json:
        click.echo(json.dumps({"dgm_version": dgm.__version__, "methods": outcomes}, indent=2))


def _copy_inputs(source: Path, target: Path, overwrite: bool) -> None:
    for file in sorted(filter(Path.is_file, source.rglob("*"))):
        copy = target / file.relative_to(source)
        try:
            if not overwrite and copy.exists() and copy.read_bytes() != file.read_bytes():
                raise InputError(f"{copy} differs from the demo's own. Choose another --out, or add --overwrite.")
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(file.read_bytes())
        except OSError as error:
            raise InputError(f"Cannot write {copy}: {error.strerror}. Choose another --out.") from None


def _invoke(name: str, words: list[str], options: shared.Given) -> None:
    """Run a command as it was printed, with the demo's options for running."""
    parent = click.get_current_context().find_root()
    assert isinstance(parent.command, click.Group)
    command = parent.command.commands[name]
    with command.make_context(name, words, parent) as context:
        context.params.update(options, announce=False)
        command.invoke(context)
