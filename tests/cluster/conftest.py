import pytest
from click.testing import CliRunner

from dgm.cli.main import cli
from tests.cluster.processes import answer, demo_commands


@pytest.fixture(scope="session")
def local(tmp_path_factory):
    """The inputs' folder, and for each command its words and its answer on threads."""
    folder = tmp_path_factory.mktemp("inputs")
    runs = {}
    for name, words in demo_commands(folder).items():
        out = folder / "local" / name
        assert CliRunner().invoke(cli, [*map(str, words), "--out", str(out), "--no-report"]).exit_code == 0
        runs[name] = words, answer(out)
    return folder, runs
