"""`.importlinter` sees what the service and the clients import, not what they reach by a dot."""

import ast
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def nodes_of(tree):
    for path in (ROOT / tree).rglob("*.py"):
        yield from ast.walk(ast.parse(path.read_bytes()))


def defined_in(tree):
    return {
        node.name if isinstance(node, ast.FunctionDef) else node.attr
        for node in nodes_of(tree)
        if isinstance(node, ast.FunctionDef)
        or (isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store))
    }


def test_the_librarys_private_attributes_stay_in_it():
    private = {name for name in defined_in("core") if name[0] == "_" and name[-1] != "_"}
    private -= {"_fields", "_source"}  # a named tuple's, and one that the client has too
    assert {"_texts", "_blank_batch"} <= private
    reached = {
        ast.unparse(node)
        for tree in ("service", "clients")
        for node in nodes_of(tree)
        if isinstance(node, ast.Attribute)
        and node.attr in private
        and ast.unparse(node.value) not in ("self", "cls")
    }
    assert reached == set()
