"""`python -m tests.release.stored` archives what this version stores, for all later versions to open."""

import io
import json
import lzma
import pickle
import tarfile
from contextlib import contextmanager, suppress
from pathlib import Path

import fsspec
import pytest

import dgm
from dgm.cliques import certificates
from dgm.io.genomes.pangenome import PANGENOME_FORMAT_VERSION
from dgm.match.index import stored as index
from dgm.runtime.folder import FORMAT_VERSION, RUN_FORMAT_VERSION
from dgm.runtime.run import Run
from tests.release.stored_runs import ROOT, RUNS, run, write_inputs

ARCHIVES = Path(__file__).with_name("formats")
#: For each archive, its results as that release pickled them.
PICKLES = Path(__file__).with_name("pickles")
VERSIONS = {
    "result": FORMAT_VERSION,
    "run": RUN_FORMAT_VERSION,
    "pangenome": PANGENOME_FORMAT_VERSION,
    "index": index.FORMAT_VERSION,
    "certificate": certificates.FORMAT_VERSION,
}
_TABLES = "loci", "carriers", "features", "scores", "traits", "thresholds", "levels", "merges", "residuals"
_TABLES += "gene_table", "missing_annotations", "publications"


def contents(result):
    edges = sorted(sorted(map(str, edge)) for edge in result.to_networkx(0).edges)
    return json.loads(json.dumps({"rows": list(result), "edges": edges}))


def tables(result):
    """The columns of each further table that the result has, with numbers to six digits."""
    found = {}
    for name in _TABLES:
        with suppress(dgm.InputError):
            if hasattr(result, name):
                found[name] = json.loads(getattr(result, name)().to_json(orient="columns", double_precision=6))
    return found


@contextmanager
def commits(most=None):
    """Collects the steps that runs commit, and interrupts after so many."""
    steps, commit = [], Run.commit

    def counting(self, step, record):
        commit(self, step, record)
        steps.append(f"{self.work.url.partition('/work/')[0]}: {step}")
        if len(steps) == most:
            raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch, suppress(KeyboardInterrupt):
        patch.setattr(Run, "commit", counting)
        yield steps


def unpack(archive):
    memory = fsspec.filesystem("memory")
    if memory.exists(ROOT):
        memory.rm(ROOT, recursive=True)
    with tarfile.open(archive) as files:
        for member in files:
            memory.pipe_file(f"{ROOT}/{member.name}", files.extractfile(member).read())
    return record("expected")


def record(name):
    """One of the archive's own records. The first release's has only `expected`."""
    memory, path = fsspec.filesystem("memory"), f"{ROOT}/{name}.json"
    return json.loads(memory.cat_file(path)) if memory.exists(path) else {}


def _pickle_file(archive):
    return PICKLES / f"{archive.name.partition('.tar')[0]}.pickle.xz"


def pickles(archive):
    return pickle.loads(lzma.decompress(_pickle_file(archive).read_bytes()))


def _store_all():
    write_inputs()
    records = {"versions": VERSIONS, "expected": {}, "tables": {}, "interrupted": {}}
    for name in RUNS:
        with commits() as steps:
            run(name, out=f"{ROOT}/{name}")
        result = dgm.load(f"{ROOT}/{name}")
        records["expected"][name], records["tables"][name] = contents(result), tables(result)
        if len(steps) > 1 and name != "compare":  # That searches nothing.
            with commits(most=(len(steps) + 1) // 2) as records["interrupted"][name]:
                run(name, out=f"{ROOT}/interrupted/{name}")
    assert not run("significant", out=f"{ROOT}/checkpoint", budget=600).summary["complete"]
    for name, content in records.items():
        fsspec.filesystem("memory").pipe_file(f"{ROOT}/{name}.json", json.dumps(content).encode())


if __name__ == "__main__":
    _store_all()
    memory = fsspec.filesystem("memory")
    target = ARCHIVES / f"release-{dgm.__version__}.tar.xz"
    with tarfile.open(target, "x:xz") as archive:
        for path in memory.find(ROOT):
            member = tarfile.TarInfo(path.removeprefix("/stored/"))
            member.size = memory.size(path)
            archive.addfile(member, io.BytesIO(memory.cat_file(path)))
    pickled = {name: pickle.dumps(dgm.load(f"{ROOT}/{name}")) for name in RUNS}
    _pickle_file(target).write_bytes(lzma.compress(pickle.dumps(pickled)))
