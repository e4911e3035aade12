"""The rules of docs/architecture.md that a tool can check."""

import ast
import inspect
import re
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
ENGINE = "dgm.association", "dgm.gwas", "dgm.pangenome"
NAMES = ast.Name | ast.Attribute
#: Documented names of named tuples and of IPython.
PROTOCOLS = {"_asdict", "_fields", "_make", "_replace", "_repr_html_"}


def imports(nodes):
    """Also those inside functions and for type checking."""
    for node in nodes:
        if isinstance(node, ast.ImportFrom):
            for alias in node.names:
                yield name if (name := f"{node.module}.{alias.name}") in SOURCES else node.module


def plain_imports(nodes):
    return [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]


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


def test_gwas_takes_nothing_from_significant_and_only_native_code_knows_llvm():
    def users_of(*packages):
        return {
            module
            for module, nodes in NODES.items()
            for name in [*imports(nodes), *plain_imports(nodes)]
            if any(f"{name}.".startswith(f"{package}.") for package in packages)
        }

    assert "dgm.significant.api" in users_of("dgm.significant")
    assert [module for module in users_of("dgm.significant") if module.startswith(ENGINE)] == []
    assert {module.rpartition(".")[0] for module in users_of("llvmlite", "numba")} == {"dgm.core.native"}


def packed_assignments(nodes):
    """`a, b = x, y`, also under a condition. A swap is none."""

    def is_packed(targets, value):
        if isinstance(value, ast.IfExp):
            return is_packed(targets, value.body) and is_packed(targets, value.orelse)
        return isinstance(value, ast.Tuple) and {*map(ast.unparse, value.elts)} != {*map(ast.unparse, targets.elts)}

    assignments = [node for node in nodes if isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Tuple)]
    return [node.lineno for node in assignments if is_packed(node.targets[0], node.value)]


def test_each_assignment_has_a_line_of_its_own():
    assert {module: lines for module, nodes in NODES.items() if (lines := packed_assignments(nodes))} == {}
    planted = "a, b = b, a\na, b = f()\na, b = 1, 2\na, b = (1, 2) if c else (3, 4)"
    assert packed_assignments(ast.walk(ast.parse(planted))) == [3, 4]


def undocumented_arguments(tree, is_used_elsewhere):
    """An argument is documented under Args, or named in backticks. A class documents its constructor's.

    The methods of a form of the mixed model are documented once, in its interface.
    """
    for owner in [tree, *(node for node in tree.body if isinstance(node, ast.ClassDef))]:
        for node in owner.body:
            documented = owner if getattr(node, "name", "") == "__init__" else node
            if not isinstance(node, ast.FunctionDef) or not is_used_elsewhere(documented.name):
                continue
            if is_private(getattr(owner, "name", "")) or "Kinship" in map(ast.unparse, getattr(owner, "bases", [])):
                continue
            text = ast.get_docstring(documented) or ""
            for argument in [*node.args.args, *node.args.kwonlyargs]:
                name = argument.arg
                if name not in ("self", "cls") and not re.search(rf"`{name}`|^ +(\w+, )*{name}(, \w+)*:", text, re.M):
                    yield f"{documented.name}({name})"


def test_the_engine_documents_the_arguments_that_other_modules_pass():
    words = {
        module: {node.attr if isinstance(node, ast.Attribute) else node.id for node in nodes if isinstance(node, NAMES)}
        for module, nodes in NODES.items()
    }
    lacking = {}
    for module in (module for module in TREES if module.startswith(ENGINE)):
        elsewhere = set().union(*(used for other, used in words.items() if other != module))
        public = {name for name in elsewhere if not name.startswith("_")}
        lacking[module] = list(undocumented_arguments(TREES[module], public.__contains__))
    assert {module: names for module, names in lacking.items() if names} == {}
    assert list(undocumented_arguments(ast.parse('def f(a, b):\n """Of `a`."""'), bool)) == ["f(b)"]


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
    used = [vars(import_module(function.__module__)).get(word) for word in inspect.unwrap(function).__code__.co_names]
    for kind in (each for each in used if isinstance(each, type) and issubclass(each, Options)):
        for field in fields(kind) if "out" in parameters and name != "build_index" else ():
            default = parameters[field.name].default
            assert default is None or field.default in (default, (default,)), field.name
