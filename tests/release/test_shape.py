"""The rules of docs/architecture.md that a tool can check."""

import ast
import inspect
import re
from collections import Counter
from dataclasses import fields
from graphlib import CycleError, TopologicalSorter
from importlib import import_module
from typing import get_type_hints

import pytest

import dgm
from dgm.core.options import Options
from tests.conftest import ROOT

SOURCES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): file.read_text()
    for file in (ROOT / "dgm").rglob("*.py")
}
TREES = {module: ast.parse(source) for module, source in SOURCES.items()}
NODES = {module: list(ast.walk(tree)) for module, tree in TREES.items()}
#: Documented names of named tuples and of IPython.
PROTOCOLS = {"_asdict", "_fields", "_make", "_replace", "_repr_html_"}


def imports(nodes):
    """Also those inside functions and for type checking."""
    for node in nodes:
        if isinstance(node, ast.ImportFrom):
            for alias in node.names:
                yield name if (name := f"{node.module}.{alias.name}") in SOURCES else node.module


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in PROTOCOLS


def foreign_private_names(nodes):
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)}
    used = {alias.name for node in nodes if isinstance(node, ast.ImportFrom) for alias in node.names}
    for node in nodes:
        if isinstance(node, ast.Attribute):
            (own if ast.unparse(node.value) in ("self", "cls", "super()") else used).add(node.attr)
    return set(filter(is_private, used - own))


def test_there_is_no_import_circle():
    graph = {module: set(imports(nodes)) for module, nodes in NODES.items()}
    TopologicalSorter(graph).prepare()
    with pytest.raises(CycleError):
        TopologicalSorter({**graph, "dgm.dense.page": {"dgm.dense.result"}}).prepare()


def test_no_module_uses_a_private_name_of_another():
    assert {module: names for module, nodes in NODES.items() if (names := foreign_private_names(nodes))} == {}
    assert foreign_private_names(list(ast.walk(ast.parse("from a import _b\nresult._table\nself._own")))) == {
        "_b",
        "_table",
    }


def test_algorithms_use_no_files_and_pages_no_results():
    for module, nodes in NODES.items():
        if ".algorithms." in module:
            assert not [name for name in imports(nodes) if name.startswith(("dgm.runtime", "dgm.io", "dask"))], module
        if module.endswith(".page"):
            assert not [name for name in imports(nodes) if name.startswith("dgm.runtime") or "result" in name], module


def test_no_two_classes_have_one_name():
    names = Counter(
        node.name.lstrip("_") for nodes in NODES.values() for node in nodes if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_any_is_rare():
    text = "".join(SOURCES.values())
    assert len(re.findall(r"\bAny\b", text)) <= 6 * text.count("\n") / 1000


def test_no_text_is_multiplied():
    def is_text(node):
        return isinstance(node, ast.JoinedStr) or (isinstance(node, ast.Constant) and isinstance(node.value, str))

    for module, nodes in NODES.items():
        products = [node for node in nodes if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult)]
        conditions = ast.Compare | ast.UnaryOp | ast.BoolOp | ast.Call | ast.Subscript
        assert not [node.lineno for node in products if is_text(node.left) and isinstance(node.right, conditions)], (
            module
        )


def test_every_kernel_says_what_it_computes():
    kernels = [
        node
        for nodes in NODES.values()
        for node in nodes
        if isinstance(node, ast.FunctionDef)
        and any(ast.unparse(each).endswith("kernel") for each in node.decorator_list)
    ]
    assert (len(kernels) > 50, [node.name for node in kernels if not ast.get_docstring(node)]) == (True, [])


@pytest.mark.parametrize("name", [name for name in dgm.__all__ if inspect.isfunction(getattr(dgm, name))])
def test_public_functions_have_real_types_and_the_defaults_of_their_options(name):
    function = getattr(dgm, name)
    parameters = inspect.signature(function).parameters
    assert not {"typing.Any", "<class 'object'>"} & set(map(str, get_type_hints(function).values()))
    used = [vars(import_module(function.__module__)).get(word) for word in function.__code__.co_names]
    for kind in (each for each in used if isinstance(each, type) and issubclass(each, Options)):
        for field in fields(kind) if "out" in parameters and name != "build_index" else ():
            default = parameters[field.name].default
            assert default is None or field.default in (default, (default,)), field.name
