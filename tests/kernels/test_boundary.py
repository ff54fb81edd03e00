"""numba and LLVM stay inside `abm/kernels/`, so that a new version of either touches one room."""

import ast
from pathlib import Path

import abm

PACKAGE = Path(abm.__file__).parent


def places_outside_kernels(matches):
    return [
        f"{path.relative_to(PACKAGE)}:{node.lineno}"
        for path in PACKAGE.rglob("*.py")
        if path.parent != PACKAGE / "kernels"
        for node in ast.walk(ast.parse(path.read_bytes()))
        if matches(node)
    ]


def imports_the_compiler(node):
    modules = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
    modules += [node.module or ""] if isinstance(node, ast.ImportFrom) else []
    return any(module.partition(".")[0] in ("numba", "llvmlite") for module in modules)


def test_no_other_room_imports_numba_or_llvmlite():
    assert places_outside_kernels(imports_the_compiler) == []


def test_no_other_room_unwraps_a_kernel():
    assert places_outside_kernels(lambda node: getattr(node, "attr", None) == "py_func") == []
