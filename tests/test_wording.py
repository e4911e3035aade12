"""What users read: errors in Python and on the command line, progress, and the help."""

import inspect
import re
import subprocess
import sys

import pytest
from click.testing import CliRunner

import dgm
from dgm.cli.main import cli
from dgm.core.keywords import with_keywords
from dgm.pangenome.simulate import write_assemblies
from dgm.runtime import progress
from tests.conftest import ROOT
from tests.examples import EXAMPLES


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("--max-nodes must be a whole number.", "`max_nodes` must be a whole number."),
        ("--kinship needs --test mixed.", "`kinship` needs test='mixed'."),
        ("Use --test exact-cmh or --test cmh, or not.", "Use test='exact-cmh' or test='cmh', or not."),
        ("--permutations 5 is too few for --alpha 0.05, so", "permutations=5 is too few for alpha=0.05, so"),
        ("Add --overwrite to replace it (or --no-header).", "Add overwrite=True to replace it (or header=False)."),
        ("Give it or --scheduler.", "Give it or `client`."),
        ("give --strata FILE:COLUMN.", "give strata=FILE:COLUMN."),
        ("give --covariate age:numeric.", "give covariate='age:numeric'."),
        ("--strata 'a --top' is neither", "strata='a --top' is neither"),
        (
            "the samples' names --top 'x --alpha y' and \"--seed\"",
            "the samples' names top='x --alpha y' and \"--seed\"",
        ),
        ("Give --strata --top 3.", "Give `strata` top=3."),
        ("runs/--out/a --top.tsv: a Dask worker's --local-directory", None),
        ("dgm gwas takes --max-signals 3", None),
    ],
)
def test_flags_become_keywords_and_all_else_stays(message, expected):
    parameters = inspect.signature(dgm.significant_subgraphs).parameters
    assert with_keywords(message, parameters) == (expected or message)


@pytest.mark.parametrize("method", EXAMPLES)
def test_an_error_in_python_names_the_keyword(method):
    with pytest.raises(dgm.InputError, match=r"^`threads` must be a whole number") as caught:
        EXAMPLES[method](threads=0)
    assert caught.value.with_flags.startswith("--threads must")


def test_every_public_function_names_its_keywords():
    functions = [value for name in dgm.__all__ if inspect.isfunction(value := getattr(dgm, name))]
    assert (len(functions), [each for each in functions if not hasattr(each, "__wrapped__")]) == (12, [])


def test_the_command_still_names_the_flag(command, write):
    command("cliques", write("edges.tsv", "a\tb\t1\n"), "-k", "-1").refused("-k must be a whole number")
    with pytest.raises(dgm.InputError, match=r"^`k` must be a whole number"):
        dgm.clique_decomposition([("a", "b", 1)], k=-1)


def test_an_error_from_a_task_names_the_keyword(write, client):
    with pytest.raises(dgm.InputError, match=r"Give a smaller `k`\.$"):
        dgm.build_pangenome([write("a.fa", ">a\nACGT\n"), write("b.fa", ">b\nACGT\n")], client=client)


@pytest.mark.parametrize("method", EXAMPLES)
def test_progress_says_what_is_being_done(method, monkeypatch):
    titles = []
    monkeypatch.setattr(progress.Progress, "stage", lambda _self, title, _total=None: titles.append(title))
    EXAMPLES[method](threads=1)
    assert len(set(titles)) > 2
    assert [title for title in titles if not re.fullmatch(r"[A-Z][a-z]+ing [^=]+", title)] == []


def test_a_command_of_two_runs_mentions_compiling_once(tmp_path):
    """Each run's search compiles something new here, whatever the cache holds."""
    code = """
import numba, dgm.cli.main, dgm.runtime.runner as runner
claim = runner._claim
runner._claim = lambda *arguments: (numba.njit(lambda: 1)(), claim(*arguments))[1]
dgm.cli.main.main()
"""
    study = write_assemblies(tmp_path, 30, n_genes=2)
    words = ["gwas", study.assemblies, "--phenotype", study.phenotype, "--no-report", "--out", tmp_path / "out"]
    done = subprocess.run([sys.executable, "-c", code, *words], cwd=ROOT, capture_output=True, text=True, check=True)
    assert done.stderr.count("Compiling") == 1


#: Words of dgm's own or of one method's paper.
JARGON = "closure closed strata kinship locus loci signal unitig k-mer hop ball hyperedge fragment hit gap mismatch"
JARGON += " conductance modularity rho sweep clique family walk wave frontier kernel push residual namespace"


@pytest.mark.parametrize("name", cli.commands)
def test_the_help_defines_the_words_that_it_uses(name):
    text, _, terms = CliRunner().invoke(cli, [name, "--help"]).output.partition("\nTerms:\n")
    text = re.sub(r"(?<![\w-])--[\w-]+|unitig-counter|loci", lambda found: "locus" * (found[0] == "loci"), text)
    used = [word for word in JARGON.split() if re.search(rf"\b{word}(s|es)?\b", text, re.IGNORECASE)]
    assert [word for word in used if word not in terms] == []
