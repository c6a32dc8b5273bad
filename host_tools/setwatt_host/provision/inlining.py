"""Puts each named whole number of the firmware in place of its name, before it is compiled.

On a board, a name costs an entry in each module that has it, and a look-up at each use. A module
that is imported only for its numbers is then not loaded at all. Public names stay defined.
"""

import ast
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import setwatt

Edit = tuple[ast.expr | ast.stmt, str]

_ROOT = Path(setwatt.__file__).parent.parent
_SMALL = 1 << 30  # a larger one is an object, which each module would have its own copy of


def edits(tree: ast.Module) -> Iterator[Edit]:
    """Each part of the source to replace, and its new text."""
    numbers = _numbers(tree)
    private = [node for node in tree.body if _defines_only_private(node, numbers)]
    inlined: set[str] = set()
    needed: set[str] = set()
    pending: list[ast.AST] = [node for node in tree.body if node not in private]
    while pending:
        node = pending.pop()
        is_read = isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Load)
        if isinstance(node, ast.expr) and is_read and (name := ast.unparse(node)) in numbers:
            inlined.add(name.partition(".")[0])
            yield node, f"({numbers[name]})"
        elif isinstance(node, ast.Name):
            needed.add(node.id)
        else:
            pending += ast.iter_child_nodes(node)
    for node in tree.body:
        if node in private:
            yield node, "pass"
        elif isinstance(node, ast.ImportFrom) and "__all__" not in needed:
            kept = [each for each in node.names if each.asname or each.name not in inlined - needed]
            if kept != node.names:
                yield node, ast.unparse(ast.ImportFrom(node.module, kept, 0)) if kept else "pass"


def _numbers(tree: ast.Module) -> dict[str, int]:
    """Those that the module defines or imports, by how it writes them: `NAME` or `module.NAME`."""
    bound = [
        node.id if isinstance(node, ast.Name) else node.arg
        for node in ast.walk(tree)
        if isinstance(node, ast.arg) or (isinstance(node, ast.Name) and type(node.ctx) is ast.Store)
    ]
    numbers: dict[str, int] = {}
    for node in tree.body:
        if isinstance(node, ast.ImportFrom):
            numbers |= {
                name: value
                for name, value in _imported(node).items()
                if name.partition(".")[0] not in bound
            }
        elif isinstance(node, ast.Assign):
            numbers |= {
                name: value
                for name, value in _assigned(node, numbers).items()
                if name.isupper() and bound.count(name) == 1
            }
    return numbers


@cache
def _numbers_of(module: str) -> dict[str, int]:
    """Empty for a package, whose own imports may lead back to the module that asks."""
    path = (_ROOT / module.replace(".", "/")).with_suffix(".py")
    return _numbers(ast.parse(path.read_bytes())) if path.is_file() else {}


def _imported(node: ast.ImportFrom) -> dict[str, int]:
    found = {}
    for name in (each.name for each in node.names if not each.asname):
        if name in _numbers_of(node.module or ""):
            found[name] = _numbers_of(node.module or "")[name]
        found |= {f"{name}.{n}": v for n, v in _numbers_of(f"{node.module}.{name}").items()}
    return found


def _assigned(node: ast.Assign, known: dict[str, int]) -> dict[str, int]:
    """What the statement assigns, if it is arithmetic on numbers that are known."""
    found: dict[str, object] = {}
    try:
        exec(ast.unparse(node), {"__builtins__": {"range": range}, **known}, found)
    except NameError:
        return {}
    return {name: n for name, n in found.items() if type(n) is int and abs(n) < _SMALL}


def _defines_only_private(node: ast.stmt, numbers: dict[str, int]) -> bool:
    if not isinstance(node, ast.Assign):
        return False
    names = [n.id for target in node.targets for n in ast.walk(target) if isinstance(n, ast.Name)]
    return all(name in numbers and name.startswith("_") for name in names)
