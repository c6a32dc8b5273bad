"""What a board is given does what its source does, in less memory."""

from setwatt_host.provision.compiling import compile_module, mpy_of
from support.micropython import run_micropython

SOURCE = f'''
from setwatt.control.states import (
    AGC_STATE_NAMES,
    AGC_TRIPPED,
)
from setwatt.dnp3 import codes
from setwatt.platform.clock import DAY_MS

PUBLIC, _BELOW = 3, -2
_FIRST, _SECOND = range(5, 7)
_DERIVED = _SECOND * 1000
_LARGE = 1 << 40
_CHANGED = 1
_LONGEST, _TOO_LONG = "{"x" * 255}", "{"y" * 256}"


def show(SHADOWED=4):
    """A docstring that is long enough."""
    global _CHANGED
    _CHANGED += 1
    print("é", _BELOW**2, _FIRST, _DERIVED, _LARGE, _CHANGED, PUBLIC.to_bytes(1, "big"), DAY_MS)
    print(AGC_STATE_NAMES[AGC_TRIPPED], codes.ONLINE | codes.STATE, SHADOWED)
    print(("in a tuple, and long", 1), _LONGEST, _TOO_LONG, b"bytes stay as they are")
    print(
        "over two "
        "lines, at 20 °C", """and
three"""
    )
    raise ValueError("the traceback names this line")
'''


def run(folder, file, content, statement):
    folder.mkdir()
    (folder / file).write_bytes(content)
    program = f"import sys; sys.path.insert(0, {str(folder)!r}); {statement}"
    done = run_micropython("-c", program)
    return done.stdout + done.stderr


def compiled(tmp_path, source, name="sample.py"):
    (tmp_path / "source.py").write_text(source, encoding="utf-8")
    return compile_module(name, tmp_path / "source.py")


def test_a_compiled_module_prints_and_fails_as_the_plain_compilers_does(tmp_path):
    statement = "import sample; print(sample.PUBLIC); sample.show()"
    plain = run(tmp_path / "plain", "sample.mpy", mpy_of(SOURCE, "sample.py"), statement)
    assert 'File "sample.py", line 29, in show' in plain
    assert run(tmp_path / "lean", "sample.mpy", compiled(tmp_path, SOURCE), statement) == plain


def test_a_module_that_is_imported_only_for_its_numbers_is_not_loaded(tmp_path):
    content = compiled(tmp_path, "from setwatt.dnp3 import codes\nprint(codes.RESPONSE)\n")
    statement = "import sample; print('setwatt.dnp3.codes' in sys.modules)"
    assert run(tmp_path / "lean", "sample.mpy", content, statement).split() == ["129", "False"]


def test_strings_are_interned_unless_their_module_is_borrowed(tmp_path):
    source = 'FIRST = "a string of some length"\n'
    statement = "import a; x = a.FIRST; del sys.modules['a']; import a; print(a.FIRST is x)"
    for name, is_interned in (("setwatt/gateway.py", True), ("setwatt/console/views.py", False)):
        content = compiled(tmp_path, source, name)
        assert run(tmp_path / str(is_interned), "a.mpy", content, statement) == f"{is_interned}\n"
