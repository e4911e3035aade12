"""Patterns that only tasks read, tasks that grow with the cluster, and every subgraph as a Dask dataframe."""

import errno
import gc
import shutil
import sys
import time
from pathlib import Path

import networkx as nx
import numpy as np
import psutil
import pyarrow as pa
import pytest

import dgm
from dgm.association import task_sizes
from dgm.association.genotypes import packing
from dgm.association.genotypes.blocks import first_of_each, pattern_keys
from dgm.association.hits.anchors import REACH, join_anchors
from dgm.core.graph import Graph, text_array
from dgm.core.native.bits import pack
from dgm.io.genomes import pangenome as folders
from dgm.io.genomes.selection import select_samples
from dgm.runtime import mapped
from dgm.runtime.executor import Executor
from dgm.runtime.store import Store
from dgm.significant import listing, result
from dgm.significant.simulate import pangenome
from tests.release import stored


@pytest.mark.parametrize("n_samples", [1, 63, 64, 65, 300])
def test_selected_samples_are_those_columns(n_samples):
    rng = np.random.default_rng(n_samples)
    flags, rows = rng.random((9, n_samples)) < 0.5, rng.integers(9, size=7)
    everyone = np.arange(n_samples)
    for columns in (everyone, np.roll(everyone, 3), rng.permutation(n_samples), everyone[everyone % 71 != 5]):
        assert (select_samples(pack(flags), rows, columns) == pack(flags[rows][:, columns])).all()


def test_keys_tell_close_patterns_apart():
    """Every pattern of one or two samples, twice."""
    first, second = np.triu_indices(260)
    flags = np.tile(np.eye(260, dtype=bool)[first] | np.eye(260, dtype=bool)[second], (2, 1))
    keys = pattern_keys(pack(flags))
    assert first_of_each(keys.hashes).tolist() == list(range(len(first)))
    assert [len(set(half.tolist())) for half in keys.hashes.T] == [len(first)] * 2
    assert (keys.carriers == flags.sum(axis=1)).all()


@pytest.fixture
def on_disk(monkeypatch):
    """Makes a small matrix behave as a large one."""
    monkeypatch.setattr(mapped, "_PART_BYTES", 6400)
    monkeypatch.setattr(mapped, "_SMALL_BYTES", 12800)
    monkeypatch.setattr(packing, "_PIECE_BYTES", 2000)
    monkeypatch.setattr(packing, "_LEAST_TASK_BYTES", 1)
    monkeypatch.setattr(folders, "_BYTES_IN_BATCH", 1000)


def stored_rows(folder, rows):
    store, n_words = Store(str(folder)), rows.shape[1]
    parts = [mapped.write_rows(store, "rows", own.start, rows[own]) for own in mapped.slices(len(rows), n_words)]
    return mapped.StoredRows(store, parts, mapped.rows_in_part(n_words), rows.shape)


def test_some_rows_need_only_their_parts(tmp_path, on_disk):
    rows = np.arange(4400, dtype=np.uint64).reshape(-1, 4)
    matrix, wanted = stored_rows(tmp_path, rows), np.array([1099, 0, 650, 199, 1099])
    assert (stored_rows(tmp_path, rows).whole() == rows).all()
    (tmp_path / matrix.parts[1]).unlink()
    assert (matrix.take(wanted) == rows[wanted]).all()
    with pytest.raises(dgm.DgmError, match=r"rows/200-.* is missing"):
        matrix.whole()


def test_a_full_scratch_disk_is_named(tmp_path, on_disk, monkeypatch):
    def full(**_options):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(mapped.tempfile, "TemporaryFile", full)
    with pytest.raises(dgm.DgmError, match=r"scratch folder .* is full.*--local-directory"):
        stored_rows(tmp_path, np.ones((1000, 4), np.uint64)).whole()


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_mapped_pages_are_released_and_the_copy_goes_with_the_matrix(tmp_path, monkeypatch):
    def copies():
        return [each.rss for each in psutil.Process().memory_maps() if each.path.startswith(str(tmp_path))]

    def comes_to(expected):
        return any(time.sleep(0.01) or copies() == expected for _ in range(1000))

    monkeypatch.setattr(mapped, "_SMALL_BYTES", 0)
    for ceiling, resident in ((None, 1 << 23), (1, 0)):
        monkeypatch.setattr(mapped, "_this_worker", lambda ceiling=ceiling: (str(tmp_path), ceiling))
        whole = stored_rows(tmp_path, np.ones((1 << 18, 4), np.uint64)).whole()
        assert whole.sum() == 1 << 20
        assert comes_to([resident])
        del whole
        assert comes_to([])


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """As tables, and as a pangenome folder of many pieces. Some samples lack the trait."""
    folder, (edges, presence, traits) = tmp_path_factory.mktemp("study"), pangenome(150, 1500, odds_ratio=30).tables()
    nodes = pa.table({"node": presence["node"], "sequence": ["ACGT"] * len(presence)})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(folders, "_MOST_NODES_IN_PART", 170)
        dgm.build_pangenome(edges, presence=presence, nodes=nodes, out=folder, report=False)
    traits = traits.filter(np.arange(150) % 9 > 0)
    return folder, {"presence": presence, "nodes": nodes}, edges, {"phenotype": traits, "max_nodes": 6}


def contents(found):
    summary = {
        key: value for key, value in found.summary.items() if key not in ("seconds", "inputs", "warnings", "files")
    }
    return summary, found.to_pandas().to_dict("list"), found.loci().to_dict("list"), list(found)


