import ast
import subprocess
import sys

from tests.conftest import ROOT

METHODS = ["significant", "dense", "correlated", "cliques", "match", "pangenome"]
LAYERS = [["core"], ["io"], ["report"], ["runtime"], METHODS, ["gwas"], ["_load"], ["__init__"], ["cli"], ["__main__"]]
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
