"""import-linter compares siblings, so it cannot see a circle through a package's __init__."""

import ast
from graphlib import TopologicalSorter

from support import ROOT

PACKAGES = {"vdev": "vdev", "protocols": "vdev.protocols", "shell": "vdev.shell"}
MODULES = {
    ".".join([package, *path.relative_to(ROOT / folder).with_suffix("").parts]).removesuffix(
        ".__init__"
    ): path
    for folder, package in PACKAGES.items()
    for path in (ROOT / folder).rglob("*.py")
}


def imports(path):
    """All of them, also those in functions and behind TYPE_CHECKING."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in MODULES else node.module for name in names)


def test_no_module_imports_itself_by_any_way_round():
    graph = {name: set(imports(path)) & MODULES.keys() for name, path in MODULES.items()}
    order = list(TopologicalSorter(graph).static_order())
    assert order.index("vdev._engine.timeline") < order.index("vdev._board.in_process")
