"""The folder depends on nothing but the genomes, wherever and however often the build runs."""

import itertools
import random
import tarfile

import fsspec
import pytest

import dgm
from dgm.runtime.executor import _Threads
from dgm.runtime.store import Store
from tests.cluster.s3 import OPTIONS, s3_server
from tests.conftest import require_module
from tests.pangenome import oracle


def archive(files, path):
    with tarfile.open(path, "w:gz") as packed:
        for file in files:
            packed.add(file, file.name)
    return path


@pytest.mark.parametrize(("seed", "threads", "rows"), [(0, 1, 200), (1, 3, 10**6), (2, 2, 500)])
def test_any_order_threads_and_partitions(study, expected, seed, threads, rows, tmp_path, monkeypatch):
    monkeypatch.setattr("dgm.pangenome.stages.compacting.PARTITION_ROWS", rows)
    files = random.Random(seed).sample(sorted(study.assemblies.iterdir()), 70)
    packed = [0, 70, 30][seed]
    inputs = files[packed:] + ([archive(files[:packed], tmp_path / "in.tgz")] if packed else [])
    dgm.build_pangenome(inputs, out=tmp_path / "out", threads=threads, report=False)
    assert oracle.files(tmp_path / "out") == expected


def test_a_cluster_gives_the_same_folder_and_refusals(study, expected, client, write, tmp_path, monkeypatch):
    monkeypatch.setattr("dgm.pangenome.stages.compacting.PARTITION_ROWS", 500)
    options = {"out": tmp_path / "out", "client": client, "report": False}
    with pytest.raises(dgm.InputError, match="it is empty"):
        dgm.build_pangenome([study.assemblies, write("x.fa", "")], **options)
    dgm.build_pangenome(archive(sorted(study.assemblies.iterdir()), tmp_path / "in.tgz"), **options)
    assert oracle.files(tmp_path / "out") == expected
    fsspec.filesystem("memory").pipe("private/x.fa", b">c\nACGT\n")
    with pytest.raises(dgm.DgmError, match=r"worker .* cannot read"):
        dgm.build_pangenome("memory://private/x.fa", **options, overwrite=True)


@pytest.fixture
def s3():
    require_module("moto")
    require_module("s3fs")
    with s3_server() as server:
        yield server


def test_an_object_store_holds_the_assemblies_and_the_folder(study, expected, built, s3, tmp_path):
    store, files = s3.files, sorted(study.assemblies.iterdir())
    store.put(str(archive(files[6:], tmp_path / "in.tgz")), "inputs/in.tgz")
    for file, folder in zip(files, ["folder", "folder", "glob", "glob", "listed", "listed"], strict=False):
        store.put(str(file), f"inputs/{folder}/{file.name}")
    store.pipe("inputs/list.txt", b"listed/s05.fa\ns3://inputs/listed/s06.fa\n")
    inputs = [f"s3://inputs/{name}" for name in ("in.tgz", "folder", "glob/*.fa", "list.txt")]
    dgm.build_pangenome(inputs, out="s3://inputs/out", threads=2, report=False, storage_options=OPTIONS)
    assert {name: store.cat(f"inputs/out/{name}") for name in expected} == expected
    assert not store.glob("inputs/out/work/*/bins/*")
    found = (
        dgm.significant_subgraphs(graph, phenotype=study.phenotype, max_nodes=2, storage_options=OPTIONS)
        for graph in ("s3://inputs/out", built)
    )
    assert list(next(found)) == list(next(found)) != []


def test_a_crash_at_any_write_resumes_to_the_same_folder(study, tmp_path, monkeypatch):
    monkeypatch.setattr("dgm.pangenome.stages.compacting.PARTITION_ROWS", 600)
    files, put = sorted(study.assemblies.iterdir()), Store.put
    inputs = [*files[:2], archive(files[2:4], tmp_path / "in.tgz")]

    def build(out):
        dgm.build_pangenome(inputs, out=out, threads=1, report=False)
        return oracle.files(out)

    whole, stages = build(tmp_path / "whole"), set()
    for fatal in itertools.count():
        out, names = tmp_path / str(fatal), []

        def failing(self, name, content, names=names, fatal=fatal):
            if "lease" not in name and not names.append(name) and len(names) == fatal + 1:
                raise SystemError
            put(self, name, content)

        monkeypatch.setattr(Store, "put", failing)
        try:
            build(out)
            break
        except SystemError:
            stages.add(names[fatal].partition("/")[0].partition("-")[0])
        assert build(out) == whole, names[fatal]
        records = [name for name in names[:fatal] + names[fatal + 1 :] if name.endswith(".json") and "-" in name]
        assert len(records) == len(set(records)), "a committed step ran again"
        assert not [path for scratch in ("bins", "fragments", "routed") for path in out.glob(f"work/*/{scratch}")]
    assert stages >= {"bins", "compacted", "glued", "routed", "nodes", "edges", "pangenome.json", "summary.json"}


def test_a_finished_build_runs_no_task_again(study, expected, built, tmp_path, monkeypatch):
    dgm.build_pangenome(study.assemblies, out=tmp_path, report=False)
    monkeypatch.setattr(_Threads, "run_until", None)
    dgm.build_pangenome(sorted(study.assemblies.iterdir())[::-1], out=tmp_path, report=False)
    (tmp_path / "nodes/part-00000.parquet").unlink()
    dgm.build_pangenome(study.assemblies, out=tmp_path, report=False, gfa=True)
    assert oracle.files(tmp_path) == expected
    assert (tmp_path / "pangenome.gfa").read_bytes() == (built / "pangenome.gfa").read_bytes()
    with pytest.raises(dgm.InputError, match="another run"):
        dgm.build_pangenome(study.assemblies, out=tmp_path, k=21)
