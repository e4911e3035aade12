"""Programs written against a release keep working, and what it stored opens whole."""

import copy
import json
import pickle

import fsspec
import pandas as pd
import pytest

import dgm
from dgm.io.genomes.features import Gene, GeneSequences
from tests.examples import clique_edges
from tests.release import interface, outputs, stored
from tests.release.stored_runs import ROOT, run

ARCHIVES = sorted(stored.ARCHIVES.iterdir())
since_the_second_release = pytest.mark.parametrize(
    "expected", sorted(stored.ARCHIVES.glob("release-*")), ids=lambda path: path.name, indirect=True
)


def test_the_public_interface_is_kept_and_recorded():
    for record in interface.RECORD.parent.glob("interface*.json"):
        assert interface.breaks(json.loads(record.read_text()), interface.current()) == [], record.name
    recorded = json.loads(interface.NEXT.read_text())
    assert recorded == interface.current(), "record the additions: python -m tests.release.interface"


def test_a_planted_break_is_seen():
    promised = interface.current()
    now = copy.deepcopy(promised)
    del now["dgm.load"], now["dgm significant"]["--alpha"]
    now["dgm.build_index"]["colour"] = "keyword, required"
    assert len(interface.breaks(promised, now)) == 3


@pytest.mark.parametrize("mode", outputs.MODES)
def test_summary_keys_and_table_columns_are_kept_and_recorded(mode):
    now = outputs.names_of(mode)
    for record in outputs.NEXT.parent.glob("outputs-*.json"):
        assert outputs.lost(json.loads(record.read_text()).get(mode, {}), now) == [], record.name
    assert json.loads(outputs.NEXT.read_text())[mode] == now, "record the additions: python -m tests.release.outputs"


def test_a_lost_key_column_or_file_is_seen():
    promised = {"summary": "k0 n_loci", "loci.tsv": "locus size", "loci()": "locus"}
    now = {"summary": "k0 more", "loci.tsv": "locus"}
    assert outputs.lost(promised, now) == ["summary: n_loci", "loci.tsv: size", "loci() is gone"]


def test_the_same_flag_means_the_same_everywhere():
    commands = {name: flags for name, flags in interface.current().items() if name.startswith("dgm ")}
    for flag in ("--out", "--scheduler", "--threads", "--json", "--quiet", "--no-report", "--overwrite"):
        assert len({flags[flag] for flags in commands.values()}) == 1


def test_each_format_version_that_dgm_writes_is_archived():
    archived = set()
    for archive in ARCHIVES:
        stored.unpack(archive)
        archived |= stored.record("versions").items()
    assert stored.VERSIONS.items() <= archived, "add an archive: python -m tests.release.stored"


@pytest.fixture(params=ARCHIVES, ids=lambda path: path.name)
def expected(request):
    return stored.unpack(request.param)


def members(rows):
    """A pangenome's rows are samples, and a comparison's are nodes."""
    return [row.get("nodes", row) for row in json.loads(json.dumps(list(rows)))]


def to_last_digits(value):
    """Equal to what another processor computes."""
    if isinstance(value, dict):
        return {key: to_last_digits(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(to_last_digits, value))
    return pytest.approx(value, rel=1e-11, abs=0, nan_ok=True) if isinstance(value, float) else value


def test_only_the_last_digits_may_differ():
    assert to_last_digits({"p": [4e-50], "size": 1}) == {"p": [4e-50 * (1 + 1e-15)], "size": 1}
    assert to_last_digits({"p": [4e-50]}) != {"p": [4.000001e-50]}


def test_stored_results_open_whole(expected):
    tables = stored.record("tables")
    for name, content in expected.items():
        result = dgm.load(f"{ROOT}/{name}")
        # Iterating works the p-values of `significant` out again. The rows of the others are stored.
        is_computed = result.summary["method"] == "significant"
        assert stored.contents(result) == (to_last_digits(content) if is_computed else content), name
        floats = pd.read_parquet(f"{ROOT}/{name}/{result._table_file}").select_dtypes(float)
        pd.testing.assert_frame_equal(result.to_pandas()[floats.columns], floats, check_exact=True)
        assert result.plot().children
        now = stored.tables(result) if name in tables else {}
        for table, columns in tables.get(name, {}).items():
            for column, cells in columns.items():
                for row, cell in cells.items():
                    assert now[table][column][row] == pytest.approx(cell, abs=1e-5), (name, table, column)


def test_stored_results_go_through_a_pickle(expected):
    for name in expected:
        result = dgm.load(f"{ROOT}/{name}")
        assert stored.contents(pickle.loads(pickle.dumps(result))) == stored.contents(result), name


@pytest.mark.parametrize("archive", ARCHIVES, ids=lambda path: path.name)
def test_the_pickles_of_a_release_open(archive):
    expected = stored.unpack(archive)
    pickles = stored.pickles(archive)
    assert pickles.keys() == expected.keys()
    for name, pickled in pickles.items():
        result = pickle.loads(pickled)
        loaded = dgm.load(f"{ROOT}/{name}")
        assert (type(result), result.summary) == (type(loaded), loaded.summary), name
        assert stored.contents(result) == stored.contents(loaded), name
        assert list(pickle.loads(pickle.dumps(result))) == list(loaded), name


def test_the_identity_of_a_reference_is_the_released_text():
    genes = [Gene("it's", 1, 9, "+", "blaZ", 'β "lactamase"')]
    assert GeneSequences({"it's": "ACGT"}, genes).identity() == (
        """GeneSequences(sequences={"it's": 'ACGT'}, genes=[Gene(contig="it's", start=1, end=9, strand='+', """
        """name='blaZ', product='β "lactamase"')])"""
    )


def test_stored_runs_resume(expected):
    for name, content in expected.items():
        fsspec.filesystem("memory").rm(f"{ROOT}/{name}/summary.json")
        assert members(run(name, out=f"{ROOT}/{name}")) == members(content["rows"]), name


@since_the_second_release
def test_interrupted_runs_go_on_from_their_last_step(expected):
    assert stored.record("interrupted")
    for name, done in stored.record("interrupted").items():
        with stored.commits() as steps:
            resumed = run(name, out=f"{ROOT}/interrupted/{name}")
        assert not set(steps) & set(done), name
        assert members(resumed) == members(expected[name]["rows"]), name


def test_a_stored_frontier_is_searched_further(expected):
    before = dgm.load(f"{ROOT}/checkpoint").summary
    resumed = run("significant", out=f"{ROOT}/checkpoint")
    assert resumed.summary["levels"] > before["levels"]
    assert sorted(row["nodes"] for row in resumed) == sorted(row["nodes"] for row in expected["significant"]["rows"])


def test_a_stored_index_is_searched(expected):
    assert [row["distance"] for row in run("match")] == [row["distance"] for row in expected["match"]["rows"]]


def test_a_stored_certificate_verifies(expected):
    assert dgm.verify_decomposition(clique_edges(), f"{ROOT}/cliques")
    assert not dgm.verify_decomposition(clique_edges().assign(weight=1), f"{ROOT}/cliques")


@since_the_second_release
def test_a_stored_pangenome_is_searched(expected):
    assert members(run("significant-strata")) == members(expected["significant-strata"]["rows"])
