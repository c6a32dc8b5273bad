"""The list of commands."""

import subprocess
import sys

import click

from setwatt_host.cli import main

SCRIPT = """
import sys
from setwatt_host.cli import main
main(["--help"], standalone_mode=False, terminal_width=200)
assert not {"numpy", "pyarrow"} & sys.modules.keys()
"""


def test_it_has_each_commands_summary_and_loads_no_large_library():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    context = click.Context(main)
    for name in main.list_commands(context):
        assert main.get_command(context, name).get_short_help_str(100) in done.stdout
