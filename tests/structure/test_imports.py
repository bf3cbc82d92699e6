"""What import-linter does not hold: a folder's files are its own, and light entry points stay light."""

import ast
import subprocess
import sys

import pytest

from support.source import modules


def imported_modules(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                yield inner if inner in modules() or f"{inner}.__init__" in modules() else node.module


def is_hidden_from(importer, imported):
    """A private file or folder serves the folder that holds it. The library's layers serve every package."""
    parts = imported.split(".")
    return parts[0].startswith("tiadc") and any(
        part.startswith("_")
        and not importer.startswith(".".join(parts[:depth]) + ".")
        and parts[:depth] != ["tiadc"]
        for depth, part in enumerate(parts)
    )


@pytest.mark.parametrize(
    ("importer", "imported", "hidden"),
    [
        ("tiadc_api.client", "tiadc._core", False),
        ("tiadc_api.client", "tiadc._core._errors", True),
        ("tiadc.formats._text._body", "tiadc.formats._contents", False),
        ("tiadc.formats._read", "tiadc.formats._text", False),
        ("tiadc.formats._read", "tiadc.formats._text._body", True),
        ("tiadc.bench._run", "tiadc.formats._text", True),
    ],
)
def test_the_rule(importer, imported, hidden):
    assert is_hidden_from(importer, imported) == hidden


def test_no_module_imports_a_private_file_of_another_folder():
    found = [
        f"{name} imports {imported}"
        for name, (_, tree) in modules().items()
        for imported in set(imported_modules(tree))
        if is_hidden_from(name, imported)
    ]
    assert found == []


def test_the_library_never_imports_its_own_root():
    """The root loads each name late, so a circle through it would be hidden from import-linter."""
    library = {name: tree for name, (_, tree) in modules().items() if name.startswith("tiadc.")}
    assert [name for name, tree in library.items() if "tiadc" in imported_modules(tree)] == []


def test_the_client_needs_nothing_of_the_service():
    script = "import sys, tiadc_api.client; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert not {"fastapi", "starlette", "sqlite3", "tiadc_api._service"} & set(loaded.stdout.split())
