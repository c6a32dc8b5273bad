"""Compiles a module of the firmware so that it takes little of a board's heap.

Every line keeps its number, so that a traceback can be read against the source.
"""

import ast
import functools
import re
import subprocess
import threading
from collections.abc import Iterable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from setwatt_host.errors import CheckError
from setwatt_host.provision import inlining

# An interned string takes half the room of any other, but is never freed. These modules are.
_BORROWED = ("console/*.py", "spool/recovery.py")
# mpy-cross interns only strings of up to 10 bytes, though a board takes up to 255. So it is given
# a short stand-in for each longer one, which is then exchanged in the tables of the .mpy.
_INTERNABLE_BYTES = range(11, 256)
_STAND_IN = "\x7f\x7f%04d\x7f"
# In the table of names, a length is doubled. In that of objects, as for a tuple's items, it is not.
_COMPILED_STAND_IN = re.compile(rb"([\x07\x0e])\x7f\x7f(\d{4})\x7f(?=\0)")
# CPython 3.11's parser may raise SystemError when two threads use it at once.
_PARSING = threading.Lock()


def compile_module(name: str, source: Path) -> bytes:
    """The .mpy of `source`. Tracebacks show `name`, and so nothing of this machine."""
    try:
        return _compiled(name, without_types(source.read_text(encoding="utf-8")))
    except SyntaxError as error:
        raise CheckError(f"mpy-cross cannot compile {source}: {error}") from None


@functools.cache  # a roll-out makes a bundle for each gateway
def _compiled(name: str, text: str) -> bytes:
    strings: list[bytes] = []
    with _PARSING:
        text = _edited(text, inlining.edits(ast.parse(text)))
        if not any(map(Path(name).match, _BORROWED)):
            text = _edited(text, _stand_ins(ast.parse(text), strings))

    def exchanged(found: re.Match[bytes]) -> bytes:
        string = strings[int(found[2])]
        return _varint(len(string) * (2 if found[1] == b"\x0e" else 1)) + string

    return _COMPILED_STAND_IN.sub(exchanged, mpy_of(text, name))


def without_types(text: str) -> str:
    """The compiler drops an `if False:` block, with the names in it."""
    text = re.sub(r"(?m)^TYPE_CHECKING = False$", "", text)
    return re.sub(r"(?m)^(\s*if )TYPE_CHECKING\b", r"\1False", text)


def mpy_of(text: str, name: str) -> bytes:
    import mpy_cross

    with TemporaryDirectory() as scratch:
        source, output = Path(scratch) / "module.py", Path(scratch) / "module.mpy"
        source.write_text(text, encoding="utf-8")
        arguments = ("-s", name, "-o", str(output), str(source))
        compiler = mpy_cross.run(*arguments, stderr=subprocess.PIPE, text=True)
        complaint = compiler.communicate()[1]
        if compiler.returncode:
            raise CheckError(f"mpy-cross cannot compile {name}: {' '.join(complaint.split())}")
        return output.read_bytes()


def _stand_ins(node: ast.AST, strings: list[bytes]) -> Iterator[inlining.Edit]:
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        if len(node.value.encode()) in _INTERNABLE_BYTES:
            yield node, f"({_STAND_IN % len(strings)!r})"
            strings.append(node.value.encode())
    elif not isinstance(node, ast.JoinedStr):
        for child in ast.iter_child_nodes(node):
            is_docstring = isinstance(node, ast.Expr) and isinstance(child, ast.Constant)
            yield from () if is_docstring else _stand_ins(child, strings)


def _edited(text: str, edits: Iterable[inlining.Edit]) -> str:
    lines = text.encode().split(b"\n")
    for node, new in sorted(edits, key=lambda edit: (-edit[0].lineno, -edit[0].col_offset)):
        first, last = node.lineno - 1, (node.end_lineno or 0) - 1
        before, after = lines[first][: node.col_offset], lines[last][node.end_col_offset :]
        # The lines that an expression gives up stay within its brackets.
        head, tail = (new[:-1], new[-1]) if isinstance(node, ast.expr) else (new, "")
        filled = before + (head + "\n" * (last - first) + tail).encode() + after
        lines[first : last + 1] = filled.split(b"\n")
    return b"\n".join(lines).decode()


def _varint(number: int) -> bytes:
    """Of up to 14 bits."""
    return bytes((0x80 | number >> 7, number & 0x7F) if number > 0x7F else (number,))
