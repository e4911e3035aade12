import ast
import os
import subprocess
import sys

import pyarrow as pa
import pyarrow.parquet as pq

import dgm
from dgm.cli.examples import EXAMPLES
from dgm.cli.main import cli
from tests.conftest import ROOT

METHODS = ["significant", "dense", "correlated", "cliques", "match", "pangenome"]
LAYERS = [["core"], ["io"], ["report"], ["runtime"], ["association"], METHODS, ["gwas", "simulate"]]
LAYERS += [["_load"], ["__init__"], ["cli"], ["__main__"]]
RANK = {package: rank for rank, layer in enumerate(LAYERS) for package in layer}


def upward_imports(package, source):
    modules = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            modules += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            modules += [f"{node.module}.{alias.name}" for alias in node.names]
    targets = {[*module.split("."), ""][1] for module in modules if module.split(".")[0] == "dgm"}
    return {target for target in targets - {package} if RANK.get(target, RANK["__init__"]) >= RANK[package]}


def test_imports_point_one_way():
    for file in (ROOT / "dgm").rglob("*.py"):
        package = file.relative_to(ROOT / "dgm").parts[0].removesuffix(".py")
        assert upward_imports(package, file.read_text()) == set(), file


def test_a_planted_import_is_seen():
    assert upward_imports("dense", "from dgm import match\nimport dgm.cli.main\nimport dgm.io") == {"match", "cli"}


def test_help_loads_no_heavy_library():
    code = "import sys, dgm.cli.main; print({'numpy', 'numba', 'dask', 'pandas', 'bokeh'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


SCIPY = {"scipy.sparse"}
#: What each command may import without a report, of the libraries that are slow to load. All load pandas and
#: scipy.linalg, which Arrow and numba look for.
ALLOWED = {
    "dense": {"ortools"},
    "annotations": {"ortools", "dask", *SCIPY},
    "pangenome": {"dask"},
    "significant": {"dask", "scipy.special"},
    "gwas": {"dask", *SCIPY, "scipy.special", "scipy.spatial", "scipy.optimize", "scipy.stats"},
    "correlated": {"dask", *SCIPY, "scipy.special", "scipy.spatial"},
    "compare": {"dask", *SCIPY, "scipy.special", "scipy.spatial", "networkx"},
    "cliques": {"dask", *SCIPY},
    "index": {"dask"},
    "match": {"dask"},
}
HEAVY = set().union(*ALLOWED.values()) | {"networkx", "bokeh", "distributed", "dask.dataframe", "rich"}
HEAVY |= {"scipy.optimize", "scipy.stats", "ortools.sat", "openpyxl", "Bio", "anndata", "xarray"}
RUN_COMMAND = """
import atexit, sys
from dgm.cli.main import main
atexit.register(lambda: print(*sys.modules))
main()
"""


def python(code, *words, cwd=None):
    words = [sys.executable, "-c", code, *map(str, words)]
    done = subprocess.run(words, cwd=cwd, env={**os.environ, "PYTHONPATH": str(ROOT)}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_each_command_imports_only_what_it_needs(tmp_path):
    commands = {}
    for name in ("gwas", "dense", "correlated", "cliques", "match"):
        (tmp_path / "inputs" / name).mkdir(parents=True)
        commands |= EXAMPLES[name](tmp_path / "inputs" / name, 0).commands
    assemblies, *phenotype = commands["gwas"][:3]
    network = commands["correlated"][0]
    # Each writes to a folder of its own name, where later ones find the pangenome and the index.
    commands = {"pangenome": [assemblies], **commands, "dense": [network], "compare": [network, network]}
    commands["gwas"] = ["pangenome", *phenotype]
    commands["significant"] = [*commands["gwas"], "--max-nodes", "3"]
    commands["correlated"] += ["--max-size", "5"]
    assert commands.keys() == ALLOWED.keys() == cli.commands.keys() - {"demo"}
    surplus = {}
    for name, words in commands.items():
        imported = python(RUN_COMMAND, name, *words, "--out", name, "--no-report", "--quiet", cwd=tmp_path)
        assert "pyarrow" in imported
        surplus[name] = HEAVY.intersection(imported) - ALLOWED[name]
    assert {name: modules for name, modules in surplus.items() if modules} == {}


def test_the_command_reads_a_table_with_nanoseconds(tmp_path):
    pq.write_table(
        pa.table({"source": ["a"], "target": ["b"], "at": pa.array([1], "timestamp[ns]")}), tmp_path / "edges.parquet"
    )
    python(RUN_COMMAND, "dense", "edges.parquet", "--unweighted", "--no-report", cwd=tmp_path)
    assert next(iter(dgm.load(tmp_path / "dgm-dense")))["nodes"] == ["a", "b"]


def test_the_library_leaves_its_process_as_it_was():
    code = """
import gc, os, sys, dgm
state = lambda: (gc.isenabled(), gc.get_threshold(), gc.get_freeze_count(), dict(os.environ))
before = state()
dgm.densest_subgraphs([("a", "b")])
print(state() == before, "dgm.cli.process" in sys.modules)
"""
    assert python(code) == ["True", "False"]
