"""`python -m tests.release.stored` archives what this version stores, for all later versions to open."""

import io
import json
import tarfile
from pathlib import Path

import fsspec

import dgm
from dgm.runtime.folder import FORMAT_VERSION
from tests.examples import EXAMPLES

ARCHIVES = Path(__file__).with_name("formats")
#: No path of a real machine gets into an archive this way.
ROOT = "memory://stored"


def run(method, **options):
    if method == "match":
        options["built"] = f"{ROOT}/index"
    return EXAMPLES[method](report=False, **options)


def contents(result):
    edges = sorted(sorted(map(str, edge)) for edge in result.to_networkx(0).edges)
    return json.loads(json.dumps({"rows": list(result), "edges": edges}))


def unpack(archive):
    memory = fsspec.filesystem("memory")
    if memory.exists(ROOT):
        memory.rm(ROOT, recursive=True)
    with tarfile.open(archive) as files:
        for member in files:
            memory.pipe_file(f"{ROOT}/{member.name}", files.extractfile(member).read())
    return json.loads(memory.cat_file(f"{ROOT}/expected.json"))


if __name__ == "__main__":
    memory = fsspec.filesystem("memory")
    for method in EXAMPLES:
        run(method, out=f"{ROOT}/{method}")
    assert not run("significant", out=f"{ROOT}/checkpoint", budget=600).summary["complete"]
    expected = {method: contents(dgm.load(f"{ROOT}/{method}")) for method in EXAMPLES}
    memory.pipe_file(f"{ROOT}/expected.json", json.dumps(expected).encode())
    with tarfile.open(ARCHIVES / f"version-{FORMAT_VERSION}.tar.gz", "x:gz") as archive:
        for path in memory.find(ROOT):
            member = tarfile.TarInfo(path.removeprefix("/stored/"))
            member.size = memory.size(path)
            archive.addfile(member, io.BytesIO(memory.cat_file(path)))
