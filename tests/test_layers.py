"""Imports point down the layers, never up, and never in a circle."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import sn_sparse

# From the top. Parts on one line may use each other.
LAYERS = [
    ["__main__"],
    ["_cli"],
    ["distributed"],
    ["autodiff", "estimators", "_scipy_method"],
    ["_minimize"],
    ["_glm"],
    ["_io"],
    ["_constrained"],
    ["_feasibility"],
    ["gallery"],
    ["objectives", "penalties"],
    ["_newton"],
    ["_steps"],
    ["_operators"],
    ["_core"],
    ["_inputs"],
    ["_linalg"],
    ["_kernels"],
    ["_costs", "_version"],
]
DEPTH = {part: depth for depth, parts in enumerate(LAYERS) for part in parts}
ROOT = Path(sn_sparse.__file__).parent


def imported_names(source, package):
    for node in ast.walk(ast.parse(source)):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{module}.{alias.name}" for alias in node.names]
        yield from (name for name in names if name.startswith("sn_sparse."))


def imported_parts(source, package):
    return (name.split(".")[1] for name in imported_names(source, package))


def test_relative_and_absolute_imports_are_seen():
    source = "from .. import _cli\ndef f():\n  from .._io.a import b\n  import sn_sparse.gallery"
    assert set(imported_parts(source, "sn_sparse._core")) == {"_cli", "_io", "gallery"}


def test_imports_point_down():
    upward = []
    for path in set(ROOT.rglob("*.py")) - {ROOT / "__init__.py"}:
        parts = path.relative_to(ROOT.parent).with_suffix("").parts
        for target in imported_parts(path.read_text(), ".".join(parts[:-1])):
            if DEPTH.get(target, -1) < DEPTH[parts[1]]:
                upward.append(f"{'.'.join(parts)} imports {target}")
    assert not upward


def test_no_modules_import_each_other():
    """Imports inside functions and for annotations count too."""
    paths = {
        ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        ): path
        for path in ROOT.rglob("*.py")
    }
    graph = {}
    for module, path in paths.items():
        package = module if path.name == "__init__.py" else module.rpartition(".")[0]
        names = imported_names(path.read_text(), package)
        graph[module] = {name if name in paths else name.rpartition(".")[0] for name in names}
    assert len(list(TopologicalSorter(graph).static_order())) == len(paths)


def test_the_solver_asks_for_capabilities_not_classes():
    own = {
        node.name
        for part in ("_operators", "objectives", "penalties", "distributed")
        for path in (ROOT / part).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ClassDef)
    }
    tested = {
        name.id
        for part in ("_newton", "_steps")
        for path in (ROOT / part).rglob("*.py")
        for call in ast.walk(ast.parse(path.read_text()))
        if isinstance(call, ast.Call) and getattr(call.func, "id", "") == "isinstance"
        for name in ast.walk(call.args[1])
        if isinstance(name, ast.Name)
    }
    assert "GramHessian" in own and "str" in tested and not own & tested
