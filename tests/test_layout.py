"""Imports go one way."""

import ast

from tests.helpers import ROOT

ROWS = [
    {"cli", "api"},
    {"studies"},
    {"marching", "parallel"},
    {"results", "config"},
    {"schemes", "tables"},
    {"steady"},
    {"physics"},
]
RANK = {name: rank for rank, row in enumerate(ROWS) for name in row}
PACKAGE = ROOT / "wigner_cli"


def imported(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name.split(".")[1] for name in names if name.startswith("wigner_cli."))


def test_each_folder_imports_only_from_those_below_it():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(RANK)
    wrong = []
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).parts[0]
        if own not in ("__init__.py", "__main__.py"):
            rank = RANK.get(own, len(ROWS))  # the loose modules lie below all folders
            wrong += [(path, n) for n in imported(path) if n != own and RANK.get(n, 99) <= rank]
    assert wrong == []