@pytest.mark.parametrize(
    "options",
    [{}, {"strata": "population", "conjunction": True}, {"populations": 3, "maximal": True}, {"test": "mixed"}],
)
def test_a_folder_on_disk_gives_the_answer_of_tables_in_memory(study, request, options):
    folder, tables, edges, common = study
    expected = dgm.significant_subgraphs(edges, **tables, **common, **options, alpha=1)
    request.getfixturevalue("on_disk")
    found = dgm.significant_subgraphs(folder, **common, **options, alpha=1)
    assert len(found)
    assert len(found._tables.test.packed.patterns.parts) > 3
    np.testing.assert_equal(contents(found), contents(expected))


def test_the_driver_never_holds_the_matrix(study, client, tmp_path, monkeypatch):
    folder, _, _, common = study
    expected = [
        dgm.significant_subgraphs(folder, **common, populations=2),
        dgm.gwas(folder, **common, trait="phenotype"),
    ]
    monkeypatch.delattr(mapped.StoredRows, "whole")
    monkeypatch.delattr(folders.PatternPiece, "batches")
    found = [
        dgm.significant_subgraphs(folder, **common, populations=2, client=client, out=tmp_path / "significant"),
        dgm.gwas(folder, **common, trait="phenotype", client=client, out=tmp_path / "gwas", report=False),
    ]
    for local, remote in zip(expected, found, strict=True):
        assert len(local.loci())
        np.testing.assert_equal(remote.loci().to_dict("list"), local.loci().to_dict("list"))
    assert {"report.html", "subgraphs.graphml"} <= set(found[0].summary["files"])
    lazy = found[0].to_dask().compute(scheduler=client)
    monkeypatch.undo()
    np.testing.assert_equal(lazy.to_dict("records"), list(expected[0]))


def test_a_folder_that_workers_cannot_see_is_handed_over(study, tmp_path, monkeypatch):
    def unseen(_executor, store, _name):
        raise dgm.DgmError("The worker cannot read it.")

    def key_nodes(store, samples, pieces, first_row, original=packing.key_nodes):
        shutil.rmtree(own, ignore_errors=True)
        return original(store, samples, pieces, first_row)

    own, common = shutil.copytree(study[0], tmp_path / "own"), study[3]
    expected = list(dgm.significant_subgraphs(own, **common))
    monkeypatch.setattr(Executor, "check_readable", unseen)
    monkeypatch.setattr(packing, "key_nodes", key_nodes)
    assert list(dgm.significant_subgraphs(own, **common, out=tmp_path / "out", report=False)) == expected
    assert not list((tmp_path / "out").rglob("packing"))


def test_another_pangenome_is_another_run(study, tmp_path):
    folder, tables, edges, common = study
    dgm.significant_subgraphs(folder, **common, out=tmp_path / "out", report=False)
    presence = tables["presence"].to_pandas()
    presence.iloc[700, 5] ^= True
    dgm.build_pangenome(edges, presence=presence, nodes=tables["nodes"], out=tmp_path / "other", report=False)
    with pytest.raises(dgm.InputError, match="presence input was different"):
        dgm.significant_subgraphs(tmp_path / "other", **common, out=tmp_path / "out", report=False)


@pytest.mark.parametrize("threads", [1, 10, 100, 1000, 10_000])
def test_tasks_grow_so_that_the_scheduler_keeps_up(threads):
    for work in np.geomspace(1, 1e16, 60):
        count = task_sizes.task_count(work, threads)
        dispatch, computing = count * task_sizes._DISPATCH_WORK, work / min(count, threads)
        assert count == 1 or dispatch <= computing
        if work >= 100 * threads**2 * task_sizes._DISPATCH_WORK:
            assert (count % threads, dispatch <= 0.3 * computing) == (0, True)


@pytest.mark.parametrize(
    "options", [{"all_nodes": True}, {"maximal": True}, {"alpha": 1e-99}, {"alpha": 1e-99, "maximal": True}]
)
def test_to_dask_is_the_iteration(study, monkeypatch, options):
    monkeypatch.setattr(result, "_NODES_PER_PARTITION", 4)
    monkeypatch.setattr(listing, "_NODES_PER_BATCH", 7)
    found = dgm.significant_subgraphs(study[0], **study[3], **{"alpha": 1, "top": 2, **options})
    frame, rows, dtypes, folder = found.to_dask(), list(found), found.to_pandas().dtypes, Path(found._root.url)
    assert (len(rows), frame.npartitions > 2) == (len(found), "alpha" not in options)
    del found
    gc.collect()
    computed = frame.compute(scheduler="threads")
    np.testing.assert_equal(computed.to_dict("records"), rows)
    assert computed.dtypes.equals(dtypes)
    del frame
    gc.collect()
    assert not folder.exists()


def test_to_dask_of_a_released_result():
    stored.unpack(stored.ARCHIVES / "version-1.tar.gz")
    found = dgm.load(f"{stored.ROOT}/significant")
    assert len(found)
    np.testing.assert_equal(found.to_dask().compute(scheduler="threads").to_dict("records"), list(found))


@pytest.mark.parametrize("seed", range(8))
def test_anchors_are_joined_by_chains_of_close_ones(seed):
    rng, network = np.random.default_rng(seed), nx.connected_watts_strogatz_graph(500, 2, 0.1, seed=seed)
    graph = Graph.from_pairs(text_array(network), *np.array(network.edges).T)
    anchors = rng.choice(500, 22, replace=False)
    close = nx.Graph((u, v) for u in anchors for v in anchors if nx.shortest_path_length(network, u, v) <= REACH)
    labels = join_anchors(graph, np.arange(500), anchors)
    found = {frozenset(anchors[labels == label]) for label in range(labels.max() + 1)}
    assert found == set(map(frozenset, nx.connected_components(close)))
    assert 1 < len(found) < 22
