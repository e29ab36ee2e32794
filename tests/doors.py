"""A contract for `lint-imports`: no module imports an underscore module of another package."""

import ast
from pathlib import Path

from importlinter import Contract, ContractCheck, output


def trespasses(imports):
    """Of pairs (importer, imported), those that enter a package by anything but its `__init__`."""
    return sorted(
        (importer, imported)
        for importer, imported in imports
        if "._" in imported and importer.rpartition(".")[0] != imported.rpartition(".")[0]
    )


def script_imports(path):
    """The graph holds packages only, so the one script is read here."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from ((path.stem, prefix + alias.name) for alias in node.names)


class Doors(Contract):
    def check(self, graph, verbose):
        imports = [
            (one, other) for one in graph.modules for other in graph.find_modules_directly_imported_by(one)
        ]
        found = trespasses([*imports, *script_imports(Path("testbed.py"))])
        return ContractCheck(kept=not found, metadata={"found": found})

    def render_broken_contract(self, check):
        for importer, imported in check.metadata["found"]:
            output.print_error(f"{importer} imports {imported}; list the name in that package's __init__.pyi")
