"""Imports point down the layers, never up."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import sn_sparse

# From the top. Parts on one line may use each other.
LAYERS = [
    ["__main__"],
    ["_cli"],
    ["distributed"],
    ["estimators", "_feasibility", "_scipy_method"],
    ["_io"],
    ["gallery"],
    ["objectives", "penalties"],
    ["_newton"],
    ["_steps"],
    ["_operators"],
    ["_core"],
    ["_inputs"],
    ["_linalg"],
    ["_kernels"],
    ["_version"],
]
DEPTH = {part: depth for depth, parts in enumerate(LAYERS) for part in parts}
ROOT = Path(sn_sparse.__file__).parent


def imported_parts(source, package):
    for node in ast.walk(ast.parse(source)):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{module}.{alias.name}" for alias in node.names]
        yield from (name.split(".")[1] for name in names if name.startswith("sn_sparse."))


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
